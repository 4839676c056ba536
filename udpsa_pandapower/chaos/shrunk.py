"""An expansion that keeps every product of the inputs' functions, each shrunk by a prior on its size.

A sparse fit of a step or a kink picks high orders that cancel on the sample and swell off it. Here they
stay small, and what the sample leaves open is put down to the inputs that could hold it. The prior is a
product over the inputs, so the terms are never listed: this is a Gaussian process in an orthonormal basis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from udpsa_pandapower._arrays import Floats

# The centre, spread and limits of each setting: the log of an input's variance, the power of the degree
# by which its terms fall, and the logs of the strength of products and of the noise.
_SIZE, _FALL = (-3.5, 3.0, -14.0, 3.0), (5.0, 2.0, 1.5, 12.0)
_COUPLING, _NOISE = (-2.5, 2.5, -9.0, 3.0), (-7.0, 3.0, -12.0, 1.0)
_MEAN_VARIANCE = 10.0
_STEPS = 40


@dataclass(frozen=True)
class ShrunkFit:
    mean: float
    """Over the inputs' laws, which the sample's own mean only nears."""
    parts: Floats
    """Each input's Shapley effect, as expected given the sample."""
    open: float
    """The part of their sum that the sample does not settle."""
    noise: float
    """The variance that no input explains."""
    sways: Floats
    """Parts by points: what leaving a point out would take from each part, to first order."""
    most_telling: Callable[[Sequence[Floats], int, float], list[int]]
    """From candidates' columns, a count and their error's variance: those that would settle the most."""


