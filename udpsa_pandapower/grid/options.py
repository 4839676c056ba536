"""What stands in for data that a net lacks, and how its power flow is run."""

from dataclasses import dataclass
from typing import Literal

from udpsa_pandapower._checks import choice, number
from udpsa_pandapower.errors import InputError

Network = Literal["dynamic", "static"]


@dataclass(frozen=True, kw_only=True)
class GridOptions:
    """Settings of the small-signal network and of the power flow.

    ``s_sc_mva`` and ``rx`` serve an ``ext_grid`` that has no short-circuit data, and ``xdss_pu`` a
    ``gen`` that has none. ``loads`` are constant currents or impedances. The reduced network matches
    the full one up to ``band_hz`` in the dq frame, within ``reduction_tolerance``. The last three go to
    ``runpp``; ``None`` leaves them to ``net.user_pf_options``.
    """

    s_sc_mva: float | None = None
    rx: float = 0.1
    xdss_pu: float = 0.25
    loads: Literal["current", "impedance"] = "current"
    band_hz: float = 300.0
    reduction_tolerance: float = 1e-3
    run_control: bool | None = None
    enforce_q_lims: bool | None = None
    distributed_slack: bool | None = None

    def __post_init__(self) -> None:
        if self.s_sc_mva is not None:
            number("s_sc_mva", self.s_sc_mva, above=0)
        number("rx", self.rx, at_least=0)
        number("xdss_pu", self.xdss_pu, above=0)
        choice("loads", self.loads, ("current", "impedance"))
        number("band_hz", self.band_hz, at_least=100, at_most=5000)
        number("reduction_tolerance", self.reduction_tolerance, at_least=1e-8, at_most=0.01)
        for name in ("run_control", "enforce_q_lims", "distributed_slack"):
            if not isinstance(getattr(self, name), bool | None):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}")
