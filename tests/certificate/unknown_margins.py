"""Closed-form margins g(ξ, θ) with unknowns, and their true tails and shares by brute force."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtr

import udpsa_pandapower as udpsa

UNIT = (-1, 1)
TWELVE = {f"t{k}": UNIT for k in range(12)}
SLOPES = 0.5 ** (np.arange(12) / 2)


def along(slopes, values):
    return sum(slope * values[f"t{k}"] for k, slope in enumerate(slopes))


def quantiles(law, levels):
    if isinstance(law, dict):
        edges = np.cumsum(law["weights"]) / sum(law["weights"])
        return np.array(law["choice"])[np.searchsorted(edges, levels)]
    return law[0] + (law[1] - law[0]) * levels if isinstance(law, tuple) else law.ppf(levels)


@dataclass(frozen=True)
class Case:
    """``g`` broadcasts, and is NaN where there is no operating point."""

    g: object
    uncertain: dict
    stable: bool = True
    smooth: bool = True
    """False where a dip or jump needs more calls."""

    def plant(self, **values):
        def model(xi):
            g = float(self.g(xi, **values))
            if np.isnan(g):
                raise udpsa.NoOperatingPoint("past the nose")
            # Above the damping band only the decay rate is judged, so the margin is g itself.
            return [[-0.14 * (1 + g), 1000], [-1000, -0.14 * (1 + g)]]

        return model

    @property
    def model(self):
        return udpsa.UncertainModel(self.plant, self.uncertain)

    def true_p_a(self, cert, means=None):
        edges = np.linspace(0, cert.forecast.cap_pu, 20_001)
        xi = np.concatenate(([0], (edges[1:] + edges[:-1]) / 2, edges[-1:]))
        found = []
        for k, mean in enumerate(cert.member_means if means is None else means):
            values = {name: float(values[k]) for name, values in cert.plants.values.items()}
            g = self.g(xi, **values) + 0 * xi
            mass = np.diff(cert.forecast.law.cdf(edges, mean), prepend=0, append=1)
            found.append(mass @ np.where(np.isnan(g), 1, ndtr(-g / cert.sigma_eps)))
        return np.array(found)

    def true_shares(self, forecast, size=4096, orders=8):
        """Shapley effects on the mean margin: its covariance with each input's change, in random orders."""
        rng = np.random.default_rng(1)
        laws = self.uncertain | {
            "forecast": {"choice": np.sort(forecast.means), "weights": [1] * forecast.members}
        }

        def draw():
            """Each row has germs of its own, so that a jump makes no staircase of the mean."""
            for levels in stats.qmc.Sobol(2 * len(laws), seed=rng).random(size).T.reshape(2, -1, size, 1):
                germs = np.linspace(-4.4, 4.4, 81) + 0.11 * (rng.random((size, 1)) - 0.5)
                weights = np.exp(-(germs**2) / 2)
                values = {k: quantiles(laws[k], u) for k, u in zip(laws, levels, strict=True)}
                yield values | {"weather": forecast.sigma * germs, "mass": weights / weights.sum(1)[:, None]}

        def mean_of(forecast, weather, mass, **values):
            return (self.g((forecast + weather).clip(0, 1), **values) * mass).sum(axis=1)

        def mu(**rows):
            blocks = ({k: x[start : start + 256] for k, x in rows.items()} for start in range(0, size, 256))
            return np.concatenate([mean_of(**block) for block in blocks])

        parts = dict.fromkeys([*self.uncertain, "forecast"], 0.0)
        forwards = [rng.permutation(list(parts)) for _ in range(orders // 2)]
        for order in (*forwards, *(each[::-1] for each in forwards)):
            target, state = draw()
            total, before = mu(**target), mu(**state)
            for name in order:
                state[name] = target[name]
                after = mu(**state)
                parts[name] += (total - total.mean()) @ (after - before)
                before = after
        return {name: part / sum(parts.values()) for name, part in parts.items()}


CASES = {
    "linear": Case(lambda xi, a, b: 2.6 - 3 * xi + 0.2 * a + 0.1 * b, {"a": UNIT, "b": UNIT}),
    "twelve": Case(lambda xi, **t: 1.6 - 1.8 * xi**2 + 0.15 * along(SLOPES, t), TWELVE),
    "twelve_alike": Case(lambda xi, **t: 1.2 - 1.2 * xi + 0.06 * along(np.ones(12), t), TWELVE),
    "twelve_curved": Case(
        lambda xi, **t: (
            1.2 * np.exp(0.25 * along(SLOPES, t)) - 1.2 * xi + 0.3 * t["t5"] ** 2 + 0.3 * t["t6"] * t["t7"]
        ),
        TWELVE,
    ),
    "twelve_kinked": Case(
        lambda xi, **t: np.minimum(
            1.5 - 1.6 * xi + 0.2 * along(SLOPES, t), 0.4 + 0.2 * along(SLOPES[::-1], t)
        ),
        TWELVE,
    ),
    "laws": Case(
        lambda xi, a, b, c: 1.3 * a / b - 1.3 * xi * (1 + 0.3 * c),
        {"a": stats.lognorm(0.15), "b": stats.norm(1, 0.08), "c": stats.beta(2, 5)},
    ),
    "product": Case(
        lambda xi, a, b: 1.2 - xi + 0.5 * a * b + 3 * (xi - 0.7) * 0.3 * a, {"a": UNIT, "b": UNIT}
    ),
    "dip": Case(
        lambda xi, a, b: 0.8 + 0.1 * b - 1.2 * np.exp(-(((xi - a) / 0.025) ** 2)),
        {"a": (0.5, 0.95), "b": UNIT},
        smooth=False,
    ),
    "dip_in_some": Case(
        lambda xi, a: 1.5 - xi - 1.4 * (a > 0.5) * (abs(xi - 0.73) < 0.02), {"a": UNIT}, smooth=False
    ),
    "jump": Case(lambda xi, a: np.where(xi > 0.87 + 0.1 * a, -0.5, 2.0 - xi), {"a": UNIT}, smooth=False),
    "cliff": Case(
        lambda xi, a, b: np.minimum(2 - 2 * xi + 0.1 * b, 400 * (0.9 + 0.1 * a - xi)),
        {"a": UNIT, "b": UNIT},
        False,
    ),
    "nose": Case(
        lambda xi, a: np.sqrt(np.where(xi < a, a - xi, np.nan)) * 4 - 0.3, {"a": (0.75, 1.1)}, False
    ),
    "low_wind": Case(lambda xi, a: 8 * (xi - 0.55) + 0.5 * a, {"a": UNIT}, False),
}
