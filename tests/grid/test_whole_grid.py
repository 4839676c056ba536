"""Ordinary weak nets that a part of the grid alone would certify."""

import json
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import udpsa_pandapower as udpsa
from tests.nets import HELD, add_plant, weak_grid
from udpsa_pandapower import GridOptions, ReducedGFL, Support, WindFarm
from udpsa_pandapower.paper.case import PAPER_CONVERTER

HIGH = udpsa.Gaussian(0.9, 0.05, 0.02, 40)


def new(bus, **keys):
    return WindFarm(**{"bus": bus, "rated_mw": 100, "converter": ReducedGFL()} | keys)


def worst(net, farm, xi=0.9, **keys):
    return udpsa.modes(udpsa.linearise(net, farm, **keys), xi)[0].eigenvalue


@pytest.mark.parametrize("options", [{}, {"distributed_slack": True}], ids=["newton", "runpp"])
def test_an_external_grids_impedance_equals_a_branch(options):
    inside, drawn = weak_grid(1e9, 200)[0], weak_grid(200)[0]
    found = [
        udpsa.linearise(net, new(1), options=GridOptions(**options)).terminals(0.7)[0]
        for net in (inside, drawn)
    ]
    z = (0.1 + 1j) / np.hypot(0.1, 1) / 2
    half = 0.5 + z.real * 0.7
    assert [each.v_pu for each in found] == pytest.approx(
        [np.sqrt(half + np.sqrt(half**2 - abs(0.7 * z) ** 2))] * 2, abs=1e-4
    )
    assert udpsa.linearise(inside, new(1), options=HELD).terminals(0.7)[0].v_pu == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"distributed_slack": True}], ids=["newton", "runpp"])
def test_its_bus_has_its_voltage_while_the_converters_are_idle(options):
    net, _ = weak_grid(500, 200)
    net.ext_grid.vm_pu = 1.03
    pp.create_load(net, 1, 40, 10)
    pp.create_sgen(net, 0, 50, sn_mva=60, type="WP")
    assert udpsa.linearise(net, WindFarm(0), options=GridOptions(**options)).terminals(0)[
        0
    ].v_pu == pytest.approx(1.03)


def test_a_grid_that_cannot_carry_the_power_is_not_certified():
    cert = udpsa.run_certification(weak_grid(1e9, 80)[0], new(0), HIGH)
    assert cert.p_no_operating_point > 0.99
    assert "no solution" in cert.limits_met[-1]


def with_gen(**keys):
    net, bus = weak_grid(180)
    pp.create_gen(net, bus, 10, sn_mva=20, xdss_pu=0.2, **keys)
    return net


@pytest.mark.parametrize("options", [{}, {"distributed_slack": True}], ids=["newton", "runpp"])
@pytest.mark.parametrize("stored_mw", [0, 70])
def test_the_wind_does_not_push_a_gen_past_its_limit(options, stored_mw):
    net = with_gen(min_q_mvar=-4, max_q_mvar=4)
    pp.create_sgen(net, 1, stored_mw, sn_mva=100, type="WP")
    farm, machine = udpsa.linearise(net, WindFarm(0), options=GridOptions(**options)).terminals(0.75)
    net.sgen.p_mw = 75.0
    pp.runpp(net, enforce_q_lims=True, numba=False)
    assert (farm.v_pu, 20 * machine.q_pu) == pytest.approx((net.res_bus.vm_pu[1], 4), abs=1e-4)
    assert farm.v_pu < 0.98
    assert udpsa.linearise(net, WindFarm(0), options=HELD).terminals(0.75)[0].v_pu == pytest.approx(1)


