"""A function around a model may not drop its unknowns or its scan's error band."""

import contextlib
import functools

import numpy as np
import pandas as pd
import pytest

import udpsa_pandapower as udpsa
from tests.certificate.unknown_margins import CASES, Case
from tests.nets import thevenin_net

FEW = udpsa.Gaussian(0.8, 0.05, 0.02, 5)
RANGES = CASES["linear"].model


@pytest.fixture(scope="module")
def generic():
    return udpsa.linearise(thevenin_net(1.3), udpsa.WindFarm(gen=0))


class Forwarding:
    def __init__(self, inner):
        self.inner = inner

    def __call__(self, xi):
        return self.inner(xi).tolist()

    def __getattr__(self, name):
        return getattr(self.inner, name)


def test_a_function_is_judged_for_the_generic_plants_that_it_wraps(generic):
    expected = udpsa.certify(generic, FEW)
    assert expected.p_pred > 0.1 > udpsa.certify(generic.varied(), FEW).p_pred
    for wrapper in (lambda xi: np.array(generic(xi)), Forwarding(generic)):
        assert udpsa.certify(wrapper, FEW) == expected


def test_a_function_keeps_its_own_powers_and_the_ranges():
    found = udpsa.certify(lambda xi: RANGES(xi / 2), FEW)
    halved = Case(lambda xi, a, b: CASES["linear"].g(xi / 2, a, b), CASES["linear"].uncertain)
    assert found == udpsa.certify(halved.model, FEW)


def test_advice_and_the_cross_check_see_through_a_function():
    wind = udpsa.Gaussian(0.76, 0.071, 0.02, 29)
    found, expected = (
        udpsa.advise(model, wind, remedies=["find_out"]) for model in (lambda xi: RANGES(xi), RANGES)
    )
    assert found["find_out"].ranges == expected["find_out"].ranges is not None
    assert udpsa.cross_check(lambda xi: RANGES(xi), FEW, samples=32) == udpsa.cross_check(
        RANGES, FEW, samples=32
    )


def test_a_changed_matrix_is_judged_for_each_plant():
    shifted = Case(lambda xi, a, b: CASES["linear"].g(xi, a, b) - 0.2, CASES["linear"].uncertain)
    found = udpsa.certify(lambda xi: RANGES(xi) + 0.2 * 0.14 * np.eye(2), FEW)
    assert found.p_a == pytest.approx(udpsa.certify(shifted.model, FEW).p_a, abs=1e-3)
    assert any(note.flatters and "changes the matrix" in note for note in found.assumptions)


def test_a_wrapper_that_catches_errors_hides_nothing():
    def catching(xi):
        with contextlib.suppress(Exception):
            return RANGES(xi)
        return [[-1.0]]

    assert udpsa.certify(catching, FEW) == udpsa.certify(RANGES, FEW)


def test_a_wrapper_written_for_the_nominal_states_is_told_the_way_out(generic):
    shift = np.zeros_like(generic(0.8))
    with pytest.raises(udpsa.InputError, match=r"fails on a plant's matrix.*name the farm's converter"):
        udpsa.certify(lambda xi: generic(xi) + shift, FEW)


@pytest.mark.parametrize(
    ("wrapper", "fault"),
    [
        (functools.cache(lambda xi: RANGES(xi)), "keeps its answers"),
        (lambda xi: CASES["linear"].model(xi), "cannot pass that on"),
        (udpsa.SlowModel(lambda xi: RANGES(xi)), "cannot pass that on"),
        (udpsa.UncertainModel(lambda k: lambda xi: RANGES(xi), {"k": (0, 1)}), "cannot pass that on"),
    ],
)
def test_a_wrapper_that_cannot_stand_for_each_plant_is_refused(wrapper, fault):
    with pytest.raises(udpsa.InputError, match=f"not fully known, but {fault}"):
        udpsa.certify(wrapper, FEW)


def test_a_function_keeps_a_scans_error_band(tmp_path):
    net, plant, path = thevenin_net(3), udpsa.ReducedGFL(), tmp_path / "scan.csv"
    stated = udpsa.linearise(net, udpsa.WindFarm(gen=0, converter=plant))
    terminals = [stated.terminals(xi)[0] for xi in (0.8, 0.85, 0.9, 0.95, 1)]
    udpsa.write_scan(plant, terminals, np.geomspace(0.1, 2500, 60), path)
    table = pd.read_csv(path, comment="#")
    entries = table.filter(regex="^y").columns
    table[entries] *= 1 + 0.005 * np.random.default_rng(0).standard_normal(table[entries].shape)
    table.to_csv(path, index=False)
    model = udpsa.linearise(net, udpsa.WindFarm(gen=0, converter=udpsa.read_scan(path)))
    certain = udpsa.Ensemble(np.full(30, 0.9), 0)
    expected = udpsa.certify(model, certain)
    assert -1 < expected.mean_margin < 0.99 * udpsa.margin(model(0.9)), expected.doubts
    assert udpsa.certify(lambda xi: model(xi), certain) == expected
    with pytest.raises(udpsa.InputError, match="error band, but changes its matrix"):
        udpsa.certify(lambda xi: 2 * model(xi), certain)


def test_the_spectral_split_says_that_it_is_of_one_plant():
    stated = udpsa.spectral_split(CASES["linear"].plant(a=0, b=0), FEW)
    assert stated.assumptions == ()
    for model in (RANGES, lambda xi: RANGES(xi)):
        split = udpsa.spectral_split(model, FEW)
        assert split.eu == stated.eu
        assert "one nominal plant" in str(split)
