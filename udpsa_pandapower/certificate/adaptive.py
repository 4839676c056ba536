"""The default method for one farm: one design for all members, refined where their results are unsure."""

from functools import lru_cache, partial

import numpy as np

from udpsa_pandapower._arrays import Bools, Floats
from udpsa_pandapower._memo import remembered
from udpsa_pandapower.assumptions import Assumption
from udpsa_pandapower.certificate.evidence import Evidence, Examiner, likely_level, tail_tolerance
from udpsa_pandapower.certificate.lattice import ROUNDING, Design, Lattice, Reach, Table
from udpsa_pandapower.certificate.settings import Settings
from udpsa_pandapower.certificate.sketch import Sketch
from udpsa_pandapower.certificate.strides import Strides
from udpsa_pandapower.certificate.tail import Envelope, Integrals, Wind, integrate
from udpsa_pandapower.chaos.split import sample_variance
from udpsa_pandapower.chaos.surrogate import Surrogate, fit_surrogate
from udpsa_pandapower.forecast.ensemble import Ensemble

_REFINEMENTS = 209
"""The default budget beyond the lattice: 250 calls in all at the default resolution."""
_MOMENT_TOLERANCE = 0.008
_BOUNDARY_MASS = 0.005
# Differences of g below this, relative to 1 + |g|, are the rounding of power flow and eigenvalues.
_MARGIN_NOISE = 1e-6
# A defect of this size relative to g may be the shoulder of a dip between the nodes.
_SUSPICIOUS = 0.02
# A sketch is refined to this share of the tolerances, so that the forecasts near it need no more.
_SKETCH_SLACK = 0.6
_KEPT_DESIGNS = 1024


def _largest_parts(doubt: Floats, tolerance: float) -> Floats:
    """Each cell's doubt in tolerances if their sum is too much, and else 0."""
    return doubt / tolerance if doubt.sum() > tolerance > 0 else np.zeros_like(doubt)


def _fit(examiner: Examiner, settings: Settings, is_table: bool, design: Design) -> Envelope:
    xi = np.array(design.nodes)
    return Envelope(design, fit_surrogate(xi, *examiner.margins(xi), final=is_table), settings.sigma_eps)


