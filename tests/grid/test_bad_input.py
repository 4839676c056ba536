import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.toolbox import nets_equal

import udpsa_pandapower as udpsa
from tests.nets import cable_net, thevenin_net
from udpsa_pandapower import WindFarm


@pytest.mark.parametrize(
    ("table", "name", "value", "message"),
    [
        ("sgen", "sn_mva", np.nan, "sgen 0: it has no rating"),
        ("sgen", "sn_mva", -5.0, "sgen 0: sn_mva must be a positive"),
        ("sgen", "in_service", False, "sgen 0: it is out of service"),
        ("sgen", "q_mvar", np.nan, "sgen 0: q_mvar"),
        ("sgen", "bus", 17, "sgen 0: bus 17 is not in net.bus"),
        ("line", "in_service", False, "sgen 0: bus 2 is isolated"),
        ("line", "x_ohm_per_km", np.nan, "line 0: x_ohm_per_km must be a finite"),
        ("line", "length_km", -3.0, "line 0: length_km must be a positive"),
        ("line", "r_ohm_per_km", "0,1", "line 0: r_ohm_per_km must be a number, not '0,1'"),
        ("line", "in_service", None, "line 0: in_service must be true or false, not None"),
        ("sgen", "bus", np.nan, "sgen 0: bus must be a whole number, not nan"),
        ("trafo", "sn_mva", 0.0, "trafo 0: sn_mva"),
        ("trafo", "vkr_percent", 20.0, "trafo 0: vk_percent"),
        ("ext_grid", "s_sc_min_mva", -1.0, "ext_grid 0: s_sc_min_mva"),
        ("ext_grid", "in_service", False, "no ext_grid and no slack gen"),
        ("bus", "vn_kv", np.nan, "bus 0: vn_kv.*bus 2: vn_kv"),
    ],
)
def test_faulty_table(table, name, value, message):
    net = cable_net()
    net[table][name] = value
    before = copy.deepcopy(net)
    with pytest.raises(udpsa.InputError, match=message):
        udpsa.run_certification(net, WindFarm(sgen=0), udpsa.Gaussian(0.5, 0.1))
    assert nets_equal(net, before)


@pytest.mark.parametrize("value", [None, "n/a", np.nan, 0])
@pytest.mark.parametrize("name", ["f_hz", "sn_mva"])
def test_faulty_base(name, value):
    net = cable_net()
    net[name] = value
    with pytest.raises(udpsa.InputError, match=f"net.{name} must be"):
        udpsa.linearise(net, WindFarm(sgen=0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sgen": 4}, "sgen 4: the net has no such row; it has sgen 0"),
        ({"gen": 0}, "its gen table is empty"),
        ({"bus": 9, "rated_mw": 5}, "bus 9: the net has no such row"),
        ({"bus": 1}, "no rating"),
        ({"sgen": 0, "gen": 0}, "exactly one"),
        ({"sgen": 0, "rated_mw": -1}, "rated_mw must be above 0"),
        ({"sgen": 0, "control": "volts"}, "did you mean 'voltage'"),
        ({"sgen": 0, "control": "q", "vm_pu": 1.0}, "vm_pu has no meaning"),
        ({"sgen": 0, "power_factor": 95}, "power_factor"),
        ({"sgen": 0, "q_mvar": -5000}, "no operating point at any wind power"),
        ({"sgen": 0, "converter": udpsa.ReducedGFL}, "converter must be an object"),
    ],
)
def test_faulty_farm(arguments, message):
    with pytest.raises(udpsa.InputError, match=message):
        udpsa.linearise(cable_net(), WindFarm(**arguments))


def test_net_that_never_converges():
    net = cable_net()
    pp.create_load(net, 2, 5000)
    with pytest.raises(udpsa.InputError, match="does not converge at any wind power"):
        udpsa.linearise(net, WindFarm(sgen=0))


def test_slack_gen_and_repeated_row_are_no_farms():
    net = thevenin_net()
    with pytest.raises(udpsa.InputError, match="twice"):
        udpsa.linearise(net, [WindFarm(gen=0)] * 2)
    net.gen.slack = True
    with pytest.raises(udpsa.InputError, match="slack gen"):
        udpsa.linearise(net, WindFarm(gen=0))


@pytest.mark.parametrize(
    ("xi", "message"), [(np.nan, "finite"), ([0.1, 0.2], "2 values"), ("much", "number")]
)
def test_faulty_xi(xi, message):
    with pytest.raises(udpsa.InputError, match=message):
        udpsa.linearise(cable_net(), WindFarm(sgen=0))(xi)


def test_xi_is_clipped():
    model = udpsa.linearise(cable_net(), WindFarm(sgen=0))
    assert np.array_equal(model(1.2), model(1.0))
    assert np.array_equal(model(-0.2), model(0.0))
