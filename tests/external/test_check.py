"""``check_model`` finds each kind of fault, and passes sound models."""

import dataclasses
import itertools

import numpy as np
import pytest

import udpsa_pandapower as udpsa
from tests.external.writers import MODELS
from tests.nets import cable_net


def remarks(model, xi=None):
    return {
        each.check: each.status for each in udpsa.check_model(model, xi).findings if each.status != "passed"
    }


def noisy():
    draws = itertools.count()
    return lambda xi: [[-1 - xi - 1e-4 * next(draws), 0], [0, -1e6]]


class WarmStarted:
    """It keeps something of its first call."""

    def __init__(self):
        self.first = None

    def __call__(self, xi):
        self.first = self.first or xi
        return [[-xi - self.first]]


def in_place():
    shared = np.zeros((1, 1))

    def model(xi):
        shared[:] = -xi
        return shared

    return model


def limited(xi):
    if xi > 0.6:
        raise udpsa.NoOperatingPoint("past the nose")
    return [[-xi]]


def misnamed(xi):
    return [[-xi]]


misnamed.state_names = ("a", "b")


@pytest.mark.parametrize(
    ("model", "wanted"),
    [
        (lambda xi: np.diag([-xi, 2e-9]), {}),
        (in_place(), {}),
        (lambda xi: np.ones((2, 3)), {"shape and finiteness": "failed"}),
        (lambda xi: [[np.nan if xi > 0.8 else -xi]], {"shape and finiteness": "failed"}),
        (lambda xi: 1 / 0, {"shape and finiteness": "failed"}),
        (noisy(), {"repeatability": "failed", "call order": "failed"}),
        (WarmStarted(), {"call order": "failed"}),
        (lambda xi: [[0, xi], [0, 0]], {"structural zeros": "failed"}),
        (lambda xi: np.diag([-xi, 3e-5]), {"structural zeros": "warning"}),
        (lambda xi: [[-1]], {"dependence on ξ": "failed"}),
        (limited, {"operating points": "warning"}),
        (lambda xi: limited(1), {"operating points": "failed"}),
        (misnamed, {"state names": "failed"}),
    ],
)
def test_each_fault_of_a_model_is_found(model, wanted):
    assert remarks(model) == wanted


def test_a_cache_hides_no_fault(tmp_path):
    assert "repeatability" in remarks(udpsa.SlowModel(noisy(), cache=tmp_path))


@pytest.mark.parametrize("spec", ["mix.toml", "synchronous_condenser.toml", "admittance.npz"])
def test_sound_converters_pass(spec):
    assert remarks(udpsa.load_converter(spec, MODELS)) == {}


class Restless(udpsa.ReducedGFL):
    def equilibrium(self, terminal):
        return super().equilibrium(terminal) * 1.001


class Reversed:
    def linearise(self, terminal):
        right = udpsa.ReducedGFL().linearise(terminal)
        return dataclasses.replace(right, c=-right.c)


def test_a_converter_off_its_equilibrium_fails_alone_and_in_a_net():
    assert remarks(Restless())["equilibrium residual"] == "failed"
    in_net = udpsa.linearise(cable_net(), udpsa.WindFarm(0, converter=Restless()))
    assert remarks(in_net)["equilibrium residual"] == "failed"


def test_a_reversed_sign_is_pointed_out():
    assert remarks(Reversed()) == {"conventions": "warning"}


@pytest.mark.parametrize(
    ("model", "xi"), [(udpsa.ReducedGFL, None), (3, None), (limited, []), (limited, [80])]
)
def test_bad_arguments_are_refused(model, xi):
    with pytest.raises(udpsa.InputError):
        udpsa.check_model(model, xi)
