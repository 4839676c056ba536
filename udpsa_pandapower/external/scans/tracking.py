"""A sharp resonance that moves with the operating point, as one pole that moves with it."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from udpsa_pandapower._arrays import Complexes
from udpsa_pandapower.external.scans.points import ScanPoint
from udpsa_pandapower.external.scans.vector_fit import Poles, clusters, relocated, withheld_errors

_STEPS = 3
_GOOD_ENOUGH = 1e-4
_OVERLAP = 0.7
_LARGEST_STEP = 0.5
"""Of a pole from where the shared ones lay, relative to its size."""


def _error(poles: Sequence[Poles], points: Sequence[ScanPoint]) -> float:
    errors = [withheld_errors(own, point) for own, point in zip(poles, points, strict=True)]
    return float(np.sqrt((np.concatenate(errors) ** 2).sum(axis=(1, 2)).mean()))


def _followed(start: complex, others: Complexes, point: ScanPoint) -> complex:
    """The pole that best completes the others at one point; NaN where it does not stay near."""
    pole = Poles.of(np.array([start]))
    for _ in range(_STEPS):
        pole = relocated(pole, [point], stable=start.real < 0, fixed=Poles.of(others))
    found = pole.listed
    stays = (
        len(found) == 1
        and abs(found[0] - start) < _LARGEST_STEP * abs(start)
        and found[0].real * start.real > 0
    )
    return complex(found[0]) if stays else complex("nan")


def _trails(poles: Complexes) -> list[Complexes]:
    """Each sharp cluster, with the damped pairs that carry it on. To follow only a part would tear it."""
    gaps, widths = np.abs(poles[:, None] - poles), np.abs(poles.real)
    is_pair = poles.imag > widths
    linked = (gaps < _OVERLAP * np.minimum(widths[:, None], widths)) & is_pair[:, None] & is_pair
    sharp = list(clusters(poles))
    for cluster in sharp:
        linked[np.ix_(cluster, cluster)] = True
    labels = connected_components(linked)[1]
    return [poles[labels == label] for label in dict.fromkeys(labels[cluster[0]] for cluster in sharp)]


def tracked(shared: Poles, points: Sequence[ScanPoint]) -> list[Poles]:
    """Each point's poles: the shared ones, with one of its own for each cluster that one can stand for."""
    poles = [shared] * len(points)
    for cluster in _trails(shared.listed) if len(points) > 1 else ():
        start, trial = complex(cluster.mean()), []
        for own, point in zip(poles, points, strict=True):
            others = own.listed[~np.isin(own.listed, cluster)]
            if np.isnan(pole := _followed(start, others, point)):
                break
            trial.append(Poles.of(np.append(others, pole)))
        else:
            # A pole of its own must earn its freedom, unless it takes the place of several.
            before = _error(poles, points)
            allowed = max(1.2 * before, _GOOD_ENOUGH) if len(cluster) > 1 else 0.7 * before
            if _error(trial, points) < allowed:
                poles = trial
    return poles
