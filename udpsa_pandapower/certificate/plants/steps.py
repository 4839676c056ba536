"""The shares of EU where the margin steps across a surface in the unknowns, as when another mode binds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from udpsa_pandapower._arrays import Floats, Ints
from udpsa_pandapower.certificate.plants.inputs import LEVELS, Choice, Input
from udpsa_pandapower.certificate.plants.sources import Split, basis_of
from udpsa_pandapower.chaos.stepped import Points, Stepped, fit_bent, fit_stepped

_CLEARLY_BETTER = 0.25
_LOG2_POINTS = 14


def _axes(unknown: Input, codes: Floats) -> Floats:
    if isinstance(unknown, Choice):
        return basis_of(unknown).functions(codes)
    law = unknown.codes(LEVELS)
    return (codes[:, None] - law.mean()) / (law.std() or 1)


class StepFinder:
    """``step`` is the latest one that told the plants apart clearly better than the expansion did."""

    def __init__(self, inputs: Sequence[Input]) -> None:
        self._inputs = inputs
        self.step: Stepped | None = None
        self._flat: Stepped | None = None
        self._bent: Stepped | None = None

    def _points(self, codes: Floats) -> Points:
        pairs = list(zip(self._inputs, codes.T, strict=True))
        return Points([_axes(*pair) for pair in pairs], [basis_of(each).functions(x) for each, x in pairs])

    @cached_property
    def _laws(self) -> list[Points]:
        from scipy.stats import qmc

        levels = qmc.Sobol(2 * len(self._inputs), seed=0).random_base2(_LOG2_POINTS)
        return [
            self._points(np.column_stack([each.codes(u) for each, u in zip(self._inputs, half, strict=True)]))
            for half in np.split(levels.T, 2)
        ]

    def improved(self, split: Split, codes: Floats, y: Floats) -> Split:
        """``split`` is the expansion's, of these mean margins."""
        points, bases = self._points(codes), [basis_of(each) for each in self._inputs]
        self._flat = fit_stepped(bases, points, y, self._flat)
        known = [each for each in (self._flat, self._bent) if each]
        self._bent = None if self._flat and self._flat.explains(y) else fit_bent(bases, points, y, known)
        found = [
            (each.unsettled(points, self._laws[0]), each)
            for each in (self._flat, self._bent)
            if each and each.rest.unexplained < _CLEARLY_BETTER * split.unsettled
        ]
        unsettled, self.step = min(found, key=lambda pair: pair[0], default=(0.0, None))
        if self.step is None or unsettled > split.unsettled:
            return split
        parts = np.append(self.step.effects(*self._laws), 0)
        return replace(split, parts=parts, unsettled=unsettled, sways=0 * split.sways)

    def nearest(self, candidates: Floats, count: int) -> Ints:
        """To a step. A third are taken as they come, since they may show what the planes leave out."""
        assert self.step is not None
        distances = self.step.distances(self._points(candidates))
        distances[: count // 3] = 0
        return np.argsort(distances, kind="stable")[:count]
