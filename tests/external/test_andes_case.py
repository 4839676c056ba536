"""ANDES cases. Those that ANDES ships are read from its installation."""

import json
import math
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import udpsa_pandapower as udpsa

andes = pytest.importorskip("andes")
SOLAR, WT3 = "ieee14/ieee14_solar.xlsx", "ieee14/ieee14_wt3.xlsx"
FORECAST = udpsa.Gaussian(0.5, 0.02, 0.005, 40)


def two_buses(folder, encoding="utf-8", scr=1.2, **reeca1):
    """60 Hz, X/R 10, both buses held at 1 pu."""
    r, omega = 1 / scr / math.hypot(1, 10), 2 * math.pi * 60
    flags = {"PFFLAG": 0, "VFLAG": 0, "QFLAG": 1, "PFLAG": 0, "PQFLAG": 0}
    case = {
        "Bus": [{"idx": 1}, {"idx": 2}],
        "Line": [{"bus1": 1, "bus2": 2, "r": r, "x": 10 * r}],
        "Slack": [{"idx": 1, "bus": 1}],
        "PV": [{"idx": 2, "name": "Süd", "bus": 2, "p0": 0.3}],
        "PLL2": [{"idx": 1, "bus": 2, "Kp": 50 / omega, "Ki": 2000 / omega}],
        "REGCP1": [{"idx": 1, "bus": 2, "gen": 2, "pll": 1, "Tg": 0.02, "Lvplsw": 0}],
        "REECA1": [{"reg": 1, "Kvp": 1, "Kvi": 40, **flags, **reeca1}],
    }
    (path := folder / "two_buses.json").write_text(json.dumps(case, ensure_ascii=False), encoding=encoding)
    return path


def dominant(model, xi):
    return udpsa.modes(model, xi)[0].eigenvalue


def test_the_two_bus_case_loses_stability_at_0_927(tmp_path):
    model = udpsa.load_model(two_buses(tmp_path))
    crossing = brentq(lambda xi: dominant(model, xi).real, 0.8, 1, xtol=1e-4)
    print(f"{dominant(model, 0.6):.2f} at 0.6 pu; unstable from {crossing:.4f} pu")
    assert dominant(model, 0.6) == pytest.approx(-10.7 + 35.6j, abs=0.1)
    assert crossing == pytest.approx(0.927, abs=0.005)


def test_ieee14_solar_is_certified_and_gives_andes_own_matrix():
    model = udpsa.load_model(f"andes:{SOLAR}", generator="REGCA1_1")
    certificate = udpsa.certify(model, FORECAST)
    print(f"{certificate.diagnosis}, p_pred {certificate.p_pred:.1e}, {certificate.evaluations} calls")
    assert certificate.conservative
    assert any("static phasors" in note for note in certificate.assumptions)

    system = andes.load(andes.get_case(SOLAR), default_config=True, no_output=True)
    system.PV.set("p0", 5, 0.6, base="device")
    system.PFlow.run()
    system.TDS.init()
    np.testing.assert_allclose(model(0.6), np.array(system.EIG.calc_As()), rtol=1e-4, atol=1e-4)
    assert model.state_names == list(system.EIG.x_name)


def test_ieee14_wt3_is_reported_as_unstable():
    certificate = udpsa.certify(udpsa.AndesModel(f"andes:{WT3}", 5), FORECAST)
    print(f"p_unstable {certificate.p_unstable:.4f}, {certificate.binding.eigenvalue:.4f}")
    assert not certificate.conservative
    assert certificate.p_unstable > 0.999


def test_a_limiter_on_its_edge_hides_no_mode_at_zero_power(tmp_path):
    system = andes.load(andes.get_case(WT3), default_config=True, no_output=True, setup=False)
    system.TGOV1.VMAX.v[0] = 2.0
    andes.io.json.write(system, str(tmp_path / "wt3.json"))
    assert dominant(udpsa.AndesModel(tmp_path / "wt3.json"), 0).real > 0.05


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"PMAX": 0.8}, "REECA1 .* past its limit PMAX"),
        ({"Vup": 0.99}, "fault ride-through"),
        ({"scr": 0.7}, "power flow has no solution"),
    ],
)
def test_a_point_that_cannot_be_held_is_no_operating_point(changes, cause, tmp_path):
    with pytest.raises(udpsa.NoOperatingPoint, match=cause):
        udpsa.AndesModel(two_buses(tmp_path, **changes))(0.9)


