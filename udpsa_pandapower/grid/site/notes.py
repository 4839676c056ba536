"""What a grid model says about its farms in a certificate."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from udpsa_pandapower.assumptions import Assumption, tagged
from udpsa_pandapower.grid.network.sources import short_circuit_mva
from udpsa_pandapower.grid.site.operation import Operation
from udpsa_pandapower.grid.site.plants import plant_hint
from udpsa_pandapower.grid.site.setting import Setting
from udpsa_pandapower.grid.site.stabilisers import RATIO_WITHOUT_WIND, Stabilising
from udpsa_pandapower.grid.site.strength import Strength
from udpsa_pandapower.grid.site.type3 import FAINT, capacitors_on_path
from udpsa_pandapower.grid.tables import about, in_service, rows_text
from udpsa_pandapower.grid.units.machines import SwingingSource
from udpsa_pandapower.grid.units.resolve import Unit
from udpsa_pandapower.grid.units.rows import Row
from udpsa_pandapower.stability.model import assumptions_of

_NOTABLE_SHARE = 0.05
_STIFF_SCR = 5.0
"""Above this, the wind hardly moves the voltage across an ext_grid's own impedance."""
_WIND_RULES = {
    "highest": "at the higher of the farm's wind and its stored power",
    "same": "on the same wind",
    "stored": "at its stored power",
    "rated": "at its rating",
}


def _about(
    rows: Iterable[Row | Unit],
    text: str,
    kind: str = "unit",
    flatters: bool | None = False,
    lifted_by: str = "",
) -> Assumption:
    listed = list(rows)
    keys = (row.key if isinstance(row, Row) else row.row for row in listed)
    return Assumption(
        f"{rows_text('', (row.label for row in listed))}: {text}.",
        kind,
        filter(None, keys),
        flatters,
        lifted_by,
    )


def held_voltage_notes(setting: Setting, units: Sequence[Unit]) -> Iterator[Assumption]:
    net, options = setting.case.net, setting.case.options
    rated_mva = sum(unit.rated_mva for unit in units if unit.role != "machine")
    ratio = np.nan_to_num(short_circuit_mva(net), nan=options.s_sc_mva or np.inf) / rated_mva
    is_held = in_service(net, "ext_grid") & ~net.ext_grid.index.isin(list(setting.background.soft_grids))
    if (weak := (ratio < _STIFF_SCR) & is_held).any():
        text = (
            "the power flow holds its voltage at any wind, which is optimistic at a short-circuit "
            f"power of only {ratio[weak].min():.3g} times the modelled rating"
        )
        yield about(
            "ext_grid", net.ext_grid.index[weak], text, "operating_point", True, "hold_ext_grid_voltage"
        )


def left_out_notes(setting: Setting, strengths: Sequence[Strength]) -> Iterator[Assumption]:
    farm, strength = max(zip(setting.farms, strengths, strict=True), key=lambda pair: pair[1].left_out_share)
    rows = [row for row, _ in strength.left_out]
    if strength.left_out_share > _NOTABLE_SHARE:
        text = (
            f"{farm.label} is weaker than it looks: unmodelled neighbours "
            f"({rows_text('', (row.label for row in rows))}), kept at their stored power, lower its "
            f"multi-infeed SCR from {strength.modelled_scr:.3g} to {strength.multi_infeed_scr:.3g}."
        )
        yield Assumption(text, "unit", [row.key for row in rows], True, "neighbours")
    elif rows:
        text = f"left out as constant currents, with {strength.left_out_share:.0%} of the multi-infeed sum"
        yield _about(rows, text, lifted_by="neighbours")


