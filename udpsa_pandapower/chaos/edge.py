"""The edge of a region that no polynomial margin can describe: beyond a jump, or with no operating point."""

import numpy as np
from scipy.special import expit

from udpsa_pandapower._arrays import Bools, Floats
from udpsa_pandapower.chaos.sparse import Expansion, design_matrix, total_degree

_MAX_TERMS = 60
_RIDGE = 1e-4


def _loss(scores: Floats) -> float:
    return float(np.logaddexp(0, -scores).sum())


def _logistic(signed: Floats) -> Floats:
    """Logistic regression by damped Newton steps; each point's column carries its class as its sign."""

    def objective(weights: Floats) -> float:
        return _loss(weights @ signed) + _RIDGE / 2 * float(weights @ weights)

    weights = np.zeros(len(signed))
    for _ in range(60):
        wrong = expit(-(weights @ signed))
        gradient = _RIDGE * weights - signed @ wrong
        step = np.linalg.solve(
            (signed * (wrong * (1 - wrong))) @ signed.T + _RIDGE * np.eye(len(signed)), gradient
        )
        if gradient @ step < 1e-4:
            break
        current = objective(weights)
        while objective(weights - step) > current:
            step = step / 2
        weights = weights - step
    return weights


def fit_edge(z: Floats, beyond: Bools) -> Expansion:
    """A score that is negative where ``beyond`` holds: the simplest polynomial that separates well."""
    fits = []
    for degree in (1, 2, 3, 4, 6):
        terms = total_degree(z.shape[1], degree)
        if degree > 1 and len(terms) > _MAX_TERMS:
            break
        signed = design_matrix(terms, z) * np.where(beyond, -1, 1)
        weights = _logistic(signed)
        fits.append((_loss(weights @ signed) + len(terms), dict(zip(terms, weights.tolist(), strict=True))))
    return Expansion((min(fits, key=lambda fit: fit[0])[1],))
