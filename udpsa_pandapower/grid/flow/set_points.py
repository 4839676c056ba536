"""What is asked of a power flow and what it gives back, at the units."""

import copy
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from udpsa_pandapower._arrays import Bools, Floats
from udpsa_pandapower.grid.units.resolve import Unit

ROUGH_PU = 3e-4
_NUMBERS = (
    *("p_mw", "wind_mw", "q_mvar", "q_per_p", "vm_pu", "min_q_mvar", "max_q_mvar", "rated_mva"),
    *("follows", "max_mva", "balances"),
)


def _between(start: Floats, goal: Floats, share: float) -> Floats:
    # A held voltage that differs by rounding stays, so that a shorter step can use the same Jacobian.
    moves = np.isfinite(start) & np.isfinite(goal) & ~np.isclose(start, goal, 1e-14, 0)
    return np.where(moves, (1 - share) * np.where(moves, start, 0) + share * np.where(moves, goal, 0), goal)


@dataclass(frozen=True)
class Dispatch:
    """One entry a unit. Where ``holds`` is set, the unit holds ``vm_pu`` while its Q is within its limits."""

    p_mw: Floats
    q_mvar: Floats
    vm_pu: Floats
    holds: Bools
    min_q_mvar: Floats
    max_q_mvar: Floats

    def towards(self, goal: "Dispatch", share: float) -> "Dispatch":
        if share == 1:
            return goal
        moving = (name for name in vars(self) if name != "holds")
        values = {name: _between(getattr(self, name), getattr(goal, name), share) for name in moving}
        return Dispatch(**values, holds=goal.holds)

    def reached(self, p_mw: Floats, q_mvar: Floats, vm_pu: Floats) -> "Dispatch":
        """With the actual values, and limits that admit them."""
        limits = np.minimum(self.min_q_mvar, q_mvar), np.maximum(self.max_q_mvar, q_mvar)
        return Dispatch(p_mw, q_mvar, vm_pu, self.holds, *limits)


@dataclass(frozen=True)
class Flow:
    """A solved power flow: every entry of ``dispatch`` is the actual value."""

    dispatch: Dispatch
    angle_rad: Floats
    state: Any
    """What the solver needs to go on from here."""


class SetPoints:
    """What the units ask of the power flow at any wind."""

    def __init__(self, units: Sequence[Unit]) -> None:
        table = np.array(list(map(operator.attrgetter(*_NUMBERS), units)), float).reshape(-1, len(_NUMBERS))
        self._each = dict(zip(_NUMBERS, table.T.copy(), strict=True))
        self.rated_mva, self.wind_mw = self._each["rated_mva"], self._each["wind_mw"]
        self.holds = ~np.isnan(self._each["vm_pu"])
        self._vm_pu, self._follows = (
            np.nan_to_num(self._each["vm_pu"], nan=1.0),
            self._each["follows"].astype(int),
        )
        roles = np.array([unit.role for unit in units], dtype="U9")
        self.is_machine, self._is_farm = roles == "machine", roles == "farm"
        self._curves = [(at, unit.curve) for at, unit in enumerate(units) if unit.curve is not None]
        self._stored_mw = np.array([unit.stored_mw for unit in units])
        self.has_kinks = bool(self._curves) or bool(((self.wind_mw > 0) & (self._each["p_mw"] > 0)).any())
        """Whether a dispatch half-way between two winds' differs from that of the wind half-way."""

    def without_control(self, idle: Bools) -> "SetPoints":
        twin = copy.copy(self)
        twin.holds = self.holds & ~idle
        return twin

    def dispatch(self, xi: Floats, own_xi: Floats | None = None) -> Dispatch:
        """``xi`` has the wind of each farm, and ``own_xi`` what the farms themselves make of it."""
        each, wind = self._each, xi[self._follows]
        if own_xi is not None:
            wind = np.where(self._is_farm, own_xi[self._follows], wind)
        p_mw = np.where(self.wind_mw > 0, np.maximum(each["p_mw"], wind * self.wind_mw), each["p_mw"])
        if (balancing_mw := each["balances"] @ each["p_mw"]) > 0:
            surplus_mw = (p_mw - self._stored_mw)[~np.isnan(self._stored_mw)].sum()
            p_mw = p_mw * (1 - each["balances"] * min(surplus_mw / balancing_mw, 1))
        low, high = each["min_q_mvar"].copy(), each["max_q_mvar"].copy()
        for at, curve in self._curves:
            low[at], high[at] = curve.limits(p_mw[at])
        room = np.sqrt(np.maximum(each["max_mva"] ** 2 - p_mw**2, 0))
        low, high = np.maximum(low, np.minimum(-room, high)), np.minimum(high, np.maximum(room, low))
        q_mvar = np.minimum(np.maximum(each["q_mvar"] + each["q_per_p"] * p_mw, low), high)
        return Dispatch(p_mw, q_mvar, self._vm_pu, self.holds, low, high)


class Solver(Protocol):
    @property
    def seed(self) -> Flow:
        """A solution on the upper branch."""

    def step(self, start: Flow, goal: Dispatch) -> Flow | None:
        """The solution on the same branch as ``start``, if it is reached in one go."""


@runtime_checkable
class Blending(Protocol):
    """A solver whose solutions change smoothly with the dispatch."""

    def blend(self, flows: Sequence[Flow], weights: Floats, nearest: int, *near: int) -> Flow:
        """A start for ``step``: the weighted sum of these solutions, at the limits of the ``nearest``."""

    def rough_step(self, start: Flow, goal: Dispatch) -> Flow | None:
        """``step``, ended once the voltages are within ``ROUGH_PU``."""

    def settled(self, flow: Flow, goal: Dispatch) -> Flow:
        """The same solution, with last digits that do not depend on the way to it."""
