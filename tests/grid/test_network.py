"""Sources, elements, passivity and grid strength."""

from types import SimpleNamespace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import udpsa_pandapower as udpsa
from tests.nets import AS_RUNPP, HELD, cable_net, thevenin_net, two_farms_net
from udpsa_pandapower import GridOptions, WindFarm
from udpsa_pandapower.grid.case import GridCase
from udpsa_pandapower.grid.network.reduction import reduced_impedance
from udpsa_pandapower.paper.case import PAPER_CONVERTER


def one_bus(**short_circuit):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 110), **short_circuit)
    return net


def says(model, text):
    return any(text in note for note in model.assumptions)


def reduced(net, bus, rated_mw):
    case = GridCase(net)
    solution, parts = case.background().solved.solution, case.background().elements
    response, node = case.response(parts.passive, parts), solution.nodes([bus])
    return reduced_impedance(response, node, np.array([rated_mw / solution.base_mva]), net.f_hz, 300, 1e-3)


NEW = WindFarm(bus=0, rated_mw=100)


@pytest.mark.parametrize(
    ("data", "options", "scr", "note"),
    [
        ({"s_sc_min_mva": 300, "s_sc_max_mva": 900, "rx_min": 0.1}, {}, 3, "generic values"),
        ({"s_sc_max_mva": 330, "rx_max": 0.1}, {}, 3, "s_sc_max_mva was used"),
        ({"s_sc_min_mva": 300}, {"s_sc_mva": 50}, 3, "no R/X ratio"),
        ({}, {"s_sc_mva": 250}, 2.5, "250 MVA"),
        ({}, {}, np.inf, "ideal source, which is optimistic"),
    ],
)
def test_external_grid(data, options, scr, note):
    model = udpsa.linearise(one_bus(**data), NEW, options=GridOptions(**options))
    assert model.scr == pytest.approx(scr)
    assert says(model, note)
    assert udpsa.margin(model, 0.5) > 0


@pytest.mark.parametrize(
    ("data", "options", "named"),
    [({"s_sc_min_mva": 120}, {}, True), ({}, {"s_sc_mva": 120}, True), ({"s_sc_min_mva": 600}, {}, False)],
)
def test_the_held_voltage_of_a_weak_external_grid_is_named(data, options, named):
    model = udpsa.linearise(one_bus(**data), NEW, options=GridOptions(**options, hold_ext_grid_voltage=True))
    assert says(model, "which is optimistic at a short-circuit power of only") == named


@pytest.mark.parametrize(
    ("data", "added_mva", "note"),
    [
        ({"sn_mva": 50, "xdss_pu": 0.2, "rdss_ohm": 0}, 250, "with their dynamics"),
        ({"max_p_mw": 50, "rdss_ohm": 0}, 200, "no xdss_pu"),
        ({"sn_mva": 50, "type": "wind offshore"}, 0, "gen 0: other wind"),
        ({"sn_mva": 50, "type": "pv"}, 0, "gen 0: neighbours"),
        ({}, 0, "no rating"),
    ],
)
def test_only_synchronous_gens_add_strength(data, added_mva, note):
    net = one_bus(s_sc_min_mva=300, rx_min=0)
    pp.create_gen(net, 0, 0, **data)
    model = udpsa.linearise(net, NEW)
    assert model.scr == pytest.approx((300 + added_mva) / 100)
    assert says(model, note)


def test_a_slack_gen_can_feed_the_net():
    net = thevenin_net()
    net.ext_grid.in_service = False
    pp.create_gen(net, 0, 0, slack=True, sn_mva=200, xdss_pu=0.2, rdss_ohm=0)
    line = (1 + 5j) / np.hypot(1, 5) / 1.2
    assert udpsa.linearise(net, WindFarm(gen=0)).scr == pytest.approx(1 / abs(line + 0.1j))


def test_loads_add_strength_only_as_impedances():
    net = one_bus(s_sc_min_mva=300, rx_min=0)
    pp.create_load(net, 0, 400)
    assert udpsa.linearise(net, NEW).scr == pytest.approx(3)
    assert udpsa.linearise(net, NEW, options=GridOptions(loads="impedance")).scr == pytest.approx(5)


