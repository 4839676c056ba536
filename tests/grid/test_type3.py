"""A turbine that the net calls doubly fed, or that may be so behind a series capacitor."""

import pandapower as pp
import pytest

import udpsa_pandapower as udpsa
from tests.nets import add_plant, weak_grid
from udpsa_pandapower.grid.units.labels import doubly_fed

WIND = udpsa.Gaussian(0.71, 0.071, 0.02, members=40)
PLAIN = udpsa.ReducedGFL()


def net_with(compensation=0.0, **labels):
    net, bus = weak_grid(900)
    if compensation:
        start, bus = bus, pp.create_bus(net, 110.0)
        pp.create_impedance(net, start, bus, 0.02, -compensation / 9, 100)
        pp.create_impedance(net, 0, bus, 0.05, 0.5, 100)
    pp.create_sgen(net, bus, 50.0, sn_mva=100.0, **{"type": "WP"} | labels)
    return net, bus


def draws_type3(net, farm):
    (unknown,) = udpsa.linearise(net, farm).unknowns.inputs
    return any(isinstance(each.converter, udpsa.DFIG) for each in unknown.source.tunings)


@pytest.mark.parametrize(
    ("labels", "is_type3"),
    [
        ({"generator_type": "async_doubly_fed"}, True),
        ({"type": "DFIG"}, True),
        ({"name": "North (Type 3)"}, True),
        ({"name": "WTG type-III"}, True),
        ({"name": "Type 31"}, False),
        ({"name": "Prototype 3"}, False),
        ({}, False),
    ],
)
def test_the_generic_plants_follow_the_label(labels, is_type3):
    net, _ = net_with(**labels)
    assert bool(doubly_fed(net)) == draws_type3(net, udpsa.WindFarm(0)) == is_type3


def test_an_unknown_plant_behind_a_capacitor_may_be_doubly_fed():
    assert draws_type3(net_with(0.4)[0], udpsa.WindFarm(0))


def test_a_doubly_fed_neighbour_behind_a_capacitor_does_not_get_the_farms_full_converter():
    def certified(converter=None, **labels):
        net, bus = net_with(0.4, **labels)
        udpsa.set_converter(net, "sgen", [0], converter)
        return udpsa.run_certification(
            net, udpsa.WindFarm(bus=bus, rated_mw=20, converter=PLAIN), WIND
        ).conservative

    assert certified()
    assert not certified(udpsa.DFIG())
    assert not certified(generator_type="async_doubly_fed")


def test_a_drawn_type3_turbine_is_judged_as_a_stated_one():
    net, _ = net_with()
    stated = udpsa.linearise(net, udpsa.WindFarm(0, converter=udpsa.DFIG()))
    drawn = udpsa.linearise(net, udpsa.WindFarm(0)).varied(lambda old, unit: udpsa.DFIG())
    assert udpsa.margin(drawn, 0.7) == udpsa.margin(stated, 0.7) > 0
    assert udpsa.run_certification(net_with(type="DFIG")[0], udpsa.WindFarm(0), WIND).conservative


def test_a_stators_offset_is_not_judged_where_machines_share_it():
    net = udpsa.load_net("case118")
    model = udpsa.linearise(net, udpsa.WindFarm(bus=69, rated_mw=250, converter=udpsa.DFIG()))
    offsets = [mode for mode in udpsa.modes(model, 0.6) if abs(mode.frequency_hz - net.f_hz) < 3]
    assert any(mode.damping_ratio < 0.05 for mode in offsets)
    assert udpsa.margin(model, 0.6) > 0


def test_a_capacitor_elsewhere_does_not_get_the_stator_judged():
    net, _ = net_with()
    far = pp.create_bus(net, 110.0)
    pp.create_impedance(net, 0, far, 0.01, -0.05, 100)
    pp.create_impedance(net, 0, far, 0.01, 0.3, 100)
    assert udpsa.margin(udpsa.linearise(net, udpsa.WindFarm(0, converter=udpsa.DFIG())), 0.7) > 0


def test_many_type3_turbines_are_reduced(monkeypatch):
    net, bus = weak_grid(500)
    add_plant(net, bus, 12, 100)
    farm = udpsa.WindFarm(behind_bus=bus, converter=udpsa.DFIG())
    reduced = udpsa.linearise(net, farm)
    found = udpsa.modes(reduced, 0.8)[0]
    monkeypatch.setattr("udpsa_pandapower.grid.system.system.WHOLE_STATES", 1000)
    whole = udpsa.linearise(net, farm)
    assert found.margin == pytest.approx(udpsa.margin(whole, 0.8), rel=0.02)
    assert len(reduced(0.8)) < len(whole(0.8)) / 3
