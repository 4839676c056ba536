"""From a power flow to the units' admittances, and how the units stand to the farms."""

from collections.abc import Sequence

import numpy as np

from udpsa_pandapower._arrays import Bools, Ints
from udpsa_pandapower.converters.base import Admittance, Terminal, linearise_many
from udpsa_pandapower.converters.stacks import Stacked
from udpsa_pandapower.errors import InputError, NoOperatingPoint
from udpsa_pandapower.grid.site.setting import Setting
from udpsa_pandapower.grid.site.type3 import FAINT, is_compensated
from udpsa_pandapower.grid.system.projection import SEEN_VOLTAGE
from udpsa_pandapower.grid.system.snapshot import Admittances, Standing
from udpsa_pandapower.grid.units.resolve import Unit


def _sameness(converter: object) -> object:
    try:
        return hash(converter), converter
    except TypeError:
        return id(converter)


def by_converter(units: Sequence[Unit]) -> list[Ints]:
    keys = {
        id(each): _sameness(each) for each in {id(unit.converter): unit.converter for unit in units}.values()
    }
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys.values()))}
    of_object = {identity: numbers[key] for identity, key in keys.items()}
    kinds = np.array([of_object[id(unit.converter)] for unit in units])
    return [np.flatnonzero(kinds == number) for number in range(len(numbers))]


def like_units(units: Sequence[Unit]) -> list[Ints]:
    """Those that may share a basis: of one converter, and of one farm or of none."""
    homes = np.array([unit.follows if unit.role == "farm" else -1 for unit in units])
    found: list[Ints] = []
    for same in by_converter(units):
        # A table's states need not mean the same from one power to the next.
        is_table = getattr(units[same[0]].converter, "xi_nodes", None) is not None
        found += (
            list(same[:, None])
            if is_table
            else [same[homes[same] == home] for home in np.unique(homes[same])]
        )
    return sorted(found, key=lambda each: each[0])


def type3_of(units: Sequence[Unit]) -> Bools:
    return np.array([getattr(unit.converter, "is_type3", False) for unit in units], dtype=bool)


def standing_of(setting: Setting, units: Sequence[Unit]) -> Standing:
    nodes = setting.background.solved.solution.nodes([unit.bus for unit in units])
    roles = np.array([unit.role for unit in units])
    is_own, is_machine = roles == "farm", roles == "machine"
    known, impedance = setting.impedances(nodes[is_machine])
    placed = np.flatnonzero(np.isin(nodes, known))
    at = np.searchsorted(known, nodes[placed])
    ratings = np.array([unit.rated_mva for unit in units])[placed] / setting.case.net.sn_mva
    impedance = impedance[np.ix_(at, at)]
    size = np.abs(impedance)
    own, weighted = is_own[placed], size * (ratings * ~is_machine[placed])
    # The farm's voltage over the unit's, when the unit swings alone and when those around it join in.
    alone = size[own].max(axis=0) > SEEN_VOLTAGE * size.diagonal()
    together = (weighted[own] @ size).max(axis=0) > SEEN_VOLTAGE * (weighted * size).sum(axis=1)
    is_near = roles != "neighbour"
    is_near[placed] |= alone | together
    is_near |= np.isin(nodes, nodes[is_own]) | [unit.label in setting.plant_labels for unit in units]
    root = np.sqrt(ratings)
    impedance = root[:, None] * impedance * root
    return Standing(
        is_own, is_near, is_machine, impedance, placed, type3_of(units), is_compensated(setting, FAINT)
    )


def _one(unit: Unit, terminal: Terminal, stand_in: Terminal, is_near: bool) -> Admittance:
    """A far unit's limit is not this farm's failure, and a farm's table was not made for its neighbours."""
    is_guessed_table = not unit.is_stated and getattr(unit.converter, "xi_nodes", None) is not None
    try:
        return unit.converter.linearise(terminal)
    except NoOperatingPoint as error:
        if is_near:
            raise type(error)(f"{unit.label}: {error}") if unit.role != "farm" else error from None
    except InputError:
        if not is_guessed_table:
            raise
    return unit.converter.linearise(
        stand_in if not unit.is_stated else Terminal(1.0, 0.5, 0.0, terminal.f_hz)
    )


def admittances(
    units: Sequence[Unit], same: Sequence[Ints], terminals: Stacked[Terminal], is_near: Bools
) -> Admittances:
    batches: list[Sequence[Admittance]] = []
    for positions in same:
        try:
            batches.append(linearise_many(units[positions[0]].converter, terminals[positions]))
        except (NoOperatingPoint, InputError):
            batches.append(
                [_one(units[at], terminals[at], terminals[0], is_near[at]) for at in positions.tolist()]
            )
    return Admittances(same, batches)
