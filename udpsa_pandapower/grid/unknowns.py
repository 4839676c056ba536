"""What is not known of a plant and its grid: the names in ``uncertain``, and the plant of one draw."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from udpsa_pandapower._checks import number, suggestion
from udpsa_pandapower._memo import remembered
from udpsa_pandapower.assumptions import Assumption
from udpsa_pandapower.certificate.plants.inputs import Choice, Drawn, Input, Range, as_inputs, is_number
from udpsa_pandapower.certificate.plants.unknowns import Unknowns, wording
from udpsa_pandapower.converters.base import Converter
from udpsa_pandapower.converters.population import GENERIC, GENERIC_OR_TYPE3, Population
from udpsa_pandapower.converters.varying import parameters_of, parts_of, with_parameters, with_parts
from udpsa_pandapower.errors import InputError, NoOperatingPoint
from udpsa_pandapower.grid.flow.runpp_solver import Unsolvable
from udpsa_pandapower.grid.network.sources import short_circuit_mva
from udpsa_pandapower.grid.site.neighbours import passed_on
from udpsa_pandapower.grid.site.type3 import is_compensated, type3_rows
from udpsa_pandapower.grid.units.farm import is_unstated
from udpsa_pandapower.grid.units.resolve import Unit
from udpsa_pandapower.stability.model import assumptions_of

GridModel = Any
"""``model.py`` imports this module, so its class cannot be imported here."""

OF_THE_GRID = ("grid_strength", "s_sc_mva")
CONVERTER, GENERIC_UNITS = "converter", "unstated.converter"
_FARM = ("", "farm", CONVERTER)
# About 1 GB of factorisations.
_KEPT_BUSES = 20_000


def _has_unstated(converter: Converter) -> bool:
    return is_unstated(converter) or any(map(_has_unstated, parts_of(converter)))


def _filled(converter: Converter, drawn: Converter) -> Converter:
    if is_unstated(converter):
        return drawn
    return with_parts(converter, lambda part: _filled(part, drawn)) if _has_unstated(converter) else converter


def _scopes(units: Sequence[Unit]) -> dict[str, list[Unit]]:
    """The units that each prefix of a name stands for; the later ones have the last word."""
    by_role = {
        role: [unit for unit in units if unit.role == role] for role in ("farm", "support", "neighbour")
    }
    farms = by_role["farm"]
    guessed = [unit for unit in by_role["neighbour"] if not unit.is_stated]
    heirs = [
        unit
        for unit in guessed
        if _has_unstated(unit.converter) <= any(_has_unstated(f.converter) for f in farms)
    ]
    scopes = dict.fromkeys(_FARM, farms + heirs)
    scopes |= {"neighbours": by_role["neighbour"], "support": by_role["support"]}
    scopes |= {f"support{number}": [unit] for number, unit in enumerate(by_role["support"], 1)}
    scopes |= {unit.label.replace(" ", ""): [unit] for unit in (*farms, *by_role["neighbour"])}
    return {prefix: members for prefix, members in scopes.items() if members}


def _split(name: str) -> tuple[str, str]:
    prefix, _, parameter = name.rpartition(".")
    return prefix.replace(" ", ""), parameter


@dataclass(eq=False)
class PlantBuilder:
    """``base`` is a twin of the nominal model. ``strength`` multiplies whatever grid strength is drawn."""

    base: GridModel
    strength: float = 1.0
    _grids: dict[tuple[float, Any], GridModel] = field(default_factory=dict, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return PlantBuilder, (self.base, self.strength)

    def converters(self, values: Mapping[str, Any]) -> dict[str, Converter]:
        """By the units' labels. Units that had one converter and meet the same changes keep sharing one."""
        units, scopes = self.base.units, _scopes(self.base.units)
        found = {unit.label: unit.converter for unit in units if unit.role != "machine"}
        given = sorted(
            (
                (*_split(name), value)
                for name, value in values.items()
                if name not in (*OF_THE_GRID, GENERIC_UNITS)
            ),
            key=lambda each: list(scopes).index(each[0]),
        )

        def change(members: Iterable[Unit], changed: Any) -> None:
            made: dict[int, tuple[Converter, Converter]] = {}
            for unit in members:
                old = found[unit.label]
                if id(old) not in made:
                    made[id(old)] = old, changed(old)
                found[unit.label] = made[id(old)][1]

        for prefix, parameter, new in given:
            if parameter == CONVERTER:
                heirs = [unit for unit in scopes[prefix] if prefix in _FARM and unit.role != "farm"]
                change(heirs, lambda old, new=new: passed_on(new))
                own = (unit for unit in scopes[prefix] if prefix not in _FARM or unit.role == "farm")
                change(own, lambda old, new=new: _filled(old, new) if _has_unstated(old) else new)
        if GENERIC_UNITS in values:
            drawn = values[GENERIC_UNITS]
            change((unit for unit in units if unit.label in found), lambda old: _filled(old, drawn))
        for prefix, members in scopes.items():
            if numbers := {name: value for own, name, value in given if own == prefix and name != CONVERTER}:
                change(members, lambda old, numbers=numbers: with_parameters(old, numbers))
        return found

    def grid(self, strength: float = 1.0, s_sc_mva: float | None = None) -> GridModel:
        strength *= self.strength
        try:
            return remembered(
                self._grids, (strength, s_sc_mva), lambda: self.base.varied(None, strength, s_sc_mva), size=1
            )
        except Unsolvable as error:
            raise NoOperatingPoint(f"at a grid strength of {strength:.3g}, {error}") from error

    def __call__(self, **values: Any) -> GridModel:
        converters = self.converters(values)
        grid = self.grid(values.get("grid_strength", 1.0), values.get("s_sc_mva"))
        plant = grid.varied(lambda old, unit: converters[unit.label])
        plant.is_drawn = bool(values)
        return plant


