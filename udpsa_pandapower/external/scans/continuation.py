"""Samples beyond the band, from a scan so exact that it gives the unit's equations away.

Shared poles blur that, since the unit's own move with the operating point. So each point is fitted alone.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from udpsa_pandapower._arrays import Complexes, Floats
from udpsa_pandapower.external.scans.ladder import ladder, score_of
from udpsa_pandapower.external.scans.points import ScanPoint, size_of
from udpsa_pandapower.external.scans.vector_fit import LEAST_OWN_DAMPING, Poles, relocated, stacked

End = tuple[Floats, Complexes, Floats]
"""Frequencies, samples and their relative errors."""

LEAST_ERROR = 1e-7
FURTHEST = 20.0
"""At this many times its highest frequency, even an exact scan says nothing."""

_ROUNDING, _EXACT = 1e-14, 1e-7
_PLATEAU = 10.0
_AGREED, _SPREAD_FACTOR = 2e-2, 5.0
_STEP_ABOVE, _STEP_BELOW = 1.06, 1.3
_LOWEST_HZ = 0.02
_STEPS = 5


def grown(error: Floats | float, beyond: Floats) -> Floats:
    """A relative error at the band's end, at ``beyond`` times that frequency."""
    return np.maximum(error * beyond**2, error ** (1 - np.log(beyond) / np.log(FURTHEST)))


def _moved(poles: Poles, point: ScanPoint) -> Poles:
    return relocated(poles, [point], stable=False, least_damping=LEAST_OWN_DAMPING)


def _settled(poles: Poles, point: ScanPoint, enough: float) -> tuple[float, Poles]:
    tried = []
    for _ in range(_STEPS):
        poles = _moved(poles, point)
        tried.append((score_of(poles, [point])[0], poles))
        if tried[-1][0] < enough:
            break
    return min(tried, key=lambda each: each[0])


def _response(poles: Poles, point: ScanPoint, f_hz: Floats) -> Complexes:
    def basis(s: Complexes) -> Complexes:
        return np.column_stack([poles.basis(s), np.ones(len(s))])

    size = size_of(point.y)[:, None]
    matrix = stacked(basis(point.s) / size)
    norms = np.linalg.norm(matrix, axis=0)
    found = np.linalg.lstsq(matrix / norms, stacked(point.y.reshape(-1, 4) / size), rcond=1e-15)[0]
    return np.asarray(basis(2j * np.pi * f_hz) @ (found / norms[:, None])).reshape(-1, 2, 2)


def _own_order(point: ScanPoint, most: int) -> tuple[float, Poles]:
    """The lowest at which only rounding is left."""
    rungs = ladder([point], most, exact=_ROUNDING, stable=False, alone=True)
    scored = [(max(score_of(poles, [point])[0], _ROUNDING), poles) for _, poles in rungs]
    least = min(score for score, _ in scored)
    return next(each for each in scored if each[0] < _PLATEAU * least)


def _steps(start_hz: float, end_hz: float, factor: float) -> Floats:
    return np.geomspace(start_hz, end_hz, int(np.ceil(abs(np.log(end_hz / start_hz)) / np.log(factor))) + 1)[
        1:
    ]


def _ends(poles: Poles, point: ScanPoint, top_hz: float) -> list[End | None]:
    """Below the band and above it. ``None`` unless two parts of its samples each tell the same."""
    low_hz, high_hz = point.f_hz[[0, -1]]
    below = _steps(low_hz, min(_LOWEST_HZ, low_hz), _STEP_BELOW)[::-1]
    above = _steps(high_hz, max(top_hz, high_hz), _STEP_ABOVE)
    f_hz = np.append(below, above)
    y, spread = _response(poles, point, f_hz), np.zeros(len(f_hz))
    for start in (0, 1):
        # Half the samples would be too few for a high order.
        kept = np.arange(len(point.f_hz)) % (2 if 3 * len(poles) < len(point.f_hz) else 3) != start
        half = replace(point, f_hz=point.f_hz[kept], y=point.y[kept])
        other = _response(_moved(_moved(poles, half), half), half, f_hz)
        spread = np.maximum(spread, np.linalg.norm(other - y, axis=(1, 2)) / size_of(y))
    error = np.maximum(_SPREAD_FACTOR * spread, grown(LEAST_ERROR, (f_hz / high_hz).clip(1)) / 2)
    sides = f_hz < low_hz, f_hz > high_hz
    agreed = [(f_hz[at], y[at], error[at]) if (spread[at] < _AGREED).all() else None for at in sides]
    # Further out, both halves can agree on a fit that lacks a filter.
    return [agreed[0], agreed[1] if top_hz < FURTHEST / 2 * high_hz else None]


def carried_on(points: Sequence[ScanPoint], top_hz: float, most: int) -> list[tuple[ScanPoint, Floats]]:
    """The points, carried on at each end where all can be, with the relative error of each added sample."""
    usual, poles = _own_order(points[-1], most)
    found: list[list[End | None]] = []
    serves = np.full(2, usual < _EXACT)
    for point in reversed(points):
        if not serves.any():
            return []
        score, poles = _settled(poles, point, 2 * usual) if found else (usual, poles)
        ends: list[End | None]
        ends = _ends(poles, point, top_hz) if score < _PLATEAU * usual else [None, None]
        if found and any(end is None for end in compress(ends, serves)):
            score, poles = _own_order(point, most)
            ends = _ends(poles, point, top_hz) if score < _EXACT else [None, None]
        serves &= [end is not None for end in ends]
        found.append(ends)
    carried = []
    for point, (below, above) in zip(points, reversed(found), strict=True):
        parts = compress([below, (point.f_hz, point.y, 0 * point.f_hz), above], [serves[0], True, serves[1]])
        f_hz, y, error = map(np.concatenate, zip(*filter(None, parts), strict=True))
        carried.append((replace(point, f_hz=f_hz, y=y), error))
    return carried
