"""Fitting a margin of several farms: one sparse expansion, or the least of several where modes take turns."""

import numpy as np

from udpsa_pandapower._arrays import Floats, Ints
from udpsa_pandapower.chaos.sparse import Expansion, design_matrix, hyperbolic, select_terms, total_degree

SMOOTH = 1e-5
"""The share of the variance below which a misfit calls for no further piece or point."""

_CANDIDATES = 300
_PIECE_CANDIDATES = 60
_MAX_PIECES = 12
_SEEDS = 8
_SWEEPS = 8


def _one_piece(z: Floats, y: Floats) -> Expansion:
    terms = hyperbolic(z.shape[1], _CANDIDATES)
    return Expansion((select_terms(terms, design_matrix(terms, z), y),))


def _alternate(matrix: Floats, y: Floats, values: Floats, linear: int) -> Floats:
    """Give each point to its lowest piece and refit, in turn. A piece with few points stays linear."""
    owner = np.full(len(y), -1)
    for _ in range(_SWEEPS):
        previous, owner = owner, values.argmin(axis=0)
        if (owner == previous).all():
            break
        rows = []
        for piece in range(len(values)):
            own = owner == piece
            if own.sum() > linear:
                size = len(matrix) if own.sum() > 3 * len(matrix) else linear
                local = matrix[:size, own]
                gram = local @ local.T + 1e-8 * np.eye(size)
                rows.append(np.linalg.solve(gram, local @ y[own]) @ matrix[:size])
        values = np.array(rows) if rows else values
    return values


def _partition(z: Floats, y: Floats, rng: np.random.Generator) -> Ints:
    """Which mode binds at each point, found by adding pieces where the fit is worst."""
    linear = z.shape[1] + 1
    terms = total_degree(z.shape[1], 2 if z.shape[1] <= 4 else 1)
    terms += tuple(((k, 2),) for k in range(z.shape[1]) if ((k, 2),) not in terms)
    matrix = design_matrix(terms, z)
    values = _alternate(matrix, y, np.zeros((1, len(y))), linear)

    def misfit(values: Floats) -> float:
        # Absolute errors, so that a steep unstable tail does not hide the kinks near g = 0.
        return float(np.abs(values.min(axis=0) - y).mean())

    for _ in range(2 * _MAX_PIECES):
        excess = np.maximum(values.min(axis=0) - y, 0) + 1e-300
        trials = []
        for seed in rng.choice(len(y), _SEEDS, p=excess / excess.sum()):
            near = np.argsort(((z - z[seed]) ** 2).sum(axis=1))[: 4 * linear]
            near = near[np.argsort(-excess[near])[: 2 * linear]]
            plane = np.linalg.lstsq(matrix[:linear, near].T, y[near])[0] @ matrix[:linear]
            trials.append(_alternate(matrix, y, np.vstack((values, plane)), linear))
        best = min(trials, key=misfit)
        if misfit(best) > 0.93 * misfit(values) or len(best) > _MAX_PIECES:
            break
        values = best
        if misfit(values) ** 2 < SMOOTH**2 * y.var():
            break
    return values.argmin(axis=0)


def _several_pieces(z: Floats, y: Floats, owner: Ints) -> Expansion:
    terms = hyperbolic(z.shape[1], _PIECE_CANDIDATES if z.shape[1] > 2 else 21)
    matrix = design_matrix(terms, z)
    fits = []
    for _ in range(4):
        sets = [owner == piece for piece in np.unique(owner)]
        fits.append(Expansion(tuple(select_terms(terms, matrix[:, own], y[own]) for own in sets)))
        owner = fits[-1].each(z).argmin(axis=0)
    return min(fits, key=lambda fit: np.abs(fit(z) - y).mean())


def fit_expansion(z: Floats, y: Floats, rng: np.random.Generator) -> Expansion:
    """Whichever of the two forms better predicts a fifth of the points that it has not seen."""
    if len(y) < 15 * (z.shape[1] + 1):
        return _one_piece(z, y)
    held = np.arange(len(y)) % 5 == 0
    smooth = _one_piece(z[~held], y[~held])
    residual = smooth(z[held]) - y[held]
    if (residual**2).mean() > SMOOTH * y.var() + 1e-24:
        kinked = _several_pieces(z[~held], y[~held], _partition(z[~held], y[~held], rng))
        if np.abs(kinked(z[held]) - y[held]).mean() < np.abs(residual).mean():
            return _several_pieces(z, y, kinked.each(z).argmin(axis=0))
    return _one_piece(z, y)
