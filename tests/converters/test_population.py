"""The plants that stand for a converter that nobody has stated."""

import collections
import dataclasses
import pickle

import numpy as np
import pytest
from scipy import stats

import udpsa_pandapower as udpsa
from tests.nets import thevenin_net
from udpsa_pandapower.converters.population import GENERIC, Population, Tuning

FILE = """version = 1
spread = 2
scattered = ["pll_kp", "pll_ki"]
assumptions = ["Two bidders."]
[common]
pll_ki = 900
[[tunings]]
source = "the tender"
x_f = 0.1
weight = 3
[[tunings]]
model = "reduced-gfl"
x_f = 0.2
"""


def draws(population, count):
    rng = np.random.default_rng(0)
    return [population.draw(rng) for _ in range(count)]


def read(tmp_path, text):
    (tmp_path / "plants.toml").write_text(text)
    return Population.read(tmp_path / "plants.toml")


def margins(net, plants, xi=0.9, **farm):
    model = udpsa.linearise(net, udpsa.WindFarm(gen=0, **farm))
    return np.array([udpsa.margin(model.varied(lambda old, unit, new=new: new), xi) for new in plants])


def test_draws_follow_the_weights_and_the_scatter(tmp_path):
    population = read(tmp_path, FILE)
    plants = draws(population, 2000)
    kinds = collections.Counter((type(plant), plant.x_f) for plant in plants)
    assert kinds.keys() == {(udpsa.DetailedGFL, 0.1), (udpsa.ReducedGFL, 0.2)}
    assert stats.binomtest(kinds[udpsa.DetailedGFL, 0.1], 2000, 0.75).pvalue > 1e-3
    powers = np.log2([(plant.pll_kp / 60, plant.pll_ki / 900) for plant in plants]).T
    assert all(stats.kstest(each, stats.uniform(-1, 2).cdf).pvalue > 1e-3 for each in powers)
    assert abs(np.corrcoef(powers)[0, 1]) < 0.08
    assert population.sources == ("the tender",)
    assert [note for note in population.assumptions if note.flatters] == ["Two bidders."]


def test_the_generic_plants_are_sourced_small_and_passive():
    assert all("github.com/" in tuning.source for tuning in GENERIC.tunings)
    assert draws(pickle.loads(pickle.dumps(GENERIC)), 5) == draws(GENERIC, 5)
    for plant in draws(GENERIC, 200):
        assert (len(plant.state_names), plant.interaction_band_hz) == (14, 0)
        assert plant.delay_s > 0
        assert "current" not in (plant.active_control, plant.reactive_control)


@pytest.mark.parametrize("f_hz", [50, 60])
def test_like_units_side_by_side_are_well_damped(f_hz):
    """Against each other they swing as on an ideal source."""
    for plant in draws(GENERIC, 200):
        for terminal in (udpsa.Terminal(0.9, 1.0, -0.3, f_hz), udpsa.Terminal(1.1, 0.0, 0.3, f_hz)):
            assert udpsa.Criteria().margins(np.linalg.eigvals(plant.linearise(terminal).a)).min() > 1


def test_the_published_tunings_part_between_scr_1_5_and_4():
    plants = [tuning.converter for tuning in GENERIC.tunings]
    weights = [tuning.weight for tuning in GENERIC.tunings]
    assert np.average(margins(thevenin_net(1.5, 10), plants) < 0, weights=weights) > udpsa.Risk().beta
    assert margins(thevenin_net(4, 10), plants).min() > 0
    assert margins(thevenin_net(4, 10), plants, q_mvar=0).min() > 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "upgrade"),
        ("spread = 2", "spread = 0.2", "spread"),
        ("spread = 2", "spread = 25", "spread"),
        ("spread = 2", "", "both a spread"),
        ("spread = 2", "sprad = 2", "did you mean 'spread'"),
        ('"pll_kp",', '"pll_kpp",', "did you mean 'pll_kp'"),
        ('["Two bidders."]', "3", "must be a list"),
        ("x_f = 0.2", "x_f = -1", "tuning 2: x_f"),
        ("x_f = 0.2", "dc_kp = 1", "tuning 2: unknown key"),
        ("weight = 3", "weight = 0", "tuning 1: weight"),
        ("reduced-gfl", "plant.py:Mine", "unknown model of tuning 2"),
        ("[[tunings]]", "[[tuning]]", "did you mean 'tunings'"),
        (FILE, "version = 1", r"needs \[\[tunings"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, old, new, message):
    with pytest.raises(udpsa.InputError, match=f"plants.toml: .*{message}"):
        read(tmp_path, FILE.replace(old, new))


def test_a_scatter_that_leaves_a_range_is_refused_before_any_draw():
    slow = Population([Tuning("slow", udpsa.DetailedGFL(delay_s=0.009))])
    with pytest.raises(udpsa.InputError, match="slow, scattered by 2: delay_s"):
        dataclasses.replace(slow, spread=2, scattered=["delay_s"])
