"""The rational fit of a scan: its order, its rivals, and its state-space form."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.external.scans.continuation import carried_on
from udpsa_pandapower.external.scans.hidden import hidden_creep, hidden_peaks
from udpsa_pandapower.external.scans.ladder import FAINT, NO_FIT, STEPS, Rungs, ladder, score_of
from udpsa_pandapower.external.scans.points import ScanPoint
from udpsa_pandapower.external.scans.realisation import Realisation
from udpsa_pandapower.external.scans.residues import continued, residues, with_far_poles
from udpsa_pandapower.external.scans.tracking import tracked
from udpsa_pandapower.external.scans.vector_fit import Fit, Poles, prominence, relocated, withheld_errors

HORIZON_HZ = 2500.0
"""Up to here a scan's continuation is put in doubt. Above it, or above the scan, a unit counts as passive."""

_USUAL_POLES, _MOST_POLES = 32, 64
"""More than the first number need three samples for every two poles. A delay's ripple takes that many."""
_EXACT, _EXACT_TO_CONTINUE = 2e-7, 1e-10
"""The error at which more poles are of no use; far less where the fit must say what lies beyond the band."""
_SLOW_ENOUGH_HZ = 0.2
_POINTS_FOR_POLES, _SAMPLES_FOR_POLES = 14, 3000
_SUSPECT, _PROVEN = 1.5, 4.0
"""By how much an unstable pole must cut the error to put the scan in doubt, and to be believed."""


@dataclass(frozen=True, eq=False)
class Fits:
    """The fit in use, and rivals of other orders that explain the samples about as well."""

    best: Fit
    rivals: tuple[Fit, ...]
    realisation: Realisation
    error: float
    """The root mean square of ``withheld``."""
    withheld: tuple[Floats, ...]
    """For each point, the relative miss of each sample that the fit had not seen."""
    unstable_pole: complex | None
    """One with which the samples are fitted better, but not by so much as to prove it."""
    hidden: tuple[tuple[Floats, Floats], ...]
    """For each point, what ``hidden_peaks`` finds above its band."""
    creep: Floats
    shows_creep: bool
    """What ``hidden_creep`` finds below the band."""
    points: tuple[ScanPoint, ...]
    """Those that were fitted: the scan's own, carried on beyond its band where they are exact."""