class _Sample:
    """Scaled to variance 1."""

    def __init__(
        self, degrees: Sequence[Sequence[int]], columns: Sequence[Floats], y: Floats, errors: Floats
    ) -> None:
        self._logs, self._columns = [np.log(np.array(each, dtype=float)) for each in degrees], columns
        self._scale = float(y.var()) or 1
        self._y, self._errors = (y - y.mean()) / np.sqrt(self._scale), errors / self._scale
        self.priors = np.array([*[_SIZE] * len(columns), *[_FALL] * len(columns), _COUPLING, _NOISE]).T

    def _weights(self, settings: Floats) -> list[Floats]:
        sizes, falls = settings[:-2].reshape(2, -1)
        return [np.exp(size - fall * log) for size, fall, log in zip(sizes, falls, self._logs, strict=True)]

    def _kernels(self, weights: Sequence[Floats]) -> Floats:
        kernels = np.empty((len(weights), len(self._y), len(self._y)))
        for kernel, each, own in zip(kernels, self._columns, weights, strict=True):
            np.matmul(each * own, each.T, out=kernel)
        return kernels

    def _solved(self, settings: Floats, product: Floats) -> tuple[float, Floats, Floats]:
        """The negative log likelihood, the inverse covariance, and that times the sample."""
        coupling, noise = np.exp(settings[-2:])
        factor = cho_factor(
            (product - 1) / coupling + _MEAN_VARIANCE + np.diag(noise + self._errors), check_finite=False
        )
        inverse = cho_solve(factor, np.eye(len(product)), check_finite=False)
        dual = inverse @ self._y
        return float(self._y @ dual / 2 + np.log(np.diag(factor[0])).sum()), inverse, dual

    def cost(self, settings: Floats) -> tuple[float, Floats]:
        (coupling, noise), weights = np.exp(settings[-2:]), self._weights(settings)
        factors = self._kernels([coupling * each for each in weights])
        factors += 1
        factors[factors == 0] = np.finfo(float).eps
        product = factors.prod(axis=0)
        try:
            cost, inverse, dual = self._solved(settings, product)
        except np.linalg.LinAlgError:
            return 1e10, np.zeros(len(settings))
        slope = (inverse - np.outer(dual, dual)) / 2
        pulls = np.divide(slope * product, factors, out=factors)
        by_term = [
            own * ((pull @ each) * each).sum(axis=0)
            for own, pull, each in zip(weights, pulls, self._columns, strict=True)
        ]
        by_size = [each.sum() for each in by_term]
        by_fall = [-each @ log for each, log in zip(by_term, self._logs, strict=True)]
        by_coupling = sum(by_size) - (slope * (product - 1)).sum() / coupling
        off = (settings - self.priors[0]) / self.priors[1]
        gradient = np.array([*by_size, *by_fall, by_coupling, noise * np.trace(slope)])
        return cost + float(off @ off) / 2, gradient + off / self.priors[1]

    def effects(self, settings: Floats, others: int) -> tuple[float, Floats, Floats, Floats]:
        """The mean, the Shapley effects of the fit and of what is left open, and each point's sway."""
        coupling, weights = np.exp(settings[-2]), self._weights(settings)
        _, inverse, dual = self._solved(settings, (1 + coupling * self._kernels(weights)).prod(axis=0))
        squares = self._kernels([(coupling * own) ** 2 for own in weights])
        priors = coupling * np.array([own.sum() for own in weights])
        pulls, left = np.zeros((len(weights) + 1, len(dual))), np.zeros(len(weights) + 1)
        each = np.empty((len(weights) + 1, *inverse.shape))
        # A term of n variables gives each 1/n, the integral of t^(n − 1) from 0 to 1.
        nodes, rule = np.polynomial.legendre.leggauss((len(weights) + others) // 2 + 1)
        for t, weight in zip((nodes + 1) / 2, rule / 2, strict=True):
            factors = np.multiply(t, squares, out=each[:-1])
            factors += 1
            whole, prior = factors.prod(axis=0), (1 + t * priors).prod()
            np.divide(squares, factors, out=factors)
            factors *= whole
            each[-1] = others * (whole - 1) / t
            before = np.append(priors * prior / (1 + t * priors), others * (prior - 1) / t)
            pulls += weight * t**others * (each @ dual) / coupling**2
            left += weight * t**others * (before - np.tensordot(each, inverse) / coupling) / coupling
        sways = 2 * (pulls @ inverse) * dual / np.diag(inverse)
        return _MEAN_VARIANCE * float(dual.sum()), pulls @ dual, left.clip(0), sways

    def most_telling(
        self, settings: Floats, columns: Sequence[Floats], count: int, error: float
    ) -> list[int]:
        """Each in turn most lowers the posterior's variance, averaged over the inputs' laws."""
        (coupling, noise), size = np.exp(settings[-2:]), len(self._y)
        prior, squared = np.ones((2, size + len(columns[0]), size + len(columns[0])))
        for old, new, own in zip(self._columns, columns, self._weights(settings), strict=True):
            both = np.vstack((old, new))
            prior *= 1 + (both * coupling * own) @ both.T
            squared *= 1 + (both * (coupling * own) ** 2) @ both.T
        prior, squared = (prior - 1) / coupling + _MEAN_VARIANCE, (squared - 1) / coupling**2
        known = np.linalg.solve(prior[:size, :size] + np.diag(noise + self._errors), prior[:size, size:])
        rest = np.vstack((-known, np.eye(len(columns[0]))))
        left, gains = prior[size:] @ rest, rest.T @ squared @ rest
        chosen: list[int] = []
        for _ in range(count):
            spreads = np.diag(left).clip(0) + noise + error / self._scale
            scores = np.diag(gains) / spreads
            scores[chosen] = -np.inf
            chosen.append(best := int(scores.argmax()))
            pull = left[best] / spreads[best]
            shared = np.outer(pull, gains[best] - pull * gains[best, best] / 2)
            gains -= shared + shared.T
            left -= np.outer(pull, left[best])
        return chosen


def fit_shrunk(
    degrees: Sequence[Sequence[int]],
    columns: Sequence[Floats],
    y: Floats,
    errors: Floats,
    others: int = 0,
    *,
    is_noisy: bool = False,
) -> ShrunkFit:
    """``errors`` are the known variances of ``y``. Every term also holds ``others`` more variables,
    whose joint part is the last.

    ``is_noisy`` tells that much of y may come from something that is not among the inputs.
    """
    sample = _Sample(degrees, columns, y, errors)
    if is_noisy:
        sample.priors[0, -1] = 0
    settings = minimize(
        sample.cost,
        sample.priors[0],
        jac=True,
        method="L-BFGS-B",
        bounds=sample.priors[2:].T,
        options={"maxiter": _STEPS, "ftol": 1e-4},
    ).x
    shift, fitted, left, sways = sample.effects(settings, others)
    mean, scale = float(y.mean() + shift * y.std()), float(y.var())
    noise = scale * np.exp(settings[-1])
    choose = partial(sample.most_telling, settings)
    return ShrunkFit(mean, scale * (fitted + left), scale * left.sum(), noise, scale * sways, choose)
