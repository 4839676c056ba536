"""Operators' exports, against what the standard library reads from them. Skipped where they are absent."""

import csv
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from udpsa_pandapower import BayesianRegression, read_history

WIND = Path(__file__).parents[3] / "shared" / "wind"
pytestmark = pytest.mark.skipif(not WIND.is_dir(), reason="the real wind files are not at hand")

# The separator, the time's columns and format, the power's column, MW for each of its units, and options.
FILES = {
    "gefcom2014_zone1.csv": (",", [1], "%Y%m%d %H:%M", 2, 1, {}),
    "eirgrid_2023.csv": (",", [0], "%d %B %Y %H:%M", 2, 1, {"rated_mw": 5000}),
    "bpa_2014.csv": (",", [0], "%m/%d/%y %H:%M", 2, 1, {"rated_mw": 4500}),
    "de_windenergie_prognose_2017.csv": (
        ";",
        [0, 1],
        "%d.%m.%y %H:%M",
        3,
        1,
        {"rated_mw": 16e3, "target": "MW"},
    ),
    "smard_lu_2024.csv": (";", [2], "%Y-%m-%d %H:%M:%S", 6, 4, {"rated_mw": 210}),
}


def assert_holds(history, expected_mw, rated_mw):
    assert list(history.times) == sorted(expected_mw)
    expected = np.array([expected_mw[time] for time in sorted(expected_mw)]) / rated_mw
    np.testing.assert_allclose(history.power_pu, expected.clip(0, 1), rtol=1e-12)


@pytest.mark.parametrize("name", FILES)
def test_text_exports(name):
    separator, time_columns, time_format, column, factor, options = FILES[name]
    expected = {}
    for row in list(csv.reader((WIND / name).read_text("utf-8-sig").splitlines(), delimiter=separator))[1:]:
        if row[column] not in ("", "-", "NA"):
            time = datetime.strptime(" ".join(row[k] for k in time_columns), time_format)
            expected.setdefault(time, factor * float(row[column].replace(",", ".")))
    assert_holds(read_history(WIND / name, **options), expected, options.get("rated_mw", 1))


def test_the_workbook():
    import xlrd

    sheets = xlrd.open_workbook(WIND / "bpa_2014_short.xls").sheets()
    rows = [sheet.row_values(k) for sheet in sheets for k in range(19, sheet.nrows)]
    history = read_history(WIND / "bpa_2014_short.xls", rated_mw=4500)
    assert_holds(history, {datetime.strptime(row[0], "%m/%d/%y %H:%M"): row[2] for row in rows}, 4500)
    assert history.features.iloc[:, 0].tolist() == [row[1] for row in rows]


def test_later_hours_of_gefcom_are_covered():
    earlier, later = read_history(WIND / "gefcom2014_zone1.csv").split(0.6)
    forecaster = BayesianRegression(40).fit(earlier)
    means, measured = forecaster.means(later.features), later.power_pu.to_numpy()
    level = forecaster.law.cdf(measured[:, None], means).mean(axis=1)
    assert np.sqrt(np.mean((means.mean(axis=1) - measured) ** 2)) <= 0.18
    assert 0.07 <= np.mean(level > 0.9) <= 0.13
    assert np.mean(level > 0.99) <= 0.015
