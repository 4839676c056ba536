"""A black box with unknown parameters, against closed forms."""

import json
import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.stats import binom

import udpsa_pandapower as udpsa
from tests.certificate.random_unknowns import random_case
from tests.certificate.unknown_margins import CASES, UNIT, Case
from udpsa_pandapower.certificate.plants.looks import looks
from udpsa_pandapower.errors import Undecided

WIND = udpsa.Gaussian(0.71, 0.071, 0.02, 40)
MANY = udpsa.Gaussian(0.71, 0.071, 0.02)
LINEAR = CASES["linear"]


@pytest.mark.parametrize("name", CASES)
def test_no_member_is_below_the_truth_and_the_shares_are_true(name):
    case = CASES[name]
    cert = udpsa.certify(case.model, WIND)
    truth = case.true_p_a(cert)
    assert (cert.p_a >= truth - 1e-9).all()
    assert (cert.p_a <= 1.25 * truth + 0.025).all()
    assert cert.safe_members >= np.count_nonzero(truth <= 0.098)
    assert cert.p_floor == pytest.approx(np.median(case.true_p_a(cert, [WIND.means.mean()] * 40)), abs=0.025)
    if case.stable:
        assert cert.eu_sources == pytest.approx(case.true_shares(WIND, 256, 4), abs=0.05)
    if case.smooth:
        assert cert.evaluations <= max(12, 7 + len(case.uncertain)) * 40


@pytest.mark.parametrize(("kind", "seed"), [("kink", 6), ("jump", 7), ("dip_in_some", 6)])
def test_steps_and_long_tails_get_their_true_shares(kind, seed):
    case, forecast = random_case(kind, seed)
    cert = udpsa.certify(case.model, forecast, seed=seed)
    assert (cert.p_a >= case.true_p_a(cert) - 1e-9).all()
    assert cert.eu_sources == pytest.approx(case.true_shares(forecast, 256, 4), abs=0.05)


@pytest.mark.parametrize("width", [0.55, 2])
def test_a_long_tail_does_not_swell_its_share(width):
    def g(xi, a, b):
        return 4 + 0.1 * np.log(a) / width + 0.1 * np.sqrt(3) * b

    cert = udpsa.certify(Case(g, {"a": stats.lognorm(width), "b": UNIT}).model, WIND)
    assert cert.eu_sources == pytest.approx({"a": 0.5, "b": 0.5, "forecast": 0}, abs=0.02)


def test_ample_generic_plants_take_few_calls_and_a_dip_in_a_far_tail_still_counts():
    ample = Case(lambda xi, a: 9 + a - xi, {"a": UNIT}).model
    assert udpsa.certify(ample, WIND).evaluations <= 12 * 40
    ample.unknowns = replace(ample.unknowns, generic=True)
    assert udpsa.certify(ample, WIND).evaluations < 7 * 40
    case = Case(lambda xi, a: 9 + a - 10.5 * (abs(xi - 0.93) < 0.02), {"a": UNIT})
    cert = udpsa.certify(case.model, WIND)
    assert (cert.p_a >= case.true_p_a(cert) - 1e-9).all()


@pytest.mark.parametrize("members", [40, 1000])
def test_a_refusal_by_one_call_a_plant_is_the_full_tests(members):
    forecast, seen = udpsa.Gaussian(0.71, 0.071, 0.02, members), set()
    for limit in (0.8, 0.88, 0.92, 1.1):
        model = Case(lambda xi, a, limit=limit: 3 * (limit + 0.1 * a - xi), {"a": UNIT}).model
        certifier = udpsa.Certifier(model, resolution=0.05)
        refuted, calls = certifier.refutes(forecast), certifier.calls
        cert = certifier.certify(forecast)
        seen.add((refuted, cert.conservative))
        assert calls < cert.evaluations / 2
        assert certifier.passes(forecast) == cert.conservative
    assert {(True, False), (False, True)} <= seen
    assert (True, True) not in seen


