"""Where it matters whether a turbine is doubly fed: it can undamp a series capacitor's resonance."""

import numpy as np

from udpsa_pandapower.grid.site.setting import Setting
from udpsa_pandapower.grid.tables import in_service
from udpsa_pandapower.grid.units.labels import doubly_fed
from udpsa_pandapower.grid.units.rows import Key

COMPENSATED = 0.05
"""The share of a farm's impedance from which a capacitor is compensation, and no part of an equivalent."""
FAINT = 0.005
"""Below this share, its resonance lies within a few Hz of a direct current."""


def capacitors_on_path(setting: Setting, farm: int, least: float) -> list[Key]:
    """The series capacitors that make up ``least`` of the impedance that this farm sees, and every TCSC."""
    branches, net = setting.background.solved.solution.branches, setting.case.net
    found = [("tcsc", row) for row in net.tcsc.index[in_service(net, "tcsc")].tolist()]
    at = np.flatnonzero((branches.impedance.imag < 0) & ~np.isin(branches.table, ("trafo", "trafo3w")))
    if not at.size:
        return found
    node = setting.nodes[setting.members[farm][:1]]
    voltages = setting.response.transfer(np.concatenate([branches.start[at], branches.end[at], node]), node)[
        :, 0
    ]
    drops = voltages[: len(at)] / branches.tap[at] - voltages[len(at) : -1]
    on_path = at[np.abs(drops**2 / branches.impedance[at]) > least * abs(voltages[-1])]
    return [(str(branches.table[each]), int(branches.row[each])) for each in on_path] + found


def is_compensated(setting: Setting, least: float = COMPENSATED) -> bool:
    return any(capacitors_on_path(setting, farm, least) for farm in range(len(setting.farms)))


def type3_rows(setting: Setting) -> set[Key]:
    return setting.background.remember("type3", lambda background: doubly_fed(background.net))
