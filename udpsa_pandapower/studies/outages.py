"""N-1 outages, in the convention of pandapower's ``run_contingency``."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from udpsa_pandapower._checks import choice, known_keys, whole
from udpsa_pandapower.errors import InputError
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
    copy = working_copy(net)
    if outage.table:
        _require_rows(net, outage.table, [outage.index])
        copy[outage.table].loc[outage.index, "in_service"] = False
    return copy


def list_outages(net: Net, nminus1_cases: OutageCases) -> list[Outage]:
    """The intact grid, and then each outage once. As in pandapower, rows out of service are skipped.

    Beside pandapower's dictionary it takes words, or a list of them: "line 3", "line" for every
    line, and "branches" for every line, transformer and impedance.
    """
    found = [INTACT]
    for table, rows in _tables(nminus1_cases):
        choice("kind of outage", table, _TABLES)
        index = net[table].index
        listed = index.tolist() if rows is None else [whole(f"nminus1_cases: a {table}", row) for row in rows]
        _require_rows(net, table, listed)
        live = set(index[in_service(net, table)])
        found += [Outage(table, row) for row in listed if row in live]
    return list(dict.fromkeys(found))


def _require_rows(net: Net, table: str, rows: Iterable[int]) -> None:
    index = net[table].index
    if absent := [row for row in rows if row not in index]:
        there = f"it has {rows_text(table, index)}" if len(index) else f"its {table} table is empty"
        raise InputError(f"outage of {rows_text(table, absent)}: the net has no such row; {there}")


def _tables(cases: OutageCases) -> Iterator[tuple[str, Iterable[Any] | None]]:
    """Each table with its rows; ``None`` stands for all."""
    if isinstance(cases, Mapping):
        for table, rows in cases.items():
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
        yield from ((table, None) for table in _BRANCHES)
    else:
        table = words[0] if words[0] in _TABLES else words[0].removesuffix("s")
        choice("kind of outage", table, ("branches", *_TABLES))
        yield table, [int(row) for row in words[1:]] or None