def test_a_hopeless_population_is_given_up_but_ranges_are_not():
    def certify(law):
        return udpsa.certify(udpsa.UncertainModel(lambda a: LINEAR.plant(a=a, b=0), {"a": law}), WIND)

    cert = certify(SimpleNamespace(draw=lambda rng: rng.uniform(-5, -3)))
    assert (cert.diagnosis, cert.members, cert.safe_members, cert.lower_bound) == ("aleatoric", 8, 0, 0)
    assert certify((-5, -3)).members == 40
    assert certify(SimpleNamespace(draw=lambda rng: rng.uniform(-2, 2))).members == 40


@pytest.mark.parametrize(
    "forecast",
    [
        udpsa.Gaussian(0.95, 0.1, 0.03, 30),
        udpsa.Gaussian(0.1, 0.3, 0.03, 30),
        udpsa.Gaussian(0.8, 0.1, 0.02, 30).capped(0.83),
        udpsa.Gaussian(0.8, 0.003, 0.05, 30),
        udpsa.Gaussian(0.8, 0, 0.05, 30),
        udpsa.Ensemble(np.full(30, 0.85), 0),
    ],
    ids=["at_rated", "at_zero", "capped", "narrow", "no_weather", "certain"],
)
def test_clipped_and_narrow_weather(forecast):
    case = Case(lambda xi, a: np.minimum(2.55 - 3 * xi, 9 * xi - 0.1) + 0.15 * a, {"a": UNIT})
    cert = udpsa.certify(case.model, forecast)
    truth = case.true_p_a(cert)
    assert (cert.p_a >= truth - 0.004 * (forecast.sigma == 0) - 1e-9).all()  # the truth's own steps
    assert (cert.p_a <= 1.25 * truth + 0.025).all()


@pytest.mark.parametrize("members", [29, 40, 59, 60, 100, 180, 1000])
@pytest.mark.parametrize(
    "risk", [udpsa.Risk(), udpsa.Risk(beta=0.02, gamma=0.01), udpsa.Risk(beta=0.5, gamma=0.3)]
)
def test_the_sequential_test_keeps_gamma(members, risk):
    def chance(unsafe_share):
        going, seen, passed = np.ones(1), 0, 0.0
        for look in looks(members, risk):
            going = np.convolve(
                going, binom.pmf(np.arange(look.pairs - seen + 1), look.pairs - seen, unsafe_share)
            )
            passed, seen = passed + going[: look.passes + 1].sum(), look.pairs
            going[: look.passes + 1] = going[look.goes_on + 1 :] = 0
        return passed

    assert chance(risk.beta) <= risk.gamma
    assert chance(0) == (members >= risk.members_needed)
    if members * risk.beta >= 40:
        assert chance(0.3 * risk.beta) > 0.95


def test_a_narrow_dip_in_a_quarter_of_the_plants_is_found():
    model = CASES["dip_in_some"].model
    assert not any(udpsa.Certifier(model, seed=seed).passes(WIND) for seed in range(12))


@pytest.mark.parametrize("level", [1, 5])
@pytest.mark.parametrize(("calls", "least"), [(None, 0.7), (25, 1)])
def test_a_dip_that_holds_alpha_meets_a_call_in_most_plants(level, calls, least):
    """At 0.7, a tenth of 40 plants all escape about once in 20 times."""
    called = {}

    def g(xi, a):
        called.setdefault(a, []).append(xi)
        return level

    forecast = udpsa.Gaussian(0.71, 0.071, 0, 40)
    assert udpsa.Certifier(Case(g, {"a": UNIT}).model, max_evaluations=calls).passes(forecast)
    for below in np.linspace(0.002, 0.895, 60):
        low, high = stats.norm.ppf([below, below + 0.101], 0.71, 0.071)
        hits = [any(low < xi < max(high, low + 0.0251) for xi in each) for each in called.values()]
        assert np.mean(hits) >= least