def _spread(points: Sequence[ScanPoint]) -> list[ScanPoint]:
    """A few that lie far apart, thinned if dense: enough to find the poles."""
    places, chosen = np.array([point.place for point in points]) * [1, 1, 3], [len(points) - 1]
    while len(chosen) < min(len(points), _POINTS_FOR_POLES):
        chosen.append(int(np.linalg.norm(places[:, None] - places[chosen], axis=2).min(axis=1).argmax()))
    stride = -(-sum(len(points[k].f_hz) for k in chosen) // _SAMPLES_FOR_POLES)
    thinned = []
    for turn, point in enumerate(points[k] for k in sorted(chosen)):
        count = len(point.f_hz)
        kept = np.unique([0, *range(turn % stride, count, stride if count > 100 else 1), count - 1])
        thinned.append(ScanPoint(point.p_pu, point.q_pu, point.v_pu, point.f_hz[kept], point.y[kept]))
    return thinned


def _freed(rungs: Rungs, points: Sequence[ScanPoint], most: int, exact: float) -> Rungs:
    """A second ladder with unstable poles, where a first try shows that they help."""
    score, poles = min(rungs, key=lambda rung: rung[0])
    if score < 1e-4:
        return []
    for _ in range(2 * STEPS):
        poles = relocated(poles, points, stable=False)
    helps = score > NO_FIT or score_of(poles, points)[0] < 0.7 * score
    return ladder(points, most, exact=exact, stable=False) if helps else []


def _growing_pole(poles: Poles, points: Sequence[ScanPoint]) -> complex | None:
    """The unstable pole that shows most in the samples, unless it is faint."""
    shown = np.max([prominence(poles, point) for point in points], axis=0) * (poles.listed.real > 0)
    return complex(poles.listed[shown.argmax()]) if shown.max() > 2 * FAINT else None


def _short_ends(points: Sequence[ScanPoint], passive_above_hz: float) -> tuple[bool, bool]:
    """Whether the fit must say what lies below the band, and what lies above it."""
    low_hz, high_hz = max(p.f_hz[0] for p in points), min(p.f_hz[-1] for p in points)
    return bool(low_hz > _SLOW_ENOUGH_HZ), bool(high_hz < 0.7 * passive_above_hz)


def fit_scan(points: Sequence[ScanPoint], passive_above_hz: float = HORIZON_HZ) -> Fits:
    """The lowest order whose error on withheld samples is near the least of all."""
    count = min(len(np.unique(point.f_hz)) for point in points)
    most = min(count, max(_USUAL_POLES, min(2 * count // 3, _MOST_POLES)))
    carried = carried_on(points, passive_above_hz, most) if any(_short_ends(points, passive_above_hz)) else []
    points = [point for point, _ in carried] or points
    starts_late, ends_early = _short_ends(points, passive_above_hz)
    exact = _EXACT_TO_CONTINUE if starts_late or ends_early else _EXACT

    few = _spread(points)
    rungs, suspect = ladder(few, most, exact=exact), None
    if free := _freed(rungs, few, most, exact):
        score, poles = min(free, key=lambda rung: rung[0])
        gain, suspect = min(each for each, _ in rungs) / score, _growing_pole(poles, few)
        if suspect is not None and gain > _PROVEN:
            rungs, suspect = free, None
        elif gain < _SUSPECT:
            suspect = None
    least = min(score for score, _ in rungs)
    chosen = next(k for k, (score, _) in enumerate(rungs) if score <= 1.1 * least)
    score, poles = rungs[chosen]
    others = sorted(set(range(len(rungs))) - {chosen}, key=lambda k: rungs[k][0])
    rivals = [k for k in others[:3] if k == others[0] or rungs[k][0] < 1.5 * score]
    score = max(score_of(poles, few)[0], _EXACT_TO_CONTINUE)

    top_hz = max(point.f_hz[-1] for point in points)
    # The better the fit, the further its continuation says something.
    passive_from_hz = max(1.2 * top_hz, min(top_hz * (0.1 / score) ** (1 / 3), passive_above_hz))

    def solved(shared: Poles, each: Sequence[Poles]) -> Fit:
        each = [with_far_poles(own, max(passive_from_hz, HORIZON_HZ)) for own in each]
        shifts = np.array([own.listed for own in each]) - each[-1].listed
        # Poles that move cost some of the accuracy from which the shared ones tell what lies above the band.
        targets = (
            [continued(shared, p, score, passive_from_hz) for p in points]
            if shifts.any() and ends_early
            else points
        )
        found = [residues(own, p, score, passive_from_hz) for own, p in zip(each, targets, strict=True)]
        return Fit(each[-1], np.array(found), shifts if shifts.any() else None)

    own = tracked(poles, points)
    best, withheld = solved(poles, own), tuple(map(withheld_errors, own, points))
    error = float(np.sqrt((np.concatenate(withheld) ** 2).sum(axis=(1, 2)).mean()))
    if carried:
        withheld = tuple(np.maximum(a, b[:, None, None]) for a, (_, b) in zip(withheld, carried, strict=True))
    return Fits(
        best,
        tuple(solved(rungs[k][1], tracked(rungs[k][1], points)) for k in rivals),
        Realisation(best, points, error),
        error,
        withheld,
        suspect,
        tuple(hidden_peaks(a, b, passive_above_hz) for a, b in zip(own, points, strict=True)),
        *hidden_creep(own, points),
        tuple(points),
    )