@dataclass(frozen=True)
class _Notes:
    """A population's assumptions stand in place of its plants' own."""

    replaced: frozenset[str]

    def __call__(self, model: Any, first: bool) -> Iterator[str]:
        converters = {id(unit.converter): unit.converter for unit in getattr(model, "units", ())}
        for source in (model,) if first else converters.values():
            yield from (note for note in assumptions_of(source) if wording(note) not in self.replaced)


def _candidates(unknown: Input) -> list[Any]:
    """Values by which an input is checked before any plant is drawn."""
    if isinstance(unknown, Choice):
        return list(unknown.options)
    if isinstance(unknown, Drawn):
        return [each.converter for each in getattr(unknown.source, "tunings", ())] or [unknown.nominal]
    return [unknown.low, unknown.high] if isinstance(unknown, Range) else [unknown.nominal]


def _is_model(unknown: Input) -> bool:
    return _split(unknown.name)[1] == CONVERTER


def _each_model(inputs: Sequence[Input]) -> list[dict[str, Any]]:
    """Values in which each converter that may be drawn stands once."""
    models = list(filter(_is_model, inputs))
    first = {each.name: _candidates(each)[0] for each in models}
    return [first | {each.name: option} for each in models for option in _candidates(each)] or [{}]


def _check_kind(unknown: Input) -> None:
    name, values = unknown.name, _candidates(unknown)
    if _is_model(unknown):
        if wrong := [each for each in values if isinstance(each, type) or not isinstance(each, Converter)]:
            raise InputError(
                f"{name} takes a Population, or a list of objects such as DetailedGFL(), not {wrong[0]!r}"
            )
    elif wrong := [each for each in values if not is_number(each)]:
        raise InputError(
            f"{name} takes numbers, not {wrong[0]!r}; a list of models belongs under 'converter'"
        )
    for value in values if name in OF_THE_GRID else ():
        number(name, value, above=0)


def _check_names(builder: PlantBuilder, inputs: Sequence[Input]) -> None:
    """A parameter must be one of every converter that may be drawn, or its range would silently not count."""
    scopes = _scopes(builder.base.units)
    parameters = [each for each in inputs if each.name not in (*OF_THE_GRID, GENERIC_UNITS)]
    for unknown in parameters:
        if (prefix := _split(unknown.name)[0]) not in scopes:
            hint = suggestion(prefix, [each for each in scopes if each][:12])
            raise InputError(f"uncertain: '{unknown.name}' names no modelled converter '{prefix}'; {hint}")
    for chosen in _each_model(inputs):
        found = builder.converters(chosen)
        for unknown in (each for each in parameters if not _is_model(each)):
            prefix, name = _split(unknown.name)
            own = [found[unit.label] for unit in scopes[prefix] if prefix not in _FARM or unit.role == "farm"]
            known = dict.fromkeys(each for converter in own for each in parameters_of(converter))
            if name not in known:
                hint = suggestion(name, [*known, CONVERTER, *(() if prefix else OF_THE_GRID)])
                raise InputError(f"uncertain: {type(own[0]).__name__} has no parameter '{name}'; {hint}")
            for value in _candidates(unknown):
                try:
                    builder.converters(chosen | {unknown.name: value})
                except InputError as error:
                    raise InputError(f"uncertain: {unknown.name} ({unknown.text}): {error}") from None