def test_each_member_has_a_plant_of_its_own():
    built = []

    def build(a):
        built.append(a)
        return Case(lambda xi: 1.0 if a > 0.04 else -0.5, {}).plant()

    cert = udpsa.certify(udpsa.UncertainModel(build, {"a": (0, 1)}), MANY, seed=2)
    assert cert.members > 40
    assert len(set(cert.plants.members)) == len(set(cert.plants.values["a"])) == cert.members == len(cert.p_a)
    assert list(cert.plants.values["a"]) == built[: cert.members]
    assert cert.safe_members == sum(a > 0.04 for a in built[: cert.members])
    assert cert.conservative == (cert.lower_bound >= 0.9)


def test_sorted_members_are_not_taken_in_their_order():
    forecast = udpsa.Ensemble(np.sort(udpsa.Gaussian(0.71, 0.03, 0.1).means), 0.03)
    assert not udpsa.certify(LINEAR.model, forecast).conservative


def test_a_choice_among_models_is_examined_once_for_each():
    plants = [Case(lambda xi, g=g: g - xi, {}).plant() for g in (2.0, 1.5, 0.6)]
    model = udpsa.UncertainModel(lambda plant: plant, {"plant": {"choice": plants, "weights": [5, 3, 2]}})
    cert = udpsa.certify(model, MANY)
    assert cert.diagnosis == "epistemic"
    assert cert.evaluations < 150
    assert cert.plants.ranking[0].name == "plant"
    assert cert.eu_sources["plant"] > 0.99


@pytest.mark.parametrize(
    ("given", "low", "high"),
    [
        (lambda: stats.uniform(0.2, 0.3), 0.2, 0.5),
        (lambda: pytest.importorskip("chaospy").Uniform(0.2, 0.5), 0.2, 0.5),
        (lambda: {"distribution": "uniform", "loc": 0.2, "scale": 0.3}, 0.2, 0.5),
        (lambda: [0.2, 0.5], 0.2, 0.5),
    ],
)
def test_every_spelling_of_a_law_draws_the_same_plants(given, low, high):
    found, expected = (
        udpsa.certify(Case(LINEAR.g, {"b": UNIT, "a": a}).model, WIND) for a in (given(), (low, high))
    )
    assert found.plants.values["a"] == pytest.approx(expected.plants.values["a"])


def test_fixed_values_are_one_stated_plant():
    cert = udpsa.certify(Case(LINEAR.g, {"a": 0.5, "b": (1, 1)}).model, WIND)
    assert cert == udpsa.certify(LINEAR.plant(a=0.5, b=1), WIND)
    assert (cert.basis, cert.eu_sources) == ("stated", {"forecast": 1.0})
    assert "one stated plant" in str(cert).splitlines()[0]


def test_the_verdicts_ranking_sees_through_the_unstable_tail():
    def g(xi, a, b):
        return np.minimum(0.3 + 0.5 * a, 1 - 2000 * np.maximum(xi - 0.85, 0) * (1.01 + b))

    cert = udpsa.certify(Case(g, {"a": UNIT, "b": UNIT}).model, WIND)
    assert next(iter(cert.eu_sources)) == "b"
    assert cert.plants.ranking[0].name == "a"
    assert "Find out a first" in " ".join(str(cert).split())
    assert "stated ranges" in str(cert).splitlines()[0]


def test_a_reused_certifier_gives_the_same_certificate_without_new_calls():
    certifier = udpsa.Certifier(LINEAR.model)
    certifier.certify(udpsa.Gaussian(0.4, 0.1, 0.02))
    cert, calls = certifier.certify(WIND), certifier.calls
    assert cert == udpsa.certify(LINEAR.model, WIND) == certifier.certify(WIND)
    assert certifier.calls == calls
    assert udpsa.Certificate.from_dict(json.loads(json.dumps(cert.to_dict(), allow_nan=False))) == cert
    assert pickle.loads(pickle.dumps(cert)) == cert


