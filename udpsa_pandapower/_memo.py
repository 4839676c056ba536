"""A bounded cache in a plain dictionary."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

_Value = TypeVar("_Value")


def remembered(cache: dict[Any, _Value], key: Hashable, make: Callable[[], _Value], size: int = 4) -> _Value:
    """The cached value, keeping only the ``size`` that were used last."""
    if key not in cache and len(cache) >= size:
        del cache[next(iter(cache))]  # first, so that the new value can have its memory
    cache[key] = cache.pop(key) if key in cache else make()
    return cache[key]
