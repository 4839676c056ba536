"""All units linearised at one operating point, and where they stand in the network."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from udpsa_pandapower._arrays import Bools, Complexes, Floats, Ints
from udpsa_pandapower.converters.base import Admittance, jacobian_parts
from udpsa_pandapower.converters.stacks import Stacked
from udpsa_pandapower.grid.factors import stamped
from udpsa_pandapower.grid.network.response import Response

Stack = tuple[Floats, Floats, Floats, Floats]
"""A, B, C and D of like units, each with the unit as its first axis."""


@dataclass(frozen=True, eq=False)
class Placement:
    """The units on one circuit. Ratings are in pu of the net's base."""

    response: Response
    nodes: Ints
    ratings: Floats
    f_hz: float
    is_dynamic: bool

    @cached_property
    def ports(self) -> tuple[Ints, Ints, Floats]:
        """The distinct nodes in the units' order, each unit's position among them, and their ratings."""
        distinct, first, at = np.unique(self.nodes, return_index=True, return_inverse=True)
        order = np.argsort(first)
        position = np.argsort(order)[at]
        return distinct[order], position, np.bincount(position, self.ratings).astype(float)

    @cached_property
    def sequence_pattern(self) -> tuple[Ints, sparse.csc_array, sparse.csr_array]:
        """With a signal and its conjugate at each node: the units' two rows, and ``stamped`` of the matrix.

        Its parts are the nodal matrix for each signal, and then the 2-by-2 of each unit that is not held.
        """
        places = 2 * self.response.positions(self.nodes)[:, None] + np.arange(2)
        nodal, live = self.response.nodal(1j).tocoo(), places[places[:, 0] >= 0]
        rows = np.concatenate([2 * nodal.row, 2 * nodal.row + 1, np.repeat(live, 2, axis=1).ravel()])
        columns = np.concatenate([2 * nodal.col, 2 * nodal.col + 1, np.tile(live, 2).ravel()])
        parts = np.arange(len(rows))
        return places, *stamped(
            rows, columns, parts, np.ones(len(rows)), (2 * self.response.node_count, len(rows))
        )


class Admittances(Sequence[Admittance]):
    """Of all units, from ``batches`` that each serve the units at the like entry of ``positions``."""

    def __init__(self, positions: Sequence[Ints], batches: Sequence[Sequence[Admittance]]) -> None:
        self._batches = batches
        self._batch, self._place, self.sizes = np.empty((3, sum(map(len, positions))), dtype=int)
        for number, (units, batch) in enumerate(zip(positions, batches, strict=True)):
            self._batch[units], self._place[units] = number, np.arange(len(units))
            self.sizes[units] = (
                len(batch[0].a) if isinstance(batch, Stacked) else [len(each.a) for each in batch]
            )

    def __len__(self) -> int:
        return len(self._batch)

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return [self[each] for each in range(len(self))[at]]
        return self._batches[self._batch[at]][self._place[at]]

    def stack(self, units: Ints) -> Stack:
        numbers = self._batch[units]
        if isinstance(batch := self._batches[numbers[0]], Stacked) and (numbers == numbers[0]).all():
            a, b, c, d = map(np.ascontiguousarray, jacobian_parts(batch.array[self._place[units]]))
        else:
            chosen = [self[unit] for unit in units.tolist()]
            a, b, c, d = (np.array([getattr(each, name) for each in chosen], float) for name in "abcd")
        return a, b, c, d


@dataclass(frozen=True, eq=False)
class Snapshot:
    placement: Placement
    admittances: Sequence[Admittance]
    turns: Complexes
    """From each unit's own frame to the network's."""

    @cached_property
    def gains(self) -> Complexes:
        """From each unit's current to its node's, both in pu and scaled by the root of their rating."""
        _, position, ratings = self.placement.ports
        return np.sqrt(self.placement.ratings / ratings[position]) * self.turns

    @cached_property
    def _stacks(self) -> dict[bytes, Stack]:
        return {}

    @cached_property
    def _batched(self) -> Admittances:
        given = self.admittances
        return given if isinstance(given, Admittances) else Admittances([np.arange(len(given))], [given])

    @property
    def sizes(self) -> Ints:
        """Each unit's number of states."""
        return self._batched.sizes

    def stack(self, units: Ints) -> Stack:
        if (key := units.tobytes()) not in self._stacks:
            self._stacks[key] = self._batched.stack(units)
        return self._stacks[key]


@dataclass(frozen=True)
class Standing:
    """How the units stand to the farms."""

    is_own: Bools
    is_near: Bools
    """Whether a swing of this unit's voltage, or of those around it, shows at a farm's terminal."""
    is_machine: Bools
    impedance: Complexes
    """Between each two of the units ``placed``, times the root of both ratings."""
    placed: Ints
    is_type3: Bools
    is_compensated: bool = False
    """Whether a series capacitor lies on a farm's path."""

    @cached_property
    def strength(self) -> Floats:
        return np.abs(self.impedance)