def test_a_failed_initialisation_stops_the_run(tmp_path):
    with pytest.raises(udpsa.ModelError, match=r"could not initialise .* ξ = 0\.5: .*REECA1"):
        udpsa.AndesModel(two_buses(tmp_path, Vref1=1.1))(0.5)


@pytest.mark.parametrize("table", ["Bus", "Line"])
def test_a_farm_that_is_cut_off_is_refused(table, tmp_path):
    case = json.loads((path := two_buses(tmp_path)).read_bytes())
    case[table][-1]["u"] = 0
    path.write_text(json.dumps(case))
    with pytest.raises(udpsa.InputError, match=r"two_buses\.json: bus 2 of PV 2 is isolated"):
        udpsa.AndesModel(path)


def test_a_singular_jacobian_that_andes_only_logs_stops_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr("andes.routines.eig.EIG._regularize_dead_columns", lambda _, gy: gy.__imul__(0))
    with pytest.raises(udpsa.ModelError, match=r"could not linearise .* ξ = 0\.5: Singular"):
        udpsa.AndesModel(two_buses(tmp_path))(0.5)


def test_it_is_repeatable_cached_by_content_and_read_in_any_encoding(tmp_path):
    model = pickle.loads(pickle.dumps(udpsa.AndesModel(two_buses(tmp_path, "utf-16"), "Süd")))
    assert udpsa.check_model(model, [0.2, 0.9]).passed
    for kvi, calls in ((40, 1), (40, 0), (41, 1)):
        cached = udpsa.load_model(two_buses(tmp_path, Kvi=kvi), cache=tmp_path / "cache")
        assert np.array_equal(cached(0.5), model(0.5)) == (kvi == 40)
        assert cached.calls == calls


def test_a_psse_case_takes_its_dynamics_from_addfile(tmp_path):
    raw, dyr = (
        shutil.copy(andes.get_case(f"kundur/{n}"), tmp_path) for n in ("kundur.raw", "kundur_full.dyr")
    )
    model = udpsa.AndesModel(raw, 2, rated_mw=1000, addfile=dyr)
    inter_area = dominant(udpsa.AndesModel("andes:kundur/kundur_full.xlsx", 2, rated_mw=1000), 0.7)
    assert dominant(model, 0.7) == pytest.approx(inter_area, rel=1e-3)
    with pytest.raises(udpsa.InputError, match="no dynamic model"):
        udpsa.AndesModel(raw, 2)
    for file in map(Path, (dyr, raw)):
        file.write_bytes(file.read_bytes()[:-60])
        with pytest.raises(udpsa.InputError, match=f"{file.name}: truncated"):
            udpsa.AndesModel(raw, 2, addfile=dyr)


def test_a_faulty_case_is_named(tmp_path):
    whole = two_buses(tmp_path)
    with pytest.raises(udpsa.InputError, match=r"two_buses\.json: no PV generator is called 'x'.* PV 2"):
        udpsa.AndesModel(whole, "x")
    for name, content in {
        "cut.json": whole.read_bytes()[:200],
        "cut.xlsx": Path(andes.get_case(SOLAR)).read_bytes()[:9000],
        "other.json": b'{"a": [{}]}',
        "net.json": b'{"_module": "pandapower.auxiliary", "_class": "pandapowerNet"}',
    }.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(
            udpsa.InputError, match=f"{name}: (truncated, or not an ANDES|it is a pandapower)"
        ):
            udpsa.load_model(tmp_path / name)


def test_a_model_that_andes_does_not_know_is_named_in_the_certificate(tmp_path):
    path = two_buses(tmp_path)
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"VENDOR7": [{"reg": 1}]}))
    notes = " ".join(udpsa.AndesModel(path).assumptions)
    assert "VENDOR7" in notes
    assert "qmax were not enforced" in notes
