"""farms, modes and certify."""

import math
import subprocess
import sys
from pathlib import Path

import pandapower as pp
import pytest

import udpsa_pandapower as udpsa
from tests.nets import thevenin_net
from udpsa_pandapower.grid.files.notes import add_notes, assumed_frequency

WIND = "--mean 0.71 --sigma 0.071 --mean-sigma 0.02"
FORECAST = udpsa.Gaussian(0.71, 0.071, 0.02)
PAPER = "thevenin.json --gen 0 --pll-kp 125.5 --pll-ki 40000"


def test_farms(udpsa_command):
    pp.to_json(thevenin_net(), "thevenin.json")
    (farm,) = udpsa_command("farms thevenin.json --json")["farms"]
    assert (farm["table"], farm["element"], farm["rated_mw"]) == ("gen", 0, 100)
    assert farm["scr"] == pytest.approx(1.2)
    assert "sgen 1  South Bay" in udpsa_command("farms coast.json")
    assert "No sgen or gen is labelled as wind" in udpsa_command("farms case9")


def test_farms_says_what_the_file_left_open(udpsa_command):
    net = thevenin_net()
    add_notes(net, [assumed_frequency("The case")])
    pp.to_json(net, "noted.json")
    assert "can flatter the result:\n  - The case does not store its" in udpsa_command("farms noted.json")


def test_modes(udpsa_command):
    pp.to_json(thevenin_net(), "thevenin.json")
    mode = udpsa_command(f"modes {PAPER} --at 0.71 --network static --json")["modes"][0]
    assert (mode["frequency_hz"], mode["damping_ratio"]) == pytest.approx((27.7, 0.284), rel=2e-3)
    assert mode["halving_time_s"] == pytest.approx(math.log(2) / -mode["eigenvalue"][0])
    first = udpsa_command(f"modes {PAPER} --at 0.9").splitlines()[2]
    assert all(word in first for word in ("-0.04", "never", "unstable", "gen0.theta"))


def test_certify_equals_the_function(udpsa_command):
    printed = udpsa_command(f"certify coast.json --sgen 0 {WIND} --model reduced-gfl --zeta-min 0.79 --json")
    criteria = udpsa.Criteria(zeta_min=0.79)
    expected = udpsa.run_certification(
        pp.from_json("coast.json"), udpsa.WindFarm(sgen=0, converter=udpsa.ReducedGFL()), FORECAST, criteria
    )
    assert 0.01 < printed["p_pred"] < 0.99
    assert printed["p_a"] == expected.p_a.tolist()
    assert udpsa.GridCertificate.from_dict(printed).farms == expected.farms


def test_exit_codes(udpsa_command):
    assert "CERTIFIED: adequately" in udpsa_command("certify study.toml --no-withstand --strict")
    assert "NOT CERTIFIED (aleatoric)" in udpsa_command("certify study.toml --no-withstand --zeta-min 0.9")
    assert "NOT CERTIFIED" in udpsa_command("certify study.toml --no-withstand --zeta-min 0.9 --strict", 3)


def test_two_farms_with_their_own_forecasts(udpsa_command):
    line = "certify coast.json --sgen 0 --sgen 1 --mean 0.7 --mean 0.5 --sigma 0.05 --correlation 0.6"
    printed = udpsa_command(f"{line} --mean-sigma 0.01 --members 40 --model reduced-gfl --json")
    assert [farm["name"] for farm in printed["farms"]] == ["North Cape", "South Bay"]
    assert printed["forecast"]["correlation"] == [[1, 0.6], [0.6, 1]]


def test_cross_check_and_the_papers_method(udpsa_command):
    printed = udpsa_command("certify study.toml --members 3 --method paper --cross-check --json")
    assert printed["method"] == "paper"
    assert printed["cross_check"]["agrees"]


def test_a_pickle_needs_the_flag(udpsa_command):
    pp.to_pickle(pp.from_json("coast.json"), "coast.p")
    assert "runs code" in udpsa_command("farms coast.p", 2)
    assert "North Cape" in udpsa_command("farms coast.p --allow-code-execution")
    Path("trusting.toml").write_text('[net]\nsource = "coast.p"\nallow_code_execution = true')
    assert "unknown key" in udpsa_command("farms trusting.toml", 2)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"certify coast.json --sgen 7 {WIND}", "sgen 7: the net has no such row"),
        (f"certify coast.json {WIND}", "wind units are sgen 0, sgen 1"),
        (f"certify coast.json --bus 1 {WIND}", "bus 1: a new farm has no rating"),
        (f"certify nowhere.json --sgen 0 {WIND}", "nowhere.json: no such file"),
        (f"certify {WIND}", "nothing to study"),
        ("certify coast.json --sgen 0", "no forecast"),
        ("certify coast.json --sgen 0 --mean 0.7", "lacks sigma"),
        ("certify coast.json --sgen 0 --mean 64 --sigma 6", "per unit"),
        ("certify study.toml --mean 0.7 --mean 0.6", "2 values of ξ for 1 farm"),
        ("certify study.toml --alpha 1.5", "alpha"),
        ("certify study.toml --sigma nan", "sigma must be finite"),
        ("certify study.toml --pll-kp -3", "pll_kp must be above 0"),
        ("certify study.toml --set risk.alfa=0.2", "did you mean 'alpha'"),
        ("certify study.toml --set alpha", "TABLE.KEY=VALUE"),
        ("certify study.toml --set risk.alpha.x=1", "alpha"),
        ("certify study.toml --model detailed-gf", "did you mean 'detailed-gfl'"),
        ("certify study.toml --save-study missing/study.toml", "cannot be written"),
        ("farms ../..", "a folder without the XML files"),
        ("batch coast.json --history history.csv --at 2025-04-11", "MW as rated_mw (--history-rated-mw)"),
        ("modes study.toml --at 81", "per unit"),
        ("modes study.toml --rated-mw 900", "no solution at ξ = 1"),
    ],
)
def test_bad_input(udpsa_command, line, cause):
    message = udpsa_command(line, 2)
    assert cause in message
    assert message.count("\n") == 1


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from udpsa_pandapower.cli.main import main; main(['--help'], standalone_mode=False); "
        "assert not {'numpy', 'pandas', 'pandapower', 'sklearn', 'matplotlib'} & set(sys.modules)"
    )
    assert (
        b"certify" in subprocess.run([sys.executable, "-c", script], check=True, capture_output=True).stdout
    )


@pytest.mark.parametrize(
    "flags", ["--report study.toml", "--report coast.json", "--save-study coast.json", "--report no/out.html"]
)
def test_no_output_takes_the_place_of_an_input(udpsa_command, flags):
    before = [Path(name).read_bytes() for name in ("study.toml", "coast.json")]
    assert flags.split()[1] in udpsa_command(f"certify study.toml {flags}", 2)
    assert [Path(name).read_bytes() for name in ("study.toml", "coast.json")] == before


def test_a_certificate_from_history_keeps_its_time(udpsa_command):
    line = "certify study.toml --history history.csv --forecaster bayesian --at 2025-04-11T12:00 --json"
    assert udpsa_command(line)["inputs"]["time"] == "2025-04-11T12:00"
