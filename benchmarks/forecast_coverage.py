"""How often the members' 90 % interval holds a known mean. Run from the project's folder:

python -m benchmarks.forecast_coverage [TRIALS] [deep] [bayesian] [bootstrap]
"""

import itertools
import sys

import numpy as np
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

import udpsa_pandapower as udpsa
from tests.forecast.synthetic import covered, synthetic

FORECASTERS = {
    "deep": lambda seed: udpsa.DeepEnsemble(seed=seed, n_jobs=1),
    "bayesian": lambda seed: udpsa.BayesianRegression(seed=seed),
    "bootstrap": lambda seed: udpsa.BootstrapEnsemble(
        make_pipeline(SplineTransformer(), Ridge(0.01)), seed=seed, n_jobs=1
    ),
}
# The lag-1 correlations of the noise and of the wind speed.
CASES = ((0.0, 0.0), (0.8, 0.0), (0.8, 0.9))

if __name__ == "__main__":
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    for kind, rows, (rho, wind_rho) in itertools.product(sys.argv[2:] or FORECASTERS, (200, 800), CASES):
        fits = (FORECASTERS[kind](k).fit(synthetic(rows, k, rho, wind_rho)) for k in range(trials))
        shares = np.mean([covered(each) for each in fits], axis=0)
        print(
            f"{kind:9} N={rows} noise {rho} wind {wind_rho}: {shares.mean():.3f}, by speed {shares.round(2)}",
            flush=True,
        )
