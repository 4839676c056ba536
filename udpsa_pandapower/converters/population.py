"""A population of plants, which stands for a converter that nobody has stated."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from udpsa_pandapower._checks import choice, known_keys, number, whole
from udpsa_pandapower._files import PathLike, read_toml
from udpsa_pandapower.assumptions import Assumption
from udpsa_pandapower.converters.base import Converter
from udpsa_pandapower.converters.detailed_gfl import DetailedGFL
from udpsa_pandapower.converters.dfig import DFIG
from udpsa_pandapower.converters.reduced_gfl import ReducedGFL
from udpsa_pandapower.errors import InputError

FORMAT_VERSION = 1
_MODELS: dict[str, Any] = {"detailed-gfl": DetailedGFL, "reduced-gfl": ReducedGFL, "dfig": DFIG}
_FILE_KEYS = ("version", "name", "spread", "scattered", "assumptions", "common", "tunings")
_TUNING_KEYS = ("name", "source", "weight", "model")


@dataclass(frozen=True)
class Tuning:
    """One plant as its source gives it. ``weight`` is how often it is drawn, relative to the others."""

    name: str
    converter: Converter
    source: str = ""
    weight: float = 1.0

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and isinstance(self.source, str)):
            raise InputError("a tuning's name and source must be text")
        if isinstance(self.converter, type) or not isinstance(self.converter, Converter):
            raise InputError(f"a tuning takes an object such as DetailedGFL(), not {self.converter!r}")
        number("weight", self.weight, above=0)


@dataclass(frozen=True)
class Population:
    """Tunings, and a scatter about each.

    A draw picks a tuning by its weight, and multiplies each of its ``scattered`` parameters by a factor
    of its own, log-uniform between 1/``spread`` and ``spread``. ``notes`` say what the tunings leave out.
    """

    tunings: Sequence[Tuning]
    spread: float = 1.0
    scattered: Sequence[str] = ()
    name: str = "stated tunings"
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        for field, kind in (("tunings", Tuning), ("scattered", str), ("notes", str)):
            listed = getattr(self, field)
            if not isinstance(listed, list | tuple) or not all(isinstance(each, kind) for each in listed):
                raise InputError(f"a population's {field} must be a list of {kind.__name__}")
            object.__setattr__(self, field, tuple(listed))
        if not self.tunings:
            raise InputError("a population needs at least one tuning")
        number("spread (a factor, such as 1.25)", self.spread, at_least=1, at_most=10)
        if (self.spread > 1) != bool(self.scattered):
            raise InputError("give both a spread above 1 and the scattered parameters, or neither")
        known = dict.fromkeys(name for each in self.tunings for name in _numbers(each.converter))
        known_keys("scattered", self.scattered, known)
        for tuning in self.tunings:
            for factor in (1 / self.spread, self.spread):
                try:
                    self._scaled(tuning, [factor] * len(self.scattered))
                except InputError as error:
                    raise InputError(f"{tuning.name}, scattered by {factor:.3g}: {error}") from None

    def __repr__(self) -> str:
        return f"Population({len(self.tunings)} {self.name})"

    def draw(self, rng: np.random.Generator) -> Converter:
        """One plant, independent of every other draw."""
        weights = np.array([tuning.weight for tuning in self.tunings], dtype=float)
        tuning = self.tunings[rng.choice(len(weights), p=weights / weights.sum())]
        return self._scaled(tuning, (self.spread ** rng.uniform(-1, 1, len(self.scattered))).tolist())

    def _scaled(self, tuning: Tuning, factors: Sequence[float]) -> Converter:
        plant: Any = tuning.converter
        own, pairs = _numbers(plant), zip(self.scattered, factors, strict=True)
        changes = {name: own[name] * factor for name, factor in pairs if name in own}
        return dataclasses.replace(plant, **changes) if changes else tuning.converter

    @property
    def sources(self) -> tuple[str, ...]:
        """Where the tunings come from, each once."""
        return tuple(dict.fromkeys(tuning.source for tuning in self.tunings if tuning.source))

    @property
    def assumptions(self) -> tuple[Assumption, ...]:
        """They stand in place of the drawn plants' own."""
        scatter = f", with gains scattered by a factor of up to {self.spread:g}" if self.scattered else ""
        drawn = f"The plant was drawn from {len(self.tunings)} {self.name}{scatter}."
        return (
            Assumption(drawn, "converter"),
            *(Assumption(note, "converter", flatters=True, lifted_by="converter") for note in self.notes),
        )

    @classmethod
    def read(cls, path: PathLike) -> "Population":
        """From a TOML file like the package's own ``generic_plants.toml``."""
        content = read_toml(path)
        try:
            version = whole("version", content.get("version", 1), at_least=1)
            if version > FORMAT_VERSION:
                raise InputError(
                    f"format version {version} is newer than {FORMAT_VERSION}; upgrade udpsa-pandapower"
                )
            known_keys("a population", content, _FILE_KEYS)
            common, listed = content.get("common", {}), content.get("tunings")
            if not isinstance(listed, list) or not all(isinstance(each, dict) for each in [common, *listed]):
                raise InputError("a population needs [[tunings]] tables, and may have one [common] table")
            return cls(
                [_tuning(position, common | keys) for position, keys in enumerate(listed, 1)],
                content.get("spread", 1.0),
                content.get("scattered", ()),
                str(content.get("name", f"tunings of {Path(path).name}")),
                content.get("assumptions", ()),
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _numbers(converter: Any) -> dict[str, float]:
    """The numerical parameters of a dataclass."""
    fields = dataclasses.fields(converter) if dataclasses.is_dataclass(converter) else ()
    values = {field.name: getattr(converter, field.name) for field in fields if field.init}
    return {k: v for k, v in values.items() if isinstance(v, int | float) and not isinstance(v, bool)}


def _tuning(position: int, keys: Mapping[str, Any]) -> Tuning:
    where, model = f"tuning {position}", keys.get("model", "detailed-gfl")
    choice(f"model of {where}", model, _MODELS)
    known_keys(where, keys, [*_TUNING_KEYS, *(field.name for field in dataclasses.fields(_MODELS[model]))])
    try:
        converter = _MODELS[model](**{key: value for key, value in keys.items() if key not in _TUNING_KEYS})
        return Tuning(keys.get("name", where), converter, keys.get("source", ""), keys.get("weight", 1.0))
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


GENERIC = Population.read(Path(__file__).with_name("generic_plants.toml"))
"""What a farm with no converter given is taken to be."""

GENERIC_OR_TYPE3 = dataclasses.replace(
    GENERIC,
    tunings=(*GENERIC.tunings, Tuning("Type 3", DFIG(), weight=sum(each.weight for each in GENERIC.tunings))),
    name="tunings: a Type-3 turbine in half the draws, and else a published full converter",
    notes=(
        GENERIC.notes[0],
        "With a short delay and no plant controller, they do not cover harmonic or plant-level oscillations.",
    ),
)
"""The same where the net calls it doubly fed, or where a series capacitor would make that matter."""
