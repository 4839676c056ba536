"""Sparse expansions over independent inputs of any law, in functions orthonormal to each."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.chaos.basis import orthonormal_to
from udpsa_pandapower.chaos.sparse import Term, select_terms

_MAX_CANDIDATES = 150
_LONG_TAILED = 3.5
"""The kurtosis above which a law's first functions are those of its normal score."""


@dataclass(frozen=True)
class InputBasis:
    """Points by functions, each of mean 0 and variance 1 under the input's law."""

    functions: Callable[[Floats], Floats]
    degrees: tuple[int, ...]

    @classmethod
    def polynomials(cls, sample: Floats, order: int) -> "InputBasis":
        """``sample`` holds equally likely values. Beyond them the polynomials are held, as they explode."""
        centre, scale, ends = sample.mean(), sample.std() or 1.0, (sample.min(), sample.max())
        basis = orthonormal_to((sample - centre) / scale, np.full(len(sample), 1 / len(sample)), order)
        degrees = tuple(range(1, basis.order + 1))
        return cls(lambda x: basis((x.clip(*ends) - centre) / scale)[:, 1:], degrees)

    @classmethod
    def bounded(cls, sample: Floats, order: int) -> "InputBasis":
        """Polynomials in the value up to the square, and above in its quantile, which is bounded."""
        values, counts = np.unique(sample, return_counts=True)
        z, root = (values - sample.mean()) / (sample.std() or 1.0), np.sqrt(counts / len(sample))[:, None]
        levels = (counts.cumsum() - counts / 2) / len(sample)
        table = np.polynomial.legendre.legvander(2 * levels - 1, order)
        if counts @ z**4 / len(sample) > _LONG_TAILED:  # no sample reaches what holds the value's variance
            table[:, 1:4] = np.vander(ndtri(levels), 4, increasing=True)[:, 1:]
            table[:, 4] = z
        else:
            table[:, 1], table[:, 2] = z, z * z
        table = np.linalg.qr(root * table)[0][:, 1:] / root
        rows = table.T.reshape(-1, len(values))

        def functions(x: Floats) -> Floats:
            return np.array([np.interp(x, values, row) for row in rows]).reshape(-1, len(x)).T

        return cls(functions, tuple(range(1, len(rows) + 1)))

    @classmethod
    def contrasts(cls, weights: Floats) -> "InputBasis":
        """For a choice among options 0, 1, ... that have no order."""
        root = np.sqrt(weights)[:, None]
        table = np.linalg.qr(np.hstack((root, np.eye(len(root))[:, 1:])))[0][:, 1:] / root
        return cls(lambda x: table[x.astype(int)], (1,) * (len(root) - 1))

    @classmethod
    def planes(cls, sample: Floats) -> "InputBasis":
        """For several variables that may be correlated: their principal components."""
        centre = sample.mean(axis=0)
        _, spread, axes = np.linalg.svd((sample - centre) / np.sqrt(len(sample)), full_matrices=False)
        kept = spread > 1e-9
        return cls(lambda x: (x - centre) @ (axes[kept].T / spread[kept]), (1,) * int(kept.sum()))


def _candidates(bases: Sequence[InputBasis]) -> list[tuple[Term, ...]]:
    """Ever richer sets: linear, additive, and with products."""
    singles = [(k, column) for k, basis in enumerate(bases) for column in range(len(basis.degrees))]

    def products(size: int, degree: int) -> list[Term]:
        low = [each for each in singles if bases[each[0]].degrees[each[1]] <= degree - size + 1]
        return [
            term
            for term in itertools.combinations(low, size)
            if len({k for k, _ in term}) == size and sum(bases[k].degrees[c] for k, c in term) <= degree
        ]

    additive = products(1, 99)
    mixed = products(2, 2)[: 4 * _MAX_CANDIDATES]
    for degree in (3, 4) if len(singles) <= 30 else ():
        if len(richer := products(2, degree) + products(3, degree)) <= _MAX_CANDIDATES:
            mixed = richer
    return list(dict.fromkeys(((), *terms) for terms in (products(1, 1), additive, additive + mixed)))


def _matrix(terms: Sequence[Term], columns: Sequence[Floats], size: int) -> Floats:
    matrix = np.ones((len(terms), size))
    for row, term in zip(matrix, terms, strict=True):
        for variable, column in term:
            row *= columns[variable][:, column]
    return matrix


@dataclass(frozen=True)
class InputExpansion:
    coefficients: dict[Term, float]
    """A term is a product of functions, as pairs of input and column."""
    residuals: Floats
    """Each point's, as if it had been left out of the fit."""

    def __call__(self, columns: Sequence[Floats], size: int) -> Floats:
        """``columns`` holds each basis's functions at ``size`` points."""
        return np.array(list(self.coefficients.values())) @ _matrix(list(self.coefficients), columns, size)

    @property
    def unexplained(self) -> float:
        return float(np.mean(self.residuals**2))


def fit_inputs(bases: Sequence[InputBasis], columns: Sequence[Floats], y: Floats) -> InputExpansion:
    """A richer set of terms must clearly lower the leave-one-out error."""
    centre = float(y.mean())
    best = InputExpansion({(): centre}, y - centre)
    for terms in _candidates(bases) if len(y) > 3 else ():
        if best.unexplained <= 1e-12 * y.var() or len(terms) == 1:
            continue
        chosen = select_terms(terms, _matrix(terms, columns, len(y)), y - centre)
        matrix = _matrix(list(chosen), columns, len(y))
        leverage = (np.linalg.qr(matrix.T)[0] ** 2).sum(axis=1)
        misses = (y - centre - np.array(list(chosen.values())) @ matrix) / np.maximum(1 - leverage, 0.02)
        if np.mean(misses**2) < 0.8 * best.unexplained:
            best = InputExpansion(chosen | {(): chosen[()] + centre}, misses)
    return best
