"""What a reduction must add before it can be relied on, by its weakest modes on the full system."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from udpsa_pandapower._arrays import Complexes, Floats
from udpsa_pandapower.grid.network.reduction import RATIO_BAND_HZ
from udpsa_pandapower.grid.system.directions import extended
from udpsa_pandapower.grid.system.exact import Exact
from udpsa_pandapower.grid.system.probes import Probes
from udpsa_pandapower.grid.system.projection import Assembled, Group
from udpsa_pandapower.grid.system.snapshot import Standing
from udpsa_pandapower.stability.spectrum import ZERO_TOLERANCE, damping_ratio, spectrum

_ZETA_TOLERANCE = 8e-4
_DECAY_TOLERANCE = 0.02
_LEAST_DECAY_TOLERANCE = 1e-3
_SLOW_HZ = 0.6
_UPPER_DECAY_TOLERANCE = 0.5
_SLOW_RATIO = 0.45
_FAST_ENOUGH = -20 + 1000j
"""A mode above the ratio's band that decays this fast is far from any criterion."""
_WELL_DAMPED = 0.95
_NEW_SHAPE = 0.02
_CLEAR_GROWTH = 1.0
_GROWTH_TOLERANCE = 0.25


def _weakness(eigenvalues: Complexes, band_hz: float, is_strict: bool) -> Floats:
    """One row for each measure, in units of its tolerance. Lower is weaker; infinite is out of its band.

    The measures are the damping ratio in each band where criteria differ, and the decay rate.
    """
    hz, size = np.abs(eigenvalues.imag) / (2 * math.pi), np.abs(eigenvalues)
    is_mode = (size > ZERO_TOLERANCE) & (hz <= band_hz)
    ratio = damping_ratio(np.where(is_mode, eigenvalues, -1))
    ratio = np.where(ratio < _WELL_DAMPED, ratio / _ZETA_TOLERANCE, np.inf)
    decay = np.arcsinh(-eigenvalues.real * _DECAY_TOLERANCE / _LEAST_DECAY_TOLERANCE) / _DECAY_TOLERANCE
    is_upper = hz > RATIO_BAND_HZ
    loose = decay * _DECAY_TOLERANCE / _UPPER_DECAY_TOLERANCE
    measures = (
        (hz <= _SLOW_HZ, ratio),
        (~is_upper, ratio),
        (is_upper, ratio if is_strict else loose),
        (is_strict | ~is_upper, decay),
    )
    return np.array([np.where(is_mode & within, values, np.inf) for within, values in measures])


def _error(reduced: complex, true: complex, is_strict: bool) -> float:
    """In tolerances."""
    if not np.isfinite(true):
        return math.inf
    off = abs(reduced.real - true.real)
    if abs(reduced.imag) > 2 * math.pi * RATIO_BAND_HZ and not is_strict:
        return off / (
            _UPPER_DECAY_TOLERANCE * min(abs(true.real), abs(reduced.real)) + _LEAST_DECAY_TOLERANCE
        )
    decay = off / (_DECAY_TOLERANCE * abs(true.real) + _LEAST_DECAY_TOLERANCE)
    if min(reduced.real, true.real) > 0:
        decay = 0.0  # how fast it grows changes no verdict
    ratios = damping_ratio(np.array([reduced, true]))
    return max(decay, float(np.ptp(ratios)) / max(_ZETA_TOLERANCE, -_DECAY_TOLERANCE * ratios.max()))


class _Refined(NamedTuple):
    eigenvalue: complex
    shapes: Floats
    """Columns over the units."""
    parts: Floats
    """Each unit's participation, not normalised."""


