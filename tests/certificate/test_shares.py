"""The shares of EU where they are hard to settle. The true ones are ``true_shares`` at 16,384 points."""

import numpy as np
import pytest

import udpsa_pandapower as udpsa
from tests.certificate.random_unknowns import random_case
from tests.certificate.unknown_margins import UNIT, Case

WIND = udpsa.Gaussian(0.71, 0.071, 0.02, 40)
STEP = Case(lambda xi, a, b, c: 2 - 0.3 * xi + 0.1 * c - 0.5 * (a + b > 0.9), dict.fromkeys("abc", UNIT))


def shares(cert, case):
    return [cert.eu_sources[name] for name in (*case.uncertain, "forecast")]


@pytest.mark.parametrize(
    ("kind", "seed", "truth"),
    [
        ("jump", 116, [0.067, 0.046, 0.336, 0.051, 0.275, 0.001, 0.06, 0, 0.073, 0.003, 0.088]),
        ("rare_dip", 107, [0.579, 0.238, 0.059, 0.001, 0.109, 0.003, 0.012]),
    ],
)
def test_a_moving_jump_and_a_rare_dip_are_traced(kind, seed, truth):
    case, forecast = random_case(kind, seed)
    certifier = udpsa.Certifier(case.model, seed=seed)
    cert = certifier.certify(forecast)
    assert shares(cert, case) == pytest.approx(truth, abs=0.05)
    assert cert.evaluations == certifier.calls
    assert not any("shares of EU" in note for note in cert.assumptions)


def test_a_few_well_chosen_plants_settle_a_kink_within_twelve_calls():
    case, forecast = random_case("kink", 102)
    cert = udpsa.certify(case.model, forecast, seed=102)
    assert shares(cert, case) == pytest.approx([0.006, 0.73, 0.196, 0.054, 0.015], abs=0.05)
    assert cert.evaluations <= 12 * 40


@pytest.mark.parametrize("seed", range(2))
def test_a_step_across_a_plane_in_ten_unknowns_is_shared_by_those_that_place_it(seed):
    """The plane halves four alike unknowns, so each has a quarter of the step's variance."""
    case = Case(
        lambda xi, **t: 2 - 0.3 * xi + 0.1 * t["t9"] - 0.3 * (t["t0"] - t["t3"] + t["t4"] - t["t7"] > 0),
        {f"t{k}": UNIT for k in range(10)},
    )
    parts = np.zeros(11)
    parts[[0, 3, 4, 7]], parts[9], parts[10] = 0.3**2 / 16, 0.01 / 3, 0.09 * WIND.means.var()
    cert = udpsa.certify(case.model, WIND, seed=seed)
    assert shares(cert, case) == pytest.approx(parts / parts.sum(), abs=0.025)
    assert cert.plants.share_error < 0.05


@pytest.mark.parametrize(
    ("is_inside", "chance"),
    [
        # Near 0 the sum of three has the density (3 − x²)/8.
        (lambda a, b, c: abs(a - b + c) < 0.4, (3 * 0.4 - 0.4**3 / 3) / 4),
        (lambda a, b, c: a**2 + b**2 + c**2 < 1, np.pi / 6),
    ],
    ids=["slab", "ball"],
)
def test_two_steps_or_a_curved_one_are_shared_alike_by_unknowns_that_are_alike(is_inside, chance):
    case = Case(
        lambda xi, a, b, c, d, e, f: 2 - 0.3 * xi + 0.2 * d - 0.3 * is_inside(a, b, c),
        dict.fromkeys("abcdef", UNIT),
    )
    parts = np.array([0.3**2 * chance * (1 - chance) / 3] * 3 + [0.04 / 3, 0, 0, 0.09 * WIND.means.var()])
    assert shares(udpsa.certify(case.model, WIND), case) == pytest.approx(parts / parts.sum(), abs=0.05)


def test_shares_that_the_calls_leave_open_are_called_so():
    certifier = udpsa.Certifier(STEP.model, max_evaluations=8)
    cert = certifier.certify(WIND)
    assert certifier.calls <= 8 * 40
    # The step has a chance of 1.1²/8, and a and b share it equally.
    parts = np.array([0.25 * 0.15125 * 0.84875 / 2] * 2 + [0.01 / 3, 0.09 * WIND.means.var()])
    error = cert.plants.share_error
    assert error > 0.05
    assert shares(cert, STEP) == pytest.approx(parts / parts.sum(), abs=error)
    (note,) = (note for note in cert.assumptions if "shares of EU" in note)
    assert f"{error:.2f}" in note
    assert note.lifted_by == "max_evaluations"
    assert f"each may be off by {100 * error:.0f} points" in " ".join(str(cert).split())

    stored = cert.to_dict()
    assert udpsa.Certificate.from_dict(stored) == cert
    del stored["plants"]["share_error"]
    assert udpsa.Certificate.from_dict(stored).plants.share_error is None
