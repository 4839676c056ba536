"""A second family of margins and forecasts, stranger than those that the method was tuned on."""

import numpy as np

import udpsa_pandapower as udpsa
from tests.certificate.margins import Case


def _shapes(rng, at):
    """All share the draws; ``at`` is where the trouble lies."""
    u = rng.uniform
    level, depth, steep, near = 10 ** u(-1.5, 1.3), u(1.05, 4), 10 ** u(0, 2.5), at + u(0.04, 0.15)
    bad, tiny = rng.choice([np.nan, -0.5]), rng.choice([1e-7, 1e-4, -1e-4, -1e-3, 1e-2])
    rate, width, steps, shift = u(10, 60), u(0.0075, 0.015), rng.integers(5, 25), u(-1, 1)
    centres, slopes, heights = u(0, 1, 5), rng.normal(0, 1.2, 5), u(0, 0.6, 5)

    def spike(x, centre=at):
        return np.maximum(1 - np.abs(x - centre) / 0.015, 0)

    def modes(x):
        offset = x[..., None] - centres
        return (heights + slopes * offset + 2 * offset**2).min(axis=-1)

    return {
        "bell dip": lambda x: level * (1 - depth * np.exp(-(((x - at) / width) ** 2))),
        "dipping mode": lambda x: np.minimum(level * (2 - x), depth / 10 * (((x - at) / 0.015) ** 2 - 1)),
        "dip on a ramp": lambda x: depth * (near - x) - depth * (near - at + 0.1) * spike(x),
        "two dips": lambda x: level * (1 - 2 * np.maximum(spike(x), spike(x, near))),
        "hole": lambda x: np.where(np.abs(x - at) < 0.015, np.nan, level * (1.3 - x)),
        "island": lambda x: np.where(np.abs(x - at) < 0.015, level, bad),
        "band": lambda x: np.where((x > at) & (x < near), -depth / 2, level * (1.1 - x)),
        "waves": lambda x: level * (abs(shift) + np.sin(rate * x + depth)),
        "five modes": modes,
        "nearly zero": lambda x: tiny + 0.001 * (at - x),
        "tangent": lambda x: tiny + steep / 3 * (x - at) ** 2,
        "stairs": lambda x: level * (at + 0.01 - np.floor(x * steps) / steps),
        "small jump": lambda x: at + 0.02 * shift - x + 0.03 * slopes[0] * (x > at),
        "steep fold": lambda x: np.where(
            x <= at, np.minimum(level, shift + steep * np.sqrt(np.abs(at - x))), np.nan
        ),
        "cliff": lambda x: np.minimum(level * (1.05 - x), 30 * steep * (at - x)),
        "idle only": lambda x: np.where(x <= 0, bad, level + x),
        "jump on a node": lambda x: np.where(x >= round(at * 40) / 40, bad, level),
        "cusp": lambda x: level * (0.2 * shift - 0.1 + np.sqrt(np.abs(x - at))),
        "soft step": lambda x: level * (np.tanh(3 * steep * (at - x)) + 0.3),
        "noisy": lambda x: at - x + 1e-6 * np.sin(1e7 * x),
    }


ODD_KINDS = tuple(_shapes(np.random.default_rng(0), 0.5))


def odd_case(seed):
    """Forecasts reach from a point to the whole range; some sit at 0 or 1, and some are capped."""
    rng = np.random.default_rng([seed, 1])
    u = rng.uniform
    mean = rng.choice([u(0, 1), 0, 1], p=[0.9, 0.05, 0.05])
    sigma = rng.choice([0, 10 ** u(-4, -1.5), u(0.03, 0.15), u(0.15, 0.6)], p=[0.07, 0.13, 0.6, 0.2])
    spread = rng.choice([0.001, 0.02, 0.1], p=[0.15, 0.7, 0.15])
    at = float(np.clip(mean + u(-3.5, 3.5) * np.hypot(sigma, spread), u(0.02, 0.1), u(0.9, 0.98)))
    kind, cap = ODD_KINDS[seed % len(ODD_KINDS)], rng.choice([1, u(0.3, 1)], p=[0.85, 0.15])
    return Case(
        kind,
        _shapes(rng, at)[kind],
        udpsa.Ensemble(mean + spread * rng.standard_normal(40), sigma, cap_pu=cap),
        rng.choice([0, 0.001, 0.01, 0.05], p=[0.3, 0.1, 0.5, 0.1]),
        udpsa.Risk(alpha=rng.choice([0.1, 0.01, 1e-3, 1e-4], p=[0.55, 0.15, 0.15, 0.15])),
    )
