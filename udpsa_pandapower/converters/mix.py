"""One farm made of several kinds of converter."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower._checks import number
from udpsa_pandapower.converters.base import (
    Admittance,
    Converter,
    Terminal,
    interaction_band_hz,
    is_smooth,
    linearise_many,
)
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.stability.model import assumptions_of


@dataclass(frozen=True)
class ConverterMix:
    """Pairs of a converter and its share of the rating; the shares sum to 1.

    All stand at the same terminal and share its active and reactive power pro rata. A part with no
    share is left out. States are named by the part's position, from 1: ``part2.delta``.
    """

    parts: Sequence[tuple[Converter, float]]

    def __post_init__(self) -> None:
        try:
            parts = tuple((converter, share) for converter, share in self.parts)
        except (TypeError, ValueError) as error:
            raise InputError("a ConverterMix takes a list of (converter, share) pairs") from error
        for converter, share in parts:
            if isinstance(converter, type) or not isinstance(converter, Converter):
                raise InputError(f"a mix's part must be an object such as ReducedGFL(), not {converter!r}")
            number("a share (a ratio, not a percentage)", share, at_least=0, at_most=1)
        total = sum(share for _, share in parts)
        if abs(total - 1) > 1e-6:
            raise InputError(f"the shares of a ConverterMix must sum to 1, not {total:.7g}")
        object.__setattr__(self, "parts", parts)

    @property
    def _present(self) -> list[tuple[str, Converter, float]]:
        return [(f"part{k}", part, share) for k, (part, share) in enumerate(self.parts, 1) if share > 0]

    @property
    def assumptions(self) -> tuple[str, ...]:
        notes = (note for _, part, _ in self._present for note in assumptions_of(part))
        return tuple(dict.fromkeys(notes))

    @property
    def interaction_band_hz(self) -> float:
        return max(interaction_band_hz(part) for _, part, _ in self._present)

    @property
    def xi_nodes(self) -> Floats | None:
        """The powers that all tables among the parts have; ``None`` without tables."""
        nodes = [getattr(part, "xi_nodes", None) for _, part, _ in self._present]
        tables = [np.round(each, 9) for each in nodes if each is not None]
        return functools.reduce(np.intersect1d, tables) if tables else None

    @property
    def forms_grid(self) -> bool:
        return self._any_part("forms_grid")

    @property
    def is_type3(self) -> bool:
        return self._any_part("is_type3")

    @property
    def has_doubt(self) -> bool:
        return self._any_part("has_doubt")

    @property
    def _is_smooth(self) -> bool:
        return all(is_smooth(part) for _, part, _ in self._present)

    def _any_part(self, trait: str) -> bool:
        return any(getattr(part, trait, False) for _, part, _ in self._present)

    def linearise(self, terminal: Terminal) -> Admittance:
        return self._linearise_many([terminal])[0]

    def _linearise_many(self, terminals: Sequence[Terminal]) -> list[Admittance]:
        labels, parts, shares = zip(*self._present, strict=True)
        by_part = [linearise_many(part, terminals) for part in parts]
        return [
            _in_parallel(list(zip(labels, each, shares, strict=True))) for each in zip(*by_part, strict=True)
        ]


def _in_parallel(parts: Sequence[tuple[str, Admittance, float]]) -> Admittance:
    ends = np.cumsum([len(y.a) for _, y, _ in parts])
    a = np.zeros((ends[-1], ends[-1]))
    for (_, y, _), end in zip(parts, ends, strict=True):
        a[end - len(y.a) : end, end - len(y.a) : end] = y.a
    return Admittance(
        a,
        np.vstack([y.b for _, y, _ in parts]),
        np.hstack([share * y.c for _, y, share in parts]),
        np.sum([share * y.d for _, y, share in parts], axis=0),
        tuple(f"{label}.{name}" for label, y, _ in parts for name in y.state_names),
        tuple(f"{label}.{name}" for label, y, _ in parts for name in y.passive_states),
    )
