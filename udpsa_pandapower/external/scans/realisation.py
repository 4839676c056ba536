"""A fit as a state-space model with no more slow or ringing modes than its samples show.

Each pole of a 2 × 2 fit brings two modes where the unit has one, and a resonance that moves with the
operating point brings several poles. The spare modes would stay put on any grid and fail the criteria, so
balanced truncation removes them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from udpsa_pandapower._arrays import Complexes, Floats
from udpsa_pandapower.converters.base import Admittance
from udpsa_pandapower.external.scans.points import ScanPoint, size_of
from udpsa_pandapower.external.scans.vector_fit import Fit, clusters, is_sharp

_UNSEEN, _UNSEEN_BESIDE_ANOTHER = 1e-4, 2e-3
"""What a dropped mode may add to any sample, relative to it, where the noise is less."""


@dataclass(frozen=True, eq=False)
class Block:
    """c·(s − a)⁻¹·b, and for ``is_pair`` its conjugate too."""

    a: Complexes
    b: Complexes
    c: Complexes
    is_pair: bool

    @classmethod
    def of(cls, poles: Complexes, residues: Complexes) -> "Block":
        sizes = np.abs(poles)[:, None, None]
        b, c = np.vstack(list(sizes * np.eye(2) + 0j)), np.hstack(list(residues / sizes))
        return cls(np.diag(np.repeat(poles, 2)), b, c, bool(poles[0].imag))

    def balanced(self) -> "Block":
        """With its states in the order of their weight. ``a`` must be diagonal."""
        poles = self.a.diagonal()
        sums = (poles[:, None] + poles.conj()) * np.sign(poles[0].real)
        roots = []
        for gramian in (self.b @ self.b.conj().T / sums, self.c.conj().T @ self.c / sums.conj()):
            values, vectors = np.linalg.eigh(gramian if self.is_pair else gramian.real)
            roots.append(vectors * np.sqrt(values.clip(1e-16 * values[-1] + 1e-200)))
        left, weights, right = np.linalg.svd(roots[1].conj().T @ roots[0])
        scale = weights.clip(1e-200) ** -0.5
        into, out = roots[0] @ right.conj().T * scale, (roots[1] @ left * scale).conj().T
        return Block(out @ self.a @ into, out @ self.b, self.c @ into, self.is_pair)

    def leading(self, count: int) -> "Block":
        return Block(self.a[:count, :count], self.b[:count], self.c[:, :count], self.is_pair)

    def turned_like(self, other: "Block") -> "Block":
        """A state's phase is free, and like units need it to mean the same at every operating point."""
        overlap = (self.b * other.b.conj()).sum(axis=1)
        turn = np.exp(-1j * np.angle(overlap)) if self.is_pair else np.where(overlap.real < 0, -1.0, 1.0)
        return Block(turn[:, None] * self.a / turn, turn[:, None] * self.b, self.c / turn, self.is_pair)

    @cached_property
    def modes(self) -> tuple[Complexes, Complexes]:
        """The poles, and the residue of each."""
        poles, vectors = np.linalg.eig(self.a)
        return poles, (self.c @ vectors).T[:, :, None] * np.linalg.solve(vectors, self.b)[:, None, :]

    def response(self, s: Complexes) -> Complexes:
        poles, residues = self.modes
        flat = residues.reshape(-1, 4)
        y = 1 / (s[:, None] - poles) @ flat + self.is_pair * (1 / (s[:, None] - poles.conj()) @ flat.conj())
        return np.asarray(y).reshape(-1, 2, 2)

    def real_form(self) -> tuple[Floats, Floats, Floats]:
        a, b, c = self.a, self.b, self.c
        if not self.is_pair:
            return a.real, b.real, c.real
        turning = np.block([[a.real, -a.imag], [a.imag, a.real]])
        return turning, np.vstack([b.real, b.imag]), 2 * np.hstack([c.real, -c.imag])


@dataclass(frozen=True, eq=False)
class Realised:
    """The model at one operating point. ``whole`` has the blocks that ``sharp`` was cut from."""

    damped: Sequence[Block]
    sharp: Sequence[Block]
    whole: Sequence[Block]

    @cached_property
    def admittance(self) -> Admittance:
        a, b, c = zip(*(each.real_form() for each in (*self.damped, *self.sharp) if each.a.size), strict=True)
        names = tuple(f"scan{k + 1}" for k in range(sum(map(len, a))))
        return Admittance(block_diag(*a), np.vstack(b), np.hstack(c), np.zeros((2, 2)), names)

    def change(self, s: Complexes) -> Complexes:
        """Its response less the fit's."""
        pairs = zip(self.sharp, self.whole, strict=True)
        return sum(
            (cut.response(s) - whole.response(s) for cut, whole in pairs), np.zeros((len(s), 2, 2), complex)
        )


class Realisation:
    """The number of states is the same at every operating point."""

    def __init__(self, fit: Fit, points: Sequence[ScanPoint], error: float) -> None:
        each = np.array([fit.poles_at(weights).listed for weights in np.eye(len(points))])
        sharpest = each[(each.real / np.abs(each)).argmax(axis=0), np.arange(each.shape[1])]
        sharpest = np.where(is_sharp(fit.listed), fit.listed, sharpest)
        self._fit, self._clusters = fit, list(clusters(sharpest))
        self._damped = np.flatnonzero(~is_sharp(sharpest))
        self._usual: list[Block] = []
        residues = [(fit.poles_at(weights).listed, fit.residues(weights)) for weights in np.eye(len(points))]
        for cluster in self._clusters:
            blocks = [Block.of(poles[cluster], each[cluster]) for poles, each in residues]
            count = max(_needed(block, point, error) for block, point in zip(blocks, points, strict=True))
            self._usual.append(blocks[-1].balanced().leading(count))

    def at(self, weights: Floats) -> Realised:
        poles, residues = self._fit.poles_at(weights).listed, self._fit.residues(weights)
        whole = [Block.of(poles[cluster], residues[cluster]) for cluster in self._clusters]
        sharp = [
            block
            if len(usual.a) == len(block.a)
            else block.balanced().leading(len(usual.a)).turned_like(usual)
            for block, usual in zip(whole, self._usual, strict=True)
        ]
        is_pair = poles[self._damped].imag > 0
        kinds = (self._damped[~is_pair], self._damped[is_pair])
        return Realised([Block.of(poles[own], residues[own]) for own in kinds if own.size], sharp, whole)


def _needed(block: Block, point: ScanPoint, error: float) -> int:
    """The fewest states whose response differs from the block's by less than the samples can show."""
    balanced, y = block.balanced(), block.response(point.s)
    for count in range(len(block.a)):
        allowed = (max(5 * error, _UNSEEN_BESIDE_ANOTHER) if count else max(3 * error, _UNSEEN)) * size_of(
            point.y
        )
        if (np.linalg.norm(balanced.leading(count).response(point.s) - y, axis=(1, 2)) <= allowed).all():
            return count
    return len(block.a)
