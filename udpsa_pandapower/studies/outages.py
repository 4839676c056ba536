"""N-1 outages, in the convention of pandapower's ``run_contingency``."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from udpsa_pandapower._checks import choice, known_keys, whole
from udpsa_pandapower.assumptions import Row
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.grid.case import GridCase
from udpsa_pandapower.grid.files.branches import OWNER
from udpsa_pandapower.grid.former_rows import moved_rows
from udpsa_pandapower.grid.internals import working_copy
from udpsa_pandapower.grid.tables import Net, in_service, rows_text

OutageCases = Mapping[str, Any] | Iterable[str] | str | None

_BRANCHES = ("line", "trafo", "trafo3w", "impedance")
_TABLES = (
    *_BRANCHES,
    *("bus", "ext_grid", "gen", "sgen", "load", "storage", "motor", "shunt", "ward", "xward"),
    *("dcline", "svc", "tcsc", "ssc", "vsc"),
)
_EXAMPLE = '{"line": {"index": [1, 2]}, "trafo": {"index": [0]}}'


@dataclass(frozen=True)
class Outage:
    """One row out of service. ``Outage()`` is the intact grid."""

    table: str = ""
    index: int = 0

    @property
    def label(self) -> str:
        """Such as "line 3"; empty for the intact grid."""
        return f"{self.table} {self.index}" if self.table else ""


INTACT = Outage()


def with_outage(net: Net, outage: Outage) -> Net:
    """A copy of ``net`` under the outage."""
    return _switched_off(working_copy(net), outage)


def _switched_off(net: Net, outage: Outage) -> Net:
    """It shares all other tables with ``net``."""
    twin = copy.copy(net)
    if outage.table:
        _require_rows(net, outage.table, [outage.index])
        table, index = _rows(net, outage.table)[outage.index]
        twin[table], twin.shunt = net[table].copy(), net.shunt.copy()
        twin[table].loc[index, "in_service"] = False
        if OWNER in twin.shunt:
            twin.shunt.loc[twin.shunt[OWNER] == f"{table} {index}", "in_service"] = False
    return twin


def under_outage(grid: GridCase, outage: Outage) -> GridCase:
    if not outage.table:
        return grid
    net, row = _switched_off(grid.net, outage), _rows(grid.net, outage.table)[outage.index]
    is_only_change = row[0] in _BRANCHES and net.shunt.in_service.equals(grid.net.shunt.in_service)
    return grid.without_branch(net, row) if is_only_change else GridCase(net, grid.options)


def list_outages(net: Net, nminus1_cases: OutageCases) -> list[Outage]:
    """The intact grid, and then each outage once. As in pandapower, rows out of service are skipped.

    Beside pandapower's dictionary it takes words, or a list of them: "line 3", "line" for every
    line, and "branches" for every line, transformer and impedance. Words that select no row are an error.
    """
    found: dict[Row, Outage] = {}
    for name, rows in _tables(nminus1_cases):
        selected = []
        for table in _BRANCHES if name == "branches" else (name,):
            known, live = _rows(net, table), _live_rows(net, table)
            if rows is None:
                listed = net[table].index.tolist() or (list(known) if name != "branches" else [])
            else:
                listed = [whole(f"nminus1_cases: a {table}", row) for row in rows]
                _require_rows(net, table, listed)
            selected += [(known[row], Outage(table, row)) for row in listed if known[row] in live]
        if not selected and not isinstance(nminus1_cases, Mapping):
            raise InputError(_nothing_selected(net, name, rows))
        for row, outage in selected:
            found.setdefault(row, outage)
    return [INTACT, *found.values()]


def _rows(net: Net, table: str) -> dict[int, Row]:
    """The row that each index means. In a MATPOWER case, some stand in another table."""
    return {index: (table, index) for index in net[table].index.tolist()} | moved_rows(net, table)


def _live_rows(net: Net, table: str) -> set[Row]:
    tables = {table, *(now for now, _ in moved_rows(net, table).values())}
    return {(each, row) for each in tables for row in net[each].index[in_service(net, each)].tolist()}


def _nothing_selected(net: Net, name: str, rows: Iterable[int] | None) -> str:
    if rows is not None:
        return f"outage of {rows_text(name, rows)}: out of service already, so there is nothing to study"
    there = [table for table in _BRANCHES if in_service(net, table).any()]
    way_out = f"; its branches are in {', '.join(there)}" if there else ""
    return f"outage of '{name}': the net has none in service, so there is nothing to study{way_out}"


def _require_rows(net: Net, table: str, rows: Iterable[int]) -> None:
    index, known = net[table].index, _rows(net, table)
    if absent := [row for row in rows if row not in known]:
        there = f"it has {rows_text(table, index)}" if len(index) else f"its {table} table is empty"
        raise InputError(f"outage of {rows_text(table, absent)}: the net has no such row; {there}")


def _tables(cases: OutageCases) -> Iterator[tuple[str, Iterable[Any] | None]]:
    """Each table with its rows; ``None`` stands for all."""
    if isinstance(cases, Mapping):
        for table, rows in cases.items():
            choice("kind of outage", table, _TABLES)
            if isinstance(rows, Mapping):
                known_keys(f"nminus1_cases['{table}']", rows, ("index",))
                rows = rows.get("index")
            if isinstance(rows, str) or not isinstance(rows, Iterable):
                raise InputError(f"nminus1_cases['{table}'] must list rows, as in {_EXAMPLE}")
            yield table, rows
    elif isinstance(cases, str):
        yield from _from_words(cases)
    elif isinstance(cases, Iterable):
        for words in cases:
            yield from _from_words(words)
    elif cases is not None:
        raise InputError(f"nminus1_cases must be like {_EXAMPLE}, not {cases!r}")


def _from_words(text: object) -> Iterator[tuple[str, list[int] | None]]:
    words = text.lower().replace(":", " ").replace(",", " ").split() if isinstance(text, str) else []
    if not words or not all(row.isdecimal() for row in words[1:]):
        raise InputError(f"an outage is written as 'line 3', 'line:3,4', 'line' or 'branches', not {text!r}")
    if words == ["branches"]:
        yield "branches", None
    else:
        table = words[0] if words[0] in _TABLES else words[0].removesuffix("s")
        choice("kind of outage", table, ("branches", *_TABLES))
        yield table, [int(row) for row in words[1:]] or None
