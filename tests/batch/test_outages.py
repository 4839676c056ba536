import numpy as np
import pandapower as pp
import pytest
from pandapower.contingency import run_contingency

from udpsa_pandapower import InputError
from udpsa_pandapower.studies.outages import Outage, list_outages, with_outage


def labels(net, cases):
    return [outage.label for outage in list_outages(net, cases)]


@pytest.mark.parametrize(
    "cases",
    [
        {"line": {"index": [0, 1, 2]}, "trafo": {"index": [0]}},
        {"line": {"index": np.arange(3)}, "trafo": [0, 0], "trafo3w": {"index": []}},
        "branches",
        ["Lines", "trafo 0"],
        ["line:0,1", "line 2", "line", "trafo"],
    ],
)
def test_every_spelling_gives_the_same_outages(net, cases):
    assert labels(net, cases) == ["", "line 0", "line 1", "line 2", "trafo 0"]


def test_outages_are_those_of_run_contingency(net):
    net.line.index = [7, 3, 11]
    pp.create_line_from_parameters(net, 0, 1, 45, 0.11, 0.39, 9.5, 0.7, in_service=False)
    cases = {"line": {"index": net.line.index.values}}
    assert labels(net, cases) == ["", "line 7", "line 3", "line 11"]
    voltages = []
    for outage in list_outages(net, cases)[1:]:
        pp.runpp(copy := with_outage(net, outage), numba=False)
        voltages.append(copy.res_bus.vm_pu)
    assert net.line.in_service.tolist() == [True, True, True, False]
    expected = run_contingency(net, cases, numba=False)["bus"]["min_vm_pu"]
    np.testing.assert_allclose(np.min(voltages, axis=0), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        ({"line": {"index": [9]}}, "line 9: the net has no such row"),
        ({"lien": {"index": [0]}}, "did you mean 'line'"),
        ({"line": {"idx": [0]}}, "did you mean 'index'"),
        ({"line": {"index": 1}}, "must list rows"),
        ({"line": {"index": [True, False]}}, "whole number"),
        ("line x", "is written as"),
        ([3], "is written as"),
        (3, "must be like"),
    ],
)
def test_bad_outages_are_refused(net, cases, message):
    with pytest.raises(InputError, match=message):
        list_outages(net, cases)


def test_an_absent_row_is_not_created(net):
    with pytest.raises(InputError, match="no such row"):
        with_outage(net, Outage("line", 9))
