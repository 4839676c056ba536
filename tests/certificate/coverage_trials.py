"""A posterior whose true safe share is just under 1 − β, so that every pass is a false one."""

import numpy as np
from scipy.special import ndtri

import udpsa_pandapower as udpsa
from tests.certificate.margins import CRITERIA, MarginModel

SAFE_SHARE = 0.899
SIGMA = 0.05
# For g = 0.7 − ξ, a member is safe up to this mean.
SAFE_UP_TO = 0.7 + np.hypot(SIGMA, 0.01) * ndtri(0.1)


def certifier(method, seed=0):
    return udpsa.Certifier(MarginModel(lambda x: 0.7 - x), CRITERIA, seed=seed, method=method)


def false_passes(method, trials, members):
    """With 29 members the exact test's own rate, 0.046, comes closest to γ."""
    shared, passes = certifier(method), 0
    for seed in range(trials):
        forecast = udpsa.Gaussian(SAFE_UP_TO - 0.02 * ndtri(SAFE_SHARE), SIGMA, 0.02, members, seed)
        passes += (certifier(method, seed) if method == "paper" else shared).certify(forecast).conservative
    return passes
