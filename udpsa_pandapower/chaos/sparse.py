"""Sparse Hermite expansions of several standardised variables. Points are rows."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from udpsa_pandapower._arrays import Floats

Term = tuple[tuple[int, int], ...]
"""A product of Hermite polynomials, as (variable, order) pairs; empty for the constant."""

_MAX_ORDER = 10
_MAX_TERMS = 100
_PATIENCE = 8
_ROUNDING = 1e-20


def _terms_within(variables: range, bound: float, power: float) -> list[Term]:
    """All terms with Σ order^power ≤ bound."""
    terms: list[Term] = [()]
    for variable in variables:
        for order in range(1, _MAX_ORDER + 1):
            if order**power <= bound + 1e-9:
                rest = _terms_within(range(variable + 1, variables.stop), bound - order**power, power)
                terms += [((variable, order), *term) for term in rest]
    return terms


@cache
def total_degree(variables: int, degree: int) -> tuple[Term, ...]:
    """All terms up to a degree, the lowest first."""
    terms = _terms_within(range(variables), degree, 1)
    return tuple(sorted(terms, key=lambda term: sum(order for _, order in term)))


@cache
def hyperbolic(variables: int, limit: int) -> tuple[Term, ...]:
    """The richest set within ``limit`` terms that favours few interacting variables; at least the linear."""
    terms = total_degree(variables, 1)
    for degree in range(2, _MAX_ORDER + 3):
        richer = _terms_within(range(variables), degree**0.8, 0.8)
        if len(richer) > limit:
            break
        terms = tuple(richer)
    return terms


def design_matrix(terms: tuple[Term, ...], z: Floats) -> Floats:
    """Terms by points."""
    top = max((order for term in terms for _, order in term), default=0)
    x = np.ascontiguousarray(z.T)
    table = [np.ones_like(x), x]
    for k in range(1, top):
        table.append((x * table[k] - math.sqrt(k) * table[k - 1]) * (1 / math.sqrt(k + 1)))
    matrix = np.ones((len(terms), len(z)))
    for row, term in zip(matrix, terms, strict=True):
        for variable, order in term:
            row *= table[order][variable]
    return matrix


@dataclass(frozen=True, eq=False)
class Expansion:
    """The least of one or more polynomials, as g is the least of its modes' margins."""

    pieces: tuple[dict[Term, float], ...]

    @cached_property
    def _packed(self) -> tuple[tuple[Term, ...], Floats]:
        terms = tuple(dict.fromkeys(term for piece in self.pieces for term in piece))
        return terms, np.array([[piece.get(term, 0.0) for term in terms] for piece in self.pieces])

    def each(self, z: Floats) -> Floats:
        """Pieces by points."""
        terms, coefficients = self._packed
        return coefficients @ design_matrix(terms, z)

    def __call__(self, z: Floats) -> Floats:
        return self.each(z).min(axis=0)


def select_terms(terms: tuple[Term, ...], matrix: Floats, y: Floats) -> dict[Term, float]:
    """Add the most useful term in turn, and keep as many as give the least leave-one-out error."""
    left = matrix - matrix.mean(axis=1, keepdims=True)
    least_norm = 1e-12 * np.einsum("ij,ij->i", matrix, matrix) + np.finfo(float).tiny
    residual, leverage = y - y.mean(), np.full(len(y), 1 / len(y))
    chosen, errors = [0], [residual @ residual / max(1 - leverage[0], 1e-9) ** 2]
    kept = 0
    while len(chosen) < min(_MAX_TERMS, len(y) / 2) and len(chosen) - kept <= _PATIENCE:
        norms = np.einsum("ij,ij->i", left, left)
        gains = np.where(norms > least_norm, (left @ residual) ** 2 / np.maximum(norms, least_norm), 0)
        best = int(gains.argmax())
        if gains[best] <= _ROUNDING * (y @ y):
            break
        direction = left[best] / math.sqrt(norms[best])
        left -= np.outer(left @ direction, direction)
        residual = residual - (residual @ direction) * direction
        leverage = leverage + direction**2
        chosen.append(best)
        errors.append(((residual / np.maximum(1 - leverage, 1e-9)) ** 2).sum())
        if errors[-1] < 0.97 * errors[kept]:
            kept = len(chosen) - 1
        if errors[kept] < 1e-8 * errors[0]:
            break
    chosen = chosen[: kept + 1]
    coefficients = np.linalg.lstsq(matrix[chosen].T, y)[0]
    return {terms[k]: float(value) for k, value in zip(chosen, coefficients, strict=True)}
