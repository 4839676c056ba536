"""Several farms: the surrogate of the margin, and the cautious region of failure drawn around it."""

from dataclasses import dataclass, replace

import numpy as np

from udpsa_pandapower._arrays import Bools, Floats
from udpsa_pandapower.certificate.risk import failure_probability
from udpsa_pandapower.chaos.edge import fit_edge
from udpsa_pandapower.chaos.pieces import fit_expansion
from udpsa_pandapower.chaos.sparse import Expansion

_SAFETY = 1.25
# The edge's score is a log-odds: from here on, a point is unlikely to lie beyond it.
_CLEAR_OF_EDGE = 2.0
# P(g + ε < 0) is as good as 0 or 1 this many σ_ε from g = 0.
_NOISE_REACH = 4
_WORTHWHILE = 0.001
# What a misfit of the whole spread of g costs, beside a probability of failure: it spoils AU and EU.
_MISFIT_COST = 0.05
# Both criteria give this g to a mode on the axis; below it the far steeper decay rate binds.
_STABILITY_BOUNDARY = -1.0


@dataclass(frozen=True)
class Sample:
    """Examined points, as standardised powers."""

    z: Floats
    g: Floats
    operable: Bools


@dataclass(frozen=True)
class JointSurrogate:
    """g is ``inner``, except where the score of ``edge`` is negative; there it is ``outer``, and fails."""

    inner: Expansion
    edge: Expansion | None
    outer: Expansion | None
    limits: tuple[float, float]
    """They keep a polynomial's far excursions out of the moments."""
    e_sur: float = 0.0
    edge_clearance: float = 0.0

    def __call__(self, z: Floats) -> Floats:
        g = self.inner(z)
        if self.edge is not None and self.outer is not None:
            beyond = self.edge(z) < 0
            g[beyond] = np.minimum(self.outer(z[beyond]), 0)
        return g.clip(*self.limits)

    def cautious(self, z: Floats) -> Floats:
        """The margin less its error, and −∞ near or beyond the edge."""
        g = self.inner(z) - self.e_sur
        if self.edge is not None:
            g[self.edge(z) < self.edge_clearance] = -np.inf
        return g


def _least_costly(needed: Floats, scores: Floats, points: int, sigma_eps: float, floor: float) -> float:
    """The shift of a score that covers what the points need, bar those that are cheaper to miss."""
    ranked = np.append(np.sort(_SAFETY * needed)[::-1], floor).clip(floor)
    missed = np.unique(np.minimum([0, 1, 2, 4, 8, 16, 32, 64, 128], len(ranked) - 1))
    costs = [failure_probability(scores - ranked[k], sigma_eps).mean() + 2 * k / points for k in missed]
    return float(ranked[missed[np.argmin(costs)]])


def _candidate(
    sample: Sample, beyond: Bools, pool: Floats, sigma_eps: float, rng: np.random.Generator
) -> JointSurrogate:
    z, g = sample.z, sample.g
    room = float(np.ptp(g)) / 2
    limits = (float(g.min()) - room, float(g.max()) + room)
    if beyond.all():
        everywhere = Expansion(({(): -1.0},))
        return JointSurrogate(everywhere, everywhere, fit_expansion(z, g, rng), limits)

    inner = fit_expansion(z[~beyond], g[~beyond], rng)
    reach = _NOISE_REACH * sigma_eps
    # Only an error near g = 0 can hide a failure; a failure's depth does not matter.
    near = ~beyond & (g <= reach + 0.1 * np.median(np.abs(g[~beyond])))
    needed = inner(z[near]) - np.maximum(g[near], -reach)
    fit = JointSurrogate(inner, None, None, limits, _least_costly(needed, inner(pool), len(g), sigma_eps, 0))
    if not beyond.any():
        return fit
    edge = fit_edge(z, beyond)
    clearance = _least_costly(edge(z[beyond]), edge(pool), len(g), 0, _CLEAR_OF_EDGE)
    return replace(fit, edge=edge, outer=fit_expansion(z[beyond], g[beyond], rng), edge_clearance=clearance)


def _jump_levels(g: Floats) -> list[float]:
    """Levels below which g may follow another law: the widest gap among the failures, instability, and 0."""
    ranked = np.sort(g)
    failures = int(np.searchsorted(ranked, 0))
    if failures in (0, len(g)):
        return []
    widest = float(ranked[np.diff(ranked[: failures + 1]).argmax() + 1])
    below = {int(np.searchsorted(ranked, level)): level for level in (min(widest, 0), _STABILITY_BOUNDARY, 0)}
    return [level for count, level in below.items() if count]


def fit_joint(sample: Sample, pool: Floats, sigma_eps: float, rng: np.random.Generator) -> JointSurrogate:
    """Put the edge around the points without an operating point, and around failures too if that fits better.

    ``pool`` holds predictive draws, on which the size of a region of failure is measured.
    """
    truth = np.where(sample.operable, failure_probability(sample.g, sigma_eps), 1)

    def judged(beyond: Bools) -> tuple[float, float, JointSurrogate]:
        """A candidate's cost as a probability, and the part of it that a better one could remove."""
        fit = _candidate(sample, beyond, pool, sigma_eps, rng)
        excess = failure_probability(fit.cautious(sample.z), sigma_eps) - truth
        misfit = ((fit(sample.z) - sample.g) ** 2).mean() / (sample.g.var() + 1e-24)
        faults = 2 * np.maximum(-excess, 0).mean() + _MISFIT_COST * np.sqrt(misfit)
        region = failure_probability(fit.cautious(pool), sigma_eps).mean()
        return float(region + faults), float(np.maximum(excess, 0).mean() + faults), fit

    best = judged(~sample.operable)
    for level in _jump_levels(sample.g[sample.operable]):
        if best[1] <= _WORTHWHILE:
            break
        other = judged((sample.g < level) | ~sample.operable)
        best = other if other[0] < best[0] - _WORTHWHILE / 2 else best
    return best[2]