def test_a_gen_that_is_already_past_its_limit_is_named_and_goes_no_further():
    net = with_gen(min_q_mvar=-4, max_q_mvar=4)
    pp.create_load(net, 1, 10, 9)
    model = udpsa.linearise(net, new(1))
    assert [20 * model.terminals(xi)[1].q_pu for xi in (0, 0.7)] == pytest.approx([9, 9], abs=1e-3)
    assert [note.rows for note in model.assumptions if "already past" in note] == [(("gen", 0),)]
    strict = udpsa.linearise(net, new(1), options=GridOptions(enforce_q_lims=True))
    assert 20 * strict.terminals(0)[1].q_pu == pytest.approx(4)


def test_a_capability_curve_holds():
    net, bus = weak_grid(150)
    curve = {
        "reactive_capability_curve": True,
        "id_q_capability_characteristic": 0,
        "curve_style": "straightLineYValues",
    }
    pp.create_gen(net, bus, 20, sn_mva=100, type="WP", min_q_mvar=-40, max_q_mvar=40, **curve)
    points = {"p_mw": [0.0, 50, 100], "q_min_mvar": [-40.0, -5, -2], "q_max_mvar": [40.0, 5, 2]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **points})
    model = udpsa.linearise(net, WindFarm(gen=0))
    assert model.terminals(0.2)[0].v_pu == pytest.approx(1)
    assert model.terminals(0.7)[0].q_pu == pytest.approx(0.038)


@pytest.mark.parametrize(
    ("lifted", "cause"),
    [({"max_current_pu": None}, "voltage_range_pu"), ({"voltage_range_pu": None}, "max_current_pu")],
)
def test_a_farm_outside_its_limits_has_no_operating_point(lifted, cause):
    net, bus = weak_grid(182)
    forecast = udpsa.Gaussian(0.97, 0.03, 0.01, 40)
    cert = udpsa.run_certification(net, new(bus), forecast, options=GridOptions(**lifted))
    assert not cert.conservative
    assert cause in cert.limits_met[-1]
    assert cause in str(cert)
    free = udpsa.run_certification(net, new(bus), forecast, options=HELD)
    assert free.conservative
    assert (free.voltage_range_pu[0], free.current_range_pu[1]) == pytest.approx((0.794, 1.259), abs=1e-3)


@pytest.mark.parametrize(
    ("add", "p_mw"),
    [
        (lambda net: pp.create_sgen(net, 1, 45, sn_mva=50, type="PV"), 45),
        (lambda net: pp.create_sgen(net, 1, 47, sn_mva=50), 47),
        (lambda net: pp.create_sgen(net, 1, 5, sn_mva=50), 45),
        (lambda net: pp.create_storage(net, 1, 30, 100, sn_mva=50), -30),
        (
            lambda net: udpsa.set_converter(
                net, "load", pp.create_load(net, 1, 30, sn_mva=50), PAPER_CONVERTER
            ),
            -30,
        ),
    ],
    ids=["pv", "unlabelled", "unlabelled at a calm hour", "storage", "load"],
)
def test_every_converter_is_in_the_model_and_in_the_multi_infeed_scr(add, p_mw):
    net, bus = weak_grid(240, 1e12)
    keys = {"vm_pu": 1.0, "converter": PAPER_CONVERTER}
    expected = worst(net, new(bus, beside=[Support(PAPER_CONVERTER, 50, p_mw)], **keys))
    add(net)
    assert worst(net, new(bus, **keys)) == pytest.approx(expected)
    assert udpsa.linearise(net, new(bus)).multi_infeed_scr == pytest.approx(240 / 150)


def test_dc_terminals_are_converters():
    net, bus = weak_grid(300)
    pp.create_dcline(net, 0, bus, 80, 0, 0, 1.0, 1.0, max_p_mw=100)
    model = udpsa.linearise(net, new(bus))
    assert model.multi_infeed_scr == pytest.approx(1.5, abs=1e-3)
    assert [unit.label for unit in model.units] == ["bus 1", "dcline 0 to", "dcline 0 from"]
    assert [each.p_pu for each in model.terminals(0.5)] == pytest.approx([0.5, 0.8, -0.8])


