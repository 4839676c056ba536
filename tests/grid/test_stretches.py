"""Nodes are skipped only where nothing can hide between the others."""

from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import udpsa_pandapower as udpsa
from tests.nets import add_plant, weak_grid
from udpsa_pandapower import GridOptions, ReducedGFL, WindFarm

WIND = udpsa.Gaussian(0.6, 0.1, 0.02, 40)
EVERY_NODE = {"max_evaluations": 250}


def plant(s_mva=900):
    net, bus = weak_grid(s_mva)
    add_plant(net, bus, 24, 100)
    return net


def model_of(net, converter=None, **keys):
    farm = WindFarm(net.sgen.index.tolist(), converter=converter or ReducedGFL())
    return udpsa.linearise(net, farm, **keys)


def skips(cert):
    return any("hardly move" in note for note in cert.assumptions)


def assert_alike(model, forecast=WIND, criteria=None):
    thin, full = (udpsa.certify(model, forecast, criteria, **keys) for keys in ({}, EVERY_NODE))
    assert thin.diagnosis == full.diagnosis
    np.testing.assert_allclose(thin.p_a, full.p_a, atol=2e-3)
    assert not skips(full)
    return thin, full


def test_a_sound_plant_takes_far_fewer_calls_for_the_same_certificate():
    thin, full = assert_alike(model_of(plant()))
    assert thin.conservative
    assert skips(thin)
    assert thin.evaluations < full.evaluations / 2
    assert (thin.au, thin.eu) == pytest.approx((full.au, full.eu), rel=0.01)
    assert thin.binding.g == pytest.approx(full.binding.g)


def test_the_reported_ranges_reach_as_far():
    net = plant()
    farm = WindFarm(net.sgen.index.tolist(), converter=ReducedGFL())
    thin, full = (udpsa.run_certification(net, farm, WIND, **keys) for keys in ({}, EVERY_NODE))
    assert skips(thin)
    assert thin.voltage_range_pu == pytest.approx(full.voltage_range_pu, abs=2e-3)
    assert thin.current_range_pu == pytest.approx(full.current_range_pu, abs=2e-3)


@pytest.mark.parametrize("edge", [0.35, 0.62, 0.75])
def test_a_limit_that_is_crossed_within_the_forecast_is_found(edge):
    model = model_of(plant(400))
    criteria = udpsa.Criteria(zeta_min=udpsa.modes(model, edge)[0].damping_ratio)
    thin, _ = assert_alike(model, criteria=criteria)
    assert 0.01 < thin.p_pred < 0.999


def test_a_few_units_in_a_small_net_get_every_node():
    net, bus = weak_grid(900)
    add_plant(net, bus, 16, 100)
    model = model_of(net)
    assert not skips(udpsa.certify(model, WIND))
    assert model.system.is_reduced


def test_a_finer_resolution_gets_every_node():
    assert not skips(udpsa.certify(model_of(plant()), WIND, resolution=0.02))


@dataclass(frozen=True)
class Dipping(ReducedGFL):
    """Unstable from 0.57 to 0.63 pu."""

    def linearise(self, terminal):
        sound = ReducedGFL().linearise(terminal)
        shift = 500 * (abs(terminal.p_pu - 0.6) < 0.03) * np.eye(len(sound.a))
        return udpsa.Admittance(sound.a + shift, sound.b, sound.c, sound.d, sound.state_names)


@pytest.mark.parametrize(
    "converter",
    [
        Dipping(),
        udpsa.PlantController(Dipping()),
        udpsa.ConverterMix([(ReducedGFL(), 0.5), (Dipping(), 0.5)]),
    ],
    ids=["subclass", "controlled", "mixed"],
)
def test_a_users_converter_may_dip_anywhere(converter):
    net = plant()
    add_plant(net, 1, 1, 20, "other")
    farms = [WindFarm(list(range(24)), converter=ReducedGFL()), WindFarm(24, converter=converter)]
    cert = udpsa.certify(udpsa.linearise(net, farms), WIND)
    assert cert.p_pred > 0.2
    assert not skips(cert)


def test_a_wrapper_that_hands_on_attributes_may_dip_anywhere():
    model = model_of(plant())

    class Wrapper:
        def __getattr__(self, name):
            return getattr(model, name)

        def __call__(self, xi):
            matrix = model(xi)
            return matrix + 500 * (abs(xi - 0.6) < 0.03) * np.eye(len(matrix))

    assert udpsa.certify(Wrapper(), WIND).p_pred > 0.2


@pytest.mark.parametrize("notch_mvar", [None, -70.0])
def test_a_notch_in_a_neighbours_q_curve_is_found(notch_mvar):
    """There the farm's voltage leaves its range, while the ends of the stretch show nothing."""
    net = plant()
    curve = {"id_q_capability_characteristic": 0, "curve_style": "straightLineYValues"}
    pp.create_gen(net, 1, 0, 1.0, sn_mva=100, type="WP", reactive_capability_curve=True, **curve)
    top = [20.0, 20, notch_mvar or 20, notch_mvar or 20, 20, 20]
    points = {"p_mw": [0.0, 51, 52, 58, 59, 100], "q_min_mvar": -80.0, "q_max_mvar": top}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **points})
    thin, _ = assert_alike(model_of(net, options=GridOptions(voltage_range_pu=(1.0, 1.1))))
    assert skips(thin) or notch_mvar
    assert (thin.p_no_operating_point > 0.2) == bool(notch_mvar)


def test_a_voltage_that_peaks_past_its_limit_between_two_nodes_is_found():
    net = plant()
    net.impedance[["rft_pu", "rtf_pu"]] = 0.027
    xi = np.linspace(0, 1, 41)
    free = model_of(net, options=GridOptions(voltage_range_pu=None))
    voltage = np.array([free.terminals(each)[0].v_pu for each in xi])
    peak = voltage.argmax()
    assert peak % 4 and 4 < peak < 36
    limited = model_of(net, options=GridOptions(voltage_range_pu=(0.9, voltage[peak] - 1e-5)))
    thin, _ = assert_alike(limited, udpsa.Gaussian(xi[peak], 0.1, 0.02, 40))
    assert thin.p_no_operating_point > 0.01
