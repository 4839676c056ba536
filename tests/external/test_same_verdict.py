"""The reduced converter, given again by each route, on the paper's grid."""

import functools

import numpy as np
import pytest

import udpsa_pandapower as udpsa
from tests.external.writers import FORMATS, MODELS, write_table
from tests.nets import thevenin_net

NET, GAINS, XI = thevenin_net(), {"pll_kp": 125.5, "pll_ki": 40_000}, np.linspace(0, 1, 41)
PAPER = udpsa.Criteria(zeta_min=0.27, eta_min=5.0)
CASES = {
    "dynamic, safe": ("dynamic", udpsa.Criteria(), udpsa.Gaussian(0.62, 0.071, 0.02, 200)),
    "dynamic, unsafe": ("dynamic", udpsa.Criteria(), udpsa.Gaussian(0.71, 0.071, 0.02, 200)),
    "static, safe": ("static", PAPER, udpsa.Gaussian(0.71, 0.071, 0.01, 200)),
    "static, unsafe": ("static", PAPER, udpsa.Gaussian(0.71, 0.071, 0.05, 200)),
}


def grid_model(converter, network):
    return udpsa.linearise(NET, udpsa.WindFarm(gen=0, converter=converter), network)


@functools.cache
def built_in(network):
    return grid_model(udpsa.ReducedGFL(**GAINS), network)


def compare(route, model_on, rounding=1e-12):
    models, rises = {network: model_on(network) for network in ("dynamic", "static")}, []
    for name, (network, criteria, forecast) in CASES.items():
        wanted, found = (udpsa.certify(m, forecast, criteria) for m in (built_in(network), models[network]))
        assert wanted.conservative == ("unsafe" not in name)
        assert (found.diagnosis, found.optimistic) == (wanted.diagnosis, wanted.optimistic)
        rises.append(found.p_a - wanted.p_a)
    print(f"{route}: p_a rises by {np.min(rises):.1e} to {np.max(rises):.1e}")
    assert -rounding <= np.min(rises) <= np.max(rises) <= 0.005


def test_as_a_users_equations():
    converter = udpsa.load_converter({"model": "converter_equations.py:MyConverter", **GAINS}, MODELS)
    # Its matrices come from differences, which are good to about nine digits.
    compare("equations", lambda network: grid_model(converter, network), rounding=1e-7)


@pytest.mark.parametrize("kind", FORMATS[:-1])
def test_as_admittance_matrices(kind, tmp_path):
    terminals = [built_in("static").terminals(xi)[0] for xi in XI]
    admittances = [udpsa.ReducedGFL(**GAINS).linearise(terminal) for terminal in terminals]
    matrices = {name: [getattr(each, name.lower()) for each in admittances] for name in "ABCD"}
    path = write_table(kind, tmp_path, XI, **matrices, v_pu=1.0, q_pu=[each.q_pu for each in terminals])
    compare(f"admittance, {kind}", lambda network: grid_model(udpsa.load_converter(path), network))


@pytest.mark.parametrize("kind", FORMATS)
def test_as_a_table_of_41_points(kind, tmp_path):
    def table(network):
        (folder := tmp_path / network).mkdir()
        return udpsa.load_model(write_table(kind, folder, XI, A=[built_in(network)(xi) for xi in XI]))

    compare(f"sweep, {kind}", table)
