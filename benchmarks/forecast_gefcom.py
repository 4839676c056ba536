"""Accuracy, coverage and training time on a GEFCom2014 wind zone, with the first 60 % to train.

python benchmarks/forecast_gefcom.py gefcom2014_zone1.csv
"""

import sys
import time

import numpy as np

import udpsa_pandapower as udpsa

if __name__ == "__main__":
    earlier, later = udpsa.read_history(sys.argv[1]).split(0.6)
    measured = later.power_pu.to_numpy()
    for forecaster in (
        udpsa.DeepEnsemble(n_jobs=2),
        udpsa.BayesianRegression(200),
        udpsa.BayesianRegression(200, law="gaussian"),
    ):
        start = time.perf_counter()
        forecaster.fit(earlier)
        seconds = time.perf_counter() - start
        forecasts = forecaster.forecasts(later.features)
        rmse = np.sqrt(np.mean(([each.means.mean() for each in forecasts] - measured) ** 2))
        above = (measured[:, None] > [each.quantile([0.9, 0.99]) for each in forecasts]).mean(axis=0)
        print(
            f"{forecaster}, {type(forecaster.law).__name__}: {seconds:.1f} s, RMSE {rmse:.4f}, "
            f"above the 90 % bound {above[0]:.2%}, above the 99 % bound {above[1]:.2%}",
            flush=True,
        )
