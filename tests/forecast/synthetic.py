"""Wind whose true mean is known."""

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr

from udpsa_pandapower import History

SIGMA = 0.07
PROBES = np.array([5.0, 6.5, 8.0, 9.5, 11.0])


def true_mean(speed):
    return 0.2 + 0.6 / (1 + np.exp(-(speed - 8) / 1.5))


def ar1(random, rows, rho):
    """Stationary, with unit variance."""
    shocks = random.standard_normal(rows)
    shocks[1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], shocks)


def synthetic(rows, seed, rho=0.0, wind_rho=0.0):
    random = np.random.default_rng(seed)
    speed = 3 + 10 * ndtr(ar1(random, rows, wind_rho))
    return History((true_mean(speed) + SIGMA * ar1(random, rows, rho)).clip(0, 1), {"speed": speed})


def covered(forecaster):
    """At each probe, whether the members' central 90 % holds the true mean."""
    low, high = np.quantile(forecaster.means(PROBES), [0.05, 0.95], axis=1)
    return (low <= true_mean(PROBES)) & (true_mean(PROBES) <= high)
