"""From a column's own unit to per unit of the rating."""

import re

import numpy as np
import pandas as pd

from udpsa_pandapower._checks import suggestion
from udpsa_pandapower.assumptions import Assumption
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.tables.moments import hours, step_text, usual_step
from udpsa_pandapower.tables.names import plain

_MW = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
UNITS = ("pu", "%", *_MW, *(f"{unit}h" for unit in _MW))
_SPELT = {unit.lower(): unit for unit in UNITS} | {"perunit": "pu", "percent": "%", "pct": "%"}
_SPELT |= {"kilowatt": "kW", "megawatt": "MW", "квт": "kW", "мвт": "MW", "mwmed": "MW"}

OVERSHOOT_PU = 0.2
"""A farm draws a little at standstill and overshoots a little; further out is a fault or another unit."""
# Equal gaps this many in a row are the file's resolution there, not missing rows.
_STEADY_ROWS = 12


def named_unit(unit: object) -> str:
    key = plain(str(unit).lower()).replace(" ", "")
    if key not in _SPELT:
        raise InputError(f"unknown unit {unit!r}; {suggestion(unit, UNITS)}")
    return _SPELT[key]


def stated_unit(header: str) -> str | None:
    """The unit that a header names, as in "Power [kW]" or "wind_mwh"."""
    # "50 MW" in a farm's name is its size, "MWh/h" is MW, and a lone W is a unit only at the end.
    header = re.sub(r"(?i)(?<![a-z\d_])\d+([.,]\d+)? ?([kmg]wh?\b|%)", " ", header)
    header = re.sub(r"(?i)wh ?/ ?h\b", "W", re.sub(r"(?i)\bp\. ?u\b", "pu", header))
    header = re.sub(r"(?i)(?<=\b[kmg]w)[ ·*]h\b", "h", header)
    for text in (*reversed(re.findall(r"[\[(（]([^\])）]*)", header)), header):
        words = plain(text).replace("per unit", "pu").split()
        for word in reversed(words):
            if word in _SPELT and (word != "w" or word == words[-1]):
                return _SPELT[word]
    return None


def guessed_unit(where: str, values: pd.Series, rated_mw: float | None, notes: list[str]) -> str:
    """Only where one unit alone makes the peak that of a wind farm."""
    peak = float(values.quantile(0.995, interpolation="higher"))
    fitting = ["pu"] if peak <= 1 + OVERSHOOT_PU else []
    if rated_mw and rated_mw != 1:
        fitting += [unit for unit in ("MW", "kW") if 0.7 <= peak * _MW[unit] / rated_mw <= 1 + OVERSHOOT_PU]
        # It could as well be percent.
        fitting += ["%"] if fitting and 90 <= peak <= 101 and abs(rated_mw - 100) > 5 else []
    if len(fitting) == 1:
        if rated_mw is not None:
            notes.append(f"{where} names no unit and was read as {fitting[0]}; unit sets another.")
        return fitting[0]
    raise InputError(
        f"{where} names no unit, and its values reach {values.max():g}; give unit (--unit): "
        "pu, %, kW, MW, kWh or MWh" + ("" if rated_mw else ", and rated_mw")
    )


def _interval_hours(where: str, times: pd.DatetimeIndex, notes: list[str]) -> np.ndarray:
    if len(times) < 2:
        raise InputError(f"{where}: energy needs at least two rows, to know the interval")
    usual, gaps = usual_step(times), pd.Series(np.diff(times.asi8) / 3.6e12).round(6)
    run = (gaps != gaps.shift()).cumsum()
    steady = gaps.where(run.groupby(run).transform("size") >= _STEADY_ROWS).reindex(range(len(times)))
    if steady.nunique() > 1:
        steps = " and ".join(
            step_text(pd.Timedelta(hours=each).round("s")) for each in steady.dropna().unique()
        )
        notes.append(f"{where} is energy per interval, and the interval changes: {steps}.")
        return steady.ffill().bfill().to_numpy()
    notes.append(f"{where} is energy per {step_text(usual)}, and was turned into mean power.")
    return np.full(len(times), hours(usual))


def per_unit(where: str, values: pd.Series, unit: str, rated_mw: float | None, notes: list[str]) -> pd.Series:
    """Energy needs the values on their time index, missing ones included."""
    if unit in ("pu", "%"):
        return values / 100 if unit == "%" else values
    mw = values * _MW[unit.removesuffix("h")]
    if unit.endswith("h"):
        mw = mw / _interval_hours(where, values.index, notes)
    if rated_mw is None:
        raise InputError(
            f"{where} is in {unit}, and reaches {mw.max():.4g} MW; "
            "give its rating in MW as rated_mw (--history-rated-mw)"
        )
    return mw / rated_mw


def within_rating(where: str, power: pd.Series, reading: str, notes: list[str]) -> pd.Series:
    """Clipped to [0, 1], with NaN for stray values far outside. ``reading`` is like "MW of 80 MW"."""
    rows, peak = int(power.count()), float(power.max())
    stray = (power < -OVERSHOOT_PU) | (power > 1 + OVERSHOOT_PU)
    advice = "check unit and rated_mw (--unit, --history-rated-mw)"
    # Values just above the rating show that the large ones are real, and the rating too small.
    crowded = (power > 1.05).sum() > max(rows / 50, 3)
    if stray.sum() > max(rows / 100, 1) or stray.sum() == rows or crowded:
        raise InputError(
            f"{where}: read as {reading}, it spans {power.min():.4g} to {peak:.4g} pu; {advice}, "
            "or give a logger's code as missing (--missing)"
        )
    if stray.any():
        notes.append(
            f"{where}: {stray.sum()} impossible value(s) dropped, such as {power[stray].iloc[0]:.4g} pu "
            f"at {power.index[stray][0]}."
        )
    power = power.mask(stray)
    peak = float(power.max())
    if 0 < peak < 0.0015 or (peak < 0.05 and rows > 500):
        raise InputError(f"{where}: read as {reading}, it never passes {peak:.2g} pu; {advice}")
    if peak < 0.7:
        text = f"{where}: read as {reading}, it never passes {peak:.2g} pu, so nor will forecasts; {advice}."
        # A few calm days are no sign of a wrong rating.
        notes.append(Assumption(text, "forecast", flatters=rows > 500, lifted_by="rated_mw"))
    for count, side, end in (((power < 0).sum(), "below 0", 0), ((power > 1).sum(), "above the rating", 1)):
        if count:
            notes.append(f"{where}: {count} value(s) {side} were clipped to {end} pu.")
    return power.clip(0, 1)
