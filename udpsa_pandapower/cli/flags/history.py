"""The flags that say how a wind history is read, and which forecaster learns from it."""

from typing import Any

import click

from udpsa_pandapower.cli.flags.base import FORECAST, SPELLING, Decorated, option


def _one_of(*words: str) -> dict[str, Any]:
    return {"type": click.Choice(words, case_sensitive=False)}


def _text(metavar: str, multiple: bool = False) -> dict[str, Any]:
    return {"metavar": metavar, "multiple": multiple}


# The key under [forecast], its flag, its shape, and its help.
_FLAGS: tuple[tuple[str, str, dict[str, Any], str], ...] = (
    ("history", "--history", _text("FILE", True), "Past wind power and forecasts. Repeat to join files."),
    ("target", "--target", _text("COLUMN"), "The history's column of measured power."),
    ("features", "--features", _text("A,B", True), "Its columns that are known beforehand, or 'none'."),
    ("unit", "--unit", _text("UNIT"), "The power's unit: pu, %, kW, MW, kWh or MWh. Default: the header's."),
    (
        "rated_mw",
        "--history-rated-mw",
        {"type": float},
        "A history's or forecast file's rating. Default: the farm's.",
    ),
    ("time", "--time-column", _text("COLUMN", True), "The column of times. Repeat for date and time."),
    ("time_format", "--time-format", _text("FORMAT"), "The times' strptime format, such as %d.%m.%Y %H:%M."),
    ("dayfirst", "--day-first/--month-first", {}, "How to read a date such as 01/02/2024."),
    ("timezone", "--timezone", _text("ZONE"), "The zone of the file's clock, such as Europe/Dublin."),
    ("decimal", "--decimal", _one_of(".", ","), "The decimal mark, where 1,234 could be read both ways."),
    ("separator", "--separator", _text("CHAR"), "The character between columns. Default: detected."),
    ("encoding", "--encoding", _text("NAME"), "The text's encoding, such as cp1251. Default: detected."),
    ("sheet", "--sheet", _text("NAME", True), "A workbook's sheet. Default: all with a time series."),
    ("where", "--where", _text("COLUMN=VALUE", True), "Keep only these rows, such as ZONEID=1."),
    ("missing", "--missing", _text("MARK", True), "A further mark for a missing value."),
    ("lead_h", "--lead-h", {"type": float}, "Also learn from the power measured this many hours before."),
    ("forecaster", "--forecaster", _one_of("deep", "bayesian"), "Default deep; bayesian takes a second."),
    ("law", "--law", _one_of("conditional", "gaussian"), "The weather's law. Default conditional."),
    ("forecaster_file", "--forecaster-file", _text("FILE"), "A forecaster saved by udpsa fit."),
    (
        "capacity",
        "--capacity",
        _text("COLUMN | DATE=MW", True),
        "The capacity in service. Repeat for each date.",
    ),
    (
        "update",
        "--update",
        _text("EVERY"),
        "How often to take in measurements, or 'none'. Default 1D; in a backtest none.",
    ),
)
_FOR_A_FIRST_RUN = ("history", "forecaster", "forecaster_file", "law", "lead_h", "capacity", "update")


def history_options(command: Decorated) -> Decorated:
    for key, flag, shape, text in reversed(_FLAGS):
        default = {} if shape.get("multiple") else {"default": None}
        heading = FORECAST if key in _FOR_A_FIRST_RUN else SPELLING
        command = option(heading, flag, f"history_{key}", help=text, **shape, **default)(command)
    return command


def history_keys(params: dict[str, Any]) -> dict[str, Any]:
    """Take these flags out of click's ``params``; return the ``HistorySource`` keys that were given."""
    keys = {}
    for key, *_ in _FLAGS:
        value = params.pop(f"history_{key}", None)
        if isinstance(value, tuple):
            value = value[0] if len(value) == 1 else list(value) or None
        if value is not None:
            keys[key] = value
    return keys