def test_a_reactor_and_a_capacitor_on_one_bus_stay_apart():
    net = one_bus(s_sc_min_mva=200, rx_min=0.1)
    pp.create_shunt(net, 0, 20)
    pp.create_shunt(net, 0, -20)
    p = 1j * np.array([-3.3, 0.4, 2.2, 5.1])
    exact = 1 / (2 * np.hypot(0.1, 1) / (0.1 + p) + 0.2 / p + 0.2 * p)
    assert reduced(net, 0, 100).at(p.imag)[:, 0, 0] == pytest.approx(exact, rel=1e-3)


def test_negative_reactance_of_a_line_is_a_series_capacitor():
    net = thevenin_net()
    pp.create_line_from_parameters(net, 1, pp.create_bus(net, 110), 1, 0, -0.3 * 121, 0, 1)
    net.gen.in_service = False
    p, line = 1j * np.array([-2.0, 0.3, 1.0, 4.0]), (1 + 5j) / np.hypot(1, 5) / 1.2
    exact = line.real + p * line.imag + 0.3 / p
    assert reduced(net, 2, 100).at(p.imag)[:, 0, 0] == pytest.approx(exact, rel=1e-3)
    assert says(udpsa.linearise(net, WindFarm(bus=2, rated_mw=10)), "line 1: negative reactance")


def test_negative_winding_of_a_three_winding_transformer_is_an_inductance():
    net = one_bus()
    pp.create_buses(net, 2, [20, 10])
    pp.create_transformer3w_from_parameters(
        net, 0, 1, 2, 110, 20, 10, 100, 100, 100, 10, 6, 18, 0.3, 0.3, 0.3, pfe_kw=50, i0_percent=0.1
    )
    pp.create_shunt(net, 2, q_mvar=-10)
    p = 1j * np.array([-3.0, 0.5, 2.0, 4.0])
    hv, mv, lv = (0.0015 + p * x for x in (0.11, -0.01, 0.07))
    impedance = reduced(net, 1, 100)
    assert impedance.at(p.imag)[:, 0, 0] == pytest.approx(mv + 1 / (1 / hv + 1 / (lv + 10 / p)), rel=5e-3)
    assert np.linalg.eigvals(impedance.a).real.max() < 0


def test_two_windings_stay_inductances_when_the_third_ones_bus_is_out():
    net = one_bus()
    pp.create_buses(net, 2, [20, 10], in_service=[True, False])
    pp.create_transformer3w_from_parameters(
        net, 0, 1, 2, 110, 20, 10, 100, 100, 100, 10, 6, 18, 0.3, 0.3, 0.3, pfe_kw=0, i0_percent=0
    )
    p = 1j * np.array([-3.0, 0.5, 2.0, 4.0])
    assert reduced(net, 1, 100).at(p.imag)[:, 0, 0] == pytest.approx(0.003 + 0.1 * p, rel=5e-3)


def test_a_series_capacitors_resonance_is_judged_once_the_farm_undamps_it():
    net = one_bus(s_sc_min_mva=10_000, rx_min=0.03)
    pp.create_buses(net, 2, 110)
    pp.create_lines_from_parameters(net, [0, 0], [1, 2], 100, 0.03, 0.4, 0, 1)
    pp.create_impedance(net, 1, 2, 0, -0.6 * 40 / 121, 100)
    model = udpsa.linearise(net, WindFarm(bus=2, rated_mw=120, converter=PAPER_CONVERTER), options=HELD)
    idle = next(mode for mode in udpsa.modes(model, 0) if 22 < mode.frequency_hz < 23)
    assert not idle.judged
    worst = udpsa.modes(model, 0.9)[0]
    # The root of det(I − Z·Y), with Z in closed form.
    assert worst.eigenvalue == pytest.approx(-4.218 + 141.626j, abs=0.01)
    assert udpsa.certify(model, udpsa.Gaussian(0.9, 0.05, 0.01, 40)).diagnosis == "aleatoric"
    assert says(model, "ringing was not judged")


