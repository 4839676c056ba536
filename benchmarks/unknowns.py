"""Unknown plants against brute force, their false passes, and their cost.

python -m benchmarks.unknowns [margins] [random] [least] [narrow] [paper] [passes] [strength] [speed]
"""

import sys
import time
from dataclasses import replace

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.special import ndtri

import udpsa_pandapower as udpsa
from tests.certificate.random_unknowns import KINDS, random_case
from tests.certificate.unknown_margins import CASES, UNIT, Case
from udpsa_pandapower.paper.case import PAPER_CONVERTER, PAPER_CRITERIA, PAPER_FARM, thevenin_net

WIND = udpsa.Gaussian(0.71, 0.071, 0.02, 40)
SEEDS, RANDOM_SEEDS = range(6), range(200, 220)
TRIALS = 2000
HEADER = "| Margin | Unknowns | `p_a` above the truth | Error in a share: median, worst | Calls a plant |"


def row(name, runs):
    """Each run is a case, its true shares and its certificate."""
    above = np.concatenate([cert.p_a - case.true_p_a(cert) for case, _, cert in runs])
    errors = [max(abs(truth[k] - cert.eu_sources[k]) for k in truth) for _, truth, cert in runs if truth]
    shares = f"{np.median(errors):.3f}, {max(errors):.3f}" if errors else "unstable mass"
    counts = " to ".join(
        map(str, sorted({pick(len(run[0].uncertain) for run in runs) for pick in (min, max)}))
    )
    span = f"{above.min():.1g} to {above.max():.3f}"
    calls = np.mean([cert.evaluations / cert.members for *_, cert in runs])
    print(f"| {name} | {counts} | {span} | {shares} | {calls:.1f} |", flush=True)


def margins():
    print(HEADER)
    for name, case in CASES.items():
        truth = case.stable and case.true_shares(WIND)
        row(name, [(case, truth, udpsa.certify(case.model, WIND, seed=seed)) for seed in SEEDS])


def random():
    print(HEADER)
    for kind in KINDS:
        runs = []
        for seed in RANDOM_SEEDS:
            case, wind = random_case(kind, seed)
            truth = case.stable and case.true_shares(wind, 2048, 32)
            runs.append((case, truth, udpsa.certify(case.model, wind, seed=seed)))
        row(kind, runs)


def least():
    """Twelve modes, each with an unknown of its own."""
    case = Case(
        lambda xi, **t: 2 - 0.3 * xi + np.min([(1 - 0.05 * k) * v for k, v in enumerate(t.values())], axis=0),
        {f"t{k}": UNIT for k in range(12)},
    )
    truth = case.true_shares(WIND, 4096, 16)
    for cert in (udpsa.certify(case.model, WIND, seed=seed) for seed in range(3)):
        error = max(abs(truth[name] - cert.eu_sources[name]) for name in truth)
        print(f"a share is {error:.3f} off, and said to be within {cert.plants.share_error:.3f}", flush=True)


def narrow():
    """A square dip, 0.04 pu wide and without shoulders, makes 15 % of the plants unsafe."""
    for level in (1, 5):

        def g(xi, a, at, level=level):
            return np.where((a < 0.15) & (abs(xi - at) < 0.02), -0.5, level)

        model, count = Case(g, {"a": (0, 1), "at": (0.66, 0.76)}).model, 0
        for seed in range(100):
            count += udpsa.Certifier(model, seed=seed).passes(WIND)
        print(f"| {level} | {count} of 100 |", flush=True)


def paper():
    """The truth is interpolated between plants and grids that are built by hand."""
    ranges = {"pll_kp": (100.4, 150.6), "pll_ki": (32_000, 48_000), "grid_strength": (0.8, 1.2)}
    axes = [np.linspace(0, 1, 11), *(np.linspace(*ends, 5) for ends in ranges.values())]
    table = np.empty([len(axis) for axis in axes])
    for k, strength in enumerate(axes[3]):
        model = udpsa.linearise(thevenin_net(1.35 * strength), PAPER_FARM, "static")
        for i, j in np.ndindex(5, 5):
            plant = replace(PAPER_CONVERTER, pll_kp=axes[1][i], pll_ki=axes[2][j])
            twin = model.varied(lambda old, unit, plant=plant: plant)
            table[:, i, j, k] = [udpsa.margin(twin, xi, PAPER_CRITERIA) for xi in axes[0]]
    of_plant = RegularGridInterpolator(axes[1:], np.moveaxis(table, 0, -1), "cubic")

    def g(xi, **at):
        coefficients = np.polyfit(axes[0], of_plant(np.column_stack([np.ravel(at[k]) for k in ranges])).T, 7)
        return np.polyval(coefficients.reshape(8, *np.shape(at["pll_kp"])), xi)

    case = Case(g, ranges)
    model = udpsa.linearise(thevenin_net(1.35), PAPER_FARM, "static", uncertain=ranges)
    certificates = [udpsa.certify(model, WIND, PAPER_CRITERIA, seed=seed) for seed in range(3)]
    print(HEADER)
    truth = case.true_shares(WIND, 512, 6)
    row("the paper's grid", [(case, truth, cert) for cert in certificates])
    print([(cert.safe_members, cert.eu_sources) for cert in certificates])


