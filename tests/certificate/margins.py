"""Models with a prescribed margin, seeded families of hard margins, and brute-force integration."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

import udpsa_pandapower as udpsa

# A mode above the damping band that decays at g + 1 per second has the margin g.
CRITERIA = udpsa.Criteria(eta_min=1.0, damping_band_hz=1.0)


class MarginModel:
    """A model whose margin is ``g(xi)``; NaN stands for no operating point."""

    def __init__(self, g):
        self.g = g
        self.asked = []

    def __call__(self, xi):
        self.asked.append(xi)
        g = float(self.g(np.asarray(xi, dtype=float)))
        if np.isnan(g):
            raise udpsa.NoOperatingPoint("past the nose")
        return np.array([[-(g + 1), 100], [-100, -(g + 1)]])


def table_of(model, nodes):
    """``model`` as a table, which fails the test if it is called between its nodes."""

    def table(xi):
        assert xi in nodes
        return model(xi)

    table.xi_nodes = nodes
    return table


def tabulated_margin(model, criteria, points=401):
    """A spline through the true model's margin, for brute force where the margin is smooth."""
    from scipy.interpolate import CubicSpline

    xi = np.linspace(0, 1, points)
    return CubicSpline(xi, [udpsa.margin(model, each, criteria) for each in xi])


def certify_margin(g, forecast, **options):
    return udpsa.certify(MarginModel(g), forecast, CRITERIA, **options)


def failure(margins, sigma_eps):
    chance = ndtr(-margins / sigma_eps) if sigma_eps else margins < 0
    return np.where(np.isnan(margins), 1.0, chance)


@dataclass
class Truth:
    p_a: np.ndarray
    au: float
    eu: float


def _edges(g, cap, sigma_eps):
    """An even grid, made a thousand times finer wherever the margin or its verdict changes fast."""
    edges = np.linspace(0, cap, 20_001)
    values = g(edges)
    change = np.abs(np.diff(failure(values, sigma_eps)))
    step = np.abs(np.diff(np.nan_to_num(values, nan=-1), 2, prepend=0))
    fast = np.union1d(np.argsort(-change)[:12], np.argsort(-step)[:12])
    return np.unique(np.concatenate([edges, *(np.linspace(edges[k], edges[k + 1], 1001) for k in fast)]))


def brute_force(g, forecast, sigma_eps):
    """The midpoint rule on the true margin, with the clipped mass at both ends."""
    cap = forecast.cap_pu
    if forecast.sigma == 0:
        values, weights = g(np.clip(forecast.means, 0, cap)), np.eye(forecast.members)
    else:
        edges = _edges(g, cap, sigma_eps)
        if forecast.sigma < 0.005:
            edges = np.union1d(edges, forecast.germ_map(np.linspace(-6, 6, 601)))
        values = g(np.concatenate(([0], (edges[1:] + edges[:-1]) / 2, [cap])))
        below = forecast.law.cdf(edges[None, :], forecast.means[:, None])
        weights = np.diff(below, prepend=0, append=1, axis=1)
    margins = np.nan_to_num(values, nan=-1)
    mean = weights @ margins
    variance = (weights * (margins - mean[:, None]) ** 2).sum(axis=1)
    return Truth(weights @ failure(values, sigma_eps), variance.mean(), mean.var(ddof=1))


def _smooth(rng, at):
    slope, bend, wave, phase = (
        rng.uniform(0.2, 3),
        rng.uniform(-2, 3),
        rng.uniform(0, 0.03),
        rng.uniform(0, 6),
    )
    return lambda x: slope * ((at - x) * np.exp(bend * (x - at)) + wave * np.sin(5 * x + phase))


def _kink(rng, at):
    first, level, slope = (
        _smooth(rng, at + rng.uniform(0, 0.2)),
        rng.uniform(-1, 0.1),
        10 ** rng.uniform(0, 2.7),
    )
    return lambda x: np.minimum(first(x), level + slope * (at - x))


