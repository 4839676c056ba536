"""What could lie beyond the band and hardly show in the samples: a filter's resonance, a slow integrator."""

from collections.abc import Sequence

import numpy as np

from udpsa_pandapower._arrays import Complexes, Floats
from udpsa_pandapower.external.scans.points import ScanPoint, size_of
from udpsa_pandapower.external.scans.vector_fit import Poles, stacked

HIDDEN_DAMPING = 0.05
_TRIED = 24
_DEVIATIONS = 2.0
_LOOSE_FROM = 0.2
"""Poles above this share of the band's end may also shift to take up the resonance's flank."""
_SHIFT_FACTOR = 4.0
"""The most by which that widens the bound. All entries and points share the poles, which holds them."""
CREEP_RATE = 0.07
"""In 1/s: the pole of an integrator that is too slow for the usual criteria."""
_LOW_SAMPLES, _FAR_BELOW, _TRACE_DEVIATIONS, _LEAST_NOISE = 10, 0.5, 5.0, 1e-6
_IN_BAND, _LEAST_SHARE = np.array([2.0, 6.0, 20.0]), 0.1


def _peaks(basis: Complexes, point: ScanPoint, f_hz: Floats) -> Floats:
    """The least-squares height of a resonance at each frequency beside that basis, plus its uncertainty."""
    s, size, omega = point.s[:, None], size_of(point.y)[:, None], 2 * np.pi * f_hz
    span, damping = np.linalg.qr(stacked(basis / size))[0], 2 * HIDDEN_DAMPING * omega * s
    columns = damping / (s**2 + damping + omega**2), point.y.reshape(-1, 4)
    flanks, misses = (each - span @ (span.T @ each) for each in (stacked(own / size) for own in columns))
    lengths = np.linalg.norm(flanks, axis=0).clip(1e-30)[:, None]
    noise = np.sqrt((misses**2).sum(axis=0) / max(len(span) - span.shape[1], 1)).clip(1e-16)
    return np.asarray((np.abs(flanks.T @ misses) / lengths + _DEVIATIONS * noise) / lengths)


def hidden_peaks(poles: Poles, point: ScanPoint, top_hz: float) -> tuple[Floats, Floats]:
    """Frequencies from the band's end to ``top_hz``, and at each the highest peak in pu, for each entry.

    A fit takes the flank of such a resonance for damped poles, and so do fits of other orders. Only what
    its poles cannot take up limits the peak.
    """
    f_hz, s = np.geomspace(point.f_hz[-1], max(top_hz, point.f_hz[-1]), _TRIED), point.s[:, None]
    loose = Poles.of(poles.listed[np.abs(poles.listed) > _LOOSE_FROM * abs(point.s[-1])])
    upper, lower = (s - loose.pairs) ** -2, (s - loose.pairs.conj()) ** -2
    fixed = np.hstack([poles.basis(point.s), np.ones_like(s)])
    shifting = np.hstack([fixed, (s - loose.real) ** -2, upper + lower, 1j * (upper - lower)])
    return f_hz, np.minimum(_SHIFT_FACTOR * _peaks(fixed, point, f_hz), _peaks(shifting, point, f_hz))


def _creep(poles: Poles, point: ScanPoint, least_share: float = 0.0) -> tuple[Floats, Floats]:
    """For each entry, the residue of a creeping pole beside these, and its standard error."""
    s, size = point.s[:, None], size_of(point.y)[:, None]
    span = np.linalg.qr(stacked(np.hstack([poles.basis(point.s), np.ones_like(s)]) / size))[0]
    columns = stacked(np.reciprocal(s + CREEP_RATE) / size), stacked(point.y.reshape(-1, 4) / size)
    flank, misses = (each - span @ (span.T @ each) for each in columns)
    length = max(float(np.linalg.norm(flank)), 1e-30)
    residue = flank[:, 0] @ misses / length**2
    lowest = np.tile(np.arange(len(s)) < _LOW_SAMPLES, 2)
    freedom = max(float((1 - (span[lowest] ** 2).sum(axis=1)).sum()) - 1, 1)
    noise = np.sqrt(((misses - flank * residue)[lowest] ** 2).sum(axis=0) / freedom)
    return residue, noise.clip(max(_LEAST_NOISE, least_share * noise.max())) / length


def hidden_creep(own: Sequence[Poles], points: Sequence[ScanPoint]) -> tuple[Floats, bool]:
    """Bounds on such a residue by point and entry, and whether the samples show one that the fit lacks.

    The bounds are 0 unless the fit has a pole far below the band, which may stand for a slower one.
    """
    residues, errors = map(np.array, zip(*map(_creep, own, points), strict=True))
    rates, low = np.abs(own[-1].listed), abs(points[-1].s[0])
    if rates.min() < 2 * CREEP_RATE or low < 3 * CREEP_RATE:
        return 0 * errors, False
    bounds = _SHIFT_FACTOR * (np.abs(residues) + _DEVIATIONS * errors) * (rates.min() < _FAR_BELOW * low)
    # An entry near zero may have far less noise than the fit was made to follow. What the fit leaves of it
    # must not pass for a trace, so poles within the band take that up first.
    richer = (Poles(np.append(each.real, -low * _IN_BAND), each.pairs) for each in own)
    scores = [np.divide(*_creep(*each, _LEAST_SHARE)) for each in zip(richer, points, strict=True)]
    deviations = np.abs(np.sum(scores, axis=0)) / np.sqrt(len(points))
    return bounds, bool(deviations.max() > _TRACE_DEVIATIONS)
