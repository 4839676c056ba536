"""From a history's features to a regressor's inputs: wind speed and direction, on one scale."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.errors import InputError

_EASTWARD = re.compile(r"(?<![a-z])u(?![a-z])|(?<![a-z])u(?=wind|wnd|grd|comp)|eastward|zonal")
_NORTHWARD = {"u": "v", "eastward": "northward", "zonal": "meridional"}
# U and V also name a turbine's phases.
_ELECTRICAL = re.compile(r"phas|current|strom|volt|spannung|winding|wicklung|temp|[\[(](k?[av]|°c)[\])]")
_DIRECTION = re.compile(r"direc|richtung|(?<![a-z])(wind|w)?dir(?![a-z])|(?<![a-z])wd(?![a-z])")
# A feature further than this share of its range outside it is an extrapolation.
_BEYOND = 0.05


def _plain(name: object) -> str:
    return " ".join(str(name).casefold().split())


def wind_vectors(names: Iterable[str]) -> list[tuple[str, str]]:
    """Pairs of eastward and northward components, such as U100 and V100."""
    by_plain = {_plain(name): name for name in names if not _ELECTRICAL.search(_plain(name))}
    partners = {name: _EASTWARD.sub(lambda m: _NORTHWARD[m[0]], key, 1) for key, name in by_plain.items()}
    return [(u, by_plain[v]) for u, v in partners.items() if by_plain.get(v, u) != u]


def _derived(names: Sequence[str], values: Floats) -> Floats:
    columns, derived = dict(zip(names, values.T, strict=True)), []
    for pair in wind_vectors(names):
        east, north = (columns.pop(name) for name in pair)
        speed = np.hypot(east, north)
        derived += [speed, *(part / np.maximum(speed, 1e-9) for part in (east, north))]
    for name, column in columns.items():
        is_angle = _DIRECTION.search(_plain(name)) and not re.search(r"rad\b|sin|cos", _plain(name))
        derived += [np.sin(np.radians(column)), np.cos(np.radians(column))] if is_angle else [column]
    return np.column_stack(derived or [np.zeros(len(values))])


@dataclass(frozen=True, eq=False)
class Inputs:
    """The features' names and ranges in training, and the centre and scale of what is derived from them."""

    names: tuple[str, ...]
    low: Floats
    high: Floats
    centre: Floats
    scale: Floats

    @classmethod
    def of(cls, features: pd.DataFrame) -> "Inputs":
        names, values = tuple(features.columns), features.to_numpy(float)
        derived = _derived(names, values)
        centre, scale = derived.mean(axis=0), derived.std(axis=0)
        scale = np.where(scale > 1e-12 * np.abs(centre), scale, 1.0)
        return cls(names, values.min(axis=0), values.max(axis=0), centre, scale)

    def values(self, features: Any) -> Floats:
        """One row or many as an array (rows, features). Named features may come in any order."""
        try:
            if isinstance(features, pd.Series | pd.DataFrame | Mapping):
                found = self._by_name(features)
            else:
                found = np.array([] if features is None else features, dtype=float)
                found = (
                    found.reshape(-1, 1) if len(self.names) == 1 and found.ndim < 2 else np.atleast_2d(found)
                )
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"features must be numbers: {error}") from error
        if found.ndim != 2 or found.shape[1] != len(self.names):
            raise InputError(f"the forecaster needs the features {list(self.names)}, not shape {found.shape}")
        for name, column in zip(self.names, found.T, strict=True):
            if not np.isfinite(column).all():
                raise InputError(f"the feature '{name}' holds NaN or infinity")
        return found

    def _by_name(self, features: Any) -> Floats:
        given = {_plain(name): name for name in features.keys()}  # noqa: SIM118
        if absent := [name for name in self.names if _plain(name) not in given]:
            raise InputError(f"the forecaster needs the features {absent}, but got {list(given.values())}")
        columns = [np.array(features[given[_plain(name)]], dtype=float, ndmin=1) for name in self.names]
        rows = len(features) if isinstance(features, pd.DataFrame) else 1
        return np.column_stack(columns) if columns else np.empty((rows, 0))

    def __call__(self, values: Floats) -> Floats:
        return (_derived(self.names, values) - self.centre) / self.scale

    def beyond(self, values: Floats) -> Floats:
        """How far each value lies well outside the training rows' range, as a share of it; at most 1."""
        outside = np.maximum(self.low - values, values - self.high)
        return np.clip(outside / np.maximum(self.high - self.low, 1e-12) - _BEYOND, 0, 1)
