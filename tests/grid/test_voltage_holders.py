"""What holds a voltage does so only as far as its size allows, also where the net states no limit."""

import math

import pandapower as pp
import pytest

import udpsa_pandapower as udpsa
from tests.nets import weak_grid

HIGH = udpsa.Gaussian(0.85, 0.05, 0.01, members=40)
LIFTED = udpsa.GridOptions(enforce_q_lims=False)


def add_statcom(net, bus, x_ohm=300.0, **columns):
    pp.create_ssc(net, bus, 0.0, x_ohm, 1.0, **columns)


def add_dc_terminal(net, bus):
    """The link carries next to nothing."""
    ends = pp.create_bus_dc(net, 150.0), pp.create_bus_dc(net, 150.0)
    pp.create_line_dc_from_parameters(net, *ends, 1.0, 0.1, 1.0)
    pp.create_vsc(
        net,
        0,
        ends[0],
        0.0,
        30.0,
        0.1,
        control_mode_ac="q_mvar",
        control_value_ac=0.0,
        control_mode_dc="vm_pu",
        control_value_dc=1.0,
    )
    pp.create_vsc(net, bus, ends[1], 0.0, 30.0, 0.1, control_mode_dc="p_mw", control_value_dc=0.0, sn_mva=5.0)


def fixed_q(q_mvar, p_mw=0.0):
    return lambda net, bus: pp.create_sgen(net, bus, p_mw, q_mvar)


HOLDERS = {
    "gen": (lambda net, bus: pp.create_gen(net, bus, 4.0, sn_mva=5.0), fixed_q(math.sqrt(5.5**2 - 16), 4.0)),
    "gen with no rating": (
        lambda net, bus: pp.create_gen(net, bus, 4.0),
        fixed_q(math.sqrt(4.4**2 - 16), 4.0),
    ),
    "gen with a lower limit": (
        lambda net, bus: pp.create_gen(net, bus, 0.0, sn_mva=5.0, min_q_mvar=-1.0),
        fixed_q(5.5),
    ),
    "gen with nothing": (lambda net, bus: pp.create_gen(net, bus, 0.0), fixed_q(0.0)),
    "STATCOM": (lambda net, bus: add_statcom(net, bus, sn_mva=5.0), fixed_q(5.5)),
    "STATCOM with no rating": (add_statcom, fixed_q(1.1 * 0.1 * 110**2 / 300)),
    "DC terminal": (add_dc_terminal, fixed_q(5.5)),
    "SVC": (
        lambda net, bus: pp.create_svc(net, bus, 1500.0, -3000.0, 1.0, 130.0),
        lambda net, bus: pp.create_shunt(net, bus, -(110**2) / 3000),
    ),
}


def model_with(add, options=None):
    net, bus = weak_grid(130)
    add(net, bus)
    return udpsa.linearise(
        net, udpsa.WindFarm(bus=bus, rated_mw=100, converter=udpsa.ReducedGFL()), options=options
    )


@pytest.mark.parametrize("kind", HOLDERS)
def test_a_small_unit_lets_go_of_the_voltage(kind):
    add, at_its_limit = HOLDERS[kind]
    net, bus = weak_grid(130)
    at_its_limit(net, bus)
    pp.create_sgen(net, bus, 60.0)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[bus] < 0.99
    assert model_with(add).terminals(0.6)[0].v_pu == pytest.approx(net.res_bus.vm_pu[bus], abs=1e-6)
    assert model_with(add, LIFTED).terminals(0.6)[0].v_pu == pytest.approx(1.0)


def test_a_small_gen_does_not_hide_the_nose():
    add = HOLDERS["gen"][0]
    assert udpsa.certify(model_with(add, LIFTED), HIGH).conservative
    assert not udpsa.certify(model_with(add), HIGH).conservative


def test_a_large_statcom_still_holds_it():
    model = model_with(lambda net, bus: add_statcom(net, bus, x_ohm=20.0))
    assert model.terminals(0.9)[0].v_pu == pytest.approx(1.0)
    assert any(note.flatters and note.startswith("ssc 0: no sn_mva") for note in model.assumptions)


@pytest.mark.parametrize("enforced", [None, True])
def test_a_gen_without_limits_keeps_the_q_of_the_nets_own_power_flow(enforced):
    def add(net, bus):
        pp.create_gen(net, bus, 4.0)
        pp.create_load(net, bus, 4.0, 20.0)

    model = model_with(add, udpsa.GridOptions(enforce_q_lims=enforced))
    assert model.terminals(0)[0].v_pu == pytest.approx(1.0)
    assert model.terminals(0.6)[0].v_pu < 0.99
