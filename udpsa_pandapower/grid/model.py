"""A(ξ) of wind farms in a pandapower net."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from udpsa_pandapower._arrays import Bools, Complexes, Floats
from udpsa_pandapower._checks import choice, whole
from udpsa_pandapower._memo import remembered
from udpsa_pandapower.assumptions import Assumption, tagged
from udpsa_pandapower.certificate.hidden import stand_in
from udpsa_pandapower.converters.base import Converter, Terminal, interaction_band_hz, is_smooth
from udpsa_pandapower.errors import InputError, NoOperatingPoint
from udpsa_pandapower.grid import doubt
from udpsa_pandapower.grid.case import GridCase, as_case, with_former_rows
from udpsa_pandapower.grid.flow.set_points import Flow
from udpsa_pandapower.grid.network.reduction import RATIO_BAND_HZ
from udpsa_pandapower.grid.options import GridOptions, Network
from udpsa_pandapower.grid.site import notes, stretches
from udpsa_pandapower.grid.site.linearising import admittances, by_converter, like_units, type3_of
from udpsa_pandapower.grid.site.neighbours import Neighbour, choose_neighbours
from udpsa_pandapower.grid.site.operation import TRIAL_XI
from udpsa_pandapower.grid.site.scaling import with_grid_strength
from udpsa_pandapower.grid.site.setting import Setting
from udpsa_pandapower.grid.site.site import Site
from udpsa_pandapower.grid.site.strength import Strength
from udpsa_pandapower.grid.system.exact import Exact
from udpsa_pandapower.grid.system.notes import network_notes, reduction_notes
from udpsa_pandapower.grid.system.projection import Assembled
from udpsa_pandapower.grid.system.snapshot import Snapshot, Standing
from udpsa_pandapower.grid.system.system import System
from udpsa_pandapower.grid.tables import Net, rows_text
from udpsa_pandapower.grid.units.farm import WindFarm
from udpsa_pandapower.grid.units.resolve import Unit, as_farms
from udpsa_pandapower.grid.unknowns import unknowns_of
from udpsa_pandapower.stability.margin import Criteria, MarginPoint, margin_point
from udpsa_pandapower.stability.model import Xi

_MANY_UNITS = 20


class GridModel:
    """Call it with one ξ for all farms, or with one for each. Made by ``linearise``."""

    unknowns: Any = ()
    _is_strict = False
    is_drawn = False
    """Set on one of many plants, which is examined only as far as its verdict needs."""
    own_cap_pu = 1.0
    """A cap on the farms alone, while the wind of their neighbours goes on."""

    def __init__(
        self,
        case: GridCase | Setting,
        farms: Sequence[WindFarm],
        network: Network,
        neighbours: Sequence[Neighbour] = (),
        machines: bool = False,
    ) -> None:
        choice("network", network, ("dynamic", "static"))
        setting = case if isinstance(case, Setting) else Setting(case, farms)
        site = Site(setting, neighbours, machines, network == "dynamic")
        self._place(site, site.units)

    def _place(self, site: Site, units: Sequence[Unit]) -> None:
        self.site, self.units = site, tuple(units)
        self.case, self.farms, self.neighbours = site.setting.case, site.setting.farms, site.neighbours
        self.network: Network = "dynamic" if site.is_dynamic else "static"
        self._same = by_converter(units)
        converters = [units[each[0]].converter for each in self._same]
        self._band_hz = max(self.case.options.band_hz, *map(interaction_band_hz, converters))
        self._has_doubt = any(getattr(each, "has_doubt", False) for each in converters)
        self._is_smooth = all(map(is_smooth, converters))
        self._latest: Assembled | None = None
        self._assembled: dict[bytes, Assembled] = {}

    @cached_property
    def standing(self) -> Standing:
        """The site's, with this model's own Type-3 units."""
        return replace(self.site.standing, is_type3=type3_of(self.units))

    def __reduce__(self) -> tuple[Any, ...]:
        converters = {unit.label: unit.converter for unit in self.units}
        made = self.case, self.farms, self.network, self.neighbours, self.site.has_machines
        return GridModel, made, (converters, self.own_cap_pu, self.unknowns)

    def __setstate__(self, state: tuple[dict[str, Converter], float, Any]) -> None:
        converters, self.own_cap_pu, self.unknowns = state
        self._place(self.site, [replace(unit, converter=converters[unit.label]) for unit in self.units])

    def __repr__(self) -> str:
        return f"GridModel({rows_text('', (farm.label for farm in self.farms))}; {self.network} network)"

    def varied(
        self,
        converter: Callable[[Converter, Unit], Converter] | None = None,
        grid_strength: float = 1.0,
        s_sc_mva: float | None = None,
        own_cap_pu: float | None = None,
        same_reduction: bool = False,
    ) -> "GridModel":
        """A twin without unknowns. On the same grid it shares the power flows and the reduced network.

        ``converter`` gives each unit but the machines its new converter; units that are to act as a group
        must get equal ones. A grid that has no operating point at any wind raises ``Unsolvable``.
        ``same_reduction`` keeps this model's directions unchecked, which suits only a tiny change.
        """
        site, twin = self.site, object.__new__(GridModel)
        if grid_strength != 1 or s_sc_mva is not None:
            setting = Setting(with_grid_strength(site.setting, grid_strength, s_sc_mva), self.farms)
            site = Site(setting, self.neighbours, site.has_machines, site.is_dynamic, site.stabilised)
        present = {unit.label: unit.converter for unit in self.units}
        changed = converter or (lambda old, unit: old)
        twin._place(site, _with_converters(site.units, lambda _, unit: changed(present[unit.label], unit)))
        twin.own_cap_pu = self.own_cap_pu if own_cap_pu is None else own_cap_pu
        if same_reduction and self._layout() is not None:
            twin.system = self.system
        return twin

    def flow(self, xi: Xi, within_limits: bool = True) -> Flow:
        """The power flow at ξ, with the units in their order."""
        try:
            given = np.asarray(xi, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"ξ must be a number, or one for each farm, not {xi!r}") from error
        if given.ndim > 1 or given.size not in (1, len(self.farms)):
            raise InputError(f"got {given.size} values of ξ for {len(self.farms)} farm(s)")
        if not np.isfinite(given).all():
            raise InputError(f"ξ must be finite, not {xi}")
        wind = (np.zeros(len(self.farms)) + given).clip(0, 1)
        return self.site.operation.flow(
            wind, wind.clip(0, self.own_cap_pu) if wind.max() > self.own_cap_pu else None, within_limits
        )

    def terminals(self, xi: Xi) -> list[Terminal]:
        """The power flow at each farm's rows, each neighbour, each unit beside a farm and each machine.

        It is given also where a farm is outside its voltage range or current limit.
        """
        return list(self.site.operation.terminals(self.flow(xi, within_limits=False)))

    def snapshot(self, flow: Flow) -> Snapshot:
        site, angles = self.site, flow.angle_rad[: len(self.units)]
        linearised = admittances(
            self.units, self._same, site.operation.terminals(flow), self.standing.is_near
        )
        return Snapshot(site.placement(flow), linearised, np.exp(1j * (angles - angles[0])))

    def _anchors(self) -> list[Snapshot]:
        """At the highest wind that has an operating point, at the lowest, and between."""
        trials = sorted(TRIAL_XI if self.xi_nodes is None else self.xi_nodes.tolist())

        @functools.cache
        def at(position: int) -> Snapshot | None:
            with contextlib.suppress(NoOperatingPoint):
                return self.snapshot(self.flow(trials[position]))
            return None

        top = next((position for position in reversed(range(len(trials))) if at(position)), None)
        if top is None:
            return []
        bottom = next(position for position in range(top + 1) if at(position))
        return [each for each in map(at, dict.fromkeys((top, bottom, (top + bottom + 1) // 2))) if each]

    def assemble(self, snapshot: Snapshot) -> Assembled:
        if "system" not in vars(self):
            states = int(snapshot.sizes.sum())
            like, site = like_units(self.units), self.site
            is_strict = self._is_strict or not site.has_many_resonances
            self.system = System(
                like,
                self.standing,
                self._anchors,
                states,
                site.networks,
                self._band_hz,
                is_strict,
                self.is_drawn,
            )
        return self.system.assemble(snapshot)

    def __call__(self, xi: Xi) -> Floats:
        if (self.unknowns or self._has_doubt) and (matrix := stand_in(self, xi)) is not None:
            return matrix
        self._latest = self.assembled(xi)
        return self._latest.matrix.copy()

    def assembled(self, xi: Xi) -> Assembled:
        """A stretch asks again for its ends."""
        flow = self.flow(xi)
        key = np.append(xi, self.own_cap_pu).tobytes()
        return remembered(
            self._assembled,
            key,
            lambda: self.assemble(self.snapshot(flow)),
            1 if self.is_drawn else 3,
        )

    def skips_plain_stretches(self, criteria: Criteria) -> bool:
        """It pays only where the net is large or the units are many."""
        if not self._is_smooth or self.is_drawn or self.own_cap_pu < 1 or self._layout() is None:
            return False
        return (
            (self.site.has_many_resonances or (self.system.is_reduced and len(self.units) >= _MANY_UNITS))
            and self.site.operation.is_continuous
            and (self.system.has_upper_ratios or not _judges_upper_ratios(criteria))
        )

    def is_plain(self, xi: Floats, ends: Sequence[MarginPoint], criteria: Criteria) -> bool:
        """Whether the points at the first and last ξ, which agree in their verdict, tell the others'."""
        pairs = zip(ends, xi[[0, -1]].tolist(), strict=True)
        both = [stretches.End(point, self.flow(at), self.assembled(at)) for point, at in pairs]
        return stretches.is_plain(both, xi[1:-1], self.site.operation, self.standing, criteria)

    def _layout(self) -> Assembled | None:
        """That of the latest call."""
        for xi in TRIAL_XI if self.xi_nodes is None else self.xi_nodes:
            if self._latest is None:
                with contextlib.suppress(NoOperatingPoint):
                    self(xi)
        return self._latest

    @property
    def state_names(self) -> list[str]:
        """The units' states, such as "sgen0.theta", and then the reduced network's."""
        latest = self._layout()
        return [] if latest is None else latest.state_names([unit.label for unit in self.units])

    @property
    def judged_states(self) -> list[int] | None:
        """The converters' and machines' states."""
        latest = self._layout()
        return None if latest is None else np.flatnonzero(latest.active_states).tolist() or None

    def counts_modes(self, eigenvalues: Complexes, right: Complexes, left: Complexes) -> Bools:
        """Of the latest call's modes, those that are not confined to a far region."""
        assert self._latest is not None
        return self._latest.counts(self.standing, eigenvalues, right, left)

    @cached_property
    def _strict_twin(self) -> "GridModel":
        twin = self.varied()
        twin._is_strict = True
        return twin

    @cached_property
    def _vouched_twin(self) -> "GridModel":
        return self.varied()

    def _stopped_too_soon(self, point: MarginPoint) -> bool:
        growth = self.system.least_growth if "system" in vars(self) else 0.0
        return growth > 0 and not point.abscissa > growth / 2

    def is_told_by_matrix(self, point: MarginPoint, criteria: Criteria) -> bool:
        """Whether a wrapper that knows only A and ``judged_states`` has the right ``point``."""
        site = self.site
        is_rough = _judges_upper_ratios(criteria) and (site.has_many_resonances or self.is_drawn)
        may_not_count = (
            not self.standing.is_near.all() or self.standing.is_machine.any() or self.standing.is_type3.any()
        )
        return not (
            self._has_doubt or is_rough or self._stopped_too_soon(point) or (point.g < 0 and may_not_count)
        )

    def cautious(self, xi: Xi, point: MarginPoint, criteria: Criteria) -> MarginPoint:
        if self._stopped_too_soon(point):
            return margin_point(self._vouched_twin, xi, criteria)
        if _judges_upper_ratios(criteria) and not self.system.has_upper_ratios:
            return margin_point(self._strict_twin, xi, criteria)
        return doubt.cautious(self, xi, point, criteria) if self._has_doubt else point

    def impedance_seen(self, xi: Xi, s: Complexes) -> Complexes:
        """The unreduced dq impedance at the first unit's terminal, on its rating, with all others on."""
        snapshot = self.snapshot(self.flow(xi))
        sizes = np.append(-1, snapshot.sizes[1:])
        others = [np.flatnonzero(sizes == size) for size in np.unique(sizes[1:])]
        return np.array([Exact(snapshot, others, complex(each)).impedance_at(0) for each in np.atleast_1d(s)])

    @cached_property
    def xi_nodes(self) -> Floats | None:
        """The only ξ that can be asked, if a farm's converter is a table."""
        tables = (getattr(unit.converter, "xi_nodes", None) for unit in self.units if unit.role == "farm")
        nodes = [np.asarray(each) for each in tables if each is not None]
        return functools.reduce(np.intersect1d, nodes) if nodes else None

    @property
    def ratings_mw(self) -> list[float]:
        """Of each farm."""
        return self.site.setting.ratings_mw

    @property
    def reduction_error(self) -> float:
        """The reduced network's largest mismatch, relative to its impedance or to 0.2 pu."""
        self._layout()
        return self.site.networks.error

    @cached_property
    def strengths(self) -> list[Strength]:
        """The grid strength at each farm."""
        return self.site.strengths

    @property
    def scr(self) -> float:
        """The short-circuit ratio of the first farm, at its connection point."""
        return self.strengths[0].scr

    @property
    def multi_infeed_scr(self) -> float:
        """That of the first farm over all converters of the net, modelled or not."""
        return self.strengths[0].multi_infeed_scr

    @property
    def wscr(self) -> float:
        return self.strengths[0].wscr

    @property
    def gscr(self) -> float:
        return self.strengths[0].gscr

    @cached_property
    def assumptions(self) -> tuple[Assumption, ...]:
        """Every default that stood in for missing data, and all that the model leaves out."""
        return tagged(self._notes(), "grid")

    def _notes(self) -> Iterator[str]:
        if self.network == "static":
            text = "The network was taken as static phasors, which overstates the damping of fast PLL modes."
            yield Assumption(text, "grid", flatters=True, lifted_by="network")
        yield from self.site.notes(self.units)
        yield from notes.unit_notes(self.units)
        if self.own_cap_pu < 1:
            yield Assumption(
                f"The farm was capped at {self.own_cap_pu:g} pu, its neighbours not.", "forecast"
            )
        system = None if self._layout() is None else self.system
        yield from reduction_notes(system) if system else ()
        if self.network == "dynamic":
            yield from network_notes(system, self.case.options.reduction_tolerance, self._band_hz)


