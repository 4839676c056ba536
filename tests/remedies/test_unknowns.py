"""Remedies, batches and the command under unknowns. Each answer is certified again by the public way."""

import json
from dataclasses import replace

import pandapower as pp
import pytest
from click.testing import CliRunner

import udpsa_pandapower as udpsa
from tests.certificate.unknown_margins import UNIT, Case
from tests.nets import thevenin_net
from udpsa_pandapower.cli.main import main
from udpsa_pandapower.paper.case import PAPER_FARM

WIND = udpsa.Gaussian(0.71, 0.071, 0.02, 29)
GAIN = {"pll_kp": (100, 150)}
FLAGS = "--mean 0.71 --sigma 0.071 --mean-sigma 0.02 --members 29"


def linear(xi, a, b):
    return 2.55 - 3 * xi + 0.4 * a + 0.03 * b


@pytest.mark.parametrize(("scr", "uncertain"), [(3, None), (1.0, None), (2, GAIN)])
def test_withstand_certifies_at_its_factor_and_not_just_below(scr, uncertain):
    found = udpsa.withstand(udpsa.linearise(thevenin_net(scr), PAPER_FARM, uncertain=uncertain), WIND)
    verdicts = [
        udpsa.run_certification(
            thevenin_net(scr * factor), PAPER_FARM, WIND, uncertain=uncertain
        ).conservative
        for factor in (found.grid_strength, 0.98 * found.grid_strength)
    ]
    assert verdicts == [True, False]
    assert found.scr == pytest.approx(scr * found.grid_strength, rel=1e-4)
    assert ("needs" in str(found)) == (scr == 1)


def test_withstand_needs_a_net():
    with pytest.raises(udpsa.InputError, match="as linearise gave it"):
        udpsa.withstand(lambda xi: [[-1]], WIND)


def test_advice_names_the_unknown_and_a_range_that_certifies():
    model = Case(linear, {"a": UNIT, "b": UNIT}).model
    advice = udpsa.advise(model, WIND)
    found = advice["find_out"]
    assert (advice.certificate.diagnosis, found.first, list(found.ranges)) == ("epistemic", "a", ["a"])
    assert "Up to 10 % of the plants within it may still fail" in found.text
    low, high = found.ranges["a"]
    assert udpsa.certify(Case(linear, {"a": (low, high), "b": UNIT}).model, WIND) == found.certificate
    assert not udpsa.certify(Case(linear, {"a": (low - 0.06, high), "b": UNIT}).model, WIND).conservative
    assert udpsa.certify(model, WIND.capped(advice["curtailment"].cap_pu)).conservative
    assert json.loads(json.dumps(advice.to_dict()))["remedies"][0]["ranges"] == {"a": [low, high]}
    page = advice.certificate.to_html(advice=advice)
    assert "Which plants pass" in page
    assert "for the stated ranges</h1>" in page


def test_advice_names_the_models_that_certify():
    model = udpsa.UncertainModel(
        lambda kind: Case(linear, {}).plant(a=len(kind) - 3, b=0), {"kind": ["x", "good", "better"]}
    )
    assert udpsa.advise(model, WIND, remedies=["find_out"])["find_out"].ranges == {"kind": ["good", "better"]}


def test_a_change_of_plant_holds_for_the_whole_range():
    net, options = thevenin_net(1.25), udpsa.RemedyOptions(max_condenser_mva=40)
    advice = udpsa.advise(
        udpsa.linearise(net, PAPER_FARM), WIND, remedies=["condenser", "pll"], options=options, uncertain=GAIN
    )
    farm = advice["condenser"].farms[0]
    smaller = replace(farm, beside=[replace(farm.beside[0], rated_mva=0.98 * farm.beside[0].rated_mva)])
    assert udpsa.run_certification(net, farm, WIND, uncertain=GAIN).conservative
    assert not udpsa.run_certification(net, smaller, WIND, uncertain=GAIN).conservative
    assert udpsa.run_certification(net, smaller, WIND).conservative
    assert "pll_kp is among the unknowns" in advice.notes[0]


def test_a_batch_and_its_checkpoint_take_unknowns(tmp_path):
    net, path = thevenin_net(1.35), tmp_path / "rows.jsonl"
    row = udpsa.assess(net, [PAPER_FARM], WIND, n_jobs=1, checkpoint=path, uncertain=GAIN).iloc[0]
    cert = udpsa.run_certification(net, PAPER_FARM, WIND, uncertain=GAIN)
    assert (row.p_pred, row.safe_members, row.evaluations) == (
        cert.p_pred,
        cert.safe_members,
        cert.evaluations,
    )
    with pytest.raises(udpsa.InputError, match="checkpoint"):
        udpsa.assess(net, [PAPER_FARM], WIND, n_jobs=1, checkpoint=path, uncertain={"pll_kp": (100, 151)})
    with pytest.raises(udpsa.InputError, match="did you mean"):
        udpsa.assess(net, [PAPER_FARM], WIND, n_jobs=1, uncertain={"pl_kp": (100, 151)})


def test_a_checkpoint_tells_generic_plants_from_the_nominal_one(tmp_path):
    net, few, path = thevenin_net(3), udpsa.Gaussian(0.7, 0.07, 0.02, 2), tmp_path / "rows.jsonl"
    udpsa.assess(net, [udpsa.WindFarm(gen=0, converter=udpsa.ReducedGFL())], few, n_jobs=1, checkpoint=path)
    with pytest.raises(udpsa.InputError, match="checkpoint"):
        udpsa.assess(net, [udpsa.WindFarm(gen=0)], few, n_jobs=1, checkpoint=path)


def run(line):
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_command_takes_ranges_and_saves_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.to_json(thevenin_net(3), "net.json")
    (tmp_path / "slow.toml").write_text('model = "reduced-gfl"\npll_ki = 900.0\n')
    (tmp_path / "saved").mkdir()
    flags = (
        "--uncertain pll_kp=40:80 --uncertain converter=detailed-gfl,slow.toml --criteria australia-automatic"
    )
    printed = json.loads(
        run(f"certify net.json --gen 0 {FLAGS} {flags} --no-withstand --save-study saved/s.toml --json")
    )
    assert (printed["basis"], printed["criteria"]["bands"][-1]["zeta_min"]) == ("ranges", 0.1)
    assert udpsa.Study.read("saved/s.toml").certify().p_a.tolist() == printed["p_a"]
    assert "holds with the grid down to" in run(f"certify net.json --gen 0 --model reduced-gfl {FLAGS}")


def test_a_study_draws_a_whole_models_parameters(tmp_path):
    (tmp_path / "own.py").write_text("def model(xi, decay):\n    return [[-decay]]\n")
    (tmp_path / "study.toml").write_text(
        '[model]\nmodel = "own.py:model"\n[uncertain]\n'
        'decay = {distribution = "norm", loc = 0.2, scale = 0.05}\n'
        "[forecast]\nmean = 0.7\nsigma = 0.07\nmembers = 40\n"
    )
    cert = udpsa.Study.read(tmp_path / "study.toml").certify()
    assert cert.safe_members == sum(decay > 0.14 * (1 + 0.0128) for decay in cert.plants.values["decay"]) < 40
