"""Seeded plants that fail where their scan has no samples. None should pass from the scan.

python benchmarks/scans_hidden.py FIRST_SEED LAST_SEED [above] [below] [gap] [between]
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np
from scans_safety import log_uniform

import udpsa_pandapower as udpsa
from udpsa_pandapower.stability.margin import margin_point

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.scans.common import Resonant, net_for, rounded, table_of

XI = 0.65


def above(rng):
    """A poorly damped filter, and a band that ends below the mode."""
    converter = udpsa.DetailedGFL(
        delay_s=log_uniform(rng, 1e-4, 5e-4),
        r_damping=log_uniform(rng, 0.02, 0.3),
        b_f=log_uniform(rng, 0.015, 0.08),
        feedforward_gain=rng.uniform(0, 0.8),
    )
    top = rng.choice([300, 500, 1000])
    return converter, lambda mode_hz: np.geomspace(1, top, 90) if mode_hz > top else None


def below(rng):
    """A slow integrator, a plant controller or a swing, and a band that starts above the mode."""
    converter = [
        udpsa.DetailedGFL(q_ki=log_uniform(rng, 0.05, 1), dc_ki=log_uniform(rng, 0.1, 12)),
        udpsa.PlantController(
            udpsa.ReducedGFL(), voltage_ki=log_uniform(rng, 0.2, 30), delay_s=log_uniform(rng, 0.05, 0.5)
        ),
        udpsa.GridForming(inertia_s=rng.uniform(2, 10), transient_droop=log_uniform(rng, 2e-4, 4e-3)),
    ][rng.integers(3)]
    low = rng.choice([0.5, 1, 2, 5])
    return converter, lambda mode_hz: np.geomspace(low, 2500, 60) if mode_hz < low else None


def gap(rng):
    """A poorly damped PLL, and no samples around its mode."""
    kp, width = log_uniform(rng, 10, 60), log_uniform(rng, 1.3, 4)
    converter = udpsa.ReducedGFL(pll_kp=kp, pll_ki=(kp / (2 * log_uniform(rng, 0.04, 0.2))) ** 2)
    f_hz = np.geomspace(0.1, 2500, 70)
    return converter, lambda mode_hz: f_hz[(f_hz < mode_hz / width) | (f_hz > mode_hz * width)]


def between(rng):
    """A resonance that is narrower than the step between samples."""
    shape = log_uniform(rng, 2, 900), log_uniform(rng, 0.002, 0.05), log_uniform(rng, 0.3, 10)
    f_hz = np.geomspace(0.1, 2500, rng.choice([40, 90]))
    return Resonant(udpsa.ReducedGFL(), *shape, *rng.uniform(0, 2 * np.pi, 3)), lambda mode_hz: f_hz


def trial(draw, seed):
    rng, f_hz = np.random.default_rng(seed), None
    while f_hz is None:
        converter, sampling = draw(rng)
        net = net_for(udpsa.Terminal(1, 0.7, 0), log_uniform(rng, 0.1, 0.5))
        net.line["c_nf_per_km"] = rng.uniform(300, 4000) * (draw is above) * rng.integers(2)
        model = udpsa.linearise(net, udpsa.WindFarm(0, converter=converter))
        true = margin_point(model, XI, udpsa.Criteria())
        if true.g < 0 and true.has_operating_point:
            f_hz = sampling(abs(true.binding) / (2 * np.pi))
    noise, digits = rng.choice([0, 0, 1e-4, 1e-3, 1e-2]), rng.choice([4, 6, 8, 10, 17])
    table = table_of(converter, [model.terminals(xi)[0] for xi in (0.4, 0.5, 0.6, 0.7)], f_hz, noise, seed)
    farm = udpsa.WindFarm(0, converter=udpsa.read_scan(rounded(table, digits)))
    found = margin_point(udpsa.linearise(net, farm), XI, udpsa.Criteria())
    if found.g >= 0:
        print(f"  {seed} PASSES with a mode at {true.binding:.3f}; noise {noise:g}, {digits} digits")
    return "passes" if found.g >= 0 else "undecided" if found.doubt else "fails"


if __name__ == "__main__":
    draws = {each.__name__: each for each in (above, below, gap, between)}
    for name in sys.argv[3:] or draws:
        seeds = range(int(sys.argv[1]), int(sys.argv[2]) + 1)
        print(name, dict(Counter(trial(draws[name], seed) for seed in seeds)), flush=True)
