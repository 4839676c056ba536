"""The unreduced system at one complex frequency: every node and every unit, in one sparse matrix."""

from collections.abc import Sequence

import numpy as np

from udpsa_pandapower._arrays import Complexes, Ints
from udpsa_pandapower.errors import ModelError
from udpsa_pandapower.grid.factors import factorise
from udpsa_pandapower.grid.system.projection import omega_of
from udpsa_pandapower.grid.system.snapshot import Snapshot

_SEQUENCES = np.array([[1, 1j], [1, -1j]])
"""From (d, q) to the complex signal and its conjugate, which the network does not couple."""


def _transposed(matrices: np.ndarray) -> np.ndarray:
    return matrices.transpose(0, 2, 1)


class Exact:
    """``groups`` has the units that are connected, in arrays of like ones."""

    def __init__(self, snapshot: Snapshot, groups: Sequence[Ints], s: complex) -> None:
        placement, self._snapshot, self._groups = snapshot.placement, snapshot, groups
        response, turns = placement.response, snapshot.turns
        self._size = 2 * response.node_count
        self._places, pattern, stamp = placement.sequence_pattern
        root = np.sqrt(placement.ratings)[:, None, None]
        frames = np.column_stack([turns, turns.conj()])[:, :, None] * _SEQUENCES
        self._to_grid, self._to_unit = root * frames, root * _transposed(frames).conj() / 2
        shift = s / omega_of(snapshot) if placement.is_dynamic else 0j
        ahead, behind = (response.nodal(each + 1j).data for each in (shift, shift.conjugate()))
        stamps, self._resolvents = np.zeros((len(turns), 2, 2), dtype=complex), []
        for units in groups:
            a, b, c, d = snapshot.stack(units)
            self._resolvents.append(np.linalg.inv(s * np.eye(a.shape[1]) - a))
            stamps[units] = self._to_grid[units] @ (c @ self._resolvents[-1] @ b + d) @ self._to_unit[units]
        self._factors = None
        if self._size:
            pattern.data = stamp @ np.concatenate(
                [ahead, behind.conj(), -stamps[self._places[:, 0] >= 0].ravel()]
            )
            self._factors = factorise(pattern, ordered=True)
            if self._factors is None:
                raise ModelError(f"the unreduced system is singular at s = {s:.6g} 1/s")

    def _voltages(self, currents: Complexes, transposed: bool = False) -> Complexes:
        """At each unit, given the current that each injects; both are unit by axis by column."""
        into, out = self._to_grid, self._to_unit
        if transposed:
            into, out = _transposed(out), _transposed(into)
        # The last two rows stand for the nodes that an ideal source holds.
        injected = np.zeros((self._size + 2, currents.shape[2]), dtype=complex)
        np.add.at(injected, self._places, into @ currents)
        injected[self._size :] = 0
        if self._factors is not None:
            injected[: self._size] = self._factors.solve(injected[: self._size], "T" if transposed else "N")
        return out @ injected[self._places]

    def impedance_at(self, unit: int) -> Complexes:
        """In the unit's own frame and on its rating."""
        currents = np.zeros((len(self._places), 2, 2), dtype=complex)
        currents[unit] = np.eye(2)
        return self._voltages(currents)[unit]

    def resolved(self, states: Sequence[Complexes], transposed: bool = False) -> list[Complexes]:
        """The units' part of (s − A)⁻¹·x, or of its transpose, for an x on the units' states."""
        currents, parts = np.zeros((len(self._places), 2, 1), dtype=complex), []
        for units, resolvent, x in zip(self._groups, self._resolvents, states, strict=True):
            _, b, c, _ = self._snapshot.stack(units)
            if transposed:
                resolvent, b, c = _transposed(resolvent), c.transpose(0, 2, 1), b.transpose(0, 2, 1)
            currents[units] = c @ resolvent @ x
            parts.append((resolvent, b))
        voltages = self._voltages(currents, transposed)
        listed = zip(self._groups, parts, states, strict=True)
        return [resolvent @ (x + b @ voltages[units]) for units, (resolvent, b), x in listed]
