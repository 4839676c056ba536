"""The stated probability that more data certifies, against the frequency found by retraining.

python -m benchmarks.more_data [SEEDS] [CACHE_FOLDER]

Each seed draws its own history of the paper's case and trains a deep ensemble on 50 hours. Where that
fails for epistemic reasons, the history is extended and the ensemble is trained again.
"""

import math
import sys
from collections import Counter, defaultdict

import numpy as np
from joblib import Memory

import udpsa_pandapower as udpsa
from udpsa_pandapower.studies.paper_case import PAPER_CRITERIA, PAPER_FARM, thevenin_net
from udpsa_pandapower.studies.reproduce_wind import trained_forecast

ROWS = 50
FACTORS = (2, 4, 16)
MOST_ROWS = 3200


def main(seeds, cache):
    trained = Memory(cache, verbose=0).cache(trained_forecast)
    model = udpsa.linearise(thevenin_net(), PAPER_FARM, "static")
    certifier, diagnoses, trials = udpsa.Certifier(model, PAPER_CRITERIA), Counter(), defaultdict(list)
    for seed in range(seeds):
        advice = udpsa.advise(model, trained(ROWS, seed), PAPER_CRITERIA, remedies="data", training_size=ROWS)
        diagnoses[advice.certificate.diagnosis] += 1
        if advice.certificate.diagnosis != "epistemic":
            continue
        data = advice["data"]
        sizes = {"the advised amount": data.samples, "the amount for 80 %": data.likely_samples}
        for name, rows in (sizes | {f"{factor} times": ROWS * factor for factor in FACTORS}).items():
            if rows is not None and rows <= MOST_ROWS:
                works = certifier.certify(trained(rows, seed)).conservative
                trials[name].append((data.probability_at(rows / ROWS), works))
        print(f"seed {seed} done", file=sys.stderr, flush=True)

    print(f"At {ROWS} hours: {dict(diagnoses)}")
    print(f"{'retrained on':<22}{'seeds':>6}{'stated':>8}{'found':>8}{'s.e.':>7}{'difference':>12}")
    for name, pairs in trials.items():
        stated, found = np.mean(pairs, axis=0)
        error = math.sqrt(found * (1 - found) / len(pairs))
        print(f"{name:<22}{len(pairs):>6}{stated:>8.2f}{found:>8.2f}{error:>7.2f}{found - stated:>+12.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200, sys.argv[2] if len(sys.argv) > 2 else None)
