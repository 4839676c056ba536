import json

import numpy as np
import pytest

import udpsa_pandapower as udpsa
from tests.certificate.margins import CRITERIA, MarginModel, brute_force, table_of

FORECAST = udpsa.Gaussian(0.7, 0.07, 0.02, members=8)


@pytest.mark.parametrize(
    "g", [lambda x: 0.65 - x**2, lambda x: np.where(x < 0.8, np.sqrt(abs(0.8 - x)), np.nan)]
)
def test_monte_carlo_matches_brute_force_within_its_stated_error(g):
    check, truth = udpsa.cross_check(MarginModel(g), FORECAST, CRITERIA), brute_force(g, FORECAST, 0.01)
    for row, true in ((check.p_pred, truth.p_a.mean()), (check.au, truth.au), (check.eu, truth.eu)):
        assert abs(row.monte_carlo - true) <= 4 * row.standard_error < true
    assert check.agrees
    assert "agrees" in str(check)
    assert json.loads(json.dumps(check.to_dict(), allow_nan=False))["format_version"] == 1


def test_dips_that_the_certificate_missed_are_reported():
    comb = MarginModel(lambda x: np.where(abs(40 * x % 1 - 0.5) < 0.2, -0.5, 1.0))
    check = udpsa.cross_check(comb, FORECAST, CRITERIA)
    assert not check.p_pred.agrees
    assert "DISAGREES" in str(check)


def test_large_joint_ensemble_is_thinned():
    forecast = udpsa.Gaussian([0.5, 0.6], 0.05, 0.02, correlation=0.5)
    check = udpsa.cross_check(MarginModel(lambda x: 1.25 - x.sum()), forecast, CRITERIA, members=4)
    assert (check.members, check.evaluations, check.agrees) == (4, 4 * 256, True)


def test_table_is_refused():
    with pytest.raises(udpsa.InputError, match="table"):
        udpsa.cross_check(table_of(MarginModel(np.cos), np.linspace(0, 1, 41)), FORECAST)
