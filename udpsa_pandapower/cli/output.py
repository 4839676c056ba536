"""What commands print: strict JSON, aligned tables and lists of assumptions."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import click

from udpsa_pandapower.assumptions import assumption_lines, bullets

NOT_CERTIFIED = 3
ROUTINE_ASSUMPTIONS = "udpsa.assumptions"
_SHOWN_NOTES = 12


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


def wants_routine_assumptions() -> bool:
    return bool(click.get_current_context().meta.get(ROUTINE_ASSUMPTIONS))


def echo_assumptions(assumptions: Sequence[str]) -> None:
    for line in assumption_lines(assumptions, wants_routine_assumptions()):
        click.echo(line)


def echo_table_assumptions(table: Any) -> None:
    """The commonest of a table's many rows."""
    from udpsa_pandapower.report.table_notes import counted_notes

    column = "assumptions" if wants_routine_assumptions() else "cautions"
    notes = [note for note in counted_notes(table) if column == "assumptions" or not note.is_routine]
    heading = "Assumptions:" if column == "assumptions" else "Assumptions that can flatter the result:"
    for line in bullets(heading, notes[:_SHOWN_NOTES]):
        click.echo(line)
    if len(notes) > _SHOWN_NOTES:
        click.echo(f"  and {len(notes) - _SHOWN_NOTES} more, in the column '{column}' of --output")
