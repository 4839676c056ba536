"""Seeded margins with 2 to 12 unknowns of mixed laws, each kind with its own trouble."""

import numpy as np
from scipy import stats

import udpsa_pandapower as udpsa
from tests.certificate.unknown_margins import UNIT, Case

# Each has a mean near 0 and a spread near that of the uniform one.
LAWS = (
    UNIT,
    UNIT,
    stats.norm(0, 0.5),
    stats.lognorm(0.5, loc=-1.1),
    stats.gamma(2, loc=-0.8, scale=0.4),
    stats.beta(0.7, 3, loc=-0.6, scale=3),
    {"choice": [-0.5, 0.2, 1.2], "weights": [4, 5, 1]},
    {"choice": [-0.6, 0.6], "weights": [1, 1]},
)


def _round_dip(xi, at, width):
    return np.exp(-(((xi - at) / width) ** 2))


def _troubles(rng, mean):
    """Each makes g of the smooth margin, ξ, two mixtures of the unknowns, and the first two of them."""
    at, width, depth = mean + rng.uniform(-0.1, 0.12), rng.uniform(0.018, 0.05), rng.uniform(0.7, 1)

    def sunk(g, shape):
        return g - depth * shape * (np.maximum(g, 0) + 0.8)

    return {
        "smooth": lambda g, xi, u, v, a, b: g + 0.15 * np.tanh(2 * v) * xi,
        "products": lambda g, xi, u, v, a, b: g + 0.3 * a * b + 0.8 * (xi - mean) * v,
        "kink": lambda g, xi, u, v, a, b: np.minimum(g, 0.45 + 0.25 * v + 0.5 * (xi - mean)),
        "fork": lambda g, xi, u, v, a, b: g - 0.8 * np.sqrt(np.maximum(xi - at - 0.08 * v, 0)),
        "jump": lambda g, xi, u, v, a, b: sunk(g, xi > at + 0.1 + 0.06 * v),
        "dip": lambda g, xi, u, v, a, b: sunk(g, _round_dip(xi, at, width) * (0.7 + 0.3 * np.tanh(v))),
        "moving_dip": lambda g, xi, u, v, a, b: sunk(g, _round_dip(xi, at + 0.12 * a, width)),
        "dip_in_some": lambda g, xi, u, v, a, b: sunk(g, _round_dip(xi, at, width) * (a > 0.5)),
        "notch": lambda g, xi, u, v, a, b: np.minimum(g, 25 * abs(xi - at - 0.1 * a) - 0.5),
        "nose": lambda g, xi, u, v, a, b: np.where(xi < at + 0.15 + 0.06 * v, g, np.nan),
        "rare_dip": lambda g, xi, u, v, a, b: sunk(g, _round_dip(xi, at, width) * (a > 0.8)),
        "step": lambda g, xi, u, v, a, b: g - 0.3 * depth * (v > 0.4),
        "window": lambda g, xi, u, v, a, b: sunk(g, abs(xi - at - 0.05 * v) < width),
        "bent_step": lambda g, xi, u, v, a, b: g - 0.3 * depth * (v + 0.5 * u**2 > 0.4),
        "slab": lambda g, xi, u, v, a, b: g - 0.3 * depth * (abs(v) < 0.3),
    }


KINDS = tuple(_troubles(np.random.default_rng(0), 0.7))


def random_case(kind, seed):
    """The margin, and a forecast of 40 members."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    count, mean = int(rng.integers(2, 13)), rng.uniform(0.45, 0.8)
    laws = [UNIT, *(LAWS[k] for k in rng.integers(len(LAWS), size=count - 1))]
    mixtures = rng.standard_normal((2, count)) * rng.uniform(0.5, 1) ** rng.permutation(count)
    mixtures /= np.linalg.norm(mixtures, axis=1, keepdims=True)
    level, slope, trouble = rng.choice([0.4, 0.7, 1.5, 5]), rng.uniform(0.5, 2), _troubles(rng, mean)[kind]

    def g(xi, **t):
        u, v = (sum(weight * t[f"t{k}"] for k, weight in enumerate(row)) for row in mixtures)
        smooth = level + 0.25 * u - slope * (xi - mean) - 1.5 * (xi - mean) ** 2
        return trouble(smooth, xi, u, v, t["t0"], t["t1"])

    forecast = udpsa.Gaussian(mean, rng.uniform(0.04, 0.11), rng.uniform(0.01, 0.03), 40, seed)
    return Case(g, {f"t{k}": law for k, law in enumerate(laws)}, stable=kind != "nose"), forecast
