"""Checks that an admittance has this package's sign, frame and base."""

import numpy as np

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.converters.base import Admittance, Terminal

_SLOW_TURN_RAD_S = 1e-4


def _near(found: Floats, wanted: Floats, tolerance_pu: float) -> bool:
    return bool(np.abs(found - wanted).max() <= tolerance_pu * (1 + 2 * np.abs(wanted).max()))


def convention_fault(admittance: Admittance, terminal: Terminal, tolerance_pu: float = 0.02) -> str | None:
    """What is wrong, if anything, by a law that every self-synchronising unit obeys.

    When the terminal voltage turns slowly, the current turns with it. So the admittance's column for
    v_q at zero frequency is (Q, P)/V², whatever the controls are.
    """
    found = admittance.response(np.array([1j * _SLOW_TURN_RAD_S]))[0, :, 1].real
    wanted = np.array([terminal.q_pu, terminal.p_pu]) / terminal.v_pu**2
    if _near(found, wanted, tolerance_pu):
        return None
    scale = found @ wanted / max(wanted @ wanted, 1e-12)
    if _near(-found, wanted, tolerance_pu):
        cause = "its current seems to count into the converter, and must count into the grid"
    elif _near(found * [-1, 1], wanted, tolerance_pu):
        cause = "its q axis seems to lag the d axis, and must lead it"
    elif scale > 0 and _near(found / scale, wanted, tolerance_pu):
        cause = f"its current is {scale:.3g} times that in pu of its own rating, so its base seems to differ"
    else:
        cause = "it seems to belong to another operating point, or to a frame whose d axis is not the voltage"
    return (
        f"at {terminal} the response of (i_d, i_q) to a slow change of v_q must be "
        f"({wanted[0]:.3f}, {wanted[1]:.3f}), but is ({found[0]:.3f}, {found[1]:.3f}): {cause}"
    )
