"""Real certificates and batches, each worked out once."""

from functools import cache

import numpy as np
import pandas as pd

import udpsa_pandapower as udpsa
from tests.nets import thevenin_net, two_farms_net
from tests.remedies.shapes import falling
from udpsa_pandapower.paper.case import PAPER_CONVERTER, PAPER_FARM

WIND = udpsa.Gaussian(0.71, 0.071, 0.02, members=40)
FARMS = [udpsa.WindFarm(row, converter=PAPER_CONVERTER) for row in (0, 1)]


def _ring(zeta_min, forecast=WIND):
    return udpsa.run_certification(two_farms_net(), FARMS[0], forecast, udpsa.Criteria(zeta_min=zeta_min))


def _never(xi):
    raise udpsa.NoOperatingPoint("the power flow has no solution")


def _unscanned(xi):
    raise udpsa.Undecided("Scan at a higher power.")


_CERTIFICATES = {
    "certified": lambda: _ring(0.05),
    "aleatoric": lambda: _ring(0.25),
    "too_few_members": lambda: _ring(0.05, udpsa.Ensemble([0.7], 0.07)),
    "epistemic": lambda: udpsa.certify(falling(0.81), WIND),
    "unstable": lambda: udpsa.run_certification(thevenin_net(), PAPER_FARM, WIND),
    "nose": lambda: udpsa.run_certification(
        thevenin_net(), udpsa.WindFarm(gen=0, control="q", converter=udpsa.ReducedGFL()), WIND
    ),
    "generic": lambda: udpsa.run_certification(
        thevenin_net(1.5), udpsa.WindFarm(gen=0), udpsa.Gaussian(0.85, 0.05, 0.02, 29)
    ),
    "never": lambda: udpsa.certify(_never, WIND),
    "undecided": lambda: udpsa.certify(_unscanned, WIND),
    "capped": lambda: udpsa.certify(falling(0.8), WIND.capped(0.7)),
    "no_spread": lambda: udpsa.certify(falling(0.8), udpsa.Ensemble([1.0] * 30, 0.0)),
    "paper": lambda: udpsa.certify(falling(0.9), udpsa.Gaussian(0.7, 0.07, 0.02, members=3), method="paper"),
    "joint": lambda: udpsa.certify(
        lambda xi: np.array([[-0.14 * (2.5 - xi[0] - xi[1])]]),
        udpsa.Gaussian([0.7, 0.6], [0.07, 0.05], 0.01, members=8, correlation=0.5),
        max_evaluations=200,
    ),
}
KINDS = tuple(_CERTIFICATES)


@cache
def certificate(kind):
    return _CERTIFICATES[kind]()


@cache
def report(kind):
    return certificate(kind).to_html()


@cache
def batch():
    """North passes until 02:00; south also has an outage that cuts it off."""
    times = pd.date_range("2025-03-01", periods=3, freq="h")
    hours = {
        time: udpsa.Gaussian(mean, 0.03, 0.01, members=40)
        for time, mean in zip(times, (0.2, 0.3, 0.9), strict=True)
    }
    criteria = udpsa.Criteria(zeta_min=0.22)
    return udpsa.assess(two_farms_net(), FARMS, hours, criteria, nminus1_cases="trafo", n_jobs=1)