def test_a_plant_that_cannot_run_fails_and_one_that_crashes_stops_the_run():
    def build(a, error):
        if a > 0.5:
            raise error("no")
        return LINEAR.plant(a=1, b=1)

    cert = udpsa.certify(udpsa.UncertainModel(build, {"a": (0, 1), "error": [udpsa.NoOperatingPoint]}), WIND)
    assert cert.p_no_operating_point == pytest.approx(
        np.mean(np.array(cert.plants.values["a"]) > 0.5), abs=1e-3
    )
    assert not cert.conservative
    assert (
        udpsa.certify(udpsa.UncertainModel(build, {"a": (0, 1), "error": [Undecided]}), WIND).diagnosis
        == "undecided"
    )
    with pytest.raises(udpsa.ModelError, match=r"the plant with a 0\.\d+ could not be built: KeyError"):
        udpsa.certify(udpsa.UncertainModel(build, {"a": (0, 1), "error": [KeyError]}), WIND)


def test_a_joint_forecast_bounds_each_plants_tail():
    joint = udpsa.Gaussian([0.7, 0.72], 0.1, 0.02, 29, correlation=0)
    model = udpsa.UncertainModel(
        lambda a: Case(lambda xi: 3 * (1.0 + 0.3 * a - np.mean(xi)), {}).plant(), {"a": UNIT}
    )
    cert = udpsa.certify(model, joint, max_evaluations=110)
    limit = 1.0 + 0.3 * np.array(cert.plants.values["a"])
    truth = stats.norm.sf(limit, joint.means.mean(axis=1), 0.1 / np.sqrt(2)) * (limit < 1)
    assert (cert.p_a >= truth).all()
    assert 0 < cert.safe_members < 29
    assert cert.confidence == pytest.approx(0.949)
    assert cert.eu_sources["a"] > 0.9
    assert cert.p_floor == pytest.approx(np.median(truth), abs=0.02)
    assert "at most" in str(cert)


def test_the_papers_method_takes_unknowns():
    few = udpsa.Gaussian(0.75, 0.071, 0.02, 6)
    cert = udpsa.certify(LINEAR.model, few, method="paper")
    assert (cert.p_a >= LINEAR.true_p_a(cert)).all()
    assert cert.evaluations > 6 * 40
    assert 0.949 <= cert.confidence < 0.95


def test_the_cross_check_meets_the_same_plants():
    check = udpsa.cross_check(LINEAR.model, udpsa.Gaussian(0.8, 0.071, 0.02), members=12)
    assert check.agrees
    assert check.p_pred.monte_carlo == pytest.approx(check.p_pred.certificate, abs=0.03)


def test_a_wrapper_may_not_hide_the_ranges():
    class Wrapper:
        def __init__(self, inner):
            self.inner = inner

        def __call__(self, xi):
            return self.inner(xi)

    with pytest.raises(udpsa.InputError, match="Wrapper wraps a model with unknowns"):
        udpsa.certify(Wrapper(LINEAR.model), WIND)


@pytest.mark.parametrize(
    ("uncertain", "message"),
    [
        ({"gian": (1, 2)}, "did you mean 'gain'"),
        ({"gain": (2, 1)}, "from 2 down to 1"),
        ({"gain": (1, np.inf)}, "finite"),
        ({"gain": (1, 2, 3)}, r"\(low, high\)"),
        ({"gain": (1, "2")}, "must be a number"),
        ({"gain": "1:2"}, "must be a range"),
        ({"gain": []}, "one or more options"),
        ({"gain": stats.norm(1, -1)}, "no finite quantiles"),
        ({"gain": stats.lognorm}, "no quantiles"),
        ({"gain": {"distribution": "lognrom"}}, "did you mean 'lognorm'"),
        ({"gain": {"distribution": "lognorm"}}, "takes s, loc, scale"),
        ({"gain": {"choice": [1, 2], "weights": [1]}}, "as many weights"),
        ({}, "missing a required argument"),
        ([("gain", (1, 2))], "must be a dict"),
    ],
)
def test_bad_unknowns_are_named(uncertain, message):
    with pytest.raises(udpsa.InputError, match=message):
        udpsa.UncertainModel(lambda gain: None, uncertain)
