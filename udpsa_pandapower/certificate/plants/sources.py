"""Each unknown's share of EU: the terms of the d-PCE that are constant in the germ."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.certificate.plants.coarse import GERM_WEIGHTS, GERMS
from udpsa_pandapower.certificate.plants.inputs import LEVELS, Choice, Drawn, Input
from udpsa_pandapower.certificate.plants.pool import Finding, Pool
from udpsa_pandapower.certificate.plants.unknowns import stream
from udpsa_pandapower.chaos.basis import orthonormal_to
from udpsa_pandapower.chaos.inputs import InputBasis
from udpsa_pandapower.chaos.shrunk import fit_shrunk
from udpsa_pandapower.forecast.ensemble import Ensemble

FORECAST = "forecast"
_INPUT_ORDER = 24
"""Enough to follow a step."""
_MEAN_NODES = 4
_MOST_PROBES = 160
_MOST_FITTED = 280
"""The latest so many plants; a fit's cost grows with their cube."""
_SETTLED, _SLIGHT = 0.004, 0.002
"""Shares of EU: what may stay unsettled, and what is not worth a fit."""
_FLAT = 1e-20
_LIKELY, _CANDIDATES = np.abs(GERMS) <= 2.5, 49
_SMOOTH_POWERS, _MOST_POWERS, _UNSEEN = 4, 8, 0.1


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