class Audit:
    """One anchor's reduced modes, against the full system and against the probes."""

    def __init__(
        self,
        assembled: Assembled,
        groups: Sequence[Group],
        standing: Standing,
        band_hz: float,
        is_strict: bool,
    ) -> None:
        self._assembled, self._groups, self._band_hz, self._is_strict = assembled, groups, band_hz, is_strict
        self._is_near = standing.is_near
        found = spectrum(
            assembled.matrix,
            assembled.active_states,
            counts=lambda *modes: assembled.counts(standing, *modes),
        )
        assert found.vectors is not None
        self._eigenvalues = found.eigenvalues[found.judged]
        self._right, self._left = (each[:, found.judged] for each in found.vectors)
        self._weakness = _weakness(self._eigenvalues, band_hz, is_strict)
        self._bars = self._weakness.min(axis=1)
        # A slow mode, or a fast one, matters only where it is among the weakest.
        self._bars[0] = min(self._bars[0], max(self._bars[1], _SLOW_RATIO / _ZETA_TOLERANCE))
        if not is_strict:
            self._bars[2] = min(self._bars[2], _weakness(np.array([_FAST_ENOUGH]), np.inf, False)[2, 0])

    def spare_upper_ratios(self) -> None:
        """Leave the damping ratios above ``RATIO_BAND_HZ`` unchecked. The decay rates there still count."""
        self._bars[2] = -np.inf

    def _refined(self, mode: int) -> _Refined:
        """A step of inverse iteration on the full system."""
        assembled, value = self._assembled, complex(self._eigenvalues[mode])
        snapshot, sets = assembled.snapshot, []
        for group in self._groups:
            sizes = snapshot.sizes[group.units]
            sets += [group.units[sizes == size] for size in np.unique(sizes)]
        vectors = np.column_stack([self._right[:, mode], self._left[:, mode]])
        by_unit = np.zeros((len(snapshot.sizes), snapshot.sizes.max(), 2), dtype=complex)
        for units, states in assembled.lifted(vectors):
            by_unit[units, : states.shape[1]] = states
        both = [by_unit[units, : snapshot.sizes[units[0]]] for units in sets]
        right, left = [each[:, :, :1] for each in both], [each[:, :, 1:] for each in both]
        shift = value + 1e-7 * abs(value)
        exact = Exact(snapshot, sets, shift)
        ahead, behind = exact.resolved(right), exact.resolved(left, transposed=True)

        def product(first: Sequence[Complexes], second: Sequence[Complexes]) -> complex:
            return sum(complex((x * y).sum()) for x, y in zip(first, second, strict=True))

        width = max(each.shape[1] for each in both)
        shapes = np.zeros((len(snapshot.turns), 2 * width), dtype=complex)
        parts = np.zeros(len(shapes))
        for units, x, y in zip(sets, ahead, behind, strict=True):
            parts[units] = np.abs(x * y).sum(axis=(1, 2))
            # Each state's shape counts by its participation, which does not depend on its unit of measure.
            norms = np.maximum([np.linalg.norm(each[:, :, 0], axis=0) for each in (x, y)], 1e-300)
            part = np.sqrt(norms.prod(axis=0))
            shapes[units, : 2 * x.shape[1]] = np.hstack(
                [x[:, :, 0] * part / norms[0], y[:, :, 0] * part / norms[1]]
            )
        # The currents follow from fast states, which take next to no part and yet carry the mode.
        flows = np.zeros((2, len(shapes), 2), dtype=complex)
        for units, x, y in zip(sets, ahead, behind, strict=True):
            _, b, c, _ = snapshot.stack(units)
            flows[:, units] = (c @ x)[:, :, 0], (b.transpose(0, 2, 1) @ y)[:, :, 0]
        shapes = np.hstack([each / (np.linalg.norm(each) or 1) for each in (shapes, *flows)])
        with np.errstate(all="ignore"):
            pole = np.complex128(product(left, right)) ** 2 / (
                vectors.prod(axis=1).sum() * product(left, ahead)
            )
        return _Refined(shift - complex(pole), np.hstack([shapes.real, shapes.imag]), parts)

    def growth(self) -> float:
        """Of the fastest growing mode, if the full system has it too and it is the near units'; else 0."""
        mode = int(self._eigenvalues.real.argmax())
        if (value := complex(self._eigenvalues[mode])).real < _CLEAR_GROWTH:
            return 0.0
        true, _, parts = self._refined(mode)
        is_true = abs(true - value) < _GROWTH_TOLERANCE * value.real
        return value.real if is_true and parts[self._is_near].sum() > parts.sum() / 2 else 0.0

    def corrections(self) -> Iterator[tuple[Floats, float]]:
        """The true shape of each weakest mode that is off, and by how many times the tolerance."""
        weakest = {
            int(row.argmin())
            for row, bar in zip(self._weakness, self._bars, strict=True)
            if row.min() <= bar < np.inf
        }
        for mode in sorted(weakest):
            true, shapes, _ = self._refined(mode)
            if (error := _error(complex(self._eigenvalues[mode]), true, self._is_strict)) > 1:
                yield np.nan_to_num(shapes), error

    def overlooked(self, listed: Sequence[Probes]) -> Iterator[Floats]:
        """For each measure and group, the direction of the weakest probe, if the model is stronger."""
        for probes in listed:
            weakness = _weakness(
                probes.eigenvalues(self._assembled.snapshot), self._band_hz, self._is_strict
            ).min(axis=2)
            for row, bar in zip(weakness, self._bars, strict=True):
                if row.min() < bar - 1:
                    yield probes.directions[:, row.argmin(), None]


def with_shapes(groups: Sequence[Group], shapes: Floats, most: int) -> list[Group]:
    """With up to ``most`` more directions each. Fainter parts are taken if the others are not new."""
    for least in (_NEW_SHAPE, _NEW_SHAPE / 4):
        found = [extended(group, shapes, least, most) for group in groups]
        if found != list(groups):
            break
    return found
