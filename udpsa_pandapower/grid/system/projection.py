"""The state matrix of units that are kept as they are, and of like units projected onto a few directions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from udpsa_pandapower._arrays import Bools, Complexes, Floats, Ints
from udpsa_pandapower.grid.network.coupling import Coupling, Joined, real_pairs
from udpsa_pandapower.grid.system.snapshot import Snapshot, Standing
from udpsa_pandapower.stability.spectrum import MAX_DAMPING_LOST, MIN_PARTICIPATION, judged_share

SEEN_VOLTAGE = 0.03
"""A farm sees a mode if its terminal swings by this share of the largest swing at any unit."""
_OFFSET_HZ = 1.0
_OFFSET_DECAY = 0.5
_STATOR_HZ = 3.0
_STATOR_DECAY = 2.0


@dataclass(frozen=True, eq=False)
class Group:
    """Units with one converter. Their states are ``basis`` @ the group's; ``None`` keeps each unit's own."""

    units: Ints
    basis: Floats | None = None


@dataclass(frozen=True, eq=False)
class Assembled:
    """``blocks`` has, for each run of states, its units, their basis and the first state's position."""

    snapshot: Snapshot
    matrix: Floats
    voltages: Floats
    """The ports' voltages in terms of the states."""
    turns: Floats
    """Units by ports' axes by own axes: from each unit's current to the ports'."""
    blocks: Sequence[tuple[Ints, Floats, int]]

    @cached_property
    def _spans(self) -> list[tuple[Ints, Floats, slice]]:
        sizes = self.snapshot.sizes
        return [
            (units, basis, slice(at, at + basis.shape[1] * sizes[units[0]]))
            for units, basis, at in self.blocks
        ]

    def state_names(self, labels: Sequence[str]) -> list[str]:
        names = []
        for units, basis, _ in self.blocks:
            stem, states = labels[units[0]].replace(" ", ""), self.snapshot.admittances[units[0]].state_names
            ways = [f"{stem}+{len(units) - 1}.way{k + 1}" for k in range(basis.shape[1])]
            names += [f"{way}.{state}" for way in (ways if len(units) > 1 else [stem]) for state in states]
        return names + [f"grid.{k // 2 + 1}{'dq'[k % 2]}" for k in range(len(self.matrix) - len(names))]

    @cached_property
    def active_states(self) -> Bools:
        """The converters' states: the network rings on its own whatever the wind does."""
        mask = np.zeros(len(self.matrix), dtype=bool)
        for units, basis, span in self._spans:
            first = self.snapshot.admittances[units[0]]
            mask[span] = [name not in first.passive_states for name in first.state_names] * basis.shape[1]
        return mask

    def lifted(self, vectors: Complexes) -> list[tuple[Ints, Complexes]]:
        """Columns over the states, as each block's units with an array of unit by state by column."""
        columns = vectors.shape[1]
        return [
            (units, (basis @ vectors[span].reshape(basis.shape[1], -1)).reshape(len(units), -1, columns))
            for units, basis, span in self._spans
        ]

    def shares(self, right: Complexes, left: Complexes) -> Floats:
        """Units by modes: each unit's part of the units' participation."""
        shares = np.zeros((len(self.turns), right.shape[1]))
        for (units, ahead), (_, behind) in zip(self.lifted(right), self.lifted(left), strict=True):
            shares[units] = np.abs(ahead * behind).sum(axis=1)
        return shares / np.maximum(shares.sum(axis=0), 1e-300)

    def counts(
        self,
        standing: Standing,
        eigenvalues: Complexes,
        right: Complexes,
        left: Complexes,
        leeway: float = 1.0,
    ) -> Bools:
        """Of the modes that the units have a hand in, those that count against the farms."""
        # A direct current in a loop of inductances has ζ = R/X, also where the units lower that a little.
        is_offset = np.abs(eigenvalues.imag - omega_of(self.snapshot)) < 2 * math.pi * _OFFSET_HZ
        if (is_offset := is_offset & (eigenvalues.real < -_OFFSET_DECAY)).any():
            is_offset &= judged_share(right * left, self.active_states) < leeway * MIN_PARTICIPATION
        if standing.is_type3.any():
            # A machine's stator nearby carries the same offset, and does not dilute the turbine's share.
            shares = self.shares(right * self.active_states[:, None], left)[standing.is_type3].sum(axis=0)
            is_offset |= is_stator_offset(eigenvalues, self.snapshot, standing) & (leeway * shares > 0.5)
        return self.concerns(standing, eigenvalues, right, left, leeway) & ~is_offset

    def concerns(
        self,
        standing: Standing,
        eigenvalues: Complexes,
        right: Complexes,
        left: Complexes,
        leeway: float = 1.0,
    ) -> Bools:
        """The modes that a farm takes part in, worsens, or sees at its terminal."""
        if standing.is_near.all():
            return np.ones(len(eigenvalues), dtype=bool)
        takes_part = self.shares(right, left)[standing.is_near].sum(axis=0) >= leeway * MIN_PARTICIPATION
        at_units = self.turns.transpose(0, 2, 1) @ (self.voltages @ right)
        swings = np.linalg.norm(at_units, axis=1) / np.sqrt(self.snapshot.placement.ratings)[:, None]
        is_seen = swings[standing.is_own].max(axis=0) > leeway * SEEN_VOLTAGE * swings.max(axis=0)
        # To first order, what the farm's answer to that swing adds to the eigenvalue.
        added = np.zeros(len(eigenvalues), dtype=complex)
        for units, behind in self.lifted(left):
            if standing.is_own[units[0]]:
                added += (behind * (self.snapshot.stack(units)[1] @ at_units[units])).sum(axis=(0, 1))
        scale = (left * right).sum(axis=0)
        worsens = (added * scale.conj()).real > leeway * MAX_DAMPING_LOST * np.abs(
            eigenvalues.real * scale**2
        )
        return takes_part | is_seen | worsens


