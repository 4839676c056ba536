"""Fits of ever higher order, each with its error on withheld samples."""

from collections.abc import Sequence

import numpy as np

from udpsa_pandapower.external.scans.points import ScanPoint
from udpsa_pandapower.external.scans.vector_fit import (
    LEAST_DAMPING,
    LEAST_OWN_DAMPING,
    Poles,
    is_sharp,
    prominence,
    relocated,
    withheld_errors,
)

Rungs = list[tuple[float, Poles]]

STEPS = 4
FAINT, _SPIKE_PRICE = 0.06, 2.5
"""A spike below that share of the admittance must cut the error by this factor to be believed."""
_LONG_STRIDES_FROM = 24
_LEAST_GAIN = 0.93
NO_FIT, _LEAST_TRIED = 0.1, 16
"""While the error is above the first, the climb goes on to that order, though it seems not to help."""


def score_of(poles: Poles, points: Sequence[ScanPoint]) -> tuple[float, float]:
    """The error on withheld samples, and the angular frequency of the worst."""
    squares = np.concatenate([(withheld_errors(poles, point) ** 2).sum(axis=(1, 2)) for point in points])
    omega = np.concatenate([point.s.imag for point in points])
    return float(np.sqrt(squares.mean())), float(omega[squares.argmax()])


def _faint_spikes(poles: Poles, points: Sequence[ScanPoint]) -> int:
    """Poles that are unstable or narrower than the step between samples, and barely show: most are noise."""
    listed = poles.listed
    faint = is_sharp(listed) & ((listed.imag > 0) | (listed.real > 0))
    for point in points if faint.any() else ():
        resolved = (np.abs(point.s[:, None] - listed) < -2 * listed.real).sum(axis=0) > 2
        faint &= ~resolved & (prominence(poles, point) < FAINT)
    return int(np.count_nonzero(faint))


def ladder(
    points: Sequence[ScanPoint], most: int, *, exact: float, stable: bool = True, alone: bool = False
) -> Rungs:
    """Each rung has a new pair where the last did worst, until that stops helping or is ``exact``.

    ``alone`` is for one point's own poles, whose order must be found to the pair.
    """
    poles, omega = Poles(np.empty(0), np.empty(0, complex)), float(np.median(points[0].s.imag))
    least_damping = LEAST_OWN_DAMPING if alone else LEAST_DAMPING
    rungs: Rungs = []
    scores: list[float] = []
    while len(poles) + 2 <= most:
        is_long = not alone and _LONG_STRIDES_FROM <= len(poles) <= most - 4 and scores[-1] > exact
        added = omega * (1j - 0.2) * np.array([1, 1.3][: 1 + is_long])
        poles, tried = Poles(poles.real, np.append(poles.pairs, added)), []
        for _ in range(STEPS):
            poles = relocated(poles, points, stable=stable, least_damping=least_damping)
            tried.append((*score_of(poles, points), poles))
        score, omega, poles = min(tried, key=lambda each: each[0])
        # Spikes do not end the climb: a delay's ripple is first met with them, and later with damped poles.
        scores.append(max(score, exact))
        rungs.append((scores[-1] * _SPIKE_PRICE ** _faint_spikes(poles, points), poles))
        patience = 2 if score <= exact else 3
        has_stalled = len(scores) > patience and min(scores[-patience:]) > _LEAST_GAIN * min(
            scores[:-patience]
        )
        if has_stalled and (min(scores) < NO_FIT or len(poles) >= _LEAST_TRIED):
            break
    return rungs
