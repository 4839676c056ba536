"""Units and network as one state matrix: whole where that is small, and else reduced and vouched for."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from udpsa_pandapower._arrays import Complexes, Ints
from udpsa_pandapower._memo import remembered
from udpsa_pandapower.errors import Undecided
from udpsa_pandapower.grid.network.coupling import Coupling
from udpsa_pandapower.grid.network.reduction import RATIO_BAND_HZ, reduced_impedance, static_impedance
from udpsa_pandapower.grid.system.directions import (
    active_band_hz,
    blank_groups,
    extended,
    first_groups,
    port_directions,
)
from udpsa_pandapower.grid.system.probes import probes
from udpsa_pandapower.grid.system.projection import Assembled, Group, assemble
from udpsa_pandapower.grid.system.snapshot import Placement, Snapshot, Standing
from udpsa_pandapower.grid.system.vouching import Audit, with_shapes

WHOLE_STATES = 100
"""Up to so many states of the units, nothing is reduced."""
_MOST_STATES = 2500
_ROUNDS = 16
_LOOSER = 5
_UPPER_TOLERANCE = 0.2
_CLOSE_ENOUGH = 2
"""In tolerances: what the reduced network's own error may leave, once the units have nothing to add."""


class Networks:
    """The reduced networks of one set of units. Models that differ only in their converters share it."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self.error = tolerance, 0.0
        self._couplings: dict[tuple[Placement, float, bytes, bool, bool], Coupling] = {}

    def coupling(
        self,
        placement: Placement,
        band_hz: float,
        directions: Complexes | None,
        is_loose: bool,
        is_strict: bool,
    ) -> Coupling:
        """A loose one serves a reduction over the units, whose weakest modes are checked anyway."""
        tolerance, upper = (
            self._tolerance * (_LOOSER if is_loose else 1),
            _UPPER_TOLERANCE if is_loose else None,
        )

        def make() -> Coupling:
            nodes, _, ratings = placement.ports
            ports = placement.response, nodes, ratings
            impedance = (
                reduced_impedance(*ports, placement.f_hz, band_hz, tolerance, directions, upper, is_strict)
                if placement.is_dynamic
                else static_impedance(*ports, directions)
            )
            self.error = max(self.error, impedance.error)
            return Coupling(impedance, 2 * math.pi * placement.f_hz)

        key = placement, band_hz, b"" if directions is None else directions.tobytes(), is_loose, is_strict
        return remembered(self._couplings, key, make, size=32)


class System:
    """``like`` has the units in arrays that may share a basis. ``anchors`` gives the points to check at.

    Only a strict one vouches for damping ratios above ``RATIO_BAND_HZ``. Another one follows the network
    only up to where the converters turn passive.

    A plant that ``is_drawn``, as one of many, is spared those ratios too if it is reduced. It also stops at
    a few directions, if they show a mode that grows on the full system at every anchor. ``least_growth`` is
    then the slowest such rate, and nothing else is vouched for.
    """

    def __init__(
        self,
        like: Sequence[Ints],
        standing: Standing,
        anchors: Callable[[], Sequence[Snapshot]],
        states: int,
        networks: Networks,
        band_hz: float,
        is_strict: bool = False,
        is_drawn: bool = False,
    ) -> None:
        self._networks, self.band_hz, self.is_strict = networks, band_hz, is_strict
        self.is_drawn = is_drawn
        self.groups = whole = [Group(np.arange(sum(map(len, like))))]
        self._directions: Complexes | None = None
        self.is_loose, self._refusal, self.least_growth = False, "", 0.0
        points = anchors() if states > WHOLE_STATES or not is_strict else ()
        if (
            points
            and is_drawn
            and not is_strict
            and states > WHOLE_STATES
            and self._grows(like, standing, points)
        ):
            return
        if points and not is_strict:
            self.band_hz = active_band_hz(like, standing, points, band_hz)
        if states > WHOLE_STATES and not (points and self._reduce(like, standing, points)):
            self.groups, self._directions, self.is_loose = whole, None, False
            if states > _MOST_STATES:
                self._refusal = (
                    f"no reduction of the units' {states} states could be vouched for; "
                    "cap them with neighbours (--neighbours)"
                )

    @property
    def is_reduced(self) -> bool:
        return any(group.basis is not None for group in self.groups)

    @property
    def has_upper_ratios(self) -> bool:
        return self.is_strict and not (self.is_drawn and self.is_reduced)

    def _grows(self, like: Sequence[Ints], standing: Standing, anchors: Sequence[Snapshot]) -> bool:
        self.groups = first_groups(blank_groups(like, standing, anchors), standing, anchors[0], None)
        self._directions = port_directions(self.groups, standing, anchors)
        self.band_hz, self.is_loose, rates = RATIO_BAND_HZ, True, []
        for anchor in anchors:
            rates.append(Audit(self.assemble(anchor), self.groups, standing, self.band_hz, False).growth())
            if not rates[-1]:
                return False
        self.least_growth = min(rates)
        return True

    def _reduce(self, like: Sequence[Ints], standing: Standing, anchors: Sequence[Snapshot]) -> bool:
        # Only the ratios above RATIO_BAND_HZ need the further directions of an ample start.
        is_ample = self.is_strict and not self.is_drawn
        blank = blank_groups(like, standing, anchors)
        groups = first_groups(blank, standing, anchors[0], self.band_hz, is_ample)
        self.is_loose = not self.is_strict
        # Every call pays for each direction, so they are added sparingly at first.
        for most in range(1, _ROUNDS + 1):
            self.groups, self._directions = groups, port_directions(groups, standing, anchors)
            if not self.is_reduced:
                return False
            groups, error = self._audited(standing, anchors, most)
            if groups == self.groups and error and self.is_loose:
                self.is_loose = False
            elif groups == self.groups:
                return error <= _CLOSE_ENOUGH
        return False

    def _audited(
        self, standing: Standing, anchors: Sequence[Snapshot], most: int
    ) -> tuple[list[Group], float]:
        """The groups with what the anchors ask for, and the largest error beyond its tolerance."""
        groups, error = self.groups, 0.0
        listed = list(probes(standing, groups, standing.is_near))
        for anchor in anchors:
            audit = Audit(self.assemble(anchor), self.groups, standing, self.band_hz, self.is_strict)
            if self.is_drawn and self.is_strict:
                audit.spare_upper_ratios()
            for shapes, off_by in audit.corrections():
                groups, error = with_shapes(groups, shapes, most), max(error, off_by)
            for direction in audit.overlooked(listed):
                groups = [extended(group, direction, 0.2) for group in groups]
            if groups != self.groups:
                break  # what mends one anchor mostly mends the others
        return groups, error

    def assemble(self, snapshot: Snapshot) -> Assembled:
        if self._refusal:
            raise Undecided(self._refusal)
        coupling = self._networks.coupling(
            snapshot.placement, self.band_hz, self._directions, self.is_loose, self.is_strict
        )
        return assemble(snapshot, self.groups, self._directions, coupling)
