"""A sharp resonance that moves with the operating point, as one pole that moves with it."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from udpsa_pandapower._arrays import Bools, Complexes
from udpsa_pandapower.external.scans.points import ScanPoint
from udpsa_pandapower.external.scans.vector_fit import (
    LEAST_DAMPING,
    LEAST_OWN_DAMPING,
    Poles,
    clusters,
    relocated,
    withheld_errors,
)

_STEPS = 3
_GOOD_ENOUGH = 1e-4
_OVERLAP, _NEAR_AXIS = 0.7, 0.02
_BROADER = 4.0
_LARGEST_STEP = 0.5
"""Of a pole from where the shared ones lay, relative to its size."""


def _error(poles: Sequence[Poles], points: Sequence[ScanPoint]) -> float:
    errors = [withheld_errors(own, point) for own, point in zip(poles, points, strict=True)]
    return float(np.sqrt((np.concatenate(errors) ** 2).sum(axis=(1, 2)).mean()))


def _is_on_axis(poles: Complexes) -> Bools:
    """So nearly undamped that it may lie on either side, as a grid-forming unit's own swing can."""
    return np.abs(poles.real) < _NEAR_AXIS * poles.imag


def _followed(start: complex, others: Complexes, point: ScanPoint) -> complex:
    """The pole that best completes the others at one point; NaN where it does not stay near."""
    pole, on_axis = Poles.of(np.array([start])), bool(_is_on_axis(np.array(start)))
    for _ in range(_STEPS):
        pole = relocated(
            pole,
            [point],
            stable=start.real < 0 and not on_axis,
            fixed=Poles.of(others),
            least_damping=LEAST_OWN_DAMPING if on_axis else LEAST_DAMPING,
        )
    found = pole.listed
    stays = (
        len(found) == 1
        and abs(found[0] - start) < _LARGEST_STEP * abs(start)
        and (on_axis or found[0].real * start.real > 0)
    )
    return complex(found[0]) if stays else complex("nan")


def _trails(poles: Complexes) -> list[Complexes]:
    """Each sharp cluster, with the damped pairs that carry it on. To follow only a part would tear it."""
    gaps, widths = np.abs(poles[:, None] - poles), np.abs(poles.real)
    is_pair = poles.imag > widths
    linked = (gaps < _OVERLAP * np.minimum(widths[:, None], widths)) & is_pair[:, None] & is_pair
    on_axis = _is_on_axis(poles)
    linked |= (gaps < 2 * _NEAR_AXIS * np.abs(poles)) & on_axis[:, None] & on_axis
    sharp = list(clusters(poles))
    for cluster in sharp:
        linked[np.ix_(cluster, cluster)] = True
    labels = connected_components(linked)[1]
    return [poles[labels == label] for label in dict.fromkeys(labels[cluster[0]] for cluster in sharp)]


def _with_one_for(cluster: Complexes, poles: list[Poles], points: Sequence[ScanPoint]) -> list[Poles] | None:
    """``None`` where one pole of each point's own cannot stand for the cluster."""
    start, trial = complex(cluster.mean()), []
    for own, point in zip(poles, points, strict=True):
        others = own.listed[~np.isin(own.listed, cluster)]
        if np.isnan(pole := _followed(start, others, point)):
            return None
        trial.append(Poles.of(np.append(others, pole)))
    # A pole of its own must earn its freedom, unless it takes the place of several.
    before = _error(poles, points)
    allowed = max(1.2 * before, _GOOD_ENOUGH) if len(cluster) > 1 else 0.7 * before
    return trial if _error(trial, points) < allowed else None


def tracked(shared: Poles, points: Sequence[ScanPoint]) -> list[Poles]:
    """Each point's poles: the shared ones, with one of its own for each cluster that one can stand for."""
    poles = [shared] * len(points)
    for cluster in _trails(shared.listed) if len(points) > 1 else ():
        found, widths = _with_one_for(cluster, poles, points), np.abs(cluster.real)
        # A narrow resonance may lie on a broad one.
        if found is None and not (is_narrow := widths < _BROADER * widths.min()).all():
            found = _with_one_for(cluster[is_narrow], poles, points)
        poles = found or poles
    return poles
