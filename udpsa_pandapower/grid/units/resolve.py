"""Farms as the user names them, resolved against a net's tables."""

import functools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from udpsa_pandapower.assumptions import Assumption
from udpsa_pandapower.converters.base import Converter
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.grid.tables import Net, column, in_service, limit, ratings_mw, rows_text
from udpsa_pandapower.grid.units.farm import WindFarm
from udpsa_pandapower.grid.units.rows import Curve, curves
from udpsa_pandapower.grid.units.stated import stated_converter, stated_texts

_TOTALS = ("rated_mw", "q_mvar", "min_q_mvar", "max_q_mvar")


@dataclass(frozen=True)
class Unit:
    """A row in the power flow. P = max(p_mw, ξ·wind_mw), or p_mw without wind.

    Q = q_mvar + q_per_p·P, or what holds ``vm_pu``. ξ is that of the farm at position ``follows``.
    """

    label: str
    bus: int
    rated_mva: float
    converter: Converter
    row: tuple[str, int] | None = None
    wind_mw: float = 0.0
    p_mw: float = 0.0
    q_mvar: float = 0.0
    q_per_p: float = 0.0
    vm_pu: float | None = None
    min_q_mvar: float = -math.inf
    max_q_mvar: float = math.inf
    name: str = ""
    assumptions: tuple[str, ...] = ()
    role: Literal["farm", "support", "neighbour", "machine"] = "farm"
    follows: int = 0
    curve: Curve | None = None
    is_stated: bool = True
    """False where the converter is a guess: the farm's, or a generic one."""
    max_mva: float = math.inf
    """What bounds its Q beside its limits."""
    stored_mw: float = math.nan
    """Of other wind: its power in the net."""
    balances: bool = False
    """Whether it gives way when other wind is above its stored power."""


def as_farms(farms: WindFarm | Sequence[WindFarm]) -> tuple[WindFarm, ...]:
    listed = tuple(farms) if isinstance(farms, Sequence) else (farms,)
    if not listed or not all(isinstance(farm, WindFarm) for farm in listed):
        raise InputError(f"expected a WindFarm or a list of them, such as WindFarm(sgen=0), not {farms!r}")
    return listed


def _rows_of(net: Net, farm: WindFarm) -> list[WindFarm]:
    """A plant as a farm for each row, with its share of the totals."""
    if len(farm.rows) < 2:
        return [replace(farm, **dict(farm.rows))]  # type: ignore[arg-type]
    sizes = np.array([ratings_mw(net, table)[_position(net, table, row)] for table, row in farm.rows])
    shares = sizes / sizes.sum() if np.isfinite(sizes).all() else np.full(len(sizes), 1 / len(sizes))
    totals = {name: getattr(farm, name) for name in _TOTALS if getattr(farm, name) is not None}
    return [
        replace(
            farm,
            **{"sgen": None, "gen": None, table: row},  # type: ignore[arg-type]
            **{name: total * share for name, total in totals.items()},
        )
        for (table, row), share in zip(farm.rows, shares.tolist(), strict=True)
    ]


def resolve(net: Net, farms: Sequence[WindFarm]) -> tuple[Unit, ...]:
    """A unit for each row of each farm, in their order, and then those that stand beside them."""
    units: list[Unit] = []
    tables = {table: _Table(net, table) for table in ("sgen", "gen", "bus")}
    for number, farm in enumerate(farms):
        for part in _rows_of(net, farm):
            unit = _farm_unit(tables[part.table], part, own_first=farm.is_generic or len(farm.rows) > 1)
            units.append(replace(unit, follows=number))
    for (table, index), count in Counter(unit.row for unit in units if unit.row).items():
        if count > 1:
            raise InputError(f"{table} {index}: this row is given as a farm twice")
    for number, farm in enumerate(farms):
        host = next(unit for unit in units if unit.follows == number)
        for position, support in enumerate(farm.beside):
            bus = host.bus if support.bus is None else support.bus
            _position(net, "bus", bus)
            place = f"{host.label} support {position}", bus, support.rated_mva, support.converter
            units.append(
                Unit(*place, p_mw=support.p_mw, q_mvar=support.q_mvar, role="support", follows=number)
            )
    return tuple(units)


class _Table:
    """Reads each column once, for a plant of hundreds of rows."""

    def __init__(self, net: Net, table: str) -> None:
        self.net = net
        self.column = functools.cache(functools.partial(column, net, table))
        self.limit = functools.cache(functools.partial(limit, net, table))
        self.ratings = functools.cache(functools.partial(ratings_mw, net, table))
        self.curves = functools.cache(functools.partial(curves, net, table))
        self.stated = functools.cache(functools.partial(stated_texts, net, table))
        self.converter = functools.cache(functools.partial(stated_converter, net, label=table))


def _position(net: Net, table: str, index: int) -> int:
    frame = net[table]
    if index not in frame.index:
        there = f"it has {rows_text(table, frame.index)}" if len(frame) else f"its {table} table is empty"
        raise InputError(f"{table} {index}: the net has no such row; {there}")
    if not frame.index.is_unique:
        raise InputError(f"{table} {frame.index[frame.index.duplicated()][0]}: this index stands twice")
    position = int(frame.index.get_loc(index))
    if not in_service(net, table)[position]:
        raise InputError(f"{table} {index}: it is out of service")
    return position


