"""Digests of nets, farms and forecasts that are the same in every process.

A pickle will not do: its bytes vary between runs, and it names a user's class without its code.
"""

import functools
import hashlib
import pickle
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from udpsa_pandapower.errors import InputError
from udpsa_pandapower.external.python_file import PythonConverter
from udpsa_pandapower.grid.tables import Net

_PLAIN = frozenset((type(None), bool, int, float, complex, str, bytes, type(pd.NA), type(...)))
_NOT_INPUT = ("converged", "OPF_converged")
_BOOKKEEPING = frozenset(
    (
        *("__module__", "__doc__", "__dict__", "__weakref__", "__annotations__", "__slotnames__"),
        *("__dataclass_fields__", "__dataclass_params__", "__firstlineno__", "__abstractmethods__"),
        *("_abc_impl", "__repr__", "__eq__", "__hash__"),
    )
)


@functools.cache
def _is_library(module_name: str | None) -> bool:
    """Whether a name and a version say all about the module's code."""
    top = (module_name or "").partition(".")[0]
    if top in sys.stdlib_module_names or top == __name__.partition(".")[0]:
        return True
    file = getattr(sys.modules.get(top), "__file__", None)
    folders = (sysconfig.get_path(name) for name in ("purelib", "platlib"))
    is_installed = file and ("site-packages" in file or any(map(file.startswith, folders)))
    return bool(is_installed) and top != "__main__"


def _global_names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _global_names(constant)


def _library_name(module: str, name: str) -> tuple[Any, ...]:
    return module, name, str(vars(sys.modules.get(module.partition(".")[0], sys)).get("__version__"))


def _code_parts(value: Any) -> tuple[Any, ...]:
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, types.ModuleType):
        if _is_library(value.__name__):
            return _library_name(value.__name__, "")
        return ({key: each for key, each in vars(value).items() if not key.startswith("__")},)
    closure = [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
    if _is_library(value.__module__):
        return _library_name(value.__module__, value.__qualname__), closure
    if isinstance(value, type):
        own = {key: each for key, each in vars(value).items() if key not in _BOOKKEEPING}
        return value.__qualname__, value.__bases__, own
    used = {key: value.__globals__[key] for key in _global_names(value.__code__) if key in value.__globals__}
    return value.__code__, value.__defaults__, value.__kwdefaults__, closure, used


def _parts(value: Any) -> Any:
    """What ``value`` is made of."""
    if isinstance(value, pd.DataFrame):
        return list(value.columns), value.index.to_numpy(), [each.to_numpy() for _, each in value.items()]
    if isinstance(value, pd.Series):
        return value.index.to_numpy(), value.to_numpy()
    if isinstance(value, np.ndarray):
        return (
            value.shape,
            value.dtype.str,
            value.ravel().tolist() if value.dtype.hasobject else value.tobytes(),
        )
    if isinstance(value, type | types.FunctionType | types.CodeType | types.ModuleType):
        return _code_parts(value)
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: repr(item[0]))
    if isinstance(value, set | frozenset):
        return sorted(map(digest, value))
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, types.MemberDescriptorType | types.BuiltinFunctionType | np.ufunc):
        return [value.__name__]
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    return _object_parts(value)


def _object_parts(value: Any) -> list[Any]:
    """What a pickle would hold, less cached properties."""
    kind, reduced = type(value), value.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
    parts = [kind, *(list(each) if isinstance(each, Iterator) else each for each in reduced)]
    cached = {key for key in dir(kind) if isinstance(getattr(kind, key, None), functools.cached_property)}
    if cached:
        parts = [{k: v for k, v in p.items() if k not in cached} if isinstance(p, dict) else p for p in parts]
    # A converter from a file pickles as that file's text, without the modules that it imports.
    return [*parts, value.target] if isinstance(value, PythonConverter) else parts


class _Hasher:
    def __init__(self) -> None:
        self._open: dict[int, int] = {}
        # Holding each value keeps its id from being used again.
        self._known: dict[int, tuple[object, str]] = {}

    def __call__(self, value: Any) -> str:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if type(value) is bytes:
            return hashlib.sha256(value).hexdigest()
        if type(value) in _PLAIN:
            # 50 and 50.0 are the same rating.
            return repr(int(value) if type(value) is float and value.is_integer() else value)
        if id(value) in self._known:
            return self._known[id(value)][1]
        if id(value) in self._open:
            return f"cycle {len(self._open) - self._open[id(value)]}"
        self._open[id(value)] = len(self._open)
        parts = value if isinstance(value, list | tuple) else _parts(value)
        text = hashlib.sha256(",".join(map(self, parts)).encode(errors="surrogatepass")).hexdigest()
        del self._open[id(value)]
        self._known[id(value)] = value, text
        return text


def digest(value: object) -> str:
    """It covers the code of the user's own classes and functions, and the globals that they read."""
    try:
        return _Hasher()([value])
    except (TypeError, ValueError, RecursionError, pickle.PicklingError) as error:
        raise InputError(
            f"a checkpoint must recognise its inputs, but a converter, forecast or controller holds "
            f"something that cannot be compared between runs: {error}"
        ) from error


def net_inputs(net: Net) -> dict[str, Any]:
    """The net without what a power flow leaves in it, and without empty tables."""
    return {
        key: value
        for key, value in net.items()
        if not (key.startswith(("res_", "_")) or key in _NOT_INPUT)
        and not (isinstance(value, pd.DataFrame) and value.empty)
    }
