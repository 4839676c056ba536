"""The default method against brute-force integration on seeded margins. Run from the project's folder:

python -m benchmarks.hard_margins [MARGINS]
"""

import sys

import numpy as np

from tests.certificate.margins import measure, random_case
from tests.certificate.odd_margins import odd_case


def missed(outcome):
    return (
        outcome.below > 1e-5
        or outcome.above > 0.002
        or max(outcome.au_error, outcome.eu_error) > 0.02
        or outcome.calls > (48 if outcome.kind == "smooth" else 250)
    )


def row(name, outcomes):
    table = np.array([[o.below, o.above, o.au_error, o.eu_error, o.calls] for o in outcomes])
    below, above, au, eu, calls = table.max(axis=0)
    return (
        f"| {name} | {len(outcomes)} | {abs(max(below, 0)):.0e} | {above:.4f} "
        f"| {100 * au:.2f} % | {100 * eu:.2f} % | {np.median(table[:, 4]):.0f}, {calls:.0f} "
        f"| {sum(map(missed, outcomes))} |"
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 700
    print("| Kind | Margins | Most below | Most above | AU error | EU error | Calls: median, most | Misses |")
    print("|---" * 8 + "|")
    usual = [measure(random_case(seed)) for seed in range(count)]
    for kind in dict.fromkeys(outcome.kind for outcome in usual):
        print(row(kind, [outcome for outcome in usual if outcome.kind == kind]), flush=True)
    odd = [measure(odd_case(seed)) for seed in range(count)]
    print(row("odd shapes", odd))
    for family in (usual, odd):
        for seed, outcome in enumerate(family):
            if missed(outcome):
                print(f"Seed {seed}: {outcome}")
    sys.exit(any(map(missed, usual)) or any(outcome.below > 1e-5 for outcome in odd))