@pytest.mark.parametrize(
    "name",
    ["case118", "case145", "case300", "case89pegase", "case9241pegase", "example_multivoltage", "iceland"],
)
def test_the_network_alone_has_no_unstable_mode(name):
    net = getattr(pn, name)()
    impedance = reduced(net, net.load.bus.iloc[len(net.load) // 2], 200)
    assert np.linalg.eigvals(impedance.a).real.max() < 0
    assert impedance.inductance.real.min() > -1e-12
    assert impedance.at(np.linspace(-60, 60, 241)).real.min() >= 0


def add_svc(net):
    pp.create_svc(net, 2, 100, -400, 1.01, 120)


def add_tcsc(net):
    aux = pp.create_bus(net, 110)
    pp.create_line_from_parameters(net, aux, 2, 30, 0.11, 0.39, 9.5, 0.7)
    pp.create_tcsc(net, 0, aux, 1, -10, 5, 170, controllable=False)


@pytest.mark.parametrize(
    ("add", "note"),
    [
        (add_svc, "svc 0: frozen"),
        (add_tcsc, "tcsc 0: frozen"),
        (lambda net: pp.create_ssc(net, 2, 0, 5, 1.01), "ssc 0"),
        (lambda net: pp.create_dcline(net, 0, 2, 10, 1, 0, 1.0, 1.01), "dcline 0"),
        (lambda net: pp.create_motor(net, 2, 5, 0.9), "motor 0"),
        (lambda net: pp.create_storage(net, 2, 5, 10), "storage 0"),
        (lambda net: pp.create_ward(net, 2, 1, 1, 1, 1), "ward 0"),
        (lambda net: pp.create_xward(net, 2, 1, 1, 1, 1, 1, 40, 1.0), "xward 0"),
        (lambda net: pp.create_impedance(net, 0, 2, 0.01, 0.2, 100, 0.02, 0.3), "impedance 0: asymmetric"),
        (lambda net: pp.create_impedance(net, 0, 2, -0.01, 0.2, 100), "impedance 0: negative resistance"),
    ],
)
def test_each_odd_element_is_named_and_the_power_flow_is_pandapowers(add, note):
    net = two_farms_net()
    net.trafo.shift_degree = 0.0
    add(net)
    model = udpsa.linearise(net, WindFarm(sgen=0), options=GridOptions(**AS_RUNPP, neighbour_wind="stored"))
    pp.runpp(net, numba=False)
    assert model.terminals(0.6)[0].v_pu == pytest.approx(net.res_bus.vm_pu[1], abs=1e-6)
    assert np.isfinite(model(0.6)).all()
    assert says(model, note)


def test_a_frozen_svc_equals_a_shunt():
    net, twin = two_farms_net(), two_farms_net()
    add_svc(net)
    model = udpsa.linearise(net, WindFarm(sgen=0), options=HELD)
    pp.runpp(net, init="dc", numba=False)
    pp.create_shunt(twin, 2, net.res_svc.q_mvar[0] / net.res_svc.vm_pu[0] ** 2)
    assert udpsa.margin(model, 0.6) == pytest.approx(
        udpsa.margin(udpsa.linearise(twin, WindFarm(sgen=0), options=HELD), 0.6)
    )


class Conductance:
    def linearise(self, terminal):
        return udpsa.Admittance(-np.eye(1), np.zeros((1, 2)), np.zeros((2, 1)), -0.5 * np.eye(2), ["idle"])


@pytest.mark.parametrize("network", ["dynamic", "static"])
def test_feed_through_admittance_equals_a_shunt(network):
    net = one_bus(s_sc_min_mva=200, rx_min=0.1)
    farm = WindFarm(bus=0, rated_mw=100, beside=[udpsa.Support(Conductance(), 100)])
    joined = np.linalg.eigvals(udpsa.linearise(net, farm, network, HELD)(0.7))
    pp.create_shunt(net, 0, 0, p_mw=50)
    expected = np.linalg.eigvals(udpsa.linearise(net, NEW, network, HELD)(0.7))
    assert np.abs(joined[:, None] / expected - 1).min(axis=0).max() < 1e-6


def test_multi_infeed_scr_against_the_inverted_admittance_matrix():
    net = two_farms_net()
    net.line.c_nf_per_km = 0.0
    admittance = np.zeros((3, 3), complex)
    admittance[0, 0] = 650 * np.hypot(0.1, 1) / (0.1 + 1j)
    for line in net.line.itertuples():
        ends = np.eye(3)[line.from_bus] - np.eye(3)[line.to_bus]
        admittance += np.outer(ends, ends) * 110**2 / ((0.11 + 0.39j) * line.length_km)
    z = np.abs(np.linalg.inv(admittance))[1]
    model, listed = udpsa.linearise(net, WindFarm(sgen=0), neighbours=0), udpsa.wind_units(net).iloc[0]
    expected = 1 / (90 * z[1]), 1 / (90 * z[1] + 70 * z[2])
    assert (model.scr, model.multi_infeed_scr) == pytest.approx(expected)
    assert (listed.scr, listed.multi_infeed_scr) == pytest.approx(expected)
    assert says(model, "weaker than it looks")


def test_neighbours_run_on_the_same_wind():
    farm = WindFarm(sgen=0, converter=PAPER_CONVERTER)
    alone, together = (
        udpsa.linearise(two_farms_net(), farm, options=HELD, neighbours=most) for most in (0, 8)
    )
    assert udpsa.modes(alone, 1)[0].damping_ratio == pytest.approx(0.25, abs=0.005)
    assert udpsa.modes(together, 1)[0].damping_ratio == pytest.approx(0.17101, abs=1e-4)
    assert says(together, "sgen 1: neighbours with no converter of their own, so they got the farm's")
    assert not says(together, "weaker than it looks")


def test_wind_is_found_by_any_usual_label():
    net = cable_net()
    wind = ["Wind", "Wind_MV", "wind onshore", "wind offshore", "wind", "Windpark"]
    for kind in [*wind, "PV", "lv_RES", "winding"]:
        pp.create_sgen(net, 2, 0.1, type=kind)
    pp.create_gen(net, 1, 1, name="Windsor gas turbine")
    pp.create_gen(net, 1, 1, name="North wind farm")
    found = udpsa.wind_units(net)
    assert list(zip(found.table, found.element, strict=True)) == [
        *(("sgen", k) for k in range(7)),
        ("gen", 1),
    ]


def test_narrow_resonances_between_the_checked_frequencies_are_kept():
    net = pn.case1354pegase()
    case = GridCase(net)
    solution, parts = case.background().solved.solution, case.background().elements
    response, nodes = case.response(parts.passive, parts), solution.nodes(net.bus.index[::200])
    rating, frequencies = np.array([200 / solution.base_mva]), np.arange(1.3, 350, 1.7) / 50
    injected = response.injection(nodes, rating)
    exact = np.array([response.at_nodes(response.voltages(f, injected), nodes) for f in frequencies])
    for k in range(len(nodes)):
        found = reduced_impedance(response, nodes[[k]], rating, 50, 300, 1e-3).at(frequencies)[:, 0, 0]
        assert np.all(np.abs(found - exact[:, k, k]) < 0.01 * np.maximum(np.abs(exact[:, k, k]), 0.2))


@pytest.mark.parametrize("mixed", [False, True])
def test_a_converters_single_sentence_stays_whole(mixed):
    own = SimpleNamespace(linearise=PAPER_CONVERTER.linearise, assumptions="From the data sheet.")
    farm = WindFarm(gen=0, converter=udpsa.ConverterMix([(own, 1.0)]) if mixed else own)
    assert "From the data sheet." in udpsa.linearise(thevenin_net(), farm).assumptions


def test_the_impedances_among_many_nodes_are_those_of_the_inverse():
    case = GridCase(pn.case300())
    parts = case.background().elements
    response = case.response(parts.passive, parts)
    nodes = np.random.default_rng(0).choice(300, 50)
    at, inverse = response.positions(nodes), np.linalg.inv(response.nodal(1j).toarray())
    expected = inverse[np.ix_(at, at)] * np.outer(at >= 0, at >= 0)
    np.testing.assert_allclose(response.among(nodes), expected, atol=1e-10 * np.abs(expected).max())
