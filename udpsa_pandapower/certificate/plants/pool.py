"""The drawn plants, each built when it is needed and never called twice at one ξ."""

from collections.abc import Sequence
from dataclasses import dataclass

from udpsa_pandapower._arrays import Bools, Floats
from udpsa_pandapower._memo import remembered
from udpsa_pandapower.certificate.evidence import Place, WatchfulExaminer
from udpsa_pandapower.certificate.plants.unknowns import Inoperable, Unknowns
from udpsa_pandapower.chaos.surrogate import Surrogate
from udpsa_pandapower.stability.margin import Criteria, MarginPoint
from udpsa_pandapower.stability.model import Model

Codes = tuple[float, ...]


class _Workshop:
    """Holds only the latest models, since a large net's are too big to keep hundreds."""

    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns = unknowns
        self._built: dict[Codes, Model] = {}

    def __call__(self, codes: Codes) -> Model:
        return remembered(self._built, codes, lambda: self.unknowns.plant(codes), self.unknowns.kept)


class Plant(WatchfulExaminer):
    def __init__(self, workshop: _Workshop, codes: Codes, criteria: Criteria, is_first: bool) -> None:
        self._workshop, self.codes, self.criteria, self._is_first = workshop, codes, criteria, is_first
        self.known = {}
        self.notes: tuple[str, ...] = ()
        self.xi_nodes: Floats | None = getattr(self.model, "xi_nodes", None)
        self.fits: dict[object, Surrogate] = {}
        self._unread = False

    @property
    def model(self) -> Model:  # type: ignore[override]
        return self._workshop(self.codes)

    def __call__(self, places: Sequence[Place]) -> list[MarginPoint]:
        self._unread |= any(place not in self.known for place in places)
        return super().__call__(places)

    def read_notes(self) -> None:
        """After its calls, and while its model is still held."""
        if self._unread:
            self.notes = tuple(self._workshop.unknowns.notes_of(self.model, self._is_first))
            self._unread = False


class Pool:
    """Equal draws are one plant."""

    def __init__(self, unknowns: Unknowns, criteria: Criteria) -> None:
        self.unknowns, self._criteria, self._workshop = unknowns, criteria, _Workshop(unknowns)
        self._plants: dict[Codes, Plant] = {}
        self._has_first = False

    def __getitem__(self, codes: Floats) -> Plant:
        key = tuple(codes.tolist())
        if key not in self._plants:
            self._plants[key] = Plant(self._workshop, key, self._criteria, not self._has_first)
            self._has_first |= not isinstance(self._plants[key].model, Inoperable)
        return self._plants[key]

    @property
    def calls(self) -> int:
        return sum(len(plant.known) for plant in self._plants.values())


@dataclass(frozen=True)
class Finding:
    """One plant under one member. The probabilities are those of a certificate."""

    plant: Plant
    p_a: float
    p_floor: float
    p_unresolved: float
    p_unstable: float
    p_no_operating_point: float
    g: Floats
    weights: Floats
    unstable: Bools
    """The margin at the points of a rule over the member's weather, their weights, and which are unstable."""
    examined: Sequence[Place]
    fit: Surrogate | None = None
    """One farm's margin against its power."""
    hidden_depth: float = 0.0
    """The deepest dip that it showed, and that a coarser design would have missed."""
    bears_depth: float = 0.0
    """Dips in other plants up to this depth leave this finding as it is."""
