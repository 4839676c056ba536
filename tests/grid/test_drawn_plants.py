"""A drawn plant is examined only as far as its verdict needs, which must change no verdict."""

import dataclasses

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from scipy.linalg import block_diag

import udpsa_pandapower as udpsa
from udpsa_pandapower.grid.system import system
from udpsa_pandapower.grid.unknowns import unknowns_of
from udpsa_pandapower.stability.margin import margin_point

CALM_PLL, WILD_PLL = udpsa.ReducedGFL(), udpsa.ReducedGFL(pll_kp=1, pll_ki=300_000)


@dataclasses.dataclass(frozen=True)
class CalmBetweenAnchors:
    """Wild but at powers from 0.6 to 0.9 pu, where no reduction is checked."""

    def linearise(self, terminal):
        return (CALM_PLL if 0.6 < terminal.p_pu < 0.9 else WILD_PLL).linearise(terminal)


@dataclasses.dataclass(frozen=True)
class ActiveAt230Hz:
    """With a negative conductance 6 Hz wide, which a sampled check of passivity passes over."""

    def linearise(self, terminal):
        calm, w = CALM_PLL.linearise(terminal), 2 * np.pi * 230
        a, b, c = (np.kron(np.eye(2), each) for each in ([[0, w], [-w, -w / 40]], [[0], [w / 40]], [[0, 1]]))
        parts = block_diag(calm.a, a), np.vstack([calm.b, b]), np.hstack([calm.c, c]), calm.d
        return udpsa.Admittance(*parts, (*calm.state_names, *"abcd"))


def with_cluster(net, root, feeders=1):
    """Sixteen wind units on each feeder."""
    for number in range(16 * feeders):
        start = net.sgen.bus.iloc[-1] if number % 16 else root
        bus = pp.create_bus(net, net.bus.vn_kv[root])
        pp.create_line_from_parameters(net, start, bus, 4.0, 0.05, 0.4, 9.0, 2.0)
        pp.create_sgen(net, bus, 0.0, q_mvar=-2.0, sn_mva=10.0, type="WP")
    return udpsa.linearise(net, udpsa.WindFarm(net.sgen.index[-1], converter=CALM_PLL))


@pytest.fixture(scope="module")
def large():
    return with_cluster(pn.case118(), 43)


def both_ways(model, converter):
    drawn, stated = (model.varied(lambda old, unit: converter) for _ in range(2))
    drawn.is_drawn = True
    return drawn, stated


def points(models, xi, criteria=None):
    return [margin_point(model, xi, criteria or udpsa.Criteria()) for model in models]


def test_it_stops_at_a_mode_that_grows_at_every_wind(large):
    drawn, stated = both_ways(large, WILD_PLL)
    for xi in (0.2, 0.8):
        rough, exact = points((drawn, stated), xi)
        assert exact.unstable
        assert rough.abscissa == pytest.approx(exact.abscissa, rel=0.25)
    assert drawn.system.least_growth > 0 == stated.system.least_growth
    assert any("examined no further" in note for note in drawn.assumptions)


@pytest.mark.parametrize(
    "converter", [CALM_PLL, CalmBetweenAnchors()], ids=["sound", "sound between anchors"]
)
def test_it_passes_only_on_a_reduction_that_was_vouched_for(large, converter):
    drawn, stated = both_ways(large, converter)
    found, exact = points((drawn, stated), 0.8)
    assert found.g == exact.g > 0
    assert (drawn.system.least_growth > 0) == (converter is not CALM_PLL)


@pytest.mark.parametrize(
    "criteria", [udpsa.Criteria(damping_band_hz=None), udpsa.Criteria(bands=[udpsa.Band(300.0, 0.05)])]
)
def test_criteria_above_100_hz_get_the_ratios_checked_there(criteria):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 110.0), s_sc_min_mva=800.0)
    drawn, stated = both_ways(with_cluster(net, 0), CALM_PLL)
    found, exact = points((drawn, stated), 0.8, criteria)
    assert "_strict_twin" in vars(drawn)
    assert not drawn.system.has_upper_ratios
    np.testing.assert_array_equal(found.eigenvalues, exact.eigenvalues)


def test_among_many_units_its_margin_is_that_of_them_all(monkeypatch):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 110.0), s_sc_min_mva=5000.0)
    drawn, whole = both_ways(with_cluster(net, 0, feeders=3), CALM_PLL)
    found = udpsa.margin(drawn, 0.8)
    monkeypatch.setattr(system, "WHOLE_STATES", 2000)
    assert found == pytest.approx(udpsa.margin(whole, 0.8), abs=0.02)
    assert drawn.system.is_reduced
    assert not whole.system.is_reduced


def test_a_cables_resonance_beside_a_narrow_active_band_is_followed():
    net = pp.create_empty_network()
    source, shore, *turbines = pp.create_buses(net, 14, 110.0)
    pp.create_ext_grid(net, source, s_sc_min_mva=1500.0, rx_min=0.03)
    pp.create_line_from_parameters(net, source, shore, 60, 0.01, 0.1, 200, 2)
    for number, bus in enumerate(turbines):
        pp.create_line_from_parameters(net, shore, bus, 1 + number / 3, 0.05, 0.4, 9, 2)
        pp.create_sgen(net, bus, 0, sn_mva=10, type="WP")
    farm = udpsa.WindFarm(net.sgen.index.tolist(), converter=CALM_PLL)
    model = udpsa.linearise(net, farm, options=udpsa.GridOptions(voltage_range_pu=None))
    found, exact = points(both_ways(model, ActiveAt230Hz()), 0.8)
    assert found.g == pytest.approx(exact.g, abs=0.02)


def test_a_wrapper_gets_plants_that_are_vouched_for(large):
    unknowns = unknowns_of(large, {"pll_kp": (1, 2), "pll_ki": 300_000})
    for each, stops in ((unknowns, True), (unknowns.inside(lambda plant: plant), False)):
        plant = each.plant()
        plant(0.8)
        assert (plant.system.least_growth > 0) == stops
