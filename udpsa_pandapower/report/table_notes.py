"""The assumptions of a table's many rows, each once."""

import re
from collections import Counter, defaultdict
from typing import TYPE_CHECKING

from udpsa_pandapower.assumptions import Assumption

if TYPE_CHECKING:
    import pandas as pd

_SHOWN_UNITS = 5
# A table keeps only a note's words.
_GENERIC_VALUES = " used generic values, "
_UNIT = re.compile(r"(?:([a-z_3]+) )?(\d+(?: from| to)?)")
_ABOUT_UNITS = re.compile(rf"(?=[a-z])({_UNIT.pattern}(?:, {_UNIT.pattern})*(?: and \d+ more)?): ")


def _parted(line: str) -> tuple[str, str]:
    """The units that a note begins with, and the rest."""
    found = _ABOUT_UNITS.match(line)
    return (found[1], line[found.end() :]) if found else ("", line)


def _united(lists: list[str]) -> str:
    """Of lists such as "gen 0, 1, sgen 4 and 2 more"."""
    if len(lists) == 1:
        return lists[0]
    names: dict[str, None] = {}
    table = ""
    for text in lists:
        for stated, index in _UNIT.findall(text.partition(" and ")[0]):
            table = stated or table
            names[f"{table} {index}"] = None
    shown, rest = ", ".join(list(names)[:_SHOWN_UNITS]), len(names) - _SHOWN_UNITS
    if any(" and " in text for text in lists):
        return f"{shown} and more"
    return shown + f" and {rest} more" * (rest > 0)


def _counted(table: "pd.DataFrame", column: str) -> dict[str, tuple[str, int]]:
    """By its words: each note with all its units, and its count of cases. The commonest is first."""
    cases: Counter[str] = Counter()
    units: dict[str, dict[str, None]] = defaultdict(dict)
    for text, count in table[column].value_counts(sort=False).items():
        pairs = [_parted(line) for line in text.split("\n") if line]
        cases.update(dict.fromkeys((note for _, note in pairs), count))
        for listed, note in pairs:
            units[note].update({listed: None} if listed else {})
    return {
        note: (f"{_united(list(units[note]))}: {note}" if units[note] else note, count)
        for note, count in cases.most_common()
    }


def counted_notes(table: "pd.DataFrame") -> dict[Assumption, int]:
    """With their counts of cases, those that can flatter first. A table of version 1 does not say which."""
    everything = _counted(table, "assumptions")
    if "cautions" not in table:
        notes = {Assumption.of(note, "model"): count for note, count in everything.values()}
        return dict(sorted(notes.items(), key=lambda each: each[0].is_routine))
    cautions = _counted(table, "cautions")
    flattering = {
        Assumption(note, "generic_values" if _GENERIC_VALUES in note else "model", flatters=True): count
        for note, count in cautions.values()
    }
    # The same words can be a caution in one case and routine in another.
    routine = (each for words, each in everything.items() if each != cautions.get(words))
    return flattering | {Assumption(note): count for note, count in routine if note not in flattering}
