"""Terminals and admittances of many units, kept as arrays. A single one is made only when it is asked for."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, overload

import numpy as np

from udpsa_pandapower._arrays import Floats

_Item = TypeVar("_Item")


class Stacked(Sequence[_Item]):
    """``array`` has one entry an item along its first axis, and ``make`` turns an entry into the item."""

    def __init__(self, array: Floats, make: Callable[[Any], _Item]) -> None:
        self.array, self._make = array, make

    def __len__(self) -> int:
        return len(self.array)

    @overload
    def __getitem__(self, at: int) -> _Item: ...
    @overload
    def __getitem__(self, at: slice | np.ndarray) -> "Stacked[_Item]": ...
    def __getitem__(self, at: int | slice | np.ndarray) -> "_Item | Stacked[_Item]":
        if isinstance(at, slice | np.ndarray):
            return Stacked(self.array[at], self._make)
        return self._make(self.array[at])

    def __iter__(self) -> Iterator[_Item]:
        return map(self._make, self.array)
