"""What commands print: strict JSON, aligned tables and lists of assumptions."""

import json
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import click

NOT_CERTIFIED = 3


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def echo_json(data: Any) -> None:
    """JSON has no NaN or infinity, so these become null."""
    click.echo(json.dumps(_strict(data), indent=2, allow_nan=False))


def echo_table(header: Sequence[str], rows: Iterable[Sequence[str]], align: str) -> None:
    """``align`` has "<" or ">" for each column."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (f"{cell:{side}{width}}" for cell, side, width in zip(line, align, widths, strict=True))
        click.echo("  ".join(cells).rstrip())


def echo_assumptions(assumptions: Sequence[str]) -> None:
    if assumptions:
        click.echo("Assumptions:")
    for note in assumptions:
        click.echo(textwrap.fill(note, 100, initial_indent="  - ", subsequent_indent="    "))
