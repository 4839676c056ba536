"""A snapshot of a net, with the power flows and factorisations that all its farms share."""

import contextlib
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

from udpsa_pandapower._memo import remembered
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.grid.background import Allowances, Background
from udpsa_pandapower.grid.column_types import restore_types
from udpsa_pandapower.grid.former_rows import make_reference_an_ext_grid, with_former_sgens
from udpsa_pandapower.grid.internals import runpp_settings, working_copy
from udpsa_pandapower.grid.network.circuit import Circuit
from udpsa_pandapower.grid.network.elements import Elements
from udpsa_pandapower.grid.network.response import Response
from udpsa_pandapower.grid.options import GridOptions
from udpsa_pandapower.grid.tables import Net
from udpsa_pandapower.grid.units.farm import WindFarm
from udpsa_pandapower.grid.units.rows import Key, Row, net_rows


class GridCase:
    """Give it to ``linearise`` in place of the net, for each farm. It does not see later changes."""

    def __init__(
        self, net: Net, options: GridOptions | None = None, allowances: Allowances | None = None
    ) -> None:
        if not isinstance(options, GridOptions | None):
            raise InputError(f"options must be a GridOptions, not {type(options).__name__}")
        self.net, self.options = working_copy(net), options or GridOptions()
        restore_types(self.net)
        if self.options.s_sc_mva is not None:
            make_reference_an_ext_grid(self.net)
        self._allowances = allowances
        self.settings = runpp_settings(net, self.options)
        self._backgrounds: dict[frozenset[Key], Background] = {}
        self._responses: dict[bytes, Response] = {}

    def around(
        self, net: Net, background: Background, options: GridOptions, allowances: Allowances | None
    ) -> "GridCase":
        """A case with the same rows, for a background that was derived from one of this case's."""
        twin = object.__new__(GridCase)
        vars(twin).update(vars(self), net=net, options=options, rows=self.rows, _responses={})
        twin._allowances, twin._backgrounds = allowances, {frozenset(): background}
        return twin

    @cached_property
    def _running_wind(self) -> frozenset[Key]:
        return frozenset(row.key for row in self.rows if row.may_be_wind and row.in_service)

    def without_wind(self) -> Background:
        return self._background(self._running_wind)

    def without_branch(self, net: Net, branch: Key) -> "GridCase":
        """The case of ``net``, which is this one's with a branch out of service. It spares a ``runpp``."""
        with contextlib.suppress(InputError):  # the farms' own cases will meet the fault, or avoid it
            if (background := self._background(()).without_branch(net, branch)) is not None:
                return self.around(net, background, self.options, self._allowances)
        return GridCase(net, self.options, self._allowances)

    def __reduce__(self) -> tuple[Any, ...]:
        return GridCase, (self.net, self.options, self._allowances)

    @cached_property
    def rows(self) -> tuple[Row, ...]:
        return net_rows(self.net)

    @cached_property
    def wind(self) -> tuple[Row, ...]:
        return tuple(row for row in self.rows if row.kind == "wind")

    def _background(self, off: Collection[Key]) -> Background:
        def solve() -> Background:
            return Background(self.net, self.rows, self.settings, self.options, off, self._allowances)

        return remembered(self._backgrounds, frozenset(off), solve)

    def background(self, farm_rows: Collection[Key] = ()) -> Background:
        """The net as it is stored. Where that is faulty or past its nose, the farms and the wind go off."""
        wind = self._running_wind
        # A farm on another kind of row must not stay a machine, or a load on the gens.
        trials = dict.fromkeys(map(frozenset, (set(farm_rows) - wind, farm_rows, {*farm_rows, *wind})))
        usable = None
        for off in trials:
            try:
                found = self._background(off)
            except InputError:
                if off.issuperset(farm_rows):
                    raise
                continue  # what the farm's own row stores does not matter
            if found.is_sound:
                return found
            # A net that sags whatever the wind does is best taken without the farms.
            if usable is None or (
                found.solved.plausible and (off == frozenset(farm_rows) or not usable.solved.plausible)
            ):
                usable = found
        assert usable is not None
        return usable

    def response(self, circuit: Circuit, parts: Elements) -> Response:
        return remembered(
            self._responses, circuit.fingerprint(), lambda: Response(circuit, parts.source_nodes)
        )

    def free_factorisations(self) -> None:
        """In a large net they are most of the memory. They are made again when needed."""
        self._responses.clear()


def with_former_rows(case: GridCase, farms: Sequence[WindFarm]) -> GridCase:
    """A stored study may name an sgen of a MATPOWER case that is now read as a gen or a load."""
    net = with_former_sgens(case.net, [row for farm in farms for table, row in farm.rows if table == "sgen"])
    return case if net is case.net else GridCase(net, case.options)


def as_case(net: Net, options: GridOptions | None) -> GridCase:
    if not isinstance(net, GridCase):
        return GridCase(net, options)
    return net if options in (None, net.options) else GridCase(net.net, options)
