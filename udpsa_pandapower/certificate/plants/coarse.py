"""One farm: each plant on every few nodes of the lattice, refined only until its member's verdict is clear.

The plants take turns at the nodes, and the first takes all. A dip that any of them shows between coarse nodes
is allowed for in every other.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower._memo import remembered
from udpsa_pandapower.certificate.adaptive import AdaptiveMethod
from udpsa_pandapower.certificate.evidence import Examiner, tail_tolerance
from udpsa_pandapower.certificate.lattice import ROUNDING, Lattice, Reach, Table
from udpsa_pandapower.certificate.paper import paper_evidence
from udpsa_pandapower.certificate.plants.bounds import Bounds, bounds
from udpsa_pandapower.certificate.plants.pool import Finding, Plant
from udpsa_pandapower.certificate.settings import Settings
from udpsa_pandapower.certificate.undecided import HopefulExaminer
from udpsa_pandapower.chaos.surrogate import CUBIC_NODES, Surrogate, fit_surrogate
from udpsa_pandapower.forecast.ensemble import Ensemble

GERMS = np.linspace(-5, 5, 101)
GERM_WEIGHTS = np.exp(-(GERMS**2) / 2) / np.exp(-(GERMS**2) / 2).sum()

_UNEXAMINED_PER_ALPHA = 0.003
_TAIL_PER_ALPHA, _FAR_TAIL_PER_ALPHA = 0.05, 0.01
_COARSE_CELLS = 6
_MAX_STRIDE = 5
_REFINEMENTS = 40
_CLEAR_TOLERANCE = 0.2
"""How loose a clear verdict's p_a may stay, as a share of the larger of itself and α."""
_DIP_CAUTION = 3
_INFILL = 3
_AMPLE_MARGIN = 3.0
"""Damping is four times what the criteria ask. No dips are sought there in a generic plant."""
_GOLDEN = (math.sqrt(5) - 1) / 2
# What g does below this changes no verdict.
_UNSTABLE = -1.0
_KEPT_FITS = 64


def _dip_depth(fit: Surrogate, reach: float) -> float:
    """How far a node lies below others on both its sides, within ``reach`` of it."""
    apart = fit.xi[None, :] - fit.xi[:, None]
    g = np.where(fit.operable, fit.g, -np.inf)
    rim = np.minimum(*(np.where((d > 0) & (d <= reach), g, -np.inf).max(axis=1) for d in (apart, -apart)))
    sunk = (rim > g) & (rim > _UNSTABLE)
    return float((rim[sunk] - g[sunk]).max(initial=0))


def _overlooked(coarse: Surrogate, fine: Surrogate) -> float:
    """How far the finer design's nodes fall below what the coarser one vouched for."""
    cell = coarse.cell_of(fine.xi)
    vouched = coarse(fine.xi) - coarse.error[cell]
    missed = vouched - np.where(fine.operable, fine.g, -np.inf)
    return float(missed[coarse.trusted[cell] & (vouched > _UNSTABLE)].max(initial=0))


def _bears_depth(fit: Surrogate, sigma_eps: float) -> float:
    return (float((fit.curves.min(axis=1) - fit.error).min()) - 10 * sigma_eps) / _DIP_CAUTION


