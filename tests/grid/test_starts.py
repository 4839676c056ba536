"""No digit of a result depends on where its power flow started."""

import copy
import re

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import udpsa_pandapower as udpsa
from udpsa_pandapower.grid.case import GridCase
from udpsa_pandapower.studies.outages import Outage, list_outages, under_outage, with_outage

FARM = udpsa.WindFarm(bus=13, rated_mw=40, converter=udpsa.ReducedGFL())
WINDS = (0.0, 0.37, 0.9)


@pytest.fixture(scope="module")
def meshed():
    """Its gens meet their Q limits, and its ext_grid gives way."""
    net = pn.case14()
    net.ext_grid["s_sc_min_mva"] = 1500.0
    pp.create_sgen(net, 9, 20.0, sn_mva=40.0, type="WP")
    return net


@pytest.fixture
def runpp_calls(monkeypatch):
    calls, runpp = [], pp.runpp
    monkeypatch.setattr(pp, "runpp", lambda net, **given: (calls.append(given), runpp(net, **given)))
    return calls


def assert_same_matrices(first, second):
    for xi in WINDS:
        np.testing.assert_array_equal(first(xi), second(xi))


@pytest.mark.parametrize(
    "outage", [Outage("line", 3), Outage("line", 14), Outage("trafo", 1), Outage("trafo", 3)]
)
def test_an_outage_from_the_intact_grid_equals_that_of_its_own_net(meshed, runpp_calls, outage):
    """Transformer 3 alone feeds a gen's bus."""
    intact = GridCase(meshed)
    intact.background()
    derived = udpsa.linearise(under_outage(intact, outage), FARM)
    assert len(runpp_calls) == 1
    own = udpsa.linearise(with_outage(meshed, outage), FARM)
    assert_same_matrices(derived, own)
    assert derived.assumptions == own.assumptions
    assert not np.array_equal(derived(0.9), udpsa.linearise(intact, FARM)(0.9))


def test_every_outage_of_a_radial_net_with_open_switches_equals_that_of_its_own_net(runpp_calls):
    """They cut off loads, neighbours, a bus behind a closed switch, a line's open end, and the farm."""
    net = pn.create_cigre_network_mv(with_der="pv_wind")
    pp.create_switch(net, 5, beyond := pp.create_bus(net, 20.0), "b")
    pp.create_sgen(net, beyond, 0.3, sn_mva=0.5, type="WP")
    pp.create_shunt(net, 11, -0.2)
    farm = udpsa.WindFarm(bus=9, rated_mw=2, converter=FARM.converter)
    intact, cut_off = GridCase(net), []
    intact.background()
    for outage in list_outages(net, "branches")[1:]:
        runpp_calls.clear()
        case = under_outage(intact, outage)
        try:
            derived = udpsa.linearise(case, farm)
        except udpsa.InputError as error:
            cut_off.append(outage.label)
            with pytest.raises(udpsa.InputError, match=re.escape(str(error))):
                udpsa.linearise(with_outage(net, outage), farm)
            continue
        assert not runpp_calls
        own = udpsa.linearise(with_outage(net, outage), farm)
        assert_same_matrices(derived, own)
        assert derived.assumptions == own.assumptions
    assert cut_off == ["line 0", "line 1", "line 6", "line 9", "trafo 0"]


@pytest.mark.parametrize("stored", ["right", "of another load", "low", "garbled"])
def test_the_results_that_a_net_holds_change_nothing(meshed, runpp_calls, stored):
    net = copy.deepcopy(meshed)
    net.load.scaling = 1.2 if stored == "of another load" else 1.0
    pp.runpp(net, numba=False)
    net.load.scaling = 1.0
    if stored == "low":
        net.res_bus.vm_pu *= 0.3
    if stored == "garbled":
        net.res_bus.va_degree = 100.0 * net.res_bus.index
    warm = udpsa.linearise(net, FARM)
    assert (runpp_calls[-1]["init"] == "results") == (stored in ("right", "of another load"))
    unsolved = copy.deepcopy(meshed)
    pp.reset_results(unsolved)
    assert_same_matrices(warm, udpsa.linearise(unsolved, FARM))


def test_a_grid_too_weak_for_its_stored_wind_is_that_of_longer_lines():
    def radial(length_km):
        net = pp.create_empty_network()
        grid, plant = pp.create_buses(net, 2, 110.0)
        pp.create_ext_grid(net, grid)
        pp.create_line_from_parameters(net, grid, plant, length_km, 0.04, 0.4, 0.0, 1.0)
        pp.create_sgen(net, plant, 100.0, sn_mva=100.0, type="WP")
        return udpsa.linearise(net, udpsa.WindFarm(0, converter=FARM.converter))

    weakened, longer = radial(60.0).varied(grid_strength=0.2), radial(300.0)
    assert weakened.site.setting.background.is_off.all()
    assert udpsa.margin(weakened, 0.3) == pytest.approx(udpsa.margin(longer, 0.3), rel=1e-8)
    with pytest.raises(udpsa.NoOperatingPoint):
        weakened(1.0)
