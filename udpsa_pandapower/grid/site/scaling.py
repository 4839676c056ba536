"""The same net with a stronger or weaker grid around its farms."""

import copy
import dataclasses

import numpy as np

from udpsa_pandapower._arrays import Bools
from udpsa_pandapower._checks import number
from udpsa_pandapower.grid.case import GridCase
from udpsa_pandapower.grid.site.setting import Setting
from udpsa_pandapower.grid.tables import BUS_COLUMNS, column
from udpsa_pandapower.grid.units.labels import is_converter_fed

_WINDINGS = ("hv", "mv", "lv")
_SERIES = {
    "line": ("r_ohm_per_km", "x_ohm_per_km"),
    "trafo": ("vk_percent", "vkr_percent"),
    "trafo3w": tuple(f"{part}_{winding}_percent" for part in ("vk", "vkr") for winding in _WINDINGS),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu"),
    "xward": ("r_ohm", "x_ohm"),
    "switch": ("z_ohm",),
    "tcsc": ("x_l_ohm", "x_cvar_ohm"),
    "gen": ("xdss_pu", "rdss_ohm"),
}


def _inside_plants(setting: Setting) -> Bools:
    """For each node, and last for no node: whether it lies behind a plant's connection point."""
    inside = np.zeros(len(setting.background.solved.solution.voltage) + 1, dtype=bool)
    for farm, point in zip(setting.farms, setting.points, strict=True):
        if point is not None and (farm.behind_bus is not None or len(farm.rows) > 1):
            behind = setting.background.gateways.behind(point[0])
            behind[point[0]] = False
            inside[:-1] |= behind
    return inside


def with_grid_strength(setting: Setting, strength: float, s_sc_mva: float | None = None) -> GridCase:
    """Every series impedance outside the plants divided by ``strength``, the sources' too."""
    number("grid_strength", strength, above=0)
    case, background, is_inside = setting.case, setting.background, _inside_plants(setting)
    net, options, solution = copy.copy(case.net), case.options, background.solved.solution
    inside = net.bus.index[is_inside[solution.nodes(net.bus.index)]]
    for table in (*_SERIES, "ext_grid", "trafo_characteristic_table"):
        if len(net.get(table, ())):
            net[table] = net[table].copy()
    if len(net.gen):
        # A reactance would make a machine of a gen that may be none.
        stated = column(net, "gen", "xdss_pu")
        net.gen["xdss_pu"] = np.where(
            np.isnan(stated) & ~is_converter_fed(net, "gen"), options.xdss_pu, stated
        )
    for table, names in _SERIES.items():
        if len(frame := net[table]):
            ends = [np.isin(column(net, table, name), inside) for name in BUS_COLUMNS if name in frame]
            for name in set(names) & set(frame):
                frame[name] = column(net, table, name) / np.where(np.any(ends, axis=0), 1, strength)
    # Where a table gives the impedance at each tap, pandapower reads it there.
    if len(taps := net.get("trafo_characteristic_table", ())):
        for name in {*_SERIES["trafo"], *_SERIES["trafo3w"]} & set(taps):
            taps[name] = taps[name] / strength
    for name in {"s_sc_min_mva", "s_sc_max_mva"} & set(net.ext_grid) if len(net.ext_grid) else ():
        net.ext_grid[name] = column(net, "ext_grid", name) * strength
    if (stand_in := options.s_sc_mva if s_sc_mva is None else s_sc_mva) is not None:
        options = dataclasses.replace(options, s_sc_mva=stand_in * strength)
    branches = solution.branches
    factors = np.where(is_inside[branches.start] | is_inside[branches.end], 1, 1 / strength)
    # A MATPOWER case's reference turns into an ext_grid once it is given a short-circuit power.
    if (s_sc_mva is None or len(net.ext_grid)) and all(
        row.may_be_wind for row, is_off in zip(background.rows, background.is_off, strict=True) if is_off
    ):
        # The weaker grid may not carry the stored wind, and runpp takes long to find that out.
        for start in (lambda: background, case.without_wind):
            if (scaled := start().with_impedances(net, options, factors, background.allowances)) is not None:
                return case.around(net, scaled, options, background.allowances)
    # A gen that the weaker grid pushes past its limit was not there before.
    return GridCase(net, options, background.allowances)