class CoarseFinder:
    """Examines plants under one forecast. ``means`` are those of all members that may get a plant."""

    beta_r = 0.0

    def __init__(
        self,
        forecast: Ensemble,
        means: Floats,
        settings: Settings,
        *,
        few: bool,
        hopeful: bool,
        generic: bool,
    ) -> None:
        """With ``few`` distinct plants, each can afford every node."""
        self._forecast, self._settings, self._few, self._hopeful = forecast, settings, few, hopeful
        self._generic = generic
        self._centre, self._lattice = float(forecast.means.mean()), Lattice(settings.resolution)
        germ = -float(ndtri(_UNEXAMINED_PER_ALPHA * settings.risk.alpha))
        levels = forecast.law.germ_map(np.array([[-germ, germ]]), np.append(means, self._centre)[:, None])
        low, high = np.clip([levels.min(), levels.max()], 0, forecast.cap_pu).tolist()
        self._reach = Reach(low, low, min(max(self._centre, low), high), high, high)
        self._nodes = np.array(self._lattice.design(self._reach, len(self._lattice.nodes)).nodes)
        cells = len(self._nodes) - 1
        widest = min(math.ceil(cells / _COARSE_CELLS), (cells - 1) // (CUBIC_NODES - 2), _MAX_STRIDE)
        self._stride = 1 if few else max(widest, 1)
        self._budget = settings.max_evaluations or len(self._nodes) + _REFINEMENTS
        if settings.max_evaluations:
            self._stride = max(self._stride, math.ceil((cells - 1) / max(self._budget - 2, 1)))
        self.spacing = self._stride * self._lattice.spacing

    def _turn(self, number: int) -> list[float]:
        inner = self._nodes[1:-1][number % self._stride :: self._stride][: self._budget - 2]
        return [float(self._nodes[0]), *inner.tolist(), float(self._nodes[-1])]

    def _start(self, plant: Plant, number: int, mean: float) -> list[float]:
        """A plant's turn. If it is amply damped or plainly unstable, one cell will do for each far tail."""
        turn = self._turn(number)
        below = self._forecast.law.cdf(np.array(turn[1:-1]), np.array(mean))
        beyond = np.minimum(below, 1 - below)

        def within(tail: float) -> list[float]:
            count = max(int((beyond > tail * self._settings.risk.alpha).sum()), CUBIC_NODES - 2)
            inner = np.sort(np.argsort(-beyond, kind="stable")[:count])
            return [turn[0], *(turn[k + 1] for k in inner), turn[-1]]

        if self._stride == 1 or (core := within(_TAIL_PER_ALPHA)) == turn:
            return turn
        g = self._examiner(plant).margins(np.array(core))[0]
        if g.min() >= _AMPLE_MARGIN or g.max() < _UNSTABLE:
            return core
        return turn if self._generic else within(_FAR_TAIL_PER_ALPHA)

    def _examiner(self, plant: Plant) -> Examiner:
        return HopefulExaminer(plant) if self._hopeful else plant

    def _fit(self, plant: Plant, nodes: list[float]) -> Surrogate:
        def make() -> Surrogate:
            xi = np.array(nodes)
            return fit_surrogate(xi, *self._examiner(plant).margins(xi), final=True)

        return remembered(plant.fits, (self._hopeful, *nodes), make, _KEPT_FITS)

    def _next_node(self, fit: Surrogate, found: Bounds) -> float | None:
        risk, doubt = self._settings.risk, found.cell_doubt * self._lattice.divisible(fit.xi)
        close = self._few | ((found.best <= risk.alpha) & (found.worst > risk.alpha))
        loose = _CLEAR_TOLERANCE * np.maximum(found.best, risk.alpha)
        unsure = doubt.sum(axis=1) > np.where(close, tail_tolerance(found.best, risk), loose)
        if not unsure.any():
            return None
        cell = int(doubt[unsure].sum(axis=0).argmax())
        return float(self._lattice.between(fit.xi[cell], fit.xi[cell + 1]))

    def _infill(self, fit: Surrogate, mean: float, room: int) -> list[float]:
        """Halves the coarse cells in which a hidden dip could make the member unsafe, the likeliest first."""
        mass = np.diff(self._forecast.law.cdf(fit.xi, np.array(mean)))
        wide = np.diff(fit.xi) > self._lattice.spacing + ROUNDING
        mass *= wide & (fit.xi[:-1] < self._forecast.cap_pu) & (fit.curves.min(axis=1) < _AMPLE_MARGIN)
        cells = np.argsort(-mass, kind="stable")[: min(max(room, 0), _INFILL)]
        cells = cells[mass[cells] > self._settings.risk.alpha / 2]
        return self._lattice.between(fit.xi[cells], fit.xi[cells + 1]).tolist()

    def _screen(self, fit: Surrogate, number: int, mean: float, room: int) -> list[float]:
        """Nodes that leave no gap with more than α of the mass. If room is short, the plants take turns."""
        if self._generic:
            return self._infill(fit, mean, room)
        xi = np.union1d(self._nodes, fit.xi)
        below = self._forecast.law.cdf(np.minimum(xi, self._forecast.cap_pu), np.array(mean))
        called, last, needed = np.isin(xi, fit.xi), 0, []
        for k in range(1, len(xi) - 1):
            if called[k]:
                last = k
            elif below[k + 1] - below[last] > self._settings.risk.alpha:
                needed.append(float(xi[last := k]))
        first = int(number * _GOLDEN % 1 * len(needed))
        return (needed[first:] + needed[:first])[: max(room, 0)]

    def margin_in_high_wind(self, plant: Plant, mean: float) -> float:
        """At the first node above all but a share α of the member's weather."""
        germ = np.array([-ndtri(self._settings.risk.alpha)])
        power = min(self._forecast.law.germ_map(germ, np.array(mean))[0], self._forecast.cap_pu)
        node = min(int(np.searchsorted(self._nodes, power - ROUNDING)), len(self._nodes) - 1)
        return plant([float(self._nodes[node])])[0].g

    def __call__(self, plant: Plant, number: int, mean: float, hidden_depth: float, calls: int) -> Finding:
        """``hidden_depth`` is the deepest dip that the plants have shown; up to ``calls`` may seek more."""
        forecast, means, depth = self._forecast, np.array([mean, self._centre]), 0.0
        if plant.xi_nodes is not None:
            nodes = list(
                Table(plant.xi_nodes).design(self._reach, self._settings.max_evaluations or 10**6).nodes
            )
        elif number == 0 and self._stride > 1 and len(self._nodes) <= self._budget:
            nodes = self._nodes.tolist()
            whole = self._fit(plant, nodes)
            starts = (self._start(plant, k, mean) for k in range(self._stride))
            depth = max(_overlooked(self._fit(plant, each), whole) for each in starts)
        else:
            nodes = self._start(plant, number, mean)
        fit = first = self._fit(plant, nodes)
        calls = min(calls, self._budget)
        while True:
            wide = (np.diff(fit.xi) > self._lattice.spacing + ROUNDING) & (plant.xi_nodes is None)
            error = fit.error + np.where(wide, _DIP_CAUTION * hidden_depth, 0)
            found = bounds(fit, error, forecast, means, self._settings.sigma_eps)
            if plant.xi_nodes is not None or len(nodes) >= self._budget:
                break
            if (node := self._next_node(fit, found)) is not None:
                nodes = sorted([*nodes, node])
            elif found.worst[0] <= self._settings.risk.alpha and (
                more := self._screen(fit, number, mean, calls - len(nodes))
            ):
                nodes, calls = sorted([*nodes, *more]), 0
            else:
                break
            fit = self._fit(plant, nodes)
        if self._stride > 1:
            depth = max(depth, _dip_depth(fit, self.spacing + ROUNDING), _overlooked(first, fit))
        xi = np.clip(forecast.law.germ_map(GERMS, np.array(mean)), 0, forecast.cap_pu)
        return Finding(
            plant,
            p_a=float(found.worst[0]),
            p_floor=float(found.worst[1]),
            p_unresolved=float(found.worst[0] - found.best[0]),
            p_unstable=float(found.unstable[0]),
            p_no_operating_point=float(found.inoperable[0]),
            g=fit(xi),
            weights=GERM_WEIGHTS,
            unstable=np.interp(xi, fit.xi, fit.abscissa) > 0,
            examined=nodes,
            fit=fit,
            hidden_depth=depth,
            bears_depth=_bears_depth(fit, self._settings.sigma_eps) if fit is first else 0.0,
        )


class PaperFinder(CoarseFinder):
    """The paper's Algorithm 1 on each plant, which may only raise its ``p_a``."""

    def __init__(
        self,
        forecast: Ensemble,
        means: Floats,
        settings: Settings,
        *,
        few: bool,
        hopeful: bool,
        generic: bool,
    ) -> None:
        super().__init__(forecast, means, settings, few=few, hopeful=hopeful, generic=generic)
        # The level at which it samples follows γ, and all plants must share it.
        gamma = min(settings.risk.gamma, 1 - settings.risk.gamma) / len(means)
        self._shared = replace(settings, risk=replace(settings.risk, gamma=gamma))

    def __call__(self, plant: Plant, number: int, mean: float, hidden_depth: float, calls: int) -> Finding:
        found, examiner = super().__call__(plant, number, mean, hidden_depth, calls), self._examiner(plant)
        member = self._forecast.with_means([np.clip(mean, -0.1, 1.1)])
        paper = paper_evidence(examiner, self._shared, AdaptiveMethod(examiner, self._shared), member)
        self.beta_r = max(self.beta_r, paper.beta_r)
        added = max(float(paper.p_a[0]) - found.p_a, 0)
        examined = sorted({*found.examined, *paper.examined})
        return replace(
            found, p_a=found.p_a + added, p_unresolved=found.p_unresolved + added, examined=examined
        )
