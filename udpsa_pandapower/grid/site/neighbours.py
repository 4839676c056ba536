"""The converters and machines that are modelled with a farm, and what models them."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from udpsa_pandapower.converters.base import Converter, Terminal
from udpsa_pandapower.converters.mix import ConverterMix
from udpsa_pandapower.grid.site.setting import Setting
from udpsa_pandapower.grid.site.type3 import is_compensated, type3_rows
from udpsa_pandapower.grid.tables import column
from udpsa_pandapower.grid.units.farm import is_unstated, unstated_converter
from udpsa_pandapower.grid.units.machines import COLUMNS, SwingingSource, machine_with
from udpsa_pandapower.grid.units.resolve import Unit
from udpsa_pandapower.grid.units.rows import Row
from udpsa_pandapower.grid.units.stated import stated_converter

_FEW_MACHINE_BUSES = 4
_FORMING_GAIN_PU = 1.0


@dataclass(frozen=True)
class Neighbour:
    """A converter row. If it is wind, it runs on that of the farm at position ``follows``."""

    label: str
    converter: Converter
    follows: int = 0
    is_stated: bool = False


def forms_grid(converter: Converter) -> bool:
    """As it says, or else by whether it answers a swing of the voltage's angle with power."""
    if (stated := getattr(converter, "forms_grid", None)) is not None:
        return bool(stated)
    nodes = getattr(converter, "xi_nodes", None)
    for f_hz in (50.0, 60.0):
        with contextlib.suppress(Exception):  # a fault is reported where the study meets it
            terminal = Terminal(1.0, 0.5 if nodes is None else float(nodes[0]), 0.0, f_hz)
            answer = converter.linearise(getattr(converter, "as_taken", lambda each: each)(terminal))
            return bool(abs(answer.response(np.array([6j * math.pi]))[0, 0, 1]) > _FORMING_GAIN_PU)
    return False


def passed_on(converter: Converter) -> Converter:
    """Copying a grid-forming converter would lend the neighbours strength."""
    if isinstance(converter, ConverterMix):
        parts = [(part, share) for part, share in converter.parts if share > 0 and not forms_grid(part)]
        if len(parts) == 1:
            return parts[0][0]
        total = sum(share for _, share in parts)
        return (
            ConverterMix([(part, share / total) for part, share in parts]) if parts else unstated_converter()
        )
    return unstated_converter() if forms_grid(converter) else converter


def choose_neighbours(setting: Setting, most: int | None) -> tuple[Neighbour, ...]:
    """Every other converter row, or the ``most`` with the largest share of a farm's multi-infeed sum."""
    others, rows = setting.others, setting.background.rows
    if most == 0 or not others.size:
        return ()
    terms = setting.terms[:, others] / np.maximum(setting.infeed, 1e-300)[:, None]
    # Rounded, so that equal units keep their order whatever the numbering of the buses.
    terms = np.round(terms, 9)
    order = np.argsort(-terms.max(axis=0), kind="stable")[:most]
    chosen = list(zip(others[order].tolist(), terms.argmax(axis=0)[order].tolist(), strict=True))
    texts = {rows[at].stated: rows[at].label for at, _ in chosen if rows[at].stated}
    stated = {text: stated_converter(setting.case.net, text, label) for text, label in texts.items()}
    followed = {follows for at, follows in chosen if not rows[at].stated}
    guessed = {follows: passed_on(setting.converters[follows]) for follows in followed}
    # Behind a series capacitor a full converter cannot stand for what the net calls a Type-3 turbine.
    apart = labelled if (labelled := type3_rows(setting)) and is_compensated(setting) else set()
    unknown = unstated_converter()

    def converter(row: Row, follows: int) -> Converter:
        if row.stated:
            return stated[row.stated]
        is_unlike = row.key in apart and not getattr(guessed[follows], "is_type3", False)
        return unknown if is_unlike and not is_unstated(guessed[follows]) else guessed[follows]

    return tuple(
        Neighbour(rows[at].label, converter(rows[at], follows), follows, bool(rows[at].stated))
        for at, follows in chosen
    )


def swinging_machines(setting: Setting, least_share: float, is_dynamic: bool) -> dict[int, Unit]:
    """By position among the rows: those whose bus feeds ``least_share`` of a farm's short-circuit current.

    A net with few machines can afford them all, down to a hundredth of that.
    """
    background, net = setting.background, setting.case.net
    feeds = background.elements.sources
    impedance = dict(zip(feeds.rows, feeds.impedance.tolist(), strict=True))
    found = [at for at, row in enumerate(background.rows) if row.size_mw > 0 and impedance.get(row.key)]
    if not found:
        return {}
    impedances = np.array([impedance[background.rows[at].key] for at in found])
    buses, bus = np.unique(background.nodes[found], return_inverse=True)
    shares = np.bincount(bus, setting.transfer[:, found].max(axis=0) / np.abs(impedances))[bus]
    swings = shares >= least_share * (0.01 if len(buses) <= _FEW_MACHINE_BUSES else 1)
    columns = {
        key: column(net, "gen", name) for key, names in COLUMNS.items() for name in names if name in net.gen
    }
    machines, is_rated = {}, column(net, "gen", "sn_mva") > 0
    for at, pu in zip(np.array(found)[swings].tolist(), impedances[swings].tolist(), strict=True):
        row = background.rows[at]
        position = net.gen.index.get_loc(row.element)
        values = {key: float(cells[position]) for key, cells in columns.items()}
        own = complex(*np.round([pu.real, pu.imag] * np.array(row.size_mw / net.sn_mva), 12))
        stated = {key: value for key, value in values.items() if value > 0}
        machine = machine_with(own.imag, stated)
        machines[at] = replace(
            background.units[at],
            converter=SwingingSource(
                machine,
                own,
                row.is_slack,
                is_dynamic,
                bool(is_rated[position]),
                not stated.keys() - {"inertia_s"},
            ),
        )
    return machines


def labels_of(neighbours: Sequence[Neighbour]) -> tuple[str, ...]:
    return tuple(each.label for each in neighbours)