class AdaptiveMethod:
    """The design is a function of the forecast alone, so what was asked before changes no result."""

    def __init__(self, examiner: Examiner, settings: Settings) -> None:
        self._examiner, self._settings = examiner, settings
        self.lattice = Lattice(settings.resolution)
        nodes = getattr(examiner.model, "xi_nodes", None)
        self._table = None if nodes is None else Table(nodes)
        self._budget = settings.max_evaluations or len((self._table or self.lattice).nodes) + _REFINEMENTS
        # A cached bound method would be a cycle, and keep a large model alive after its last use.
        self._envelope = lru_cache(_KEPT_DESIGNS)(partial(_fit, examiner, settings, nodes is not None))
        self._head_starts: dict[Sketch, Design] = {}
        self._strides = Strides(examiner, settings, self.lattice)

    def __reduce__(self) -> tuple[type, tuple[Examiner, Settings]]:
        return AdaptiveMethod, (self._examiner, self._settings)

    def needs(self, fit: Surrogate, found: Integrals, slack: float = 1.0) -> Floats:
        """How much halving each cell would help, in tolerances; 0 for a cell that may stay."""
        size = np.maximum(np.abs(fit.g[:-1]), np.abs(fit.g[1:]))
        real = fit.error > _MARGIN_NOISE * (1 + size)
        au, eu = float(found.variance[:-1].mean()), sample_variance(found.mean[:-1])
        divisible = self.lattice.divisible(fit.xi)
        need, tolerance = np.zeros(len(size)), slack * _MOMENT_TOLERANCE
        for part in (
            found.tail_need,
            _largest_parts(found.au_doubt * real, tolerance * au),
            _largest_parts(found.eu_doubt * real, tolerance * max(eu, 1e-6 * au, _MARGIN_NOISE**2)),
        ):
            if part.any():
                # Leave the cells that together hold little of what is to be removed.
                ranked = np.sort(part * divisible)
                spared = np.searchsorted(np.cumsum(ranked), max(0.7, 0.1 * ranked.sum()))
                if spared < len(ranked):
                    need = np.maximum(need, np.where(part >= ranked[spared], part, 0))

        suspicious = (
            (fit.roughness > _SUSPICIOUS * size)
            & (np.diff(fit.xi) > self.lattice.spacing / 3)
            & (np.diff(fit.xi) < self.lattice.spacing * 1.5)
            & (np.maximum(fit.g[:-1], fit.g[1:]) > -3 * self._settings.sigma_eps)
            & (found.peak_mass > 1e-5 * self._settings.risk.alpha)
            & fit.trusted
        )
        boundary = (fit.abscissa[:-1] * fit.abscissa[1:] < 0) & (found.mass > _BOUNDARY_MASS)
        return np.maximum(need, 0.5 * (suspicious | boundary)) * divisible

    def _refined(
        self, design: Design, wind: Wind, budget: int, slack: float = 1.0
    ) -> tuple[Envelope, Integrals, bool]:
        while True:
            envelope = self._envelope(design)
            found = integrate(envelope, wind, self._settings.risk, self.lattice.spacing, slack)
            if self._table:
                return envelope, found, False
            need = self.needs(envelope.surrogate, found, slack)
            wanted, room = np.count_nonzero(need), budget - len(design.nodes)
            if not wanted or room <= 0:
                return envelope, found, bool(wanted)
            cells, xi = np.argsort(-need, kind="stable")[: min(wanted, room)], envelope.surrogate.xi
            nodes = sorted({*design.nodes, *self.lattice.between(xi[cells], xi[cells + 1]).tolist()})
            design = Design(tuple(nodes), design.low, design.high)

    def _design_for(self, sketch: Sketch) -> Design:
        wind, budget = sketch.wind(), self._budget - _REFINEMENTS // 2
        design = self.lattice.design(Reach.of(wind.law, wind.means, wind.cap, self._settings.risk), budget)
        return self._refined(self._strides.thinned(design), wind, budget, _SKETCH_SLACK)[0].design

    def settle(self, forecast: Ensemble) -> tuple[Envelope, Integrals, bool]:
        """The final design and its integrals, and whether the budget cut the refinement short."""
        wind = Wind.of(forecast.law, forecast.means, forecast.cap_pu)
        reach = Reach.of(wind.law, wind.means, wind.cap, self._settings.risk)
        design = (self._table or self.lattice).design(reach, self._budget)
        # A budget that the user set is spent on the forecast itself.
        free = not (self._table or self._settings.max_evaluations)
        design = self._strides.thinned(design, forecast) if free else design
        if free and self._envelope(design).rough and (sketch := Sketch.of(forecast)):
            start = remembered(self._head_starts, sketch, lambda: self._design_for(sketch), 8 * _KEPT_DESIGNS)
            design = design.joined(start)
        return self._refined(design, wind, self._budget)

    def __call__(self, forecast: Ensemble) -> Evidence:
        envelope, found, cut_short = self.settle(forecast)
        fit, design = envelope.surrogate, envelope.design
        mean, variance = found.mean[:-1], found.variance[:-1]
        unstable, inoperable, unstable_square = found.outcomes[:-1].mean(axis=0)
        square = float(variance.mean() + ((mean - found.centre) ** 2).mean())
        likely = _likely_cells(found.mass, likely_level(self._settings.risk))
        judged = likely & fit.trusted
        return Evidence(
            p_a=found.p_a[:-1],
            p_floor=float(found.p_a[-1]),
            mean=mean,
            variance=variance,
            e_loo=float(found.mass @ (fit.error / 2) ** 2) / square if square > 0 else 0.0,
            e_sur=_error_near_zero(fit, judged),
            p_unstable=unstable,
            p_no_operating_point=inoperable,
            p_unresolved=float(found.doubt[:-1].mean()),
            unstable_share=unstable_square / square if square > 0 else 0.0,
            examined=design.nodes,
            likely=_likely_nodes(fit.xi, likely, forecast.cap_pu),
            assumptions=self._notes(envelope, found, forecast, cut_short),
        )

    def _notes(
        self, envelope: Envelope, found: Integrals, forecast: Ensemble, short: bool
    ) -> tuple[str, ...]:
        xi, risk, spacing = envelope.surrogate.xi, self._settings.risk, self.lattice.spacing
        notes: list[str] = []
        if self._table:
            spacing = float(np.diff(xi)[found.mass > 1e-4 * risk.alpha].max(initial=0))
            if spacing > self._settings.resolution + ROUNDING:
                notes.append(
                    Assumption(
                        f"The table's points are up to {spacing:.3g} pu apart where the forecast has mass, "
                        f"coarser than the resolution of {self._settings.resolution:g} pu.",
                        "method",
                        flatters=True,
                    )
                )
            first, last = self._table.nodes[[0, -1]]
            below, within = forecast.cdf([first - ROUNDING, last + ROUNDING]).mean(axis=0)
            if (outside := below + 1 - within) > 1e-4 * risk.alpha:
                notes.append(
                    f"The table covers {first:g} to {last:g} pu. The forecast's mass outside it, "
                    f"{outside:.3g}, counts as failure, and in AU and EU takes the nearest point's margin."
                )
        notes.append(f"A dip in the margin narrower than {spacing:.3g} pu can be missed.")
        notes += self._strides.notes(envelope.design)
        if (found.doubt > 2 * tail_tolerance(found.p_a - found.doubt, risk)).any():
            if self._table and not self._settings.max_evaluations:
                cause = "The table has too few points (udpsa plan says which to add)"
            elif len(xi) >= self._budget:
                cause = f"The budget of {self._budget} model calls (max_evaluations) ran out"
            else:
                cause = "The margin could not be resolved everywhere"
            notes.append(
                f"{cause}: up to {found.doubt.max():.3g} of p_a is unresolved and counts as failure."
            )
        elif short:
            notes.append(
                f"The budget of {self._budget} model calls (max_evaluations) ran out before the refinement "
                "ended: what is unresolved counts as failure, and AU and EU may be off by more than 1 %."
            )
        return tuple(notes)


def _likely_cells(mass: Floats, level: float) -> Bools:
    below = np.cumsum(mass)
    return (below > level) & (below - mass < 1 - level)


def _likely_nodes(xi: Floats, cells: Bools, cap: float) -> list[float]:
    nodes = xi[np.append(cells, False) | np.append(False, cells)]
    return nodes[nodes <= max(cap, nodes[0])].tolist()


def _error_near_zero(fit: Surrogate, cells: Bools) -> float:
    """The error of the piece that comes closest to g = 0, where it matters to the tail."""
    if not cells.any():
        return 0.0
    return float(fit.error[cells][np.abs(fit.curves[cells]).min(axis=1).argmin()])
