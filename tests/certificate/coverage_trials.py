"""A posterior whose true safe share is just under 1 − β, so that every pass is a false one."""

import numpy as np
from scipy.special import ndtri

import udpsa_pandapower as udpsa
from tests.certificate.margins import CRITERIA, MarginModel

SAFE_SHARE = 0.899
SIGMA = 0.05
STEP = 0.002
# For g = 0.7 − ξ, a member is safe up to this mean.
SAFE_UP_TO = 0.7 + np.hypot(SIGMA, 0.01) * ndtri(0.1)


def certifier(method, seed=0):
    return udpsa.Certifier(MarginModel(lambda x: 0.7 - x), CRITERIA, seed=seed, method=method)


def false_passes(method, trials, members):
    """With 29 members the exact test's own rate, 0.046, comes closest to γ.

    The posterior is Gaussian, rounded down to steps so that trials share model calls. That keeps
    its safe share, and puts the nearest unsafe members a hair beyond the limit.
    """
    rng, passes = np.random.default_rng(0), 0
    for trial in range(trials):
        if trial % 100 == 0:
            shared = certifier(method, seed=trial)
        beyond = 0.02 * (rng.standard_normal(members) - ndtri(SAFE_SHARE))
        means = SAFE_UP_TO + 1e-6 + STEP * np.floor(beyond / STEP)
        passes += shared.certify(udpsa.Ensemble(means, SIGMA)).conservative
    return passes