def _projected(snapshot: Snapshot, group: Group, turns: Floats) -> tuple[Floats, Floats, Floats]:
    assert group.basis is not None
    (a, b, c, _), basis = snapshot.stack(group.units), group.basis
    (count, ways), size, turns = basis.shape, a.shape[1], turns[group.units]
    pairs = (basis[:, :, None] * basis[:, None, :]).reshape(count, -1)
    own = (pairs.T @ a.reshape(count, -1)).reshape(ways, ways, size, size).transpose(0, 2, 1, 3)
    inputs = basis.T @ (b @ turns.transpose(0, 2, 1)).reshape(count, -1)
    outputs = basis.T @ (turns @ c).transpose(0, 2, 1).reshape(count, -1)
    return own.reshape(ways * size, -1), inputs.reshape(ways * size, -1), outputs.reshape(ways * size, -1).T


def assemble(
    snapshot: Snapshot, groups: Sequence[Group], directions: Complexes | None, coupling: Coupling
) -> Assembled:
    """``directions`` are the network's ports over the units' nodes; ``None`` makes each node a port."""
    nodes, position, _ = snapshot.placement.ports
    ways = np.eye(len(nodes)) if directions is None else directions
    gains = ways[position].conj() * snapshot.gains[:, None]
    turns = np.ascontiguousarray(real_pairs(gains.T).reshape(-1, len(gains), 2).transpose(1, 0, 2))
    blocks: list[tuple[Ints, Floats, int]] = []
    parts, size, one = [], 0, np.ones((1, 1))
    through = np.zeros((turns.shape[1],) * 2)
    for group in groups:
        if group.basis is None:
            for at, unit in enumerate(group.units.tolist()):
                own, turn = snapshot.admittances[unit], turns[unit]
                parts.append((own.a, own.b @ turn.T, turn @ own.c))
                through += turn @ own.d @ turn.T
                blocks.append((group.units[at : at + 1], one, size))
                size += len(own.a)
        elif group.basis.size:
            parts.append(_projected(snapshot, group, turns))
            if (direct := snapshot.stack(group.units)[3]).any():
                through += (turns[group.units] @ direct @ turns[group.units].transpose(0, 2, 1)).sum(axis=0)
            blocks.append((group.units, group.basis, size))
            size += len(parts[-1][0])
    a = np.zeros((size, size))
    for (own_a, _, _), (_, _, at) in zip(parts, blocks, strict=True):
        a[at : at + len(own_a), at : at + len(own_a)] = own_a
    joined = Joined(
        a, np.vstack([part[1] for part in parts]), np.hstack([part[2] for part in parts]), through
    )
    return Assembled(snapshot, *coupling.state_matrix(joined), turns, blocks)


def is_stator_offset(eigenvalues: Complexes, snapshot: Snapshot, standing: Standing) -> Bools:
    """Of a Type-3 turbine's modes, a direct current that dies away. A series resonance would look alike."""
    is_direct = np.abs(np.abs(eigenvalues.imag) - omega_of(snapshot)) < 2 * math.pi * _STATOR_HZ
    return is_direct & (eigenvalues.real < -_STATOR_DECAY) & (not standing.is_compensated)


def omega_of(snapshot: Snapshot) -> float:
    return 2 * math.pi * snapshot.placement.f_hz