def _generic_for(model: GridModel) -> Population:
    setting = model.site.setting
    rows = {unit.row for unit in model.units if _has_unstated(unit.converter)}
    if labelled := rows & type3_rows(setting):
        labelled &= {
            unit.row for unit, is_near in zip(model.units, model.standing.is_near, strict=True) if is_near
        }
    return GENERIC_OR_TYPE3 if labelled or (rows and is_compensated(setting)) else GENERIC


def _with_generic(builder: PlantBuilder, inputs: tuple[Input, ...]) -> tuple[Input, ...]:
    """Whatever converter is still unstated is drawn from the generic plants."""
    names, units = {each.name for each in inputs}, builder.base.units
    generic = _generic_for(builder.base)
    is_chosen = bool(names & {CONVERTER, f"farm.{CONVERTER}"})
    if not is_chosen and all(_has_unstated(unit.converter) for unit in _scopes(units)[""]):
        inputs = (Drawn(CONVERTER, generic), *inputs)
    if any(
        _has_unstated(each) for values in _each_model(inputs) for each in builder.converters(values).values()
    ):
        return (Drawn(GENERIC_UNITS, generic), *inputs)
    return inputs


def unknowns_of(model: GridModel, uncertain: Mapping[str, Any] | None) -> Unknowns | tuple[()]:
    """Empty for one stated plant on a stated grid."""
    given = () if uncertain is None else as_inputs(uncertain)
    if not given and not any(_has_unstated(unit.converter) for unit in model.units):
        return ()
    for unknown in given:
        _check_kind(unknown)
    builder, net = PlantBuilder(model.varied()), model.case.net
    _check_names(builder, list(filter(_is_model, given)))
    inputs = _with_generic(builder, given)
    _check_names(builder, inputs)
    names = {each.name for each in inputs}
    if "s_sc_mva" in names and not np.isnan(short_circuit_mva(net)).any():
        raise InputError(
            "uncertain: s_sc_mva stands in for missing short-circuit data, but every ext_grid has its own; "
            "give grid_strength instead"
        )

    drawn = [each for each in inputs if isinstance(each, Drawn) and _is_model(each)]
    notes = [note for each in drawn for note in assumptions_of(each.source)]
    if stated := [f"{each.name} {each.text}" for each in inputs if each not in drawn]:
        notes.append(Assumption(f"The unknowns were taken as independent: {'; '.join(stated)}.", "model"))
    members = [converter for each in drawn for converter in _candidates(each)]
    others = [unit.converter for unit in model.units if not _has_unstated(unit.converter)]
    replaced = {wording(note) for each in members for note in assumptions_of(each)}
    replaced -= {wording(note) for each in others for note in assumptions_of(each)}
    kept = min(max(_KEPT_BUSES // len(net.bus), 1), 128) if names & set(OF_THE_GRID) else 128
    return Unknowns(inputs, builder, bool(drawn), tuple(notes), _Notes(frozenset(replaced)), kept)


def with_unknowns_of(
    model: GridModel, changed: GridModel, more: Mapping[str, Any] | None = None
) -> GridModel:
    """``changed``, given the stated unknowns of ``model``. The generic plants join by themselves."""
    inputs = model.unknowns.inputs if model.unknowns else ()
    generic = GENERIC, GENERIC_OR_TYPE3
    stated = {each.name: each for each in inputs if not (isinstance(each, Drawn) and each.source in generic)}
    changed.unknowns = unknowns_of(changed, stated | {each.name: each for each in as_inputs(more or {})})
    return changed


def weakened(model: GridModel, strength: float) -> Unknowns:
    """The model's unknowns on a grid of ``strength`` times its own."""
    unknowns = model.unknowns or Unknowns((), PlantBuilder(model))
    return dataclasses.replace(unknowns, build=PlantBuilder(model.varied(), strength))