def neighbour_notes(setting: Setting, operation: Operation, units: Sequence[Unit]) -> Iterator[Assumption]:
    background, rule = setting.background, setting.case.options.neighbour_wind
    neighbours = [unit for unit in units if unit.role == "neighbour"]
    if stated := [unit for unit in neighbours if unit.is_stated]:
        yield _about(stated, "neighbours, each with its own converter")
    of_farms, guessed = {id(unit.converter) for unit in units if unit.role == "farm"}, dict[str, list[Unit]]()
    for unit in (unit for unit in neighbours if not unit.is_stated):
        name = "the farm's" if id(unit.converter) in of_farms else f"a {type(unit.converter).__name__}"
        guessed.setdefault(name, []).append(unit)
    for name, group in guessed.items():
        text = f"neighbours with no converter of their own, so they got {name}"
        yield _about(group, text, flatters=True, lifted_by="set_converter")
    if tables := [unit for unit in neighbours if getattr(unit.converter, "xi_nodes", None) is not None]:
        yield _about(tables, "where their table lacks their own point, the farm's was used", flatters=True)
    if wind := [unit for unit in neighbours if not np.isnan(unit.stored_mw) or rule == "stored"]:
        is_low = rule in ("same", "stored")
        yield _about(wind, f"other wind, {_WIND_RULES[rule]}", "operating_point", is_low, "neighbour_wind")
    if operation.is_balanced:
        yield Assumption(
            "One slack could not take up all the wind. So far wind units kept their stored power, and far "
            "machines gave way to the near ones, in proportion to their output.",
            "operating_point",
        )
    others = [row for row, is_own in zip(background.rows, setting.is_own_row, strict=True) if not is_own]
    if unclear := [row for row in others if row.is_converter and not row.kind and not row.stated]:
        text = "no label says what they are, so they count as converters, and the rated ones as wind"
        yield _about(unclear, text, lifted_by="type")
    if unrated := [row for row in others if row.kind == "wind" and not row.is_rated]:
        yield _about(
            unrated,
            "wind with no rating, so counted at p_mw, which may understate it",
            flatters=True,
            lifted_by="sn_mva",
        )
    for farm in setting.farms:
        if neighbours and (hint := plant_hint(setting.case, farm)):
            yield Assumption(hint, "plant", farm.rows, lifted_by="behind_bus")


def machine_notes(setting: Setting, units: Sequence[Unit], stabilised: Stabilising) -> Iterator[Assumption]:
    swinging = [unit for unit in units if isinstance(unit.converter, SwingingSource)]
    if swinging:
        text = (
            "machines with their dynamics; what their rows do not give is as in SynchronousCondenser(), "
            "with no governor"
        )
        if damping_pu := stabilised.damping_pu:
            text += (
                f". In place of stabilisers they got a damping of {damping_pu:.2g} pu, which brings their "
                f"swings to a ratio of {RATIO_WITHOUT_WIND:g} without wind"
            )
        yield _about(swinging, text, "grid", True, "set_converter")
    if held := [unit for unit in swinging if unit.label in stabilised.held]:
        text = "generic values give them no steady state even without wind, so their rotors were held still"
        yield _about(held, text, "grid", True, "set_converter")
    sources = set(setting.background.elements.sources.rows) - {unit.row for unit in swinging}
    if fixed := [row for row in setting.background.rows if row.key in sources]:
        yield _about(
            fixed,
            "fixed sources, whose electromechanical modes are not modelled",
            "grid",
            lifted_by="machine_share",
        )


def compensation_notes(setting: Setting) -> Iterator[Assumption]:
    """A Type-3 turbine can undamp a series capacitor's resonance where a full converter does not."""
    for number, (farm, converter) in enumerate(zip(setting.farms, setting.converters, strict=True)):
        if getattr(converter, "is_type3", False):
            continue
        if rows := capacitors_on_path(setting, number, FAINT):
            text = (
                f"{farm.label} lies on a series-compensated path "
                f"({rows_text('', (f'{table} {row}' for table, row in rows))}). Type-3 turbines can "
                "oscillate there where this converter does not: if the plant has them, use DFIG."
            )
            yield Assumption(text, "grid", rows, True, "converter")


def row_notes(units: Sequence[Unit]) -> Iterator[Assumption]:
    """What was assumed of each unit, with the units that share a note named together."""
    sharing: dict[Assumption, list[Unit]] = {}
    for unit in units:
        for note in tagged(unit.assumptions, "unit"):
            sharing.setdefault(note, []).append(unit)
    for note, group in sharing.items():
        yield _about(group, note, note.kind, note.flatters, note.lifted_by)


def unit_notes(units: Sequence[Unit]) -> Iterator[Assumption]:
    for converter in {id(unit.converter): unit.converter for unit in units}.values():
        yield from assumptions_of(converter)
    yield from row_notes(units)
