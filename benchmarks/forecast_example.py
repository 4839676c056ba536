"""Writes examples/history.csv: 100 days of an invented 90 MW farm, and a last day that is only forecast."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

HOURS, RATED_MW = 101 * 24, 90


def weather(random: np.random.Generator, rho: float) -> np.ndarray:
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], random.standard_normal(HOURS + 500))[500:]


if __name__ == "__main__":
    random = np.random.default_rng(0)
    u, v = 3 + 5 * weather(random, 0.96), 1 + 5 * weather(random, 0.96)
    speed = np.hypot(u, v) * (1 + 0.08 * weather(random, 0.8)) + 0.6 * weather(random, 0.8)
    power = RATED_MW * (1.06 / (1 + np.exp(-(speed - 8.5) / 1.5)) - 0.04).clip(0, 1)
    power[-24:] = np.nan
    times = pd.date_range("2025-01-01", periods=HOURS, freq="h", name="time")
    table = pd.DataFrame({"power_mw": power, "u100": u, "v100": v}, times)
    path = Path(__file__).parents[1] / "examples" / "history.csv"
    table.to_csv(path, float_format="%.2f", date_format="%Y-%m-%d %H:%M", lineterminator="\n")
