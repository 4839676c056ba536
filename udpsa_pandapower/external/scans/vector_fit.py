"""Relaxed vector fitting: poles that all entries at all operating points share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from udpsa_pandapower._arrays import Bools, Complexes, Floats, Ints
from udpsa_pandapower.external.scans.points import ScanPoint, size_of

LEAST_DAMPING, LEAST_OWN_DAMPING = 1e-3, 1e-7
"""Of a shared pole, and of one point's own, which may pass through the axis as the power rises."""
_SHARP_DAMPING, _SLOW_DECAY = 0.2, 1.0
_SLOWEST, _FASTEST = 1e-4, 300.0
"""How far beyond the band's ends a pole may lie, as factors."""


@dataclass(frozen=True, eq=False)
class Poles:
    """In 1/s. Each of ``pairs`` stands for itself and its conjugate, and has two real coefficients."""

    real: Floats
    pairs: Complexes

    @classmethod
    def of(cls, listed: Complexes) -> "Poles":
        return cls(listed.real[listed.imag == 0], listed[listed.imag > 0])

    def __len__(self) -> int:
        return len(self.real) + 2 * len(self.pairs)

    @property
    def listed(self) -> Complexes:
        """The real poles, and then one of each pair."""
        return np.concatenate([self.real, self.pairs])

    def basis(self, s: Complexes) -> Complexes:
        """A column for each coefficient: the real poles', the pairs' real parts, their imaginary parts."""
        upper, lower = 1 / (s[:, None] - self.pairs), 1 / (s[:, None] - self.pairs.conj())
        return np.hstack([1 / (s[:, None] - self.real), upper + lower, 1j * (upper - lower)])

    def zeros_of(self, coefficients: Floats) -> Complexes:
        """Of 1 + basis·coefficients."""
        sigma, omega = np.diag(self.pairs.real), np.diag(self.pairs.imag)
        a = block_diag(np.diag(self.real), np.block([[sigma, omega], [-omega, sigma]]))
        b = np.repeat([1.0, 2.0, 0.0], [len(self.real), len(self.pairs), len(self.pairs)])
        return np.linalg.eigvals(a - np.outer(b, coefficients)).astype(complex)


@dataclass(frozen=True, eq=False)
class Fit:
    """``coefficients`` has, for each operating point, a 2 × 2 matrix for each column of the poles' basis."""

    poles: Poles
    coefficients: Floats
    shifts: Complexes | None = None
    """For each operating point, how far each listed pole lies from ``poles``."""

    def poles_at(self, weights: Floats) -> Poles:
        if self.shifts is None:
            return self.poles
        moved = self.listed + weights @ self.shifts
        # Interpolation must not carry a pole across the axis, unless the scanned points do.
        passes = ((self.listed + self.shifts).real * self.listed.real < 0).any(axis=0) & (moved.real != 0)
        real = np.where(passes | (moved.real * self.listed.real > 0), moved.real, 1e-3 * self.listed.real)
        return Poles(real[: len(self.poles.real)], (real + 1j * moved.imag)[len(self.poles.real) :])

    def at(self, weights: Floats) -> Floats:
        return np.tensordot(weights, self.coefficients, 1)

    def response(self, weights: Floats, s: Complexes) -> Complexes:
        return (self.poles_at(weights).basis(s) @ self.at(weights).reshape(-1, 4)).reshape(-1, 2, 2)

    @property
    def listed(self) -> Complexes:
        return self.poles.listed

    def residues(self, weights: Floats) -> Complexes:
        """In the order of ``listed``."""
        real, first, second = np.split(self.at(weights), [len(self.poles.real), len(self.listed)])
        return np.concatenate([real, first + 1j * second])


def is_sharp(poles: Complexes) -> Bools:
    """So near the axis, or beyond it, that a mode there could fail the criteria."""
    return (-poles.real < _SHARP_DAMPING * np.abs(poles)) | (-poles.real < _SLOW_DECAY)


def clusters(poles: Complexes) -> Iterator[Ints]:
    """The sharp poles, in groups that overlap."""
    sharp = np.flatnonzero(is_sharp(poles))
    own = poles[sharp]
    reach = 2 * np.abs(own.real) + 0.03 * np.abs(own)
    kind = 2 * (own.imag > 0) + (own.real > 0)
    linked = (np.abs(own[:, None] - own) < reach[:, None] + reach) & (kind[:, None] == kind)
    count, labels = connected_components(linked) if sharp.size else (0, sharp)
    return (sharp[labels == label] for label in range(count))


