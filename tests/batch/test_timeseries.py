import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import udpsa_pandapower as udpsa
from tests.batch.common import CALM, FAST_PLL, PLAIN, WINDY, assert_rows_equal_run, assert_same
from udpsa_pandapower import CertificationControl, InputError, WindFarm

NORTH = WindFarm(0, converter=FAST_PLL)
HOURS = [CALM, WINDY, WINDY]


def follow(net, table, column, row, values):
    ConstControl(net, table, column, row, profile_name="x", data_source=DFData(pd.DataFrame({"x": values})))


def run(net, steps=range(3), **keywords):
    writer = OutputWriter(net, output_path=None)
    for name in ("p_pred", "conservative", "scr"):
        writer.log_variable("res_udpsa", name)
    run_timeseries(net, steps, verbose=False, numba=False, **keywords)
    return writer.output


def single(net, forecast, farm=NORTH, **keywords):
    net = copy.deepcopy(net)
    net.controller = net.controller[net.controller.name != "udpsa"]
    return udpsa.run_certification(net, farm, forecast, **keywords)


def test_the_output_writer_logs_what_assess_gives(net):
    farms = [NORTH, WindFarm(1, converter=PLAIN)]
    expected = udpsa.assess(net, farms, HOURS, nminus1_cases="line 0")
    control = CertificationControl(net, farms, HOURS, nminus1_cases="line 0")
    logged = run(net)
    assert_same(control.table(), expected)
    assert net.udpsa[["name", "outage"]].values.tolist() == [
        *(["north", ""], ["north", "line 0"], ["south", ""], ["south", "line 0"])
    ]
    for name in ("p_pred", "conservative"):
        assert logged[f"res_udpsa.{name}"].T.values.ravel().tolist() == expected[name].tolist()
    assert control.models_built == 4
    run(net, [1])
    assert set(control.table().time) == {1}


def test_the_power_flow_results_are_those_of_the_study_alone(net):
    follow(net, "sgen", "p_mw", 0, [10.0, 80.0, 40.0])
    plain = copy.deepcopy(net)
    writer = OutputWriter(plain, output_path=None, log_variables=[("res_bus", "vm_pu"), ("res_sgen", "p_mw")])
    run_timeseries(plain, range(3), verbose=False, numba=False)
    CertificationControl(net, NORTH, CALM)
    # The controller asks for a first power flow, so Newton's method starts from elsewhere.
    np.testing.assert_allclose(run(net)["res_bus.vm_pu"], writer.output["res_bus.vm_pu"], rtol=1e-9)


@pytest.mark.parametrize(
    ("change", "neighbours", "models"),
    [
        (("sgen", "p_mw", 0, [10.0, 80.0, 40.0]), 8, 1),
        (("sgen", "p_mw", 1, [10.0, 60.0, 40.0]), 8, 1),
        (("sgen", "p_mw", 1, [10.0, 60.0, 40.0]), 0, 3),
        (("sgen", "q_mvar", 0, [0.0, 0.0, -20.0]), 8, 2),
        (("load", "p_mw", 0, [5.0, 5.0, 90.0]), 8, 2),
        (("line", "length_km", 0, [45.0, 45.0, 90.0]), 8, 2),
    ],
)
def test_the_model_is_kept_only_while_the_grid_is_the_same(net, change, neighbours, models):
    pp.create_load(net, 2, 5.0)
    follow(net, *change)
    keywords = {"neighbours": neighbours, "options": udpsa.GridOptions(neighbour_wind="same")}
    control = CertificationControl(net, NORTH, HOURS.__getitem__, **keywords)
    run(net)
    assert control.models_built == models
    assert_rows_equal_run(net.res_udpsa, single(net, WINDY, **keywords))


@pytest.mark.parametrize("run_control", [False, True])
def test_it_sees_the_taps_after_they_have_settled(net, run_control):
    taps = {"tap_pos": 0, "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.5}
    net.trafo = net.trafo.assign(**taps, tap_side="hv", tap_changer_type="Ratio")
    keywords = {
        "options": udpsa.GridOptions(run_control=run_control),
        "resolution": 0.5,
        "max_evaluations": 3,
    }
    CertificationControl(net, WindFarm(1, converter=PLAIN), CALM, **keywords)
    DiscreteTapControl(net, 0, 1.05, 1.08, level=5)
    run(net, [0])
    assert net.trafo.tap_pos[0] < 0
    assert_rows_equal_run(net.res_udpsa, single(net, CALM, WindFarm(1, converter=PLAIN), **keywords))


@pytest.mark.skipif(pp.__version__.startswith("3.3"), reason="its time series stays diverged")
def test_a_step_that_diverges_is_logged_as_not_certified(net):
    pp.create_load(net, 2, 5.0)
    follow(net, "load", "p_mw", 0, [5.0, 5000.0, 5.0, 5000.0])
    control = CertificationControl(net, NORTH, CALM)
    logged = run(net, range(4), continue_on_divergence=True)
    assert logged["res_udpsa.conservative"][0].tolist() == [1, 0, 1, 0]
    assert logged["res_udpsa.p_pred"][0].round(3).tolist() == [0, 1, 0, 1]
    assert logged["res_udpsa.scr"][0].isna().tolist() == [False, True, False, True]
    assert "did not converge" in control.table().cause[1]


def test_a_step_without_a_forecast_is_an_error(net):
    CertificationControl(net, NORTH, {0: CALM, 2: CALM})
    with pytest.raises(InputError, match="no forecast for time step 1"):
        run(net)


def test_the_net_can_still_be_run_and_stored(net):
    CertificationControl(net, NORTH, WINDY)
    CertificationControl(net, NORTH, CALM)
    assert len(net.controller) == 1
    pp.runpp(net, run_control=True, numba=False)
    assert "res_udpsa" not in net
    run(net, [0])
    del net["output_writer"]
    stored = pp.from_json_string(pp.to_json(net))
    assert stored.res_udpsa.diagnosis.tolist() == ["certified"]
    with pytest.raises(InputError, match="create it again"):
        run(stored)
    CertificationControl(stored, NORTH, CALM)
    assert run(stored, [0])["res_udpsa.conservative"][0].tolist() == [1]