def gauss_rule(points: Floats, weights: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """The nodes and weights of a discrete law's Gauss rule, and its orthonormal polynomials there."""
    centre = float(weights @ points)
    scale = float(np.sqrt(weights @ (points - centre) ** 2))
    if scale < 1e-9:
        return np.array([centre]), np.ones(1), np.ones((1, 1))
    z = (points - centre) / scale
    basis = orthonormal_to(z, weights, size - 1)
    shifts = np.append(basis.shifts, weights @ (z * basis(z)[:, -1] ** 2))
    nodes, vectors = np.linalg.eigh(np.diag(shifts) + np.diag(basis.norms, 1) + np.diag(basis.norms, -1))
    return centre + scale * nodes, vectors[0] ** 2, basis(nodes)


def wind_rule(forecast: Ensemble) -> tuple[Floats, Floats, Floats]:
    """Powers at a few means by germs, those means' weights, and the posterior's polynomials there."""
    equal = np.full(forecast.members, 1 / forecast.members)
    means, weights, polynomials = gauss_rule(forecast.means, equal, _MEAN_NODES)
    powers = np.clip(forecast.law.germ_map(GERMS[None, :], means[:, None]), 0, forecast.cap_pu)
    return powers, weights, polynomials


def _expanded(
    inputs: Sequence[Input],
    codes: Floats,
    y: Floats,
    errors: Floats,
    others: int,
    more: Sequence[Floats] = (),
) -> tuple[Floats, float]:
    """The part of y's variance of each input and of the forecast, and how much of it is unsettled.

    With ``others`` 1, y is a term in the forecast's mean; else ``more`` may hold its functions.
    """
    populations = np.array([isinstance(each, Drawn) for each in inputs] + [False])
    named = [(k, each) for k, each in enumerate(inputs) if not populations[k] and basis_of(each).degrees]
    columns = {k: basis_of(each).functions(codes[:, k]) for k, each in named}
    degrees = [basis_of(each).degrees for _, each in named]
    for wind in (each for each in more if each.size):
        columns[len(inputs)] = wind
        degrees.append((1,) * wind.shape[1])
    parts, noise, unsettled, mean = np.zeros(len(populations)), float(y.var()), 0.0, float(y.mean())
    if columns and len(y) > 3 and noise > _FLAT * (1 + y @ y):
        kept, is_noisy = slice(-_MOST_FITTED, None), bool(populations.any())
        functions = [each[kept] for each in columns.values()]
        fit = fit_shrunk(degrees, functions, y[kept], errors[kept], others, is_noisy=is_noisy)
        np.add.at(parts, [*columns, -1], fit.parts)
        noise, unsettled, mean = fit.noise, fit.open + fit.noise, fit.mean
    # What the others leave unexplained goes to the populations, or else to the inputs as they share the rest.
    takers = populations if populations.any() else np.append(parts[:-1] + 1e-300, 0)
    parts += noise / (1 + others) * takers / takers.sum()
    parts[-1] += others * (mean**2 + noise / (1 + others))
    return parts, unsettled


def _shares(inputs: Sequence[Input], parts: Floats, scale: float) -> dict[str, float]:
    shares = parts / parts.sum() if parts.sum() > _FLAT * (1 + scale) else np.zeros_like(parts)
    named = zip((*(each.name for each in inputs), FORECAST), shares.tolist(), strict=True)
    return dict(sorted(named, key=lambda pair: -pair[1]))


def joint_sources(
    inputs: Sequence[Input], codes: Floats, forecast: Ensemble, means: Floats, mu: Floats
) -> dict[str, float]:
    """From each pair's mean margin alone."""
    wind = forecast_basis(forecast).functions(means)
    return _shares(inputs, _expanded(inputs, codes, mu, np.zeros(len(mu)), 0, [wind])[0], float(mu @ mu))


def _telling_powers(
    xi: Floats, g: Floats, weights: Floats, tolerance: float
) -> tuple[list[int], Floats, Floats]:
    """A few of the powers, the rule that tells ``g @ weights`` from them, and its mean square errors.

    The rows of g show how plants differ. A little of any other shape is allowed for, or the rule would
    magnify a plant that is unlike them.
    """
    spread = np.cov(g.T)
    spread += (
        _UNSEEN
        * max(np.diag(spread).mean(), tolerance)
        * np.exp(-np.abs(xi[:, None] - xi) / (np.ptp(xi) or 1))
    )
    left, chosen = spread.copy(), list[int]()
    while len(chosen) < _MOST_POWERS and (not chosen or np.trace(weights.T @ left @ weights) > tolerance):
        gains = ((left @ weights) ** 2).sum(axis=1) / np.maximum(np.diag(left), 1e-9 * np.diag(spread))
        chosen.append(best := int(gains.argmax()))
        left -= np.outer(left[best], left[best]) / left[best, best]
    rule = np.linalg.solve(spread[np.ix_(chosen, chosen)], spread[chosen] @ weights)
    return chosen, rule, np.diag(weights.T @ left @ weights).clip(0)


def _spread(unknown: Input, rng: np.random.Generator, size: int, leans: bool) -> Floats:
    """Stratified. It may lean to the ends of a law, where few plants were drawn and much variance can lie."""
    levels = (rng.permutation(size) + rng.random(size)) / size
    if leans and not isinstance(unknown, Choice):
        levels = 0.5 - 0.498 * np.cos(np.pi * levels)
    return unknown.codes(levels)


class Sources:
    """One farm. Where the examined plants leave the shares unsettled, more are probed at a few powers."""

    def __init__(self, pool: Pool, codes: Floats, findings: Sequence[Finding], forecast: Ensemble) -> None:
        self._pool, self._inputs, self._codes = pool, pool.unknowns.varying, codes
        self._powers, weights, polynomials = wind_rule(forecast)
        self._orders = polynomials * weights[:, None]
        self._fits = [each.fit for each in findings if each.fit is not None]
        self._by_order = np.array([fit(self._powers) for fit in self._fits]) @ GERM_WEIGHTS @ self._orders
        """Each plant's mean margin, by its terms in the posterior's polynomials."""
        self._errors = np.zeros_like(self._by_order)
        self.calls = 0

    def _probe(self, tolerance: float) -> tuple[Floats, Callable[[Floats], Floats], Floats]:
        """The powers at which to call a further plant, its terms from those calls, and their errors."""
        likely = self._powers[:, _LIKELY]
        xi = np.linspace(likely.min(), likely.max(), _CANDIDATES)
        g = np.array([fit(xi) for fit in self._fits])
        hats = np.array([np.interp(self._powers, xi, hat) for hat in np.eye(len(xi))])
        weights = hats @ GERM_WEIGHTS @ self._orders
        chosen, rule, errors = _telling_powers(xi, g, weights, tolerance)
        offset = self._by_order[: len(g)].mean(axis=0) - g[:, chosen].mean(axis=0) @ rule
        return xi[chosen], lambda found: offset + found @ rule, errors

    def _parts(self) -> tuple[Floats, float]:
        parts, unsettled = _expanded(self._inputs, self._codes, self._by_order[:, 0], self._errors[:, 0], 0)
        for y, errors in zip(self._by_order.T[1:], self._errors.T[1:], strict=True):
            if y.var() > _SLIGHT * parts.sum():
                mixed, more = _expanded(self._inputs, self._codes, y, errors, 1)
                parts, unsettled = parts + mixed, unsettled + more
            else:
                parts[-1] += y.mean() ** 2
        return parts, unsettled

    def shares(self, spare_calls: int, seed: int) -> dict[str, float]:
        parts, unsettled = self._parts()
        opaque = any(isinstance(each, Drawn) for each in self._inputs)
        if spare_calls > 0 and not opaque and unsettled > _SETTLED * parts.sum():
            powers, terms, errors = self._probe(min(unsettled / 4, 2 * _SETTLED * parts.sum()))
            streams = [stream(seed, f"probes of {each.name}") for each in self._inputs]
            # A jump or dip may move where the rule cannot follow it.
            leans = len(powers) <= _SMOOTH_POWERS
            left = min(spare_calls // len(powers), _MOST_PROBES)
            while left > 0 and unsettled > _SETTLED * parts.sum():
                size = min(left, len(self._codes) // 2 + 1)
                new = np.column_stack(
                    [_spread(*pair, size, leans) for pair in zip(self._inputs, streams, strict=True)]
                )
                g = np.array([self._pool[row].margins(powers)[0] for row in new])
                self._codes = np.vstack((self._codes, new))
                self._by_order = np.vstack((self._by_order, terms(g)))
                self._errors = np.vstack((self._errors, np.tile(errors, (size, 1))))
                self.calls, left = self.calls + g.size, left - size
                parts, unsettled = self._parts()
        return _shares(self._inputs, parts, float(np.mean(self._by_order[:, 0] ** 2)))
