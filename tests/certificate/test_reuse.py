"""A ``Certifier`` kept from hour to hour."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import udpsa_pandapower as udpsa
from tests.certificate.margins import CRITERIA, MarginModel, certify_margin


def fold(x):
    return np.where(x < 0.76, np.sqrt(abs(0.76 - x)) - 0.1, np.nan)


def hours(count):
    rng = np.random.default_rng(0)
    return [udpsa.Gaussian(rng.random(), rng.choice([0, 0.01, 0.07, 0.1]), 0.02, 40, k) for k in range(count)]


@pytest.mark.parametrize("g", [np.cos, fold])
def test_reused_certifier_equals_a_fresh_one_and_repeats_no_call(g):
    model = MarginModel(g)
    certifier = udpsa.Certifier(model, CRITERIA)
    for forecast in hours(40):
        fresh = MarginModel(g)
        cert = udpsa.certify(fresh, forecast, CRITERIA)
        assert certifier.certify(forecast) == cert
        assert cert.evaluations == len(fresh.asked)
    assert certifier.calls == len(model.asked) == len(set(model.asked)) < 100


def test_used_certifier_can_be_sent_to_another_process():
    certifier, (first, second) = udpsa.Certifier(MarginModel(fold), CRITERIA), hours(2)
    certifier.certify(first)
    assert pickle.loads(pickle.dumps(certifier)).certify(second) == certify_margin(fold, second)


def test_default_method_loads_no_heavy_library():
    script = (
        "import sys, udpsa_pandapower as udpsa\n"
        "str(udpsa.certify(lambda xi: [[xi - 2]], udpsa.Gaussian(0.7, 0.07, 0.02)))\n"
        "print([m for m in ('chaospy', 'sklearn', 'pandas', 'scipy.stats') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
