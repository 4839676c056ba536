"""Estimates of the modes that a basis leaves out: one converter on the impedance of each such direction."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from udpsa_pandapower._arrays import Bools, Complexes, Floats
from udpsa_pandapower.grid.system.projection import Group, is_stator_offset, omega_of
from udpsa_pandapower.grid.system.snapshot import Snapshot, Stack, Standing

_LEFT_OUT = 1e-3
_LEAST_WEIGHT = 0.05
_LARGEST_DIRECTIONS = 12


class Probes(NamedTuple):
    """For one group: directions over all units, with the impedance along each."""

    group: Group
    directions: Floats
    impedances: Complexes
    standing: Standing

    def eigenvalues(self, snapshot: Snapshot) -> Complexes:
        """Directions by modes. One that would not be judged is 0."""
        weights = self.directions[self.group.units].T ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        a, b, c, d = (np.tensordot(weights, each, 1) for each in snapshot.stack(self.group.units))
        found = _on_impedance((a, b, c, d), self.impedances, snapshot)
        if self.standing.is_type3[self.group.units[0]]:
            found[is_stator_offset(found, snapshot, self.standing)] = 0
        return found


def _on_impedance(units: Stack, impedances: Complexes, snapshot: Snapshot) -> Complexes:
    a, b, c, d = units
    r, x = impedances.real[:, None, None], impedances.imag[:, None, None]
    direct = r * np.eye(2) + x * np.array([[0, -1], [1, 0]])
    inductance = x / omega_of(snapshot) * snapshot.placement.is_dynamic
    loop = np.eye(2) - inductance * (c @ b) - direct @ d
    return np.linalg.eigvals(a + b @ np.linalg.solve(loop, direct @ c + inductance * (c @ a))).astype(complex)


def probes(standing: Standing, groups: Sequence[Group], among: Bools) -> Iterator[Probes]:
    """Like units differ by their place or by their operating point, so both kinds of direction are tried.

    The first are the eigenvectors of what is left of the strength matrix, and the second single units.
    """
    size = len(among)
    left_out = np.zeros(size, dtype=bool)
    kept = [np.zeros((size, 0))]
    for group in groups:
        if group.basis is not None and not standing.is_machine[group.units[0]]:
            left_out[group.units] = True
            kept.append(np.zeros((size, group.basis.shape[1])))
            kept[-1][group.units] = group.basis
    chosen = np.flatnonzero((left_out & among)[standing.placed])
    if not chosen.size:
        return
    units = standing.placed[chosen]
    basis = np.hstack(kept)[units]
    rest = np.eye(len(units)) - basis @ basis.T
    strength = rest @ standing.strength[np.ix_(chosen, chosen)] @ rest
    vectors = np.linalg.eigh(strength)[1]
    remaining = ((rest @ vectors) ** 2).sum(axis=0)
    order = np.flatnonzero(remaining > 0.5)[::-1]
    order = np.concatenate([order[:_LARGEST_DIRECTIONS], order[_LARGEST_DIRECTIONS:][-1:]])
    norms = (rest**2).sum(axis=0)
    single = np.flatnonzero(norms > _LEFT_OUT)
    local = np.hstack([vectors[:, order], rest[:, single] / np.sqrt(norms[single])])
    directions = np.zeros((size, local.shape[1]))
    directions[units] = local
    along = (local * (standing.impedance[np.ix_(chosen, chosen)] @ local)).sum(axis=0)
    impedances = along.real.clip(0) + 1j * along.imag.clip(0)
    for group in groups:
        if (
            left_out[group.units[0]]
            and (has := (directions[group.units] ** 2).sum(axis=0) > _LEAST_WEIGHT).any()
        ):
            yield Probes(group, directions[:, has], impedances[has], standing)