@pytest.mark.parametrize("stand_in", [False, True])
def test_wind_behind_hvdc_is_refused_with_that_reason(stand_in):
    net, shore = weak_grid(2000)
    platform = pp.create_bus(net, 110)
    pp.create_dcline(net, platform, shore, 80, 1, 0, 1.0, 1.0)
    if stand_in:
        pp.create_ext_grid(net, platform)
    with pytest.raises(udpsa.InputError, match="behind HVDC"):
        udpsa.linearise(net, new(platform))


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("highest", [0.6, 0.8]), ("same", [0.3, 0.8]), ("stored", [0.6, 0.6]), ("rated", [1, 1])],
)
def test_other_wind(rule, expected):
    net, bus = weak_grid(600)
    pp.create_sgen(net, bus, 60, sn_mva=100, type="WP")
    model = udpsa.linearise(net, new(bus), options=GridOptions(neighbour_wind=rule))
    assert [model.terminals(xi)[1].p_pu for xi in (0.3, 0.8)] == pytest.approx(expected)


def test_neighbours_that_overload_the_net_are_a_verdict():
    net, bus = weak_grid(150)
    pp.create_sgens(net, [bus, bus], [0, 160], sn_mva=[40, 160], type="WP")
    assert udpsa.run_certification(
        net, WindFarm(0, converter=ReducedGFL()), HIGH
    ).p_no_operating_point == pytest.approx(1)


def test_one_slack_need_not_take_up_a_continents_wind():
    net = pp.create_empty_network(sn_mva=100)
    slack, hub, far, near = pp.create_buses(net, 4, 380)
    pp.create_ext_grid(net, slack)
    pp.create_impedance(net, slack, hub, 0.01, 0.1, 100)
    pp.create_impedance(net, hub, far, 0.0001, 0.001, 100)
    pp.create_impedance(net, hub, near, 0.02, 0.2, 100)
    pp.create_gen(net, hub, 20_000, sn_mva=25_000)
    pp.create_load(net, hub, 20_000)
    pp.create_sgen(net, far, 0, sn_mva=5000, type="WP")
    cert = udpsa.run_certification(net, new(near), HIGH, options=GridOptions(machine_share=None))
    assert cert.conservative
    assert any("One slack could not" in note for note in cert.assumptions)


class Vendor(udpsa.ConverterEquations):
    state_names = PAPER_CONVERTER.state_names
    derivatives, current = staticmethod(PAPER_CONVERTER.derivatives), staticmethod(PAPER_CONVERTER.current)
    initial_guess = staticmethod(PAPER_CONVERTER.equilibrium)


class Forming:
    linearise = staticmethod(udpsa.GridForming().linearise)


def test_neighbours_get_the_farms_converter_unless_it_forms_the_grid():
    net, bus = weak_grid(300)
    pp.create_sgen(net, bus, 20, sn_mva=25, type="WP")
    vendor, mix = Vendor(), udpsa.ConverterMix([(PAPER_CONVERTER, 0.8), (udpsa.GridForming(), 0.2)])
    for own, given in ((vendor, vendor), (mix, PAPER_CONVERTER), (Forming(), ReducedGFL())):
        assert udpsa.linearise(net, new(bus, converter=own)).units[1].converter == given


