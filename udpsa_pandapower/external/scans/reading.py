"""``read_scan``: files of frequency scans as a converter."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from udpsa_pandapower._files import PathLike
from udpsa_pandapower.assumptions import Assumption
from udpsa_pandapower.errors import InputError, UdpsaError
from udpsa_pandapower.external.scans.conventions import Evidence, established
from udpsa_pandapower.external.scans.converter import Scan
from udpsa_pandapower.external.scans.fit import HORIZON_HZ
from udpsa_pandapower.external.scans.layouts import Layout, is_scan, layout_of
from udpsa_pandapower.external.scans.options import Each, ScanOptions
from udpsa_pandapower.external.scans.per_unit import MAX_POINTS, frame_of, points_of, unit_of
from udpsa_pandapower.external.scans.points import ScanPoint, merged
from udpsa_pandapower.tables.cells import Sheet, frame_sheet, read_sheets
from udpsa_pandapower.tables.options import Spelling

Source: TypeAlias = PathLike | pd.DataFrame

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".gz", ".parquet")
WORKBOOK_SUFFIXES = (".xlsx", ".xls")
MAX_SAMPLES = 100_000
LEAST_FREQUENCIES = 8
_SNIFFED_MB = 2


def names_a_scan(path: Path) -> bool:
    """A workbook may also be a net or an ANDES case, so a small one's header is looked at."""
    if path.suffix.lower() not in WORKBOOK_SUFFIXES:
        return path.suffix.lower() in TEXT_SUFFIXES[:4]
    try:
        small = path.is_file() and path.stat().st_size < _SNIFFED_MB * 1e6
        sheets = read_sheets(path, Spelling(), []) if small else []
    except UdpsaError:
        return False
    return any(map(is_scan, sheets)) and not any(
        re.search(r"(?i)sheet 'bus'$", each.label) for each in sheets
    )


def _sheets(source: Source, spelling: Spelling, notes: list[str]) -> list[Sheet]:
    if isinstance(source, pd.DataFrame):
        sheets = [frame_sheet("the DataFrame", source)]
    elif isinstance(source, str | os.PathLike):
        sheets = read_sheets(source, spelling, notes)
    else:
        raise InputError(f"give a scan's path or a DataFrame, or a list of them, not {type(source).__name__}")
    if sum(len(sheet.cells) for sheet in sheets) > MAX_SAMPLES + 1000:
        raise InputError(f"{sheets[0].label}: it is past the limit of {MAX_SAMPLES:,} rows")
    scans = [sheet for sheet in sheets if is_scan(sheet)] or sheets
    notes += [
        f"{s.label} holds no scan and was left out."
        for s in sheets
        if s.cells.size and all(s is not k for k in scans)
    ]
    return scans


def _layouts(sources: Sequence[Source], spelling: Spelling, notes: list[str]) -> list[Layout]:
    layouts = []
    for source in sources:
        sheets = _sheets(source, spelling, notes)
        for sheet in sheets:
            if (layout := layout_of(sheet, spelling, notes)) is None:
                raise InputError(f"{sheet.label}: found no rows of numbers under a header; check separator")
            layouts.append(layout)
    return layouts


def _check_size(name: str, points: Sequence[ScanPoint]) -> None:
    if not points:
        raise InputError(f"{name}: no row has all its values")
    for point in points:
        if (count := len(np.unique(point.f_hz))) < LEAST_FREQUENCIES:
            raise InputError(
                f"{name}: at {point} it has {count} frequencies, and a fit needs {LEAST_FREQUENCIES}"
            )
    if len(points) > MAX_POINTS or sum(len(point.f_hz) for point in points) > MAX_SAMPLES:
        raise InputError(
            f"{name}: it is past the limit of {MAX_POINTS} operating points or {MAX_SAMPLES:,} rows"
        )


def _nominal_hz(name: str, layouts: Sequence[Layout], options: ScanOptions) -> float | None:
    stated = {options.nominal_hz, *(each.nominal_hz for each in layouts)} - {None}
    if len(stated) > 1:
        raise InputError(f"{name}: its files and options give different nominal frequencies")
    return next(iter(stated), None)


