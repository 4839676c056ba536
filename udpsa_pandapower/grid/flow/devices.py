"""STATCOMs, SVCs and DC terminals at their limits. ``runpp`` lets them hold a voltage at any Q."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from udpsa_pandapower.grid.tables import Net, column, in_service
from udpsa_pandapower.grid.units.rows import DEVICES, OVERLOAD, Key, Row

COUPLING_PU = 0.1
"""The least reactance that a STATCOM has on its own rating, which tells the size of one that states none."""


def device_power(net: Net, table: str, row: int, end: str = "") -> complex:
    """What a DC terminal or a STATCOM of a solved net delivers."""
    result, side = net[f"res_{table}"].loc[row], f"{end}_" if table == "dcline" else ""
    return -complex(*np.nan_to_num([result.get(f"p_{side}mw", 0.0), result.get(f"q_{side}mvar", 0.0)]))


def largest_mva(net: Net, rows: Sequence[Row]) -> dict[Key, float]:
    """Of each converter among ``rows`` that holds its bus's voltage, and is not what forms its grid."""
    found = {}
    for row in rows:
        own, size = net[row.table].loc[row.element] if row.table in DEVICES else {}, row.size_mw
        if row.table == "ssc" and not row.is_rated and own["x_ohm"] > 0:
            size = max(size, COUPLING_PU * net.bus.vn_kv.at[row.bus] ** 2 / own["x_ohm"])
        holds = row.table == "ssc" or (row.table == "vsc" and own["control_mode_ac"] == "vm_pu")
        if holds and own["controllable"]:
            found[row.key] = OVERLOAD * size
    return found


def _hold_q(net: Net, table: str, row: int, q_mvar: float) -> None:
    import pandapower as pp

    if table == "vsc":
        net.vsc.loc[row, ["control_mode_ac", "control_value_ac"]] = "q_mvar", -q_mvar
    else:
        net.ssc.loc[row, "in_service"] = False
        pp.create_sgen(net, net.ssc.bus.at[row], 0.0, q_mvar)


def saturate(net: Net, limits_mva: Mapping[Key, float], held: dict[Key, float]) -> bool:
    """Fix each device of a solved net that is past its limit there, and say whether any was.

    ``held`` gains the Q of each such converter.
    """
    count = len(held)
    for key in (key for key in limits_mva if key not in held):
        power = device_power(net, *key)
        if abs(power.imag) > (room := math.sqrt(max(limits_mva[key] ** 2 - power.real**2, 0))) + 1e-9:
            held[key] = math.copysign(room, power.imag)
            _hold_q(net, *key, held[key])
    if not len(net.svc):
        return len(held) > count
    angle = column(net, "res_svc", "thyristor_firing_angle_degree")
    low, high = (column(net, "svc", f"{side}_angle_degree") for side in ("min", "max"))
    within = np.clip(angle, np.fmax(low, 90), np.fmin(high, 180))
    is_past = (
        in_service(net, "svc") & (column(net, "svc", "controllable") == 1) & (np.abs(within - angle) > 0)
    )
    net.svc.loc[is_past, "controllable"] = False
    net.svc.loc[is_past, "thyristor_firing_angle_degree"] = within[is_past]
    return len(held) > count or bool(is_past.any())
