"""What a method is given, and what it hands back to be made into a certificate."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.certificate.drawn_plants import Plants
from udpsa_pandapower.certificate.hidden import watching
from udpsa_pandapower.certificate.risk import Risk, lower_bound
from udpsa_pandapower.stability.margin import Criteria, MarginPoint, margin_points
from udpsa_pandapower.stability.model import Model

Place = float | tuple[float, ...]
"""A ξ: one farm's, or one for each of several."""


class Examiner:
    """Calls a model, never twice at one ξ."""

    def __init__(self, model: Model, criteria: Criteria) -> None:
        self.model = model
        self.criteria = criteria
        self.known: dict[Place, MarginPoint] = {}

    def __call__(self, places: Sequence[Place]) -> list[MarginPoint]:
        new = [place for place in dict.fromkeys(places) if place not in self.known]
        asked = [np.array(place) if isinstance(place, tuple) else place for place in new]
        self.known.update(zip(new, margin_points(self.model, asked, self.criteria), strict=True))
        return [self.known[place] for place in places]

    def margins(self, xi: Floats) -> tuple[Floats, Floats]:
        """g and the spectral abscissa at each row; the latter is NaN without an operating point."""
        points = self(places_of(xi))
        return np.array([point.g for point in points]), np.array([point.abscissa for point in points])


class WatchfulExaminer(Examiner):
    """For a verdict, which must not take a wrapper's word that it is one plant."""

    def __call__(self, places: Sequence[Place]) -> list[MarginPoint]:
        if all(place in self.known for place in places):
            return [self.known[place] for place in places]
        with watching(self.model):
            return super().__call__(places)


def places_of(xi: Floats) -> list[Place]:
    return xi.tolist() if xi.ndim == 1 else [tuple(row) for row in xi.tolist()]


@dataclass(frozen=True)
class Evidence:
    """One method's findings. Fields that a certificate has too mean the same."""

    p_a: Floats
    p_floor: float
    mean: Floats
    variance: Floats
    """Each member's conditional mean and variance of g."""
    e_loo: float
    e_sur: float
    p_unstable: float
    p_no_operating_point: float
    p_unresolved: float
    unstable_share: float
    examined: Sequence[Place]
    likely: Sequence[Place]
    """Those of the examined points where the forecast has real mass."""
    assumptions: tuple[str, ...] = ()
    beta_r: float = 0.0
    au_shares: tuple[float, ...] = (1.0,)
    eu_shares: tuple[float, ...] = (1.0,)
    doubts: tuple[str, ...] = ()
    passes_with_hope: bool = False
    """It would certify if every doubt were settled in the plant's favour."""
    calls: int = 0
    """With unknown plants, the calls of all; ``examined`` and ``likely`` are then those of the least safe."""
    eu_sources: dict[str, float] = field(default_factory=lambda: {"forecast": 1.0})
    plants: Plants | None = None

    def bound(self, risk: Risk) -> float:
        """The Clopper-Pearson bound on the safe share."""
        level = risk.gamma if self.plants is None else self.plants.level
        return lower_bound(int(np.count_nonzero(self.p_a <= risk.alpha)), len(self.p_a), level)


def likely_level(risk: Risk) -> float:
    """The predictive mass on either side that is too little to name the binding mode."""
    return min(0.01, risk.alpha / 2)


def sampling_level(risk: Risk) -> float:
    """M·β_R: what a method that samples takes off the confidence."""
    return min(risk.gamma, 1 - risk.gamma) / 50


def tail_tolerance(p_a: Floats, risk: Risk) -> Floats:
    """How far above the truth a member's probability may be left; it follows α."""
    return np.minimum(0.01 * np.maximum(p_a, risk.alpha), 0.001)
