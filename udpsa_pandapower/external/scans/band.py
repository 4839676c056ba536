"""How far the true admittance may lie from the fit: a bound on each entry, at any frequency and point."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from udpsa_pandapower._arrays import Complexes, Floats
from udpsa_pandapower.external.scans.between import Blend
from udpsa_pandapower.external.scans.continuation import LEAST_ERROR, grown
from udpsa_pandapower.external.scans.conventions import has_settled
from udpsa_pandapower.external.scans.fit import Fits
from udpsa_pandapower.external.scans.hidden import CREEP_RATE, HIDDEN_DAMPING
from udpsa_pandapower.external.scans.points import ScanPoint, size_of
from udpsa_pandapower.external.scans.realisation import Realised

_NOISE_FACTOR, _OWN_FACTOR = 2.0, 1.2
"""Times the root mean square of the neighbouring samples' misses, and times a sample's own."""
_NOISE_SAMPLES = 7
_HIDDEN_WIDTH_HZ = 0.1
"""The half width of a resonance that may hide between samples, at least."""
_SLOPES = np.array([1.5, 1.5, 2.0])
"""The most that an entry changes with P, Q and V, relative to the matrix's size or to 1 pu."""


class Band:
    def __init__(self, scanned: Sequence[ScanPoint], fits: Fits, stated_error: float) -> None:
        points = fits.points
        self._points, self._fits, self._stated_error = points, fits, stated_error
        self.misses: list[Complexes] = []
        """For each point, its samples less the state-space model that stands for them."""
        self._noise: list[Floats] = []
        self._slow_miss: list[Floats] = []
        self._label_miss: list[float] = []
        for weights, point, own, withheld in zip(
            np.eye(len(points)), points, scanned, fits.withheld, strict=True
        ):
            model = fits.best.response(weights, point.s) + fits.realisation.at(weights).change(point.s)
            self.misses.append(point.y - model)
            relative = np.maximum(withheld, np.abs(point.y - model) / size_of(point.y)[:, None, None])
            squares = uniform_filter1d(relative**2, _NOISE_SAMPLES, axis=0, mode="reflect")
            noise = np.maximum(_NOISE_FACTOR * np.sqrt(squares.clip(LEAST_ERROR**2)), _OWN_FACTOR * relative)
            self._noise.append(noise.reshape(-1, 4))
            at_rest = np.abs(fits.best.response(weights, np.zeros(1, complex))[0, :, 1] - point.slow_column)
            self._slow_miss.append(at_rest)
            # A scan that has settled elsewhere than it must was taken at another point, or on another base.
            lowest = np.abs(own.y[0, :, 1].real - point.slow_column)
            self._label_miss.append(float(np.minimum(at_rest, lowest).max()) * has_settled(own))

    @property
    def worst_miss(self) -> float:
        """The relative error over the few neighbouring samples that are fitted worst."""
        return max(float(np.linalg.norm(each, axis=1).max()) for each in self._noise) / _NOISE_FACTOR

    def __call__(self, blend: Blend, realised: Realised, f_hz: Floats) -> dict[str, Floats]:
        """The bound in pu by its cause, "samples" or "points"; the two add."""
        best, s = self._fits.best, 2j * np.pi * f_hz
        y = best.response(blend.weights, s)
        size = size_of(y)[:, None, None]
        samples = np.zeros(y.shape)
        nearby = np.flatnonzero(blend.nearby > 1e-9).tolist()
        for k in nearby:
            samples += blend.nearby[k] * self._unsampled(k, f_hz, size)
        samples *= max(1.0, float(np.linalg.norm(blend.weights)))
        top_hz = min(self._points[k].f_hz[-1] for k in nearby)
        if self._fits.rivals:
            apart = np.array([np.abs(rival.response(blend.weights, s) - y) for rival in self._fits.rivals])
            # Above the band a fit of too high an order runs wild, and the nearest rival says more.
            samples += np.where((f_hz > top_hz)[:, None, None], 3 * apart.min(axis=0), apart.max(axis=0))

        rougher = np.max([np.abs(best.response(w, s) - y) for w in blend.rougher], axis=0)
        # An entry's share in the matrix, but no less than any entry gains from a change of the current.
        scale = np.maximum(np.abs(y), np.minimum(size, 1.0))
        moved = np.abs(blend.outside) * _SLOPES
        points = rougher + scale * (blend.unseen + moved[2]) + np.maximum(np.abs(y), 1.0) * moved[:2].sum()
        return {"samples": samples + self._stated_error * size + np.abs(realised.change(s)), "points": points}

    def _unsampled(self, k: int, f_hz: Floats, size: Floats) -> Floats:
        """The error at point k's samples, grown by what could hide at that distance from them."""
        own = self._points[k].f_hz
        noise = np.column_stack([np.interp(f_hz, own, entry) for entry in self._noise[k].T])
        after = np.searchsorted(own, f_hz).clip(1, len(own) - 1)
        distance = np.minimum(np.abs(f_hz - own[after - 1]), np.abs(f_hz - own[after]))
        hidden = np.hypot(1, distance / np.maximum(HIDDEN_DAMPING * f_hz, _HIDDEN_WIDTH_HZ))
        beyond = np.maximum(f_hz / own[-1], 1)[:, None]
        bound = np.where(beyond > 1, grown(noise, beyond), noise * hidden[:, None]).reshape(-1, 2, 2) * size
        above, peaks = self._fits.hidden[k]
        if above[-1] > above[0]:
            unseen = np.column_stack([np.interp(f_hz, above, entry, left=0, right=0) for entry in peaks.T])
            bound = np.maximum(bound, unseen.reshape(-1, 2, 2))
        creep = np.outer((f_hz < own[0]) / np.hypot(CREEP_RATE, 2 * np.pi * f_hz), self._fits.creep[k])
        bound = np.maximum(bound, creep.reshape(-1, 2, 2))
        bound[:, :, 1] += np.outer((1 - f_hz / own[0]).clip(0), self._slow_miss[k])
        return np.maximum(bound, self._label_miss[k] * (beyond == 1)[:, :, None])
