"""Exports in which one column or time looks like another."""

import pandas as pd
import pytest

from udpsa_pandapower import InputError, read_history

TIMES = pd.date_range("2024-07-13 21:00", periods=3, freq="h")
MEASURED, OTHER = [10.0, 50.0, 90.0], [20.0, 40.0, 70.0]


def read(columns):
    return read_history(pd.DataFrame({"time": TIMES, **columns}), rated_mw=100)


def test_a_group_above_the_header_tells_the_forecast_from_the_measurement(tmp_path):
    rows = [f"{time},{other},8.5,{power}" for time, other, power in zip(TIMES, OTHER, MEASURED, strict=True)]
    head = [",Forecast,,Measured", "Time,Wind power [MW],Speed [m/s],Active power [MW]"]
    (tmp_path / "a.csv").write_text("\n".join([*head, *rows]))
    history = read_history(tmp_path / "a.csv", rated_mw=100)
    assert history.power_pu.tolist() == [0.1, 0.5, 0.9]
    assert history.features.iloc[:, 0].tolist() == OTHER


@pytest.mark.parametrize("forecast", ["Wind P50 [MW]", "Wind STWPF [MW]"])
def test_a_forecast_by_its_trade_name_is_no_measurement(forecast):
    assert read({forecast: OTHER, "Actual [MW]": MEASURED}).power_pu.tolist() == [0.1, 0.5, 0.9]


def test_hints_that_disagree_are_refused():
    with pytest.raises(InputError, match="cannot tell which column"):
        read({"Wind [MW]": OTHER, "Actual [MW]": MEASURED})


def test_electrical_phases_are_no_wind_components():
    history = read({"Power (MW)": MEASURED, "Current phase U (A)": OTHER, "Current phase V (A)": OTHER})
    assert history.features.shape[1] == 0


def test_utc_at_the_end_of_an_interval():
    spans = [f"{time:%d.%m.%Y %H:%M} - {time + TIMES.freq:%d.%m.%Y %H:%M} (UTC)" for time in TIMES]
    table = pd.DataFrame({"MTU": spans, "Power (MW)": MEASURED})
    assert list(read_history(table, rated_mw=100, timezone="Europe/Berlin").times) == list(
        TIMES.tz_localize("UTC")
    )


@pytest.mark.parametrize(
    "columns",
    [
        {"Date": "07/13/2024", "HOUR_ENDING": [22, 23, 24]},
        {"Date": "07/13/2024", "HourEnding": ["22:00", "23:00", "24:00"]},
        {"Hour Ending": ["07/13/2024 22:00", "07/13/2024 23:00", "07/13/2024 24:00"]},
    ],
)
def test_each_spelling_of_hour_ending_gives_the_hours_start(columns):
    history = read_history(pd.DataFrame({**columns, "Power (MW)": MEASURED}), rated_mw=100)
    assert list(history.times) == list(TIMES)


def test_a_lead_written_in_decimal_hours_is_one_step():
    table = pd.DataFrame({"time": pd.date_range("2024-07-13", periods=3, freq="10min"), "power_mw": MEASURED})
    assert read_history(table, rated_mw=100).with_past_power(0.166667).features.iloc[:, 0].tolist() == [
        0.1,
        0.5,
    ]