def stacked(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag])


def _weighted(poles: Poles, point: ScanPoint) -> tuple[Complexes, Floats]:
    """The basis with a constant term, and the weight of each sample."""
    return np.column_stack([poles.basis(point.s), np.ones(len(point.s))]), 1 / size_of(point.y)


def _span(basis: Complexes, weight: Floats) -> Floats:
    """Orthonormal columns for all that the basis can fit."""
    return np.linalg.qr(np.asarray(stacked(np.asarray(basis * weight[:, None], complex)), float))[0]


def relocated(
    poles: Poles,
    points: Sequence[ScanPoint],
    *,
    stable: bool = True,
    fixed: Poles | None = None,
    least_damping: float = LEAST_DAMPING,
) -> Poles:
    """One step: the zeros of the σ for which σ·Y is best fitted with the present and ``fixed`` poles."""
    factors, total, samples = [], np.zeros(len(poles) + 1), 0
    for point in points:
        basis, weight = _weighted(poles, point)
        every = basis if fixed is None else np.hstack([basis, fixed.basis(point.s)])
        own = _span(every, weight)
        products = (point.y.reshape(-1, 4) * weight[:, None])[:, :, None] * basis[:, None, :]
        rows = stacked(products.reshape(len(basis), -1))
        factors.append(np.linalg.qr((rows - own @ (own.T @ rows)).reshape(-1, basis.shape[1]), mode="r"))
        total, samples = total + basis.real.sum(axis=0), samples + len(basis)
    # The mean of σ is held at 1, in place of its value at infinity.
    matrix = np.vstack([*factors, total / np.sqrt(samples)])
    wanted = np.append(np.zeros(len(matrix) - 1), np.sqrt(samples))
    norms = np.linalg.norm(matrix, axis=0) + 1e-300
    sigma = np.linalg.lstsq(matrix / norms, wanted, rcond=1e-13)[0] / norms
    zeros = poles.zeros_of(sigma[:-1] / np.copysign(max(abs(sigma[-1]), 1e-8), sigma[-1]))

    low, high = min(abs(p.s[0]) for p in points), max(abs(p.s[-1]) for p in points)
    zeros = np.where(zeros == 0, -low, zeros)
    zeros *= np.abs(zeros).clip(_SLOWEST * low, _FASTEST * high) / np.abs(zeros)
    decay = np.maximum(np.abs(zeros.real), least_damping * np.abs(zeros))
    # Outside the band the samples cannot tell a pole's side.
    may_grow = (not stable) & (np.abs(zeros) > low / 3) & (np.abs(zeros) < high)
    zeros = np.where(may_grow, np.copysign(decay, zeros.real), -decay) + 1j * zeros.imag
    return Poles.of(zeros)


def withheld_errors(poles: Poles, point: ScanPoint) -> Floats:
    """The relative miss at each sample and entry, had that frequency been left out of the residues' fit."""
    basis, weight = _weighted(poles, point)
    own = _span(basis, weight)
    data = stacked(point.y.reshape(-1, 4) * weight[:, None])
    left = (data - own @ (own.T @ data)) / np.maximum(1 - (own**2).sum(axis=1), 0.02)[:, None]
    return np.hypot(*np.split(left, 2)).reshape(-1, 2, 2)


def prominence(poles: Poles, point: ScanPoint) -> Floats:
    """For each listed pole, the largest share that it has in any sample, or in 1 pu if that is more."""
    basis, weight = _weighted(poles, point)
    matrix = stacked(basis * weight[:, None])
    norms = np.linalg.norm(matrix, axis=0)
    found = np.linalg.lstsq(matrix / norms, stacked(point.y.reshape(-1, 4) * weight[:, None]))[0]
    residues = Fit(poles, (found / norms[:, None])[None, :-1]).residues(np.ones(1))
    reach = weight.clip(0, 1)[:, None] / np.abs(point.s[:, None] - poles.listed)
    return np.linalg.norm(residues, axis=1) * reach.max(axis=0)
