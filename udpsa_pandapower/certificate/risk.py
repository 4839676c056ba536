"""The accepted risk, and the Clopper-Pearson bound that is held against it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtr

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower._checks import number

# Tails are integrated out to a mass of 1e-12.
_LEAST_ALPHA = 1e-10


@dataclass(frozen=True)
class Risk:
    """The (α, β, γ) of a certificate.

    A member is safe if its probability of inadequate damping is at most ``alpha``. The certificate
    states that all but a share ``beta`` of the posterior is safe, with confidence 1 − ``gamma``.
    """

    alpha: float = 0.1
    beta: float = 0.1
    gamma: float = 0.05

    def __post_init__(self) -> None:
        for name in ("alpha", "beta", "gamma"):
            object.__setattr__(self, name, number(name, getattr(self, name), above=0, below=1))
        number("alpha", self.alpha, at_least=_LEAST_ALPHA)

    @property
    def members_needed(self) -> int:
        """The smallest ensemble that can be certified, which then has to be safe throughout."""
        return max(math.ceil(math.log(self.gamma) / math.log1p(-self.beta)), 1)


def lower_bound(successes: int, trials: int, level: float) -> float:
    """The one-sided Clopper-Pearson bound, which lies above the true share with probability ``level``."""
    return float(betaincinv(successes, trials - successes + 1, level)) if successes else 0.0


def upper_bound(failures: ArrayLike, trials: ArrayLike, level: float) -> Floats:
    """The same from above."""
    successes = np.subtract(trials, failures)
    return np.where(successes > 0, 1 - betaincinv(np.maximum(successes, 1), np.add(failures, 1), level), 1)


def failure_probability(g: Floats, sigma_eps: float) -> Floats:
    """P(g + ε < 0)."""
    return ndtr(-g / sigma_eps) if sigma_eps else np.asarray(g < 0, dtype=float)
