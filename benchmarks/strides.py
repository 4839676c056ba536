"""Skipped nodes against the whole lattice: python -m benchmarks.strides [COUNT] [FIRST] [NET ...].

Random weak nets, or new farms at SCR 1.2 to 5 in the nets named. Each is judged by the default criteria,
and by a limit on damping near its own weakest ratio.
"""

import contextlib
import itertools
import sys

import numpy as np

import udpsa_pandapower as udpsa
from tests.grid.weak_nets import weak_net
from udpsa_pandapower.grid.case import GridCase

CONVERTERS = (udpsa.ReducedGFL, udpsa.DetailedGFL, udpsa.GridForming, udpsa.DFIG)


def farm_in(case, rng):
    bus = int(rng.choice(case.net.load.bus))
    short_circuit_mva = udpsa.linearise(case, udpsa.WindFarm(bus=bus, rated_mw=1), "static", neighbours=0).scr
    kind, kp = rng.choice(CONVERTERS, p=[0.4, 0.4, 0.1, 0.1]), rng.uniform(30, 150)
    gains = {"pll_kp": kp, "pll_ki": kp**2 * rng.uniform(0.3, 2.5)} if kind in CONVERTERS[:2] else {}
    mw = min(short_circuit_mva / rng.uniform(1.2, 5), 1000)
    return udpsa.WindFarm(bus=bus, rated_mw=mw, converter=kind(**gains))


def compared(model, rng):
    forecast = udpsa.Gaussian(rng.uniform(0.3, 0.8), rng.uniform(0.05, 0.15), 0.02, 40)
    criteria = [udpsa.Criteria()]
    with contextlib.suppress(udpsa.NoOperatingPoint):
        ratio = udpsa.modes(model, rng.uniform(0.5, 1))[0].damping_ratio * rng.uniform(0.6, 1.2)
        criteria += [udpsa.Criteria(zeta_min=ratio)] if 0.001 < ratio < 0.99 else []
    for each in criteria if model.skips_plain_stretches(criteria[0]) else ():
        thin, full = (udpsa.certify(model, forecast, each, max_evaluations=most) for most in (None, 250))
        yield {
            "calls": thin.evaluations / full.evaluations,
            "certified": full.conservative,
            "differs": thin.diagnosis != full.diagnosis,
            "p_a": (thin.p_a - full.p_a).min(),
            "au": abs(thin.au / full.au - 1) if full.au > 1e-10 else 0,
            "binding": abs(thin.binding.g - full.binding.g) if full.binding else 0,
        }


def main(count: int = 200, first: int = 0, *names: str) -> None:
    cases, trials = [GridCase(udpsa.load_net(name)) for name in names], []
    for seed in itertools.count(first):
        rng = np.random.default_rng(seed)
        net = cases[seed % len(cases)] if cases else None
        with contextlib.suppress(udpsa.InputError):
            model = udpsa.linearise(*((net, farm_in(net, rng)) if cases else weak_net(seed)[:2]))
            for found in () if model.unknowns else compared(model, rng):  # drawn plants skip no nodes
                trials.append(found)
                if found["differs"] or found["p_a"] < -0.001 or found["au"] > 0.02:
                    print(f"seed {seed}: {found}", flush=True)
        if len(trials) >= count:
            break
    each = {name: np.array([found[name] for found in trials]) for name in trials[0]}
    print(f"{len(trials)} certificates, {each['certified'].sum()} granted")
    print(f"{each['differs'].sum()} diagnoses differ")
    print(f"calls: {np.median(each['calls']):.0%} in the median, {each['calls'].max():.0%} at most")
    print(f"p_a is at most {-each['p_a'].min():.2g} lower, and AU at most {each['au'].max():.2%} off")
    print(f"the binding mode's g is at most {each['binding'].max():.2g} off")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
