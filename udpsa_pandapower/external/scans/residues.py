"""Residues for given poles, with a continuation far above the band that adds no mode of its own."""

import contextlib
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from udpsa_pandapower._arrays import Complexes, Floats
from udpsa_pandapower.external.scans.points import ScanPoint, size_of
from udpsa_pandapower.external.scans.vector_fit import Poles, stacked

_FAR = np.geomspace(1, 3000, 60)
_LARGEST_FAR_SIZE = 10.0
"""Times its size at the band's end, an admittance far out costs as much as one sample's miss."""
_LEAST_CONDUCTANCE, _CONDUCTANCE_PER_ERROR = 0.02, 100.0
_CONFLICT, _YIELDING_HZ, _MOST_SLACK = 3000.0, 100.0, 300.0
_ROUNDS = 12


def with_far_poles(poles: Poles, passive_from_hz: float) -> Poles:
    """They stand in for a constant term, which behind an inductance would be a very fast mode."""
    return Poles(np.append(poles.real, -2 * np.pi * passive_from_hz * np.array([1.1, 6.1])), poles.pairs)


def residues(poles: Poles, point: ScanPoint, error: float, passive_from_hz: float) -> Floats:
    """Least squares, held passive from that frequency on: a 2 × 2 matrix for each column of the basis."""
    found, pulled = _held_passive(poles, point, error, passive_from_hz, 1.0)
    if pulled > _CONFLICT * max(error, 1e-7):
        # Exact samples of a unit that is not quite passive far out. Its fastest ones must give way.
        slack = np.hypot(1, (point.f_hz / _YIELDING_HZ) ** 2).clip(max=_MOST_SLACK)
        return _held_passive(poles, point, error, passive_from_hz, slack)[0]
    return found


def _held_passive(
    poles: Poles, point: ScanPoint, error: float, passive_from_hz: float, slack: Floats | float
) -> tuple[Floats, float]:
    """The residues, and how far passivity pulls their fit off the samples."""
    size, top_size = size_of(point.y) * slack, size_of(point.y[-1])
    basis, far = poles.basis(point.s), poles.basis(2j * np.pi * passive_from_hz * _FAR)
    prior = far[::4] * error / (_LARGEST_FAR_SIZE * top_size)
    matrix = np.vstack([stacked(basis / size[:, None]), stacked(prior)])
    norms = np.linalg.norm(matrix, axis=0)
    q, r = np.linalg.qr(np.vstack([matrix / norms, 1e-11 * np.eye(len(poles))]))
    # In these coordinates the misfit is the distance from ``best``.
    best = q[: 2 * len(size)].T @ stacked(point.y.reshape(-1, 4) / size[:, None])
    to_far = solve_triangular(r, (far / norms).T, trans="T").T
    # A margin of conductance far above the samples' error would pull the fit off them.
    least = min(_LEAST_CONDUCTANCE, _CONDUCTANCE_PER_ERROR * max(error, 1e-7)) * top_size / _FAR**2
    found = _nearest_passive(best, to_far, least)
    coefficients = np.asarray(solve_triangular(r, found) / norms[:, None]).reshape(-1, 2, 2)
    return coefficients, float(np.linalg.norm(found - best))


def continued(poles: Poles, point: ScanPoint, error: float, passive_from_hz: float) -> ScanPoint:
    """The point with further samples above its band, from its fit with these poles."""
    poles, f_hz = (
        with_far_poles(poles, passive_from_hz),
        np.geomspace(point.f_hz[-1], passive_from_hz, 20)[1:],
    )
    y = np.tensordot(poles.basis(2j * np.pi * f_hz), residues(poles, point, error, passive_from_hz), 1)
    return replace(point, f_hz=np.append(point.f_hz, f_hz), y=np.concatenate([point.y, y]))


def _nearest_passive(best: Floats, to_far: Complexes, least: Floats) -> Floats:
    """By cutting planes: each direction in which the conductance is too low becomes a linear constraint."""
    found, cuts, bounds = best, np.empty((0, best.size)), np.empty(0)
    for _ in range(_ROUNDS):
        drawn = -(to_far @ found).reshape(-1, 2, 2)
        values, vectors = np.linalg.eigh((drawn + drawn.conj().transpose(0, 2, 1)) / 2)
        at, which = np.nonzero(values < 0)
        if not at.size:
            break
        u = vectors[at, :, which]
        rows = -np.einsum("kn,ki,kj->knij", to_far[at], u.conj(), u).real.reshape(len(at), -1)
        lengths = np.linalg.norm(rows, axis=1)
        wanted = np.maximum(least[at], -0.1 * values[at, which])
        cuts = np.vstack([cuts, rows / lengths[:, None]])
        bounds = np.append(bounds, (wanted - rows @ best.ravel()) / lengths)
        with contextlib.suppress(RuntimeError):  # no convergence: what is left shows as a doubtful mode
            found = best + _least_distance(cuts, bounds).reshape(best.shape)
    return found


def _least_distance(cuts: Floats, bounds: Floats) -> Floats:
    """The shortest x with cuts·x ≥ bounds, through its dual."""
    scale = np.abs(bounds).max()
    matrix, wanted = np.vstack([cuts.T, bounds / scale]), np.append(np.zeros(cuts.shape[1]), 1.0)
    left = matrix @ nnls(matrix, wanted, maxiter=30 * len(bounds))[0] - wanted
    return -scale * left[:-1] / left[-1] if left[-1] < -1e-12 else np.zeros(cuts.shape[1])