def _jump(rng, at):
    base, drop = _smooth(rng, at + rng.uniform(-0.05, 0.3)), rng.choice([-1, 1, 1]) * 10 ** rng.uniform(-2, 1)
    return lambda x: base(x) - drop * (x > at)


def _dip(rng, at):
    """0.03 pu wide where it leaves the margin around it: square, pointed or round."""
    level, tilt, depth, shape = (
        rng.uniform(0.05, 2),
        rng.uniform(-0.5, 0.5),
        rng.uniform(1.1, 3),
        rng.integers(3),
    )

    def g(x):
        offset = np.abs(x - at) / 0.015
        profile = [offset < 1, np.maximum(1 - offset, 0), np.cos(np.pi / 2 * np.minimum(offset, 1)) ** 2][
            shape
        ]
        return level * (1 + tilt * (x - at) - depth * profile)

    return g


def _fold(rng, at):
    level, gain = rng.uniform(-0.9, 0.5), rng.uniform(0.5, 5)
    return lambda x: np.where(x <= at, level + gain * np.sqrt(np.abs(at - x)), np.nan)


def _low_wind(rng, at):
    mirrored = [_smooth, _kink, _jump, _fold][rng.integers(4)](rng, 1 - at)
    return lambda x: mirrored(1 - x)


def _rated_only(rng, at):
    level, start = rng.uniform(0.1, 2), rng.choice([1.0, rng.uniform(0.99, 1)])
    return lambda x: np.where(x >= start, -0.5, level * (1.2 - x))


KINDS = {
    "smooth": _smooth,
    "kink": _kink,
    "jump": _jump,
    "dip": _dip,
    "fold": _fold,
    "low wind": _low_wind,
    "rated only": _rated_only,
}


@dataclass
class Case:
    kind: str
    g: object
    forecast: udpsa.Ensemble
    sigma_eps: float
    risk: udpsa.Risk


def random_case(seed, members=40):
    """A margin of the kind that the seed selects, with its trouble where the forecast has mass."""
    rng = np.random.default_rng(seed)
    kind = list(KINDS)[seed % len(KINDS)]
    mean = rng.uniform(*{"low wind": (0.02, 0.4), "rated only": (0.75, 1)}.get(kind, (0.1, 0.98)))
    sigma = rng.choice([0, rng.uniform(0.002, 0.03), rng.uniform(0.03, 0.2)], p=[0.1, 0.15, 0.75])
    spread = rng.uniform(0.003, 0.04)
    away = rng.uniform(-1, 4) * np.hypot(sigma, spread) * (-1 if kind == "low wind" else 1)
    return Case(
        kind,
        KINDS[kind](rng, float(np.clip(mean + away, 0.02, 0.98))),
        udpsa.Ensemble(mean + spread * rng.standard_normal(members), sigma),
        rng.choice([0, 0.001, 0.01, 0.05], p=[0.3, 0.1, 0.5, 0.1]),
        udpsa.Risk(alpha=rng.choice([0.1, 0.01, 1e-3, 1e-4], p=[0.55, 0.15, 0.15, 0.15])),
    )


@dataclass
class Outcome:
    kind: str
    below: float
    above: float
    au_error: float
    eu_error: float
    calls: int


def _relative(value, truth):
    # A variance of 1e-12 is the rounding of a constant margin.
    return abs(value - truth) / max(truth, 1e-12)


def measure(case):
    cert = certify_margin(case.g, case.forecast, risk=case.risk, sigma_eps=case.sigma_eps)
    truth = brute_force(case.g, case.forecast, case.sigma_eps)
    excess = cert.p_a - truth.p_a
    errors = _relative(cert.au, truth.au), _relative(cert.eu, truth.eu)
    return Outcome(case.kind, -excess.min(), excess.max(), *errors, cert.evaluations)
