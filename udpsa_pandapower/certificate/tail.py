"""One farm: each member's tail and moments as integrals of the surrogate, and where they are unsure."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from udpsa_pandapower._arrays import Floats, Ints
from udpsa_pandapower._memo import remembered
from udpsa_pandapower.certificate.evidence import tail_tolerance
from udpsa_pandapower.certificate.lattice import ROUNDING, Design
from udpsa_pandapower.certificate.risk import Risk, failure_probability
from udpsa_pandapower.chaos.quadrature import Group, Panels, groups
from udpsa_pandapower.chaos.surrogate import Surrogate
from udpsa_pandapower.forecast.laws import AleatoricLaw

# Panels end wherever g passes a multiple of this many σ_ε, so that P(g + ε < 0) is smooth on each.
_NOISE_STEP = 0.25
_NOISE_LEVELS = 24
# The share of the quadrature's first-order term that is added for the higher orders it leaves out.
_QUADRATURE_ALLOWANCE = 0.05
# Those orders can also cancel in that term, so a small share of the tail itself is added.
_RELATIVE_ALLOWANCE = 0.001
_KEPT_PANELS = 16
_SMOOTH = 1e-3


@dataclass(frozen=True)
class Integrands:
    """What is known of the margin at some ξ."""

    cell: Ints
    g: Floats
    error: Floats
    worst: Floats
    """The probability of failure, with everything unknown counted against it."""
    doubt: Floats
    """By how much that may be too high."""
    unstable: Floats
    inoperable: Floats


class Envelope:
    """A design's surrogate with the probability of failure at its least favourable."""

    def __init__(self, design: Design, surrogate: Surrogate, sigma_eps: float) -> None:
        self.design, self.surrogate, self.sigma_eps = design, surrogate, sigma_eps
        self._panels: dict[tuple[float, float, float], tuple[Panels, Integrands]] = {}

    @cached_property
    def rough(self) -> bool:
        """The examined span holds a kink, jump or edge, which takes several rounds to refine."""
        fit = self.surrogate
        inside = (fit.xi[:-1] >= self.design.low) & (fit.xi[1:] <= self.design.high)
        smooth = fit.trusted & (fit.error <= _SMOOTH * (1 + np.abs(fit.g[1:])))
        return bool((inside & ~smooth & (fit.operable[:-1] | fit.operable[1:])).any())

    @cached_property
    def _breaks(self) -> Floats:
        fit = self.surrogate
        step, levels = (_NOISE_STEP * self.sigma_eps, _NOISE_LEVELS) if self.sigma_eps else (1.0, 0)
        turn = np.flatnonzero(fit.abscissa[:-1] * fit.abscissa[1:] < 0)
        part = fit.abscissa[turn] / (fit.abscissa[turn] - fit.abscissa[turn + 1])
        boundary = fit.xi[turn] + part * (fit.xi[turn + 1] - fit.xi[turn])
        return np.concatenate((fit.xi, boundary, fit.crossings(-1, step, levels), fit.crossings(1, 1.0, 0)))

    def at(self, xi: Floats) -> Integrands:
        fit = self.surrogate
        cell = fit.cell_of(xi)
        left, right = fit.xi[cell], fit.xi[cell + 1]
        nearest = cell + (xi > (left + right) / 2)
        # A table's end that misses 0 or 1 by rounding still holds the mass there.
        exact = np.abs(xi - fit.xi[nearest]) <= np.where((xi == 0) | (xi == 1), ROUNDING, 0)
        xi = np.where(exact, fit.xi[nearest], xi)
        g = np.where(exact, fit.g[nearest], fit(xi))
        error = np.where(exact, 0, fit.error[cell])

        examined = (xi >= self.design.low) & (xi <= self.design.high)
        covered = (xi >= fit.xi[0]) & (xi <= fit.xi[-1])
        known = examined & np.where(exact, fit.operable[nearest], fit.trusted[cell])
        inoperable = covered & ~fit.operable[nearest]
        hopeless = inoperable & (exact | ~(fit.operable[cell] | fit.operable[cell + 1]))
        worst = np.where(known, failure_probability(g - error, self.sigma_eps), 1)
        best = np.where(known, failure_probability(g + error, self.sigma_eps), hopeless)
        abscissa = np.interp(xi, fit.xi, fit.abscissa)
        unstable = covered & (np.where(np.isnan(abscissa), fit.abscissa[nearest], abscissa) > 0)
        return Integrands(cell, g, error, worst, worst - best, unstable * 1.0, inoperable * 1.0)

    def _panels_for(self, group: Group, cap: float, spacing: float) -> tuple[Panels, Integrands]:
        """Rounded to the lattice, so that one hour's panels serve the next."""
        width = spacing * 2.0 ** math.floor(math.log2(min(group.panel_width / spacing, 1)))
        low = min(math.floor(group.low / width) * width, cap)
        high = min((math.floor(group.high / width) + 1) * width, cap)
        low = max(low - width, 0.0)

        def make() -> tuple[Panels, Integrands]:
            panels = Panels.over(low, high, width, np.concatenate((self._breaks, group.breaks)))
            return panels, self.at(panels.xi)

        # A group's own breaks serve no other hour.
        return (
            make() if group.breaks.size else remembered(self._panels, (low, high, width), make, _KEPT_PANELS)
        )

    def rules(self, wind: "Wind", spacing: float) -> Iterator[tuple[Ints, Floats, Integrands, Floats]]:
        """For each group: its members, their weights, the integrands, and the allowance for quadrature."""
        for group in wind.groups:
            means = wind.means[group.members]
            if group.panel_width == 0:
                certain = self.at(np.clip(means, 0, wind.cap))
                yield group.members, np.eye(len(means)), certain, np.zeros(len(means))
                continue
            panels, found = self._panels_for(group, wind.cap, spacing)
            weights = panels.weights(wind.law, means)
            tilt = np.abs(weights[:, 2:-1:2] - weights[:, 1:-1:2])
            rise = np.abs(found.worst[2:-1:2] - found.worst[1:-1:2])
            tail = weights @ found.worst
            allowance = _QUADRATURE_ALLOWANCE * (tilt @ rise) + _RELATIVE_ALLOWANCE * tail * (1 - tail)
            yield group.members, weights, found, allowance


