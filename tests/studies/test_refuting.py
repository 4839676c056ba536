"""What a backtest refutes and what it does not, with and without updates."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from tests.forecast.synthetic import ar1, synthetic
from tests.forecast.test_updates import DAY, farm
from tests.studies.test_backtest import FARM, HISTORY, LEARN, LIMIT, QUICK, model, run
from udpsa_pandapower import (
    Backtest,
    BayesianRegression,
    History,
    InputError,
    Risk,
    backtest,
    load_forecaster,
)
from udpsa_pandapower.certificate.plants.unknowns import UncertainModel
from udpsa_pandapower.studies.history_forecast import HistorySource


def judged(rows, seed, rho=0.9, spread=1.0, step="h"):
    """A forecast of N(mean, 0.1²), whose true errors are ``spread`` times that."""
    random = np.random.default_rng(seed)
    mean = 0.2 + 0.6 * ndtr(ar1(random, rows, 0.95))
    error = ar1(random, rows, rho) * (spread(mean) if callable(spread) else spread)
    risk, power = ndtr((mean - LIMIT) / 0.1), mean + 0.1 * error
    columns = {"mean_pu": mean, "p_pred": risk, "certified": risk <= 0.1, "measured_pu": power}
    columns |= {"violated": power > LIMIT, "violation": 1.0 * (power > LIMIT)}
    hours = pd.DataFrame(columns, pd.date_range("2031-01-01", periods=rows, freq=step))
    return Backtest(hours.assign(rank_low=ndtr(error) - 1e-13, rank_high=ndtr(error)), {}, 100, Risk(), ())


@pytest.mark.parametrize(("rows", "rho"), [(200, 0.9), (2000, 0.9), (1000, 0.99)])
def test_a_right_forecast_is_seldom_refuted(rows, rho):
    assert sum(not judged(rows, seed, rho).calibrated for seed in range(200)) <= 14


def test_a_wrong_forecast_is_refuted_and_its_side_named():
    assert sum(judged(4000, seed, spread=1.6).too_narrow for seed in range(20)) >= 18
    wide = judged(8000, 0, spread=0.6)
    assert not (wide.calibrated or wide.too_narrow)
    assert "too wide" in str(wide).splitlines()[0]


def test_a_fault_in_one_month_or_at_one_level_is_found():
    month = judged(8760, 0, rho=0.5, spread=np.where(np.arange(8760) < 31 * DAY, 3, 0.9))
    assert any("in 2031-01" in check.name for check in month.refuted_by)
    assert month.by_month["above_99"].iloc[0] == pytest.approx(ndtr(-2.326 / 3), abs=0.06)
    level = judged(8760, 0, rho=0.5, spread=lambda mean: np.where(abs(mean - 0.55) < 0.05, 2.5, 0.85))
    assert level.within_alpha
    assert level.marginal_violation_rate > 0.1
    assert {"violations at marginal times"} <= {check.name for check in level.refuted_by}


@pytest.fixture(scope="module")
def doubled():
    return farm(130, 0, np.where(np.arange(130 * DAY) < 80 * DAY, 0.5, 1))


@pytest.fixture(scope="module")
def refuted(doubled):
    return backtest(model, doubled, BayesianRegression(40), train=0.75)


def test_a_farm_that_grew_is_refuted_until_it_is_updated(doubled, refuted):
    assert refuted.too_narrow
    assert str(refuted).startswith("NOT CALIBRATED")
    assert "ceiling changed" in str(refuted).split("\n\n")[0]
    data = json.loads(json.dumps(refuted.to_dict(), allow_nan=False))
    assert data["calibrated"] is False
    assert sum(month["violations"] for month in data["by_month"]) == data["certified"]["violations"] > 0
    updated = backtest(model, doubled, BayesianRegression(40), train=0.75, update="2D")
    assert updated.calibrated
    assert updated.certified_violation_rate < refuted.certified_violation_rate / 2


def test_the_report_keeps_users_text_as_text(refuted, tmp_path):
    refuted.inputs["net"] = "<script>alert(1)</script>"
    page = refuted.to_html(tmp_path / "b.html")
    assert page == (tmp_path / "b.html").read_text(encoding="utf-8")
    assert refuted.headline in page
    assert page.count("data:image/svg+xml") == 3
    assert "<script" not in page


def test_an_update_never_learns_from_the_future():
    history = synthetic(14 * DAY, 0)
    changed = History(history.power_pu.where(np.arange(len(history)) < 12 * DAY, 0.99), history.features)
    fitted = BayesianRegression(40).fit(history[: 10 * DAY])
    first, second = (backtest(model, each, fitted, update="1D").hours for each in (history, changed))
    same = (first[["mean_pu", "p_pred"]] == second[["mean_pu", "p_pred"]]).all(axis=1)
    assert same.tolist() == [True] * 3 * DAY + [False] * DAY
    assert fitted.training_size == 10 * DAY
    with pytest.raises(InputError, match="such as '1D'"):
        backtest(model, history, fitted, update="often")


def test_strict_fails_a_refuted_forecast_whose_rate_is_within_alpha(tmp_path):
    flags = ("backtest", *FARM, *LEARN, "--train", 0.93, "--sigma", 0.02)
    found = run(*flags, "--json")
    assert (found["within_alpha"], found["calibrated"]) == (True, False)
    assert run(*flags, "--strict", "--report", tmp_path / "b.html", code=3).startswith("NOT CALIBRATED")
    assert "</html>" in (tmp_path / "b.html").read_text(encoding="utf-8")


def test_a_history_is_followed_by_default():
    at = "2025-01-20 12:00"
    notes = HistorySource(**QUICK).forecast_at(at).assumptions
    assert any(note.startswith("In the last 10 day(s), to 2025-01-20 11:00") for note in notes)
    source = HistorySource(**QUICK, update="none")
    once = BayesianRegression(40).fit(source.record.before(at)).forecast(source.record.features.loc[at])
    assert source.forecast_at(at).to_dict() == once.to_dict()


def test_the_daily_job(tmp_path):
    saved, today, table = tmp_path / "f.json", tmp_path / "today.csv", pd.read_csv(HISTORY)
    table = table.rename(columns={"power_mw": "power"})
    table[: 10 * DAY].to_csv(today, index=False)
    run("fit", today, *LEARN[2:], "--rated-mw", 100, "--unit", "MW", "-o", saved)
    table[10 * DAY : 12 * DAY].assign(power=table["power"][: 11 * DAY] / 100).to_csv(today, index=False)
    certify = (
        "certify",
        *FARM,
        "--forecaster-file",
        saved,
        "--history",
        today,
        "--at",
        "2025-01-12 12:00",
        "--no-withstand",
        "--json",
    )
    in_memory = run(*certify)
    job = ("fit", today, "--forecaster-file", saved, "-o", saved)
    assert "rating of 100 MW, not 90" in run(*job, "--rated-mw", 90, code=2)
    facts = run(*job, "--json")
    # A calm day's MW are not taken for per unit.
    assert (facts["new_rows"], facts["max_pu"] < 0.01) == (DAY, True)
    assert run(*job, "--json")["new_rows"] == 0
    assert str(load_forecaster(saved).trained_until) == "2025-01-11 23:00:00"
    assert run(*certify)["forecast"]["means"] == in_memory["forecast"]["means"]
    stale = HistorySource(str(HISTORY), forecaster_file=str(saved), update="none").forecast_at("2025-03-01")
    assert any("48 days older" in note and note.flatters for note in stale.assumptions)


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_violations_of_an_unknown_plant_are_not_those_of_the_nominal_one(is_wrapped):
    """The limit is uniform from 0.55 to 1.25 pu, so the nominal plant never fails."""
    unknown = UncertainModel(lambda limit: lambda xi: model(xi + LIMIT - limit), {"limit": (0.55, 1.25)})
    given = (lambda xi: unknown(xi)) if is_wrapped else unknown
    result = backtest(given, synthetic(400, 0), BayesianRegression(100), sigma_eps=0, train=0.95)
    hours = result.hours
    np.testing.assert_allclose(hours["violation"], ((hours["measured_pu"] - 0.55) / 0.7).clip(0), atol=0.13)
    assert hours["violation"].max() > 0.2
    assert result.group("uncertified")["violations"] > hours["violated"].sum()
    assert "share of the drawn plants" in " ".join(result.reasons)
    assert sum("A dip in the margin" in note for note in result.assumptions) == 1


def test_capacity_and_columns_as_flags(tmp_path):
    dates = ("--history-rated-mw", 180, "--capacity", "2025-01-01=90", "--capacity", "2025-01-09=180")
    study, table = tmp_path / "s.toml", tmp_path / "q.csv"
    run("certify", *FARM, *LEARN, *dates, "--at", "2025-01-04", "--no-withstand", "--save-study", study)
    assert run("certify", study, "--no-withstand", "--json")["forecast"]["cap_pu"] == 0.5
    table.write_text("time,A q10,A q90,B q10,B q90\n2025-01-04 00:00,0.1,0.3,0.5,0.7\n")
    found = run("certify", *FARM, "--forecast", table, "--columns", "B", "--no-withstand", "--json")
    assert found["forecast"]["means"][0] == pytest.approx(0.6)
