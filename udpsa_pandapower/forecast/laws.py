"""The aleatoric layer: the law of wind power ξ given a member's mean φ."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower._checks import choice, number
from udpsa_pandapower.forecast.conditional import ConditionalLaw


class AleatoricLaw(Protocol):
    """The law of ξ before clipping: what lies below 0 or above 1 is the mass at 0 or at rated power.

    It has no atoms of its own, unless ``sigma`` is 0. Arguments broadcast against each other.
    A law whose density jumps lists the germs of those knots as ``germs``.
    """

    @property
    def sigma(self) -> float:
        """A typical standard deviation in pu; 0 only if ξ equals the mean for certain."""

    def germ_map(self, germ: Floats, mean: Floats) -> Floats:
        """T(u, φ), rising in the standard-normal germ u."""

    def cdf(self, xi: Floats, mean: Floats) -> Floats:
        """P(T(u, φ) ≤ ξ)."""

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON that describes the law in full."""


@dataclass(frozen=True)
class GaussianLaw:
    """The paper's law: T(u, φ) = φ + σ_w·u."""

    sigma: float

    def germ_map(self, germ: Floats, mean: Floats) -> Floats:
        return mean + self.sigma * germ

    def cdf(self, xi: Floats, mean: Floats) -> Floats:
        if self.sigma == 0:
            return np.asarray(xi >= mean, dtype=float)
        return ndtr((xi - mean) / self.sigma)

    def to_dict(self) -> dict[str, Any]:
        return {"kind": "gaussian", "sigma": self.sigma}


def law_from_dict(data: dict[str, Any]) -> AleatoricLaw:
    """The law that ``to_dict`` described."""
    choice("kind of law", data["kind"], ("gaussian", "conditional"))
    if data["kind"] == "conditional":
        return ConditionalLaw(data["levels"], data["germs"], data["offsets"], data["sigma"])
    return GaussianLaw(number("sigma", data["sigma"], at_least=0))