@dataclass(frozen=True)
class Wind:
    """One farm's members, and after them the posterior mean."""

    law: AleatoricLaw
    means: Floats
    cap: float
    groups: list[Group]

    @classmethod
    def of(cls, law: AleatoricLaw, members: Floats, cap: float) -> "Wind":
        means = np.append(members, members.mean())
        return cls(law, means, cap, groups(law, means, cap))


@dataclass(frozen=True)
class Integrals:
    """The first five have a row a member, with the posterior mean last; the others have one a cell."""

    p_a: Floats
    doubt: Floats
    mean: Floats
    variance: Floats
    outcomes: Floats
    """Columns: P(unstable), P(no operating point), and the unstable part of E[(g − centre)²]."""
    centre: float
    mass: Floats
    peak_mass: Floats
    """The predictive mass, and the most that any member has."""
    tail_need: Floats
    """The cell's largest part in any member's doubt, in tolerances, among members with too much."""
    au_doubt: Floats
    eu_doubt: Floats


def integrate(envelope: Envelope, wind: Wind, risk: Risk, spacing: float, slack: float) -> Integrals:
    """``slack`` scales the tolerance against which ``tail_need`` is measured."""
    fit = envelope.surrogate
    cells, rows = len(fit.error), len(wind.means)
    p_a, doubt, mean, variance = np.empty((4, rows))
    outcomes = np.empty((rows, 3))
    mass, peak_mass, tail_need, au_doubt, pull, pull_squared, pull_by_mean = np.zeros((7, cells))
    share = np.append(np.full(rows - 1, 1 / (rows - 1)), 0)
    centre = float(fit(wind.means[-1:].clip(0, wind.cap))[0])

    for members, weights, found, allowance in envelope.rules(wind, spacing):
        g = found.g - centre
        columns = (
            found.worst,
            found.doubt,
            g,
            g * g,
            found.unstable,
            found.inoperable,
            found.unstable * g * g,
        )
        sums = weights @ np.array(columns).T
        p_a[members], doubt[members], mean[members] = sums[:, 0] + allowance, sums[:, 1], sums[:, 2]
        variance[members] = sums[:, 3] - sums[:, 2] ** 2
        outcomes[members] = sums[:, 4:]

        starts = np.flatnonzero(np.concatenate(([True], found.cell[1:] != found.cell[:-1])))
        held = found.cell[starts]
        part = share[members]
        cell_mass = np.add.reduceat(weights * (found.error > 0), starts, axis=1)
        predictive = part @ weights
        mass += np.bincount(found.cell, predictive, cells)
        peak_mass[held] = np.maximum(peak_mass[held], cell_mass.max(axis=0))
        # A piece is off by at most a quarter of its error on average.
        slip = found.error / 4
        au_doubt += np.bincount(found.cell, slip * (2 * part @ np.abs(weights * (g - sums[:, 2:3]))), cells)
        au_doubt += np.bincount(found.cell, slip * slip * predictive, cells) * (wind.law.sigma > 0)
        pull[held] += part @ cell_mass
        pull_squared[held] += part @ cell_mass**2
        pull_by_mean[held] += (part * sums[:, 2]) @ cell_mass

        tolerance = slack * tail_tolerance(sums[:, 0] - sums[:, 1], risk)
        unsure = sums[:, 1] > tolerance
        if unsure.any():
            need = np.add.reduceat(weights[unsure] * found.doubt, starts, axis=1) / tolerance[unsure, None]
            tail_need[held] = np.maximum(tail_need[held], need.max(axis=0))

    slip = fit.error / 4
    eu_doubt = 2 * slip * np.abs(pull_by_mean - pull * (share @ mean)) + slip**2 * (pull_squared - pull**2)
    return Integrals(
        p_a.clip(0, 1),
        doubt.clip(0, 1),
        mean + centre,
        np.maximum(variance, 0),
        outcomes,
        centre,
        mass,
        peak_mass,
        tail_need,
        au_doubt,
        eu_doubt,
    )