def constant(g):
    matrix = np.array([[-0.14 * (1 + g)]])
    return lambda xi: matrix


def passes():
    """The safe share is 0.899 in each."""
    calm = 0.7 + 0.02 * ndtri(0.899 / 0.95)
    models = {
        "Three models, one of them unsafe": udpsa.UncertainModel(
            constant, {"g": {"choice": [1, 2, -0.5], "weights": [0.5, 0.399, 0.101]}}
        ),
        "A range": udpsa.UncertainModel(lambda a: constant(1 if a < 0.899 else -0.5), {"a": (0, 1)}),
        "Two models and the forecast's mean": udpsa.UncertainModel(
            lambda limit: lambda xi: [[-0.14 * (1 + 2 * (limit - xi))]],
            {"limit": {"choice": [calm + 0.02 * ndtri(0.9), 0.55], "weights": [0.95, 0.05]}},
        ),
    }
    for (name, model), members, spread in zip(models.items(), (1000, 29, 40), (0, 0.02, 0.02), strict=True):
        count = 0
        for seed in range(TRIALS):
            forecast = udpsa.Gaussian(0.7, 0.02, spread, members, seed)
            count += udpsa.Certifier(model, sigma_eps=0, seed=seed, resolution=0.2).passes(forecast)
        print(f"| {name} | {members} | {count} ({100 * count / TRIALS:.1f} %) |", flush=True)


def strength():
    """Generic plants on two buses; then each factor of ``withstand``, on a grid that is built by hand."""
    farm = udpsa.WindFarm(gen=0)
    for scr in (1.2, 1.5, 2, 4):
        for members in (40, 1000):
            model, wind = (
                udpsa.linearise(thevenin_net(scr, 10), farm),
                udpsa.Gaussian(0.9, 0.02, 0.005, members),
            )
            passed = sum(udpsa.Certifier(model, seed=seed).passes(wind) for seed in SEEDS)
            print(f"| {scr} | {members} | {passed} of {len(SEEDS)} |", flush=True)
    for name, plant, scr, uncertain in (
        ("The paper's", PAPER_FARM, 3, None),
        ("The paper's, with `pll_kp` from 100 to 150", PAPER_FARM, 2, {"pll_kp": (100, 150)}),
        ("Generic", farm, 3, None),
        ("Generic", farm, 1.2, None),
    ):
        found = udpsa.withstand(udpsa.linearise(thevenin_net(scr), plant, uncertain=uncertain), WIND)
        safe = [
            udpsa.run_certification(
                thevenin_net(found.scr * step), plant, WIND, uncertain=uncertain
            ).safe_members
            for step in (1, 0.98)
        ]
        print(
            f"| {name} | {scr} | {found.grid_strength:.3g} | {found.scr:.2f} | {safe[0]} | {safe[1]} |",
            flush=True,
        )


def speed():
    net, forecast = udpsa.load_net("examples/coast.json"), udpsa.Gaussian(0.71, 0.071, 0.02)
    stated = udpsa.WindFarm(sgen=0, converter=udpsa.ReducedGFL())
    gains = {
        "pll_kp": (48, 72),
        "pll_ki": (1100, 1700),
        "x_f": (0.12, 0.18),
        "current_bandwidth_hz": (240, 360),
    }
    udpsa.run_certification(net, stated, forecast)
    for name, farm, uncertain in (
        ("One stated plant", stated, None),
        ("Generic plants", udpsa.WindFarm(sgen=0), None),
        ("Five parameters", stated, gains | {"feedforward_bandwidth_hz": (800, 1200)}),
        ("Four parameters and the grid's strength", stated, gains | {"grid_strength": (0.8, 1.2)}),
    ):
        start = time.process_time()
        cert = udpsa.run_certification(net, farm, forecast, uncertain=uncertain)
        plants = cert.members if cert.plants else 1
        print(f"| {name} | {plants} | {cert.evaluations / plants:.1f} | {time.process_time() - start:.2f} |")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (margins, random, least, narrow, paper, passes, strength, speed)}
    for name in sys.argv[1:] or parts:
        parts[name]()
