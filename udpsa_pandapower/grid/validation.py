"""Faults in a net's tables, found before pandapower turns them into NaN or a traceback."""

from collections.abc import Iterator

import numpy as np

from udpsa_pandapower._arrays import Bools
from udpsa_pandapower._checks import number
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.grid.tables import BUS_COLUMNS, Net, column, in_service

_SHOWN = 5
_POWER = ("p_mw", "q_mvar", "scaling")
_WARD = ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")
_WINDINGS = ("hv", "mv", "lv")
# Equivalents have negative resistances and reactances, so those need only be finite.
_FINITE = {
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
    "trafo3w": (*(f"{k}_{w}_percent" for k in ("vk", "vkr") for w in _WINDINGS), "pfe_kw", "i0_percent"),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu"),
    "load": (*_POWER, *(f"const_{part}_{power}_percent" for part in "zi" for power in "pq")),
    "sgen": _POWER,
    "storage": _POWER,
    "gen": ("p_mw", "scaling"),
    "ext_grid": ("va_degree",),
    "shunt": ("p_mw", "q_mvar", "step"),
    "ward": _WARD,
    "xward": (*_WARD, "r_ohm", "x_ohm"),
}
_POSITIVE = {
    "bus": ("vn_kv",),
    "line": ("length_km", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel"),
    "trafo3w": tuple(name for w in _WINDINGS for name in (f"sn_{w}_mva", f"vn_{w}_kv")),
    "impedance": ("sn_mva",),
    "gen": ("vm_pu",),
    "ext_grid": ("vm_pu",),
    "xward": ("vm_pu",),
}
_POSITIVE_IF_GIVEN = {"ext_grid": ("s_sc_min_mva", "s_sc_max_mva"), "gen": ("xdss_pu", "vn_kv")}
_NOT_NEGATIVE_IF_GIVEN = {
    "ext_grid": ("rx_min", "rx_max"),
    "gen": ("sn_mva", "rdss_ohm"),
    "sgen": ("sn_mva",),
}
_RULES = (
    (_FINITE, "must be a finite number", lambda values: ~np.isfinite(values)),
    (_POSITIVE, "must be a positive number", lambda values: ~(np.isfinite(values) & (values > 0))),
    (_POSITIVE_IF_GIVEN, "must be positive or left empty", lambda values: values <= 0),
    (_NOT_NEGATIVE_IF_GIVEN, "must not be negative", lambda values: values < 0),
)


def _rows(net: Net, table: str, faulty: Bools) -> list[int]:
    return np.flatnonzero(faulty & in_service(net, table)).tolist() if faulty.any() else []


def _faults(net: Net) -> Iterator[str]:
    for columns, rule, breaks in _RULES:
        for table, names in columns.items():
            for name in names if len(net[table]) else ():
                values = column(net, table, name)
                for at in _rows(net, table, breaks(values)):
                    yield f"{table} {net[table].index[at]}: {name} {rule}, not {values[at]:g}"
    for table in ("bus", *_FINITE, "switch", "motor", "dcline"):
        frame = net[table]
        if not frame.index.is_unique:
            yield f"{table} {frame.index[frame.index.duplicated()][0]}: this index stands twice"
        for name in BUS_COLUMNS if len(frame) else ():
            if name in frame.columns:
                buses = column(net, table, name)
                for at in np.flatnonzero(~np.isin(buses, net.bus.index)).tolist():
                    yield f"{table} {frame.index[at]}: {name} {buses[at]:g} is not in net.bus"
    void = (column(net, "line", "r_ohm_per_km") == 0) & (column(net, "line", "x_ohm_per_km") == 0)
    for at in _rows(net, "line", void):
        yield f"line {net.line.index[at]}: it has no impedance; use a closed switch"
    total, resistive = (np.abs(column(net, "trafo", name)) for name in ("vk_percent", "vkr_percent"))
    for at in _rows(net, "trafo", (total == 0) | (resistive > total)):
        yield f"trafo {net.trafo.index[at]}: vk_percent must be above 0 and at least vkr_percent"


def check_net(net: Net) -> None:
    """Raise one error that names the faulty tables, rows and columns."""
    for name in ("f_hz", "sn_mva"):
        number(f"net.{name}", net[name], above=0)
    faults = list(_faults(net))
    if faults:
        more = f"; and {len(faults) - _SHOWN} more" if len(faults) > _SHOWN else ""
        raise InputError("; ".join(faults[:_SHOWN]) + more)
    if not (
        in_service(net, "ext_grid").any()
        or (in_service(net, "gen") & (column(net, "gen", "slack") == 1)).any()
    ):
        raise InputError("the net has no ext_grid and no slack gen in service, so it has no power flow")
