"""Seeded margins of several farms, and Monte Carlo on them."""

import numpy as np

import udpsa_pandapower as udpsa
from tests.certificate.margins import Truth, failure


def _load(rng, farms):
    """A weighted mean of the powers, standardised: about N(0, 1) under ``joint_forecast``."""
    weights = rng.dirichlet(np.full(farms, 3))
    spread = 0.083 * np.sqrt(0.5 + 0.5 * weights @ weights)
    return lambda x: (x @ weights - 0.7) / spread


def _smooth(rng, farms):
    load, at = _load(rng, farms), rng.uniform(0.5, 2.5)
    return lambda x: 0.3 * (1 - np.exp(0.3 * (load(x) - at))) + 0.05 * np.sin(4 * x[..., 0] * x[..., 1])


def _kinks(rng, farms):
    """Each farm has a mode of its own."""
    load, limits = _load(rng, farms), rng.uniform(0.85, 1, farms)
    return lambda x: (limits - x - (x - 0.7) ** 2).min(axis=-1) - 0.01 * load(x)


def _cliff(rng, farms):
    load, at = _load(rng, farms), rng.uniform(1, 2.5)
    return lambda x: np.minimum(1.5 * (at - load(x)), 100 * (at + 0.66 - load(x)) - 1)


def _jump(rng, farms):
    base, load, at = _smooth(rng, farms), _load(rng, farms), rng.uniform(1, 2.5)
    return lambda x: base(x) + 0.1 - 2 * (load(x) > at)


def _fold(rng, farms):
    load, at = _load(rng, farms), rng.uniform(1, 2.5)

    def g(x):
        room = at - load(x) - 10 * (x[..., 0] - x[..., 1]) ** 2
        return np.where(room > 0, 0.2 + np.sqrt(np.abs(room)), np.nan)

    return g


def _pockets(rng, farms):
    centres, radius = rng.uniform(0.55, 0.85, (3, 2)), rng.uniform(0.005, 0.03)
    return lambda x: np.where(
        (np.linalg.norm(x[..., None, :2] - centres, axis=-1) < radius).any(axis=-1), -0.5, 1.5 - x[..., 0]
    )


JOINT_KINDS = {
    "smooth": _smooth,
    "kinks": _kinks,
    "cliff": _cliff,
    "jump": _jump,
    "fold": _fold,
    "pockets": _pockets,
}


def joint_forecast(farms, members=40, seed=0):
    return udpsa.Gaussian([0.7] * farms, 0.08, 0.02, members, seed, correlation=0.5)


def monte_carlo(g, forecast, sigma_eps, samples=2**16):
    """On scrambled Sobol points, through the Cholesky factor: nothing of the product's germ map."""
    from scipy.stats import norm, qmc

    germs = norm.ppf(qmc.Sobol(forecast.dimension, seed=1).random(samples))
    weather = germs @ np.linalg.cholesky(forecast.correlation).T * forecast.sigma
    rows = []
    for mean in forecast.means:
        values = g(np.clip(mean + weather, 0, forecast.cap_pu))
        margins = np.nan_to_num(values, nan=-1)
        rows.append((failure(values, sigma_eps).mean(), margins.mean(), margins.var()))
    p_a, mean, variance = np.array(rows).T
    return Truth(p_a, variance.mean(), mean.var(ddof=1))


def two_farms_margin(model, criteria, points=21):
    """A spline through the true model's margin on a grid, for Monte Carlo of any size."""
    from scipy.interpolate import RectBivariateSpline

    xi = np.linspace(0, 1, points)
    spline = RectBivariateSpline(xi, xi, [[udpsa.margin(model, [a, b], criteria) for b in xi] for a in xi])
    return lambda x: spline.ev(x[..., 0], x[..., 1])


def linear_truth(offset, weights, forecast, sigma_eps):
    """The closed form for g = offset − weights·ξ, where clipping has no mass."""
    from scipy.special import ndtr

    mean = offset - forecast.means @ weights
    au = (weights * forecast.sigma) @ forecast.correlation @ (weights * forecast.sigma)
    return Truth(ndtr(-mean / np.sqrt(au + sigma_eps**2)), au, mean.var(ddof=1))
