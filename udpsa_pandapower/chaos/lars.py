"""The paper's inner expansion: a sparse Hermite series in the germ, by least-angle regression."""

import warnings
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.chaos.basis import hermite

ORDER = 10
_POINTS = 32


@cache
def germ_design() -> tuple[Floats, Floats]:
    """Gauss-Hermite germs and weights. Random germs make a fit of this order explode on a kink."""
    germs, weights = hermegauss(_POINTS)
    return germs, weights / weights.sum()


@cache
def _weighted_basis() -> Floats:
    germs, weights = germ_design()
    return hermite(ORDER)(germs) * np.sqrt(weights)[:, None]


def lars_expansion(g: Floats) -> tuple[Floats, float]:
    """The coefficients, from g at ``germ_design``, and their relative leave-one-out error."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lars_path

    weights, basis = germ_design()[1], _weighted_basis()
    coefficients = np.zeros(ORDER + 1)
    coefficients[0] = g[0] + weights @ (g - g[0])
    target = (g - coefficients[0]) * np.sqrt(weights)
    spread = float(np.linalg.norm(target))
    if spread <= 1e-13 * abs(coefficients[0]):
        return coefficients, 0.0
    with warnings.catch_warnings():
        # A margin that is itself a polynomial ends the path early.
        warnings.simplefilter("ignore", ConvergenceWarning)
        entered = lars_path(basis[:, 1:], 1e3 * target / spread, method="lar", return_path=False)[1]

    # The design makes the columns orthonormal, so each least-squares refit is a projection.
    path = np.array([0, *(np.array(entered, dtype=int) + 1)])
    columns = basis[:, path]
    projections = target @ columns
    residuals = target[:, None] - np.cumsum(columns * projections, axis=1)
    errors = ((residuals / (1 - np.cumsum(columns**2, axis=1))) ** 2).sum(axis=0) / spread**2
    kept = int(errors.argmin()) + 1
    coefficients[path[1:kept]] = projections[1:kept]
    return coefficients, float(errors.min())
