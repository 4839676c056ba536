"""What a model does not know about its plant, and how one plant is built from a draw."""

import dataclasses
import inspect
import re
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower._checks import suggestion
from udpsa_pandapower.certificate.drawn_plants import Basis
from udpsa_pandapower.certificate.hidden import Relay, has_unknowns, stand_in
from udpsa_pandapower.certificate.plants.inputs import Drawn, Input, as_inputs, is_number
from udpsa_pandapower.errors import InputError, ModelError, NoOperatingPoint, UdpsaError
from udpsa_pandapower.stability.model import Model, Xi, assumptions_of

_MAX_WRAPPERS = 4
_NUMBER = re.compile(r"\d[\d.e+-]*")


def stream(seed: int, name: str) -> np.random.Generator:
    """Each name has its own, so that adding or narrowing one input leaves the others' draws alone."""
    return np.random.default_rng([seed, 1, zlib.crc32(name.encode(errors="replace"))])


@dataclass(frozen=True)
class Inoperable:
    """A plant that has no operating point at any wind."""

    error: NoOperatingPoint

    def __call__(self, xi: Xi) -> Floats:
        raise type(self.error)(*self.error.args)


def _built_inside(wrap: Callable[[Model], Model], build: Callable[..., Model], /, **values: Any) -> Model:
    plant: Any = build(**values)
    if getattr(plant, "is_drawn", False):
        plant.is_drawn = False  # a wrapper may change or keep a matrix that was not vouched for
    return wrap(plant)


def _all_assumptions(model: Model, first: bool) -> Iterable[str]:
    return assumptions_of(model)


@dataclass(frozen=True)
class Unknowns:
    """A model carries this as ``unknowns``. ``build`` takes a value for each input, by name."""

    inputs: tuple[Input, ...]
    build: Callable[..., Model]
    generic: bool = False
    notes: tuple[str, ...] = ()
    notes_of: Callable[[Model, bool], Iterable[str]] = _all_assumptions
    """A plant's assumptions. Unless it is the first, those that all plants share may be left out."""
    kept: int = 128
    """How many built plants may be held in memory."""

    @property
    def varying(self) -> tuple[Input, ...]:
        return tuple(each for each in self.inputs if not each.is_fixed)

    @property
    def basis(self) -> Basis:
        return "generic" if self.generic else "ranges" if self.varying else "stated"

    def draw(self, count: int, seed: int) -> Floats:
        """Independent plants by the codes of the varying inputs. More draws begin with the same ones."""
        return np.column_stack([each.codes(stream(seed, each.name).random(count)) for each in self.varying])

    def plant(self, codes: Sequence[float] | None = None) -> Model:
        """The model of one draw, or the nominal one."""
        drawn = {} if codes is None else dict(zip(self.varying, codes, strict=True))
        values = {e.name: e.value(drawn[e]) if e in drawn else e.nominal for e in self.inputs}
        try:
            model = self.build(**values)
        except NoOperatingPoint as error:
            return Inoperable(error)
        except UdpsaError as error:
            raise type(error)(f"{_plant_text(values)}: {error}") from error
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {error}"
            raise ModelError(f"{_plant_text(values)} could not be built: {cause}") from error
        if not callable(model):
            raise ModelError(f"build must return a model, a callable ξ → A, not {type(model).__name__}")
        if unknowns_of(model) is not None:
            raise InputError(
                "build returned a model with unknowns of its own, which would be lost. Give all unknowns "
                "to linearise(uncertain=...), or name the farm's converter"
            )
        return model

    def inside(self, wrap: Callable[[Model], Model]) -> Self:
        """For a model that wraps another: the same unknowns, with each plant wrapped alike."""
        return dataclasses.replace(self, build=partial(_built_inside, wrap, self.build))

    def replacing(self, changed: Iterable[Input]) -> Self:
        by_name = {each.name: each for each in changed}
        return dataclasses.replace(self, inputs=tuple(by_name.get(each.name, each) for each in self.inputs))


def _plant_text(values: Mapping[str, Any]) -> str:
    shown = ", ".join(f"{name} {value:.6g}" for name, value in values.items() if is_number(value))
    return f"the plant with {shown}" if shown else "a drawn plant"


def unknowns_of(model: Any, depth: int = 0) -> Unknowns | None:
    """A wrapper passes on those of the model that it holds by a method ``around(plant)``.

    Without that, stated ranges are refused, and generic plants show only once it is called.
    """
    held = getattr(model, "__dict__", {})
    if isinstance(own := held.get("unknowns"), Unknowns):
        return own
    inner = (
        unknowns_of(each, depth + 1) for each in held.values() if callable(each) and depth < _MAX_WRAPPERS
    )
    found = None if "unknowns" in held else next(filter(None, inner), None)
    if found is not None and hasattr(type(model), "around"):
        return dataclasses.replace(found.inside(model.around), kept=getattr(model, "kept_plants", found.kept))
    if found is not None and not all(isinstance(each, Drawn) for each in found.inputs):
        raise InputError(
            f"{type(model).__name__} wraps a model with unknowns, and would hide them. Give it a method "
            "around(plant) that wraps one plant alike, or wrap inside the build of an UncertainModel"
        )
    return None


def wording(note: str) -> str:
    """A sentence without its numbers and lists of parameters, which differ from plant to plant."""
    return _NUMBER.sub("", note.partition(": ")[0] if getattr(note, "kind", "") == "generic_values" else note)


def _check_arguments(build: Callable[..., Model], names: Sequence[str]) -> None:
    try:
        signature = inspect.signature(build)
    except (TypeError, ValueError):
        return
    if not any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values()):
        for name in names:
            if name not in signature.parameters:
                raise InputError(
                    f"build takes no argument '{name}'; {suggestion(name, signature.parameters)}"
                )
    try:
        signature.bind(**dict.fromkeys(names))
    except TypeError as error:
        raise InputError(f"build cannot be called with the unknowns {', '.join(names)}: {error}") from None


class Carrier:
    """Called, it is the nominal plant. ``certify`` draws plants from ``unknowns`` instead."""

    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns = unknowns

    @cached_property
    def nominal(self) -> Model:
        return self.unknowns.plant()

    def __call__(self, xi: Xi) -> Any:
        return self.nominal(xi) if (matrix := stand_in(self, xi)) is None else matrix

    def __getattr__(self, name: str) -> Any:
        if name not in ("state_names", "judged_states", "assumptions", "xi_nodes", "prefetch", "cautious"):
            raise AttributeError(name)
        return getattr(self.nominal, name)

    def __repr__(self) -> str:
        return f"UncertainModel({'; '.join(f'{each.name} {each.text}' for each in self.unknowns.inputs)})"


def seen_through(wrapper: Model, inner: Any) -> Model:
    """A function that calls ``inner``, as a model with its unknowns and its error band."""
    relay = Relay(wrapper, inner, inner)
    return Carrier(inner.unknowns.inside(partial(Relay, wrapper, inner))) if has_unknowns(inner) else relay


class UncertainModel(Carrier):
    """A black box with unknown parameters: ``build(**values)`` gives a model ξ → A.

    Each entry of ``uncertain`` is a range ``(low, high)``, a scipy or chaospy distribution, a list to
    choose from, or a number. The entries are independent. Called, it is the plant at their medians.
    """

    def __init__(self, build: Callable[..., Model], uncertain: Mapping[str, Any]) -> None:
        if not callable(build):
            raise InputError(f"build must be a function that returns a model, not {type(build).__name__}")
        inputs = as_inputs(uncertain)
        _check_arguments(build, [each.name for each in inputs])
        super().__init__(Unknowns(inputs, build))