def _farm_unit(rows: _Table, farm: WindFarm, own_first: bool) -> Unit:
    """``own_first`` lets a converter that the row states itself go before the farm's."""
    net, table, label, notes = rows.net, farm.table, farm.label, []
    at = _position(net, table, farm.index)
    is_row = table != "bus"

    def cell(name: str) -> float:
        return float(rows.column(name)[at])

    if table == "gen" and cell("slack") == 1:
        raise InputError(f"{label}: a slack gen balances the net, so its power cannot follow the wind")
    rated_mw = farm.rated_mw
    if rated_mw is None:
        rated_mw = float(rows.ratings()[at])
        if cell("sn_mva") < 0 or math.isinf(rated_mw):
            raise InputError(f"{label}: sn_mva must be a positive number, not {cell('sn_mva'):g}")
        if math.isnan(rated_mw):
            raise InputError(f"{label}: it has no rating; set its sn_mva, or give rated_mw (--rated-mw)")
        source = "sn_mva" if cell("sn_mva") == rated_mw else "max_p_mw"
        notes.append(f"{source} was taken as the rating in MW")
    if is_row and (stored_mw := cell("p_mw") * cell("scaling")) > 1.001 * rated_mw:
        notes.append(f"the net has it at {stored_mw:g} MW, but it was studied only up to {rated_mw:g} MW")
    if (
        is_row
        and "generator_type" in net[table]
        and str(net[table]["generator_type"].iloc[at]).startswith("async")
        and not getattr(farm.converter, "is_type3", False)
    ):
        text = "the net calls it an induction machine, but it was modelled by its converter"
        notes.append(Assumption(text, "unit", flatters=True, lifted_by="converter"))

    q_mvar, q_per_p, vm_pu = 0.0, 0.0, None
    if farm.control_mode == "voltage":
        vm_pu = farm.vm_pu or (cell("vm_pu") if table == "gen" else 1.0)
        if not 0 < vm_pu < math.inf:
            raise InputError(f"{label}: vm_pu must be a positive number, not {vm_pu:g}")
        if farm.vm_pu is None and table != "gen":
            notes.append("no vm_pu was given, so it holds 1 pu")
    elif farm.power_factor is not None:
        q_per_p = math.copysign(math.tan(math.acos(abs(farm.power_factor))), farm.power_factor)
    elif farm.control_mode == "power_factor":
        if table != "sgen" or not cell("p_mw") > 0:
            raise InputError(f"{label}: the net implies no power factor for it; give power_factor")
        q_per_p = cell("q_mvar") / cell("p_mw")
    elif farm.q_mvar is not None:
        q_mvar = farm.q_mvar
    elif table == "sgen":
        q_mvar = cell("q_mvar") * cell("scaling")
    else:
        notes.append("no reactive power was given, so it runs at Q = 0")
    if not math.isfinite(q_mvar + q_per_p):
        raise InputError(f"{label}: q_mvar and scaling must be finite numbers")

    low, high = _q_limits(rows, farm, at)
    curve = rows.curves()[at] if is_row and farm.min_q_mvar is None and farm.max_q_mvar is None else None
    stated = rows.stated()[at] if is_row and own_first else ""
    if curve is not None:
        notes.append("its Q keeps to its capability curve")
    elif vm_pu is not None and (math.isinf(low) or math.isinf(high)):
        text = f"it holds {vm_pu:g} pu with no limit on Q, which is optimistic"
        notes.append(Assumption(text, "unit", flatters=True, lifted_by="max_q_mvar"))
    elif vm_pu is not None:
        notes.append(f"it holds {vm_pu:g} pu while Q is between {low:g} and {high:g} Mvar")
    name = farm.name or (net[table]["name"].iloc[at] if "name" in net[table] else None)
    return Unit(
        label=label,
        bus=int(cell("bus")) if is_row else farm.index,
        rated_mva=rated_mw,
        converter=rows.converter(stated) if stated else farm.converter,
        row=(table, farm.index) if is_row else None,
        wind_mw=rated_mw,
        q_mvar=q_mvar,
        q_per_p=q_per_p,
        vm_pu=vm_pu,
        min_q_mvar=low,
        max_q_mvar=high,
        name=name if isinstance(name, str) else "",
        assumptions=tuple(notes),
        curve=curve,
    )


def _q_limits(rows: _Table, farm: WindFarm, position: int) -> tuple[float, float]:
    """The farm's own limits; under voltage control, else those of its row."""
    from_row = farm.control_mode == "voltage" and farm.table != "bus"
    bounds = []
    for name, open_end in (("min_q_mvar", -math.inf), ("max_q_mvar", math.inf)):
        stored = rows.limit(name)[position] if from_row else np.nan
        given = getattr(farm, name)
        bounds.append(float(given if given is not None else open_end if np.isnan(stored) else stored))
    if bounds[0] > bounds[1]:
        raise InputError(f"{farm.label}: min_q_mvar is above max_q_mvar")
    return bounds[0], bounds[1]
