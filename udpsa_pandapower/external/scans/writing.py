"""Scans in this package's own layout."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from udpsa_pandapower._arrays import Complexes, Floats
from udpsa_pandapower._checks import number
from udpsa_pandapower._files import PathLike, replacing
from udpsa_pandapower.converters.base import Converter, Terminal
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.external.scans.headers import ENTRIES, OWN_COLUMNS
from udpsa_pandapower.external.scans.reading import MAX_SAMPLES
from udpsa_pandapower.tables.options import as_list


def checked_frequencies(frequencies_hz: Iterable[float]) -> Floats:
    f_hz = np.unique(
        [number("a frequency in Hz", each, above=0, at_most=1e6) for each in as_list(frequencies_hz)]
    )
    if not f_hz.size:
        raise InputError("no frequency was given")
    return f_hz


def matrix_columns(letter: str, matrices: Complexes) -> dict[str, Floats]:
    """Such as ydd_re and ydd_im."""
    entries = zip(ENTRIES["dq"], matrices.reshape(-1, 4).T, strict=True)
    return {
        f"{letter}{axes}_{name}": part
        for axes, z in entries
        for name, part in (("re", z.real), ("im", z.imag))
    }


def write_rows(table: pd.DataFrame, path: PathLike) -> None:
    """As a workbook where the name ends in .xlsx, and else as CSV."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".txt", ".xlsx"):
        raise InputError(f"{path}: a scan is written as .csv or .xlsx")
    with replacing(path) as scratch:
        if suffix == ".xlsx":
            table.to_excel(scratch, index=False, engine="openpyxl")
        else:
            table.to_csv(scratch, index=False, lineterminator="\n")


def write_scan(
    converter: Converter,
    terminals: Terminal | Sequence[Terminal],
    frequencies_hz: Iterable[float],
    path: PathLike,
) -> None:
    """Write a converter's admittance at these operating points and dq frequencies, for ``read_scan``."""
    if isinstance(converter, type) or not isinstance(converter, Converter):
        raise InputError(f"converter must be an object such as ReducedGFL(), not {converter!r}")
    listed, f_hz = as_list(terminals), checked_frequencies(frequencies_hz)
    if not listed or not all(isinstance(each, Terminal) for each in listed):
        raise InputError("terminals must be one or more Terminal(v_pu, p_pu, q_pu)")
    if len({each.f_hz for each in listed}) > 1:
        raise InputError("the terminals of one scan must have the same nominal frequency")
    if len(listed) * len(f_hz) > MAX_SAMPLES:
        raise InputError(
            f"{len(listed)} points of {len(f_hz)} frequencies are past the limit of {MAX_SAMPLES:,} rows"
        )
    tables = []
    for each in listed:
        place = dict(zip(OWN_COLUMNS, (each.p_pu, each.q_pu, each.v_pu, f_hz), strict=False))
        y = converter.linearise(each).response(2j * np.pi * f_hz)
        nominal = {} if each.f_hz == 50 else {"nominal_hz": each.f_hz}
        tables.append(pd.DataFrame(place | matrix_columns("y", y) | nominal))
    write_rows(pd.concat(tables), path)
