"""Each unknown's share of EU: the terms of the d-PCE that are constant in the germ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.certificate.plants.inputs import LEVELS, Choice, Drawn, Input
from udpsa_pandapower.chaos.inputs import InputBasis
from udpsa_pandapower.chaos.shrunk import ShrunkFit, fit_shrunk
from udpsa_pandapower.forecast.ensemble import Ensemble

FORECAST = "forecast"
_INPUT_ORDER = 24
"""Enough to follow a step."""
_MOST_FITTED = 280
"""The latest so many plants; a fit's cost grows with their cube."""
_SLIGHT = 0.002
"""A share of EU that is not worth a fit."""
_FLAT = 1e-20


@lru_cache(256)
def basis_of(unknown: Input, order: int = _INPUT_ORDER) -> InputBasis:
    """A population has no functions: what the others leave unexplained is put down to it."""
    if isinstance(unknown, Drawn):
        return InputBasis(lambda x: np.empty((len(x), 0)), ())
    if isinstance(unknown, Choice):
        return InputBasis.contrasts(np.array(unknown.weights))
    return InputBasis.bounded(unknown.codes(LEVELS), order)


def forecast_basis(forecast: Ensemble) -> InputBasis:
    means = forecast.means
    return InputBasis.polynomials(means, 2) if forecast.dimension == 1 else InputBasis.planes(means)


@dataclass(frozen=True)
class Split:
    parts: Floats
    """Of the variance: each input's, and the forecast's."""
    unsettled: float
    sways: Floats
    """Parts by plants: what each part would lose without that plant."""
    fit: ShrunkFit | None
    flat: float
    """A total up to this is rounding."""

    def __add__(self, other: "Split") -> "Split":
        """The sum keeps the first one's fit."""
        unsettled, sways = self.unsettled + other.unsettled, self.sways + other.sways
        return replace(self, parts=self.parts + other.parts, unsettled=unsettled, sways=sways)

    @property
    def total(self) -> float:
        return float(self.parts.sum())

    @property
    def error(self) -> float:
        """What a share may be off by: two standard errors by the jackknife, and half of what is unsettled."""
        if self.total <= self.flat:
            return 0.0
        sways = self.sways - np.outer(self.parts / self.total, self.sways.sum(axis=0))
        spread, unsettled = np.linalg.norm(sways, axis=1).max() / self.total, self.unsettled / self.total
        # The only plant with a rare option sways its share greatly, though it settles it.
        return float(min(2 * spread, np.sqrt(unsettled) / 2) + unsettled / 2)

    def shares(self, inputs: Sequence[Input]) -> dict[str, float]:
        shares = self.parts / self.total if self.total > self.flat else np.zeros_like(self.parts)
        named = zip((*(each.name for each in inputs), FORECAST), shares.tolist(), strict=True)
        return dict(sorted(named, key=lambda pair: -pair[1]))


def _expanded(
    inputs: Sequence[Input],
    codes: Floats,
    y: Floats,
    errors: Floats,
    others: int,
    more: Sequence[Floats] = (),
) -> Split:
    """With ``others`` 1, y is a term in the forecast's mean; else ``more`` may hold its functions."""
    populations = np.array([isinstance(each, Drawn) for each in inputs] + [False])
    named = [(k, each) for k, each in enumerate(inputs) if not populations[k] and basis_of(each).degrees]
    columns = {k: basis_of(each).functions(codes[:, k]) for k, each in named}
    degrees = [basis_of(each).degrees for _, each in named]
    for wind in (each for each in more if each.size):
        columns[len(inputs)] = wind
        degrees.append((1,) * wind.shape[1])
    parts, noise, unsettled, mean = np.zeros(len(populations)), float(y.var()), 0.0, float(y.mean())
    fit, sways = None, np.zeros((len(parts), min(len(y), _MOST_FITTED)))
    if columns and len(y) > 3 and noise > _FLAT * (1 + y @ y):
        kept, is_noisy = slice(-_MOST_FITTED, None), bool(populations.any())
        functions = [each[kept] for each in columns.values()]
        fit = fit_shrunk(degrees, functions, y[kept], errors[kept], others, is_noisy=is_noisy)
        np.add.at(parts, [*columns, -1], fit.parts)
        np.add.at(sways, [*columns, -1], fit.sways)
        noise, unsettled, mean = fit.noise, fit.open + fit.noise, fit.mean
    # What the others leave unexplained goes to the populations, or else to the inputs as they share the rest.
    takers = populations if populations.any() else np.append(parts[:-1] + 1e-300, 0)
    parts += noise / (1 + others) * takers / takers.sum()
    parts[-1] += others * (mean**2 + noise / (1 + others))
    return Split(parts, unsettled, sways, fit, _FLAT * (1 + float(np.mean(y**2))))


def joint_split(
    inputs: Sequence[Input], codes: Floats, forecast: Ensemble, means: Floats, mu: Floats
) -> Split:
    """From each pair's mean margin alone."""
    return _expanded(inputs, codes, mu, np.zeros(len(mu)), 0, [forecast_basis(forecast).functions(means)])


def split_of_terms(
    inputs: Sequence[Input], codes: Floats, terms: Floats, errors: Floats, improve: Callable[[Split], Split]
) -> Split:
    """From each plant's mean margin, by its terms in the polynomials of the forecast's mean.

    ``improve`` may replace the split of the constant term.
    """
    split = improve(_expanded(inputs, codes, terms[:, 0], errors[:, 0], 0))
    for y, own in zip(terms.T[1:], errors.T[1:], strict=True):
        if y.var() > _SLIGHT * split.total:
            split += _expanded(inputs, codes, y, own, 1)
        else:
            split.parts[-1] += y.mean() ** 2
    return split