def test_a_rows_converter_survives_json_and_code_runs_only_behind_the_flag(tmp_path):
    net, bus = weak_grid(300)
    pp.create_sgens(net, [bus] * 3, 20, sn_mva=25, type="WP")
    udpsa.set_converter(net, "sgen", [1], udpsa.GridForming(x_f=0.2))
    pp.to_json(net, tmp_path / "net.json")
    assert worst(udpsa.load_net(tmp_path / "net.json"), WindFarm(0)) == pytest.approx(worst(net, WindFarm(0)))
    assert udpsa.linearise(pp.from_json(tmp_path / "net.json"), WindFarm(1)).units[0].converter.x_f == 0.2

    ran = tmp_path / "ran"
    code = f"import udpsa_pandapower as u\nopen({str(ran)!r}, 'w').close()\nunit = u.ReducedGFL(pll_kp=70)"
    (tmp_path / "vendor.py").write_text(code)
    net.sgen.loc[2, "udpsa_converter"] = json.dumps(
        {"parts": [{"model": f"{tmp_path}/vendor.py:unit", "share": 1}]}
    )
    pp.to_json(net, tmp_path / "net.json")
    with pytest.raises(udpsa.InputError, match=r"allow.code.execution"):
        udpsa.linearise(udpsa.load_net(tmp_path / "net.json"), WindFarm(0))
    assert not ran.exists()
    udpsa.linearise(udpsa.load_net(tmp_path / "net.json", allow_code_execution=True), WindFarm(0))
    assert ran.exists()

    udpsa.set_converter(net, "sgen", 2, Vendor())
    assert isinstance(udpsa.linearise(net, WindFarm(2)).units[0].converter, Vendor)
    with pytest.raises(udpsa.InputError, match="sgen 2: its converter was a Python object"):
        udpsa.linearise(pp.from_json_string(pp.to_json(net)), WindFarm(0))


@pytest.mark.parametrize("network", ["dynamic", "static"])
def test_a_near_machine_swings_as_one_that_is_given_as_a_farm(network):
    net, bus = weak_grid(130)
    pp.create_gen(net, bus, 30, sn_mva=50, xdss_pu=0.22, min_q_mvar=-80, max_q_mvar=80)
    farm = new(bus, q_mvar=20)
    both = udpsa.linearise(net, [farm, WindFarm(gen=0, converter=udpsa.SynchronousCondenser())], network)
    assert worst(net, farm, network=network) == pytest.approx(
        udpsa.modes(both, [0.9, 0.6])[0].eigenvalue, rel=1e-3
    )
    if network == "dynamic":
        cert = udpsa.run_certification(net, farm, HIGH)
        assert (cert.conservative, cert.participants[0][0], cert.is_there_without_farm) == (
            False,
            "gen 0",
            False,
        )
        assert udpsa.run_certification(net, farm, HIGH, options=GridOptions(machine_share=None)).conservative


def test_generic_machines_are_taken_to_be_stable_today_but_stated_ones_as_they_are():
    net, farm = udpsa.load_net("case9"), new(4, rated_mw=80)
    model = udpsa.linearise(net, farm)
    assert udpsa.modes(model, 0)[0].damping_ratio == pytest.approx(0.1, abs=0.015)
    assert udpsa.certify(model, HIGH).conservative
    net.gen["avr_gain"] = 25.0
    cert = udpsa.run_certification(net, farm, HIGH)
    assert (cert.conservative, cert.is_there_without_farm) == (False, True)


def test_machines_that_drift_without_wind_do_not_fail_a_strong_bus():
    cert = udpsa.run_certification(udpsa.load_net("cigre_hv"), new(5), HIGH)
    assert cert.conservative
    assert any("held still" in note and note.flatters for note in cert.assumptions)


def two_regions(hub_mva):
    net, near = weak_grid(500, hub_mva)
    far = pp.create_bus(net, 110)
    pp.create_impedance(net, 0, far, 0.08, 0.8, 100)
    udpsa.set_converter(
        net, "gen", pp.create_gen(net, far, 90, sn_mva=100, type="PV", max_q_mvar=60), PAPER_CONVERTER
    )
    return net, new(near, rated_mw=30, converter=ReducedGFL())


def test_a_poor_mode_counts_where_the_farm_sees_it_and_is_reported_where_not():
    far = udpsa.run_certification(*two_regions(1e5), HIGH)
    assert far.conservative
    assert far.far_modes[0].startswith("gen 0: a poor mode of 3")
    near = udpsa.run_certification(*two_regions(1000), HIGH)
    assert (near.conservative, near.participants[0][0], near.is_there_without_farm) == (False, "gen 0", True)
    assert "there without the farm" in str(near)
    assert udpsa.GridCertificate.from_dict(json.loads(json.dumps(near.to_dict()))) == near


