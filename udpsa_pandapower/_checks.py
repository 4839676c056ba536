"""Checks of arguments, with messages that name the cause."""

import difflib
import importlib
import math
import numbers
from collections.abc import Collection, Iterable
from types import ModuleType

from udpsa_pandapower.errors import InputError, MissingExtra


def number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """``value`` as a finite float within the bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    result = float(value)
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {result}")
    if (
        (above is not None and result <= above)
        or (at_least is not None and result < at_least)
        or (below is not None and result >= below)
        or (at_most is not None and result > at_most)
    ):
        bounds = {"above": above, "at least": at_least, "below": below, "at most": at_most}
        wanted = " and ".join(f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None)
        raise InputError(f"{name} must be {wanted}, not {result:g}")
    return result


def whole(name: str, value: object, *, at_least: int | None = 0, at_most: int | None = None) -> int:
    """``value`` as an int within the bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    number(name, value, at_least=at_least, at_most=at_most)
    return int(value)


def suggestion(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else all of them."""
    known = list(known)
    spelt = {each.lower(): each for each in known}
    nearest = difflib.get_close_matches(str(word).lower(), spelt, n=1)
    return f"did you mean '{spelt[nearest[0]]}'?" if nearest else f"choose from {', '.join(known)}"


def choice(name: str, value: object, known: Collection[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"unknown {name} {value!r}; {suggestion(value, known)}")


def known_keys(where: str, given: Iterable[str], known: Collection[str]) -> None:
    for key in given:
        if key not in known:
            raise InputError(f"{where}: unknown key '{key}'; {suggestion(key, known)}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f"this needs {module}, from the extra '{extra}' (udpsa-pandapower[{extra}]): "
            f'run pip install ".[{extra}]" in the project\'s folder'
        ) from error