def _judges_upper_ratios(criteria: Criteria) -> bool:
    return any(band.zeta_min and band.top_hz > RATIO_BAND_HZ for band in criteria.all_bands)


def _with_converters(units: Sequence[Unit], converter: Callable[[Converter, Unit], Converter]) -> list[Unit]:
    pairs = (
        (unit, unit.converter if unit.role == "machine" else converter(unit.converter, unit))
        for unit in units
    )
    return [unit if new is unit.converter else replace(unit, converter=new) for unit, new in pairs]


def linearise(
    net: Net,
    farm: WindFarm | Sequence[WindFarm],
    network: Network = "dynamic",
    options: GridOptions | None = None,
    *,
    neighbours: int | None = None,
    uncertain: Mapping[str, Any] | None = None,
) -> GridModel:
    """The model ξ → A(ξ) of one farm or several, with every converter of the net. ``net`` is never changed.

    ``network="static"`` treats the grid as phasors, as RMS tools do; it is not safe for fast PLL modes.
    ``neighbours`` caps the other converters at those that matter most; 0 leaves the farm alone, on machines
    that do not swing.
    """
    farms, most = as_farms(farm), None if neighbours is None else whole("neighbours", neighbours)
    setting = Setting(with_former_rows(as_case(net, options), farms), farms)
    model = GridModel(setting, farms, network, choose_neighbours(setting, most), machines=most != 0)
    model.unknowns = unknowns_of(model, uncertain)
    return model