def test_a_type_3_stators_offset_is_no_poor_mode_but_a_series_capacitors_is():
    net, bus = weak_grid(400)
    assert udpsa.run_certification(net, new(bus, converter=udpsa.DFIG()), HIGH).conservative
    beyond = pp.create_bus(net, 110)
    pp.create_impedance(net, bus, beyond, 0, -0.02, 100)
    assert not udpsa.run_certification(net, new(beyond, converter=udpsa.DFIG()), HIGH).conservative
    assert any("series-compensated" in note for note in udpsa.linearise(net, new(beyond)).assumptions)
    assert not any("series-compensated" in note for note in udpsa.linearise(net, new(bus)).assumptions)


def test_a_slow_model_leaves_a_far_mode_out_too():
    assert udpsa.certify(udpsa.SlowModel(udpsa.linearise(*two_regions(1e5))), HIGH).conservative


def test_a_slow_model_keeps_a_scans_error_band(tmp_path):
    net, bus = weak_grid(400)
    model = udpsa.linearise(net, new(bus))
    udpsa.write_scan(ReducedGFL(), model.terminals(0.9), np.geomspace(0.5, 20, 12), tmp_path / "scan.csv")
    scanned = udpsa.linearise(net, new(bus, converter=udpsa.read_scan(tmp_path / "scan.csv")))
    assert (
        udpsa.margin(udpsa.SlowModel(scanned), 0.9)
        == udpsa.margin(scanned, 0.9)
        < udpsa.margin(model, 0.9) - 1
    )


def test_wscr_and_gscr():
    net, bus = weak_grid(400, 600)
    pp.create_sgen(net, 0, 0, sn_mva=150, type="PV")
    model, common, own = udpsa.linearise(net, new(bus)), 1 / 600, 1 / 600 + 1 / 400
    assert model.wscr == pytest.approx((100 / own + 150 / common) / 250**2)
    assert 1 / model.gscr == pytest.approx(
        np.linalg.eigvals([[100 * own, 150 * common], [100 * common, 150 * common]]).max()
    )


@pytest.mark.parametrize("options", [{}, {"distributed_slack": True}], ids=["newton", "runpp"])
def test_a_weaker_grid_leaves_the_plant_as_it_is(options):
    def net(strength):
        net, bus = weak_grid(500 * strength, 900 * strength)
        add_plant(net, bus, 3, 100)
        pp.create_gen(net, bus, 5, sn_mva=20, xdss_pu=0.2 / strength, min_q_mvar=-3, max_q_mvar=3)
        return net

    farm, options = WindFarm(behind_bus=2, converter=PAPER_CONVERTER), GridOptions(**options)
    weaker = net(0.7)
    weaker.trafo.loc[0, ["vk_percent", "vkr_percent"]] /= 0.7
    varied = udpsa.linearise(net(1), farm, options=options).varied(grid_strength=0.7)
    for model in (varied, pickle.loads(pickle.dumps(varied))):
        assert udpsa.modes(model, 0.8)[0].eigenvalue == pytest.approx(
            worst(weaker, farm, 0.8, options=options), rel=1e-6
        )


def test_the_impedance_that_a_farm_sees():
    net, bus = weak_grid(200, 1e12)
    s, z = np.array([30j, 5 + 400j]), (0.1 + 1j) / np.hypot(0.1, 1) / 2
    grid = np.array(
        [
            [
                [z.real + each * z.imag / (100 * np.pi), -z.imag],
                [z.imag, z.real + each * z.imag / (100 * np.pi)],
            ]
            for each in s
        ]
    )
    model = udpsa.linearise(net, new(bus, beside=[Support(PAPER_CONVERTER, 50, 20)]))
    other = 0.5 * PAPER_CONVERTER.linearise(model.terminals(0.5)[1]).response(s)
    assert model.impedance_seen(0.5, s) == pytest.approx(np.linalg.inv(np.linalg.inv(grid) - other), rel=1e-6)
