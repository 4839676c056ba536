"""Leaving out lattice nodes where a costly model can tell that nothing happens between two others."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Protocol

import numpy as np

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.assumptions import Assumption
from udpsa_pandapower.certificate.evidence import Examiner, likely_level
from udpsa_pandapower.certificate.lattice import Design, Lattice
from udpsa_pandapower.certificate.settings import DEFAULT_RESOLUTION, Settings
from udpsa_pandapower.chaos.surrogate import CUBIC_NODES
from udpsa_pandapower.forecast.ensemble import Ensemble
from udpsa_pandapower.stability.margin import Criteria, MarginPoint

_STRIDES = (8, 4)
"""In lattice cells, counted from half power."""
_FAILING_SIGMAS, _PASSING_SIGMAS = 4, 10
"""How far g must be from 0, in σ_ε. A passing one may halve in between."""


class Skipping(Protocol):
    def skips_plain_stretches(self, criteria: Criteria) -> bool: ...

    def is_plain(self, xi: Floats, ends: Sequence[MarginPoint], criteria: Criteria) -> bool: ...


class Strides:
    """Only with the default lattice and budget: a user who sets either gets every node."""

    def __init__(self, examiner: Examiner, settings: Settings, lattice: Lattice) -> None:
        self._examiner, self._settings, self._cells = examiner, settings, lattice.cells
        self._plain: dict[tuple[int, int], bool] = {}

    @property
    def _model(self) -> Skipping | None:
        """A wrapper that hands on another's attributes may still change its matrix."""
        model, settings = self._examiner.model, self._settings
        is_default = settings.resolution == DEFAULT_RESOLUTION and not settings.max_evaluations
        return model if is_default and "is_plain" in vars(type(model)) else None  # type: ignore[return-value]

    def notes(self, design: Design) -> list[Assumption]:
        inside = np.array([xi for xi in design.nodes if design.low <= xi <= design.high])
        if not self._plain or np.diff(inside).max() * self._cells < 1.5:
            return []
        text = (
            f"Where the modes hardly move, they were found up to {_STRIDES[0] / self._cells:g} pu apart. "
            "In between, their drift was estimated, and the power flow checked wherever the margin passes."
        )
        return [Assumption(text, "method", lifted_by="max_evaluations")]

    def _ends(self, first: int, last: int, stride: int) -> list[int]:
        return [
            first,
            *(step for step in range(first + 1, last) if (step - self._cells // 2) % stride == 0),
            last,
        ]

    def _is_plain(self, model: Skipping, first: int, last: int) -> bool:
        if (first, last) not in self._plain:
            xi, sigma = np.arange(first, last + 1) / self._cells, self._settings.sigma_eps
            ends = self._examiner(xi[[0, -1]].tolist())
            low, high = sorted(end.g for end in ends)
            self._plain[first, last] = (
                all(end.has_operating_point for end in ends)
                and (low > _PASSING_SIGMAS * sigma or high < -_FAILING_SIGMAS * sigma)
                and model.is_plain(xi, ends, self._settings.criteria)
            )
        return self._plain[first, last]

    def _skipped(self, model: Skipping, first: int, last: int, strides: Sequence[int]) -> list[int]:
        skipped: list[int] = []
        for start, stop in pairwise(self._ends(first, last, strides[0])) if strides else ():
            is_plain = stop - start > 1 and self._is_plain(model, start, stop)
            skipped += range(start + 1, stop) if is_plain else self._skipped(model, start, stop, strides[1:])
        return skipped

    def _weaker_end(self, forecast: Ensemble, xi: Floats, kept: Sequence[float]) -> float:
        """Of the two nodes that enclose the likely powers: the binding mode is mostly there."""
        level, below = likely_level(self._settings.risk), forecast.cdf(xi).mean(axis=0)
        ends = xi[(np.searchsorted(below, [level, 1 - level]) - [1, 0]).clip(0, len(xi) - 1)]
        inner = np.array([each for each in kept if xi[0] <= each <= xi[-1]])
        return float(ends[np.interp(ends, inner, self._examiner.margins(inner)[0]).argmin()])

    def thinned(self, design: Design, forecast: Ensemble | None = None) -> Design:
        first, last = round(design.low * self._cells), round(design.high * self._cells)
        probes = sum(not design.low <= xi <= design.high for xi in design.nodes)
        strides = [each for each in _STRIDES if len(self._ends(first, last, each)) + probes >= CUBIC_NODES]
        if not strides or (model := self._model) is None:
            return design
        self._examiner([design.low])
        if not model.skips_plain_stretches(self._settings.criteria):
            return design
        skipped = set(self._skipped(model, first, last, strides))
        nodes = [xi for xi in design.nodes if round(xi * self._cells) not in skipped]
        if skipped and forecast is not None:
            xi = np.arange(first, last + 1) / self._cells
            nodes = sorted({*nodes, self._weaker_end(forecast, xi, nodes)})
        if nodes[0] < design.low and first + 1 in skipped:
            nodes[0] = 0.0  # as good a probe, and the model was checked there
        return replace(design, nodes=tuple(nodes))