def _in_our_conventions(
    name: str, points: list[ScanPoint], layouts: Sequence[Layout], options: ScanOptions, notes: list[str]
) -> list[ScanPoint]:
    kinds = {(each.is_own, frame_of(each, options) == "dq") for each in layouts}
    if len(kinds) > 1:
        raise InputError(
            f"{name}: its files or sheets have different layouts, and may differ in their conventions"
        )
    (is_own, in_dq), current, q_axis = kinds.pop(), options.current, options.q_axis
    if is_own:
        current, q_axis = current or "into_grid", q_axis or "leading"
    if not in_dq:
        q_axis = "leading"  # the positive sequence is the same under either
    if any(unit_of(each, options) is None for each in layouts) and Evidence.of(points).scale is None:
        raise InputError(f"{name}: neither its header nor its samples show its unit; give unit (--scan-unit)")
    points, current, q_axis = established(name, points, current, q_axis, options.check_conventions)
    notes.append(f"{name} was read with its current {current.replace('_', ' the ')} and its q axis {q_axis}.")
    if not options.check_conventions:
        text = f"The sign, frame and base of {name} were not checked."
        notes.append(Assumption(text, "converter", flatters=True, lifted_by="check_conventions"))
    elif in_dq and not Evidence.of(points).q_by_power:
        text = f"The q axis of {name} was taken as {q_axis}; its samples cannot confirm that."
        notes.append(Assumption(text, "converter", flatters=True))
    return points


def read_scan(
    files: Source | Sequence[Source],
    *,
    rated_mva: float | None = None,
    vn_kv: float | None = None,
    current: str | None = None,
    q_axis: str | None = None,
    p_mw: Each = None,
    q_mvar: Each = None,
    v_pu: Each = None,
    p_pu: Each = None,
    q_pu: Each = None,
    v_kv: Each = None,
    q_sign: str = "delivered",
    unit: str | None = None,
    frame: str | None = None,
    nominal_hz: float | None = None,
    error: float = 0.0,
    tolerance_pu: float = 0.05,
    passive_above_hz: float = HORIZON_HZ,
    type3: bool | None = None,
    machine: bool | None = None,
    check_conventions: bool = True,
    sheet: str | int | Sequence[str | int] | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
) -> Scan:
    """A converter from scans of its admittance or impedance: text files, workbooks or DataFrames.

    ``rated_mva`` and ``vn_kv`` are the scanned unit's base. ``current`` ("into_grid", "into_converter")
    and ``q_axis`` ("leading", "lagging") must be given unless the samples establish them. The operating
    point, where the file has none, is one value or one for each file or sheet. ``unit`` is "pu",
    "siemens" or "ohm". ``frame`` is "dq", or for the sequence domain "sequence" or "stationary".
    ``error`` is a relative error that the samples cannot show, such as a probe's. No certificate rests on
    a Q or V that is further than ``tolerance_pu`` from the scanned ones. Between the scan's highest
    frequency and ``passive_above_hz``, the unit counts as unknown. ``type3`` says whether it is a
    Type-3 turbine, and ``machine`` whether it holds a synchronous machine; by default the samples do.
    """
    options = ScanOptions(**{name: value for name, value in locals().items() if name != "files"})
    sources: list[Any] = list(files) if isinstance(files, list | tuple) else [files]
    if not sources:
        raise InputError("no scan was given")
    notes: list[str] = []
    layouts = _layouts(sources, options.spelling, notes)
    paths = [Path(each).expanduser() for each in sources if not isinstance(each, pd.DataFrame)]
    name = (paths[0].name if paths else "the scan") + (
        f" with {len(sources) - 1} more" if sources[1:] else ""
    )
    points = merged(
        p for k, each in enumerate(layouts) for p in points_of(each, k, len(layouts), options, notes)
    )
    _check_size(name, points)
    points = _in_our_conventions(name, points, layouts, options, notes)

    brief = [Assumption.of(note, "converter") for note in notes]
    for source in (each for each in sources if not isinstance(each, pd.DataFrame)):
        path = Path(source).expanduser()
        brief = [note.reworded(note.replace(str(path), path.name)) for note in brief]
    spec = None
    if len(paths) == len(sources):
        first, *more = (str(path.resolve()) for path in paths)
        stated = {key: value for key, value in vars(options).items() if value is not None}
        spec = {"model": first, **({"more_files": more} if more else {}), **stated}
    limits = {
        "error": options.error,
        "tolerance_pu": options.tolerance_pu,
        "passive_above_hz": options.passive_above_hz,
    }
    return Scan(
        name,
        points,
        nominal_hz=_nominal_hz(name, layouts, options),
        notes=brief,
        spec=spec,
        type3=type3,
        machine=machine,
        **limits,
    )
