"""A frequency scan as a converter."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from udpsa_pandapower._arrays import Complexes, Floats
from udpsa_pandapower._memo import remembered
from udpsa_pandapower.assumptions import Assumption, tagged
from udpsa_pandapower.converters.base import Admittance, Terminal
from udpsa_pandapower.errors import InputError, Undecided
from udpsa_pandapower.external.scans.band import Band
from udpsa_pandapower.external.scans.between import Between, Blend
from udpsa_pandapower.external.scans.fit import HORIZON_HZ, Fits, fit_scan
from udpsa_pandapower.external.scans.points import ScanPoint, least_conductance
from udpsa_pandapower.external.scans.realisation import Realised
from udpsa_pandapower.external.scans.stator import (
    SWING_HZ,
    ringing,
    rings_as_machine,
    shows_machine,
    shows_stator,
    with_passive_stator,
)
from udpsa_pandapower.external.scans.vector_fit import LEAST_DAMPING

_POWER_REACH_PU = 0.025
_MODES_REACH_PU = 0.1
"""In Q and V. Between ``tolerance_pu`` and this there are modes to look at, but no certificate."""
_NAMED_GAPS = 4
_USELESS_MISS = 0.4
_EXACT_ENOUGH = 1e-4
_CREEP_HZ = 0.1
_LARGEST_STATOR_PU = 5.0
"""That of a small condenser in a large plant."""
_fitted: dict[tuple[bytes, float], Fits] = {}


class Scan:
    """Made by ``read_scan``. ``points`` holds the samples, and ``fits`` the rational fit."""

    has_doubt = True
    _machine: bool | None = None

    def __init__(
        self,
        name: str,
        points: Sequence[ScanPoint],
        *,
        nominal_hz: float | None = None,
        error: float = 0.0,
        tolerance_pu: float = 0.05,
        passive_above_hz: float = HORIZON_HZ,
        type3: bool | None = None,
        machine: bool | None = None,
        notes: Sequence[str] = (),
        spec: Mapping[str, Any] | None = None,
    ) -> None:
        self.name, self.points, self.nominal_hz, self.spec = name, tuple(points), nominal_hz, spec
        self.error, self.tolerance_pu, self._notes = error, tolerance_pu, tuple(notes)
        self.passive_above_hz = max(passive_above_hz, self.band_hz[1])
        self._type3, self._machine = type3, machine
        self._blends: dict[Terminal, Blend] = {}
        self._models: dict[Terminal, Realised] = {}

    def __repr__(self) -> str:
        low, high = self.band_hz
        return f"Scan({self.name}, {len(self.points)} point(s), {low:g} to {high:g} Hz)"

    def __getstate__(self) -> dict[str, Any]:
        kept = {key: value for key, value in vars(self).items() if key != "_between"}
        return kept | {"_blends": {}, "_models": {}}

    @cached_property
    def _samples(self) -> bytes:
        return b"".join(part.tobytes() for each in self.points for part in (each.place, each.f_hz, each.y))

    @property
    def cache_key(self) -> tuple[Any, ...]:
        return (
            self._type3,
            self._machine,
            self._samples,
            self.passive_above_hz,
            self.nominal_hz,
            self.error,
            self.tolerance_pu,
            self.name,
            self._notes,
        )

    @cached_property
    def fits(self) -> Fits:
        """A study loads its converter for each farm, so the latest fits are kept."""
        key = self._samples, self.passive_above_hz
        return remembered(_fitted, key, lambda: fit_scan(self.points, self.passive_above_hz), size=8)

    @cached_property
    def _band(self) -> Band:
        return Band(self.points, self.fits, self.error)

    @cached_property
    def _between(self) -> Between:
        return Between(np.array([point.place for point in self.points]))

    @property
    def band_hz(self) -> tuple[float, float]:
        """The dq frequencies that every point covers."""
        return float(max(p.f_hz[0] for p in self.points)), float(min(p.f_hz[-1] for p in self.points))

    @property
    def gaps(self) -> list[tuple[float, float]]:
        return sorted({gap for point in self.points for gap in point.gaps})

    def terminal_of(self, point: ScanPoint) -> Terminal:
        return Terminal(point.v_pu, point.p_pu, point.q_pu, self.nominal_hz or 50.0)

    def _blend(self, terminal: Terminal) -> Blend:
        place = np.array([terminal.p_pu, terminal.q_pu, terminal.v_pu])
        return remembered(self._blends, terminal, lambda: self._between(place), size=256)

    def _realised(self, terminal: Terminal) -> Realised:
        weights = self._blend(terminal).weights
        return remembered(self._models, terminal, lambda: self.fits.realisation.at(weights), size=256)

    def nearest(self, terminal: Terminal) -> ScanPoint:
        return self.points[int(self._blend(terminal).nearby.argmax())]

    def as_taken(self, terminal: Terminal) -> Terminal:
        """The scanned point that lies nearest."""
        return self.terminal_of(self.nearest(terminal))

    def uncovered(self, terminal: Terminal, reach_pu: float | None = None) -> str:
        """Why the scan does not hold at that point; empty if it does."""
        reach_pu = self.tolerance_pu if reach_pu is None else reach_pu
        outside = self._blend(terminal).outside
        excess = np.abs(outside) / [_POWER_REACH_PU, reach_pu, reach_pu]
        if excess.max() <= 1 + 1e-9:
            return ""
        worst = 0 if excess[0] > 1 else int(excess.argmax())
        return (
            f"{self.name} has no point at so {'high' if outside[worst] > 0 else 'low'} a {'PQV'[worst]} as "
            f"the net asks of it: scan the operating points that 'udpsa plan' lists.{self._gaps_text}"
        )

    def linearise(self, terminal: Terminal) -> Admittance:
        if self.nominal_hz is not None and abs(self.nominal_hz - terminal.f_hz) > 0.01:
            raise InputError(
                f"{self.name} is for {self.nominal_hz:g} Hz, but the net has {terminal.f_hz:g} Hz"
            )
        if cause := self.uncovered(terminal, max(self.tolerance_pu, _MODES_REACH_PU)):
            raise Undecided(cause)
        if self._stator and self.is_machine:
            return with_passive_stator(self._realised(terminal), *self._stator)
        return self._realised(terminal).admittance

    def response(self, terminal: Terminal, f_hz: Floats) -> Complexes:
        """The fit's Δi/Δv at these dq frequencies."""
        s = 2j * np.pi * np.asarray(f_hz, float)
        return self.fits.best.response(self._blend(terminal).weights, s) + self._realised(terminal).change(s)

    def error_band(self, terminal: Terminal, f_hz: Floats) -> Floats:
        """In pu, how far each entry of the true admittance may lie from ``response``."""
        parts = self._band(self._blend(terminal), self._realised(terminal), np.asarray(f_hz, float))
        return parts["samples"] + parts["points"]

    def misses(self, terminal: Terminal) -> tuple[Floats, Complexes]:
        """The nearest point's frequencies, and its samples less the fit."""
        k = int(self._blend(terminal).nearby.argmax())
        own = self.points[k].f_hz
        return own, self._band.misses[k][np.isin(self.fits.points[k].f_hz, own)]

    def loose_poles(self, terminal: Terminal) -> tuple[Complexes, Floats]:
        """The poles near the axis, and in 1/s how far each could move within the band."""
        modes = [block.modes for block in self._realised(terminal).sharp if block.a.size]
        if not modes:
            return np.empty(0, complex), np.empty(0)
        poles, residues = (np.concatenate(each) for each in zip(*modes, strict=True))
        decay = np.abs(poles.real)
        bound = np.linalg.norm(self.error_band(terminal, np.abs(poles.imag) / (2 * np.pi)), axis=(1, 2))
        peaks = np.linalg.norm(residues, axis=(1, 2)) / decay
        # A pole as sharp as a fit allows rests on one sample, which may be a slip.
        is_spike = decay < 1.01 * LEAST_DAMPING * np.abs(poles)
        return poles, decay * np.where(is_spike, 0.5, np.minimum(bound / peaks.clip(1e-300), 0.5))

    def unsettled(self, terminal: Terminal) -> str:
        """A doubt that no grid lifts; empty if there is none."""
        if (pole := self.fits.unstable_pole) is not None:
            return (
                f"{self.name} is fitted better with an unstable pole near {pole.imag / (2 * np.pi):.3g} Hz: "
                "ask whether the unit is stable on an ideal source, and scan more densely there."
                f"{self._gaps_text}"
            )
        # So poor a fit may have missed an unstable pole, which no strength of the grid would mend.
        if self._band.worst_miss > _USELESS_MISS:
            return (
                f"No fit comes nearer than {100 * self._band.worst_miss:.0f} % to some samples of "
                f"{self.name}: scan more densely and with less noise, and leave out repeats that disagree."
                f"{self._gaps_text}"
            )
        if self.fits.shows_creep:
            return (
                f"The lowest samples of {self.name} show a slow mode that they cannot place: scan below "
                f"{self.band_hz[0]:g} Hz, down to 0.02 Hz.{self._gaps_text}"
            )
        return self.uncovered(terminal)

    def wanted(self, terminal: Terminal, f_hz: Floats) -> str:
        """What to scan, given the frequencies at which the band decides, the worst first."""
        point, parts = (
            self.nearest(terminal),
            self._band(self._blend(terminal), self._realised(terminal), f_hz[:1]),
        )
        low, high, steps = point.f_hz[0], point.f_hz[-1], []
        if parts["points"].sum() > parts["samples"].sum():
            steps.append("at the operating points that 'udpsa plan' lists, since its own lie too far off")
        else:
            if (f_hz < low).any():
                steps.append(f"below {low:g} Hz, down to {min(0.1, low / 5):.2g} Hz")
            if ((f_hz >= low) & (f_hz <= high)).any():
                steps.append(f"more densely or with less noise (now {100 * self.fits.error:.2g} %)")
            if (f_hz > high).any():
                steps.append(
                    f"above {high:g} Hz, up to {self.passive_above_hz:g} Hz (or state passive_above_hz)"
                )
        return f"{self.name} cannot settle the damping: scan {', and '.join(steps)}.{self._gaps_text}"

    @cached_property
    def _gaps_text(self) -> str:
        """Those in which the band is widest."""

        def widest(gap: tuple[float, float]) -> float:
            point = next(each for each in self.points if gap in each.gaps)
            return float(self.error_band(self.terminal_of(point), np.linspace(*gap, 15)).max())

        named = sorted(self.gaps[:40], key=widest, reverse=True)[:_NAMED_GAPS]
        listed = ", ".join(f"{low:.4g} to {high:.4g} Hz" for low, high in named)
        return f" It has {'gaps' if named[1:] else 'a gap'} at {listed}." if named else ""

    @cached_property
    def interaction_band_hz(self) -> float:
        """Above it, everything within the band is passive."""
        f_hz = np.geomspace(250, np.clip(self.passive_above_hz, 251, 2 * HORIZON_HZ), 60)
        active = np.zeros(len(f_hz), dtype=bool)
        for terminal in map(self.terminal_of, self.points[:: len(self.points) // 20 + 1] + self.points[-1:]):
            bound = np.linalg.norm(self.error_band(terminal, f_hz), axis=(1, 2))
            active |= least_conductance(self.response(terminal, f_hz)) - bound < -1e-3
        return float(np.append(f_hz[1:], f_hz[-1])[active].max(initial=0.0))

    @cached_property
    def is_type3(self) -> bool:
        """As stated, or else by whether its samples show an induction machine's stator."""
        if self._type3 is not None or self._machine:
            return bool(self._type3)
        at = self.terminal_of(self.points[-1])
        return shows_stator(self._realised(at), self.response(at, np.array([SWING_HZ]))[0], self.nominal_hz)

    @cached_property
    def _stator(self) -> tuple[int, float] | None:
        return ringing(self._realised(self.terminal_of(self.points[-1])), self.nominal_hz, _LARGEST_STATOR_PU)

    @cached_property
    def is_machine(self) -> bool | None:
        """Whether it rings at the nominal frequency as a synchronous machine; ``None`` if that is open."""
        if self._machine is not None:
            return self._machine
        if self._stator is None or self.is_type3:
            return False
        block, f_hz = self._stator
        terminals = [self.terminal_of(point) for point in self.points[:: len(self.points) // 20 + 1]]
        if self.fits.error < _EXACT_ENOUGH and all(
            rings_as_machine(self._realised(at).sharp[block], f_hz) for at in terminals
        ):
            return True
        seen = {
            shows_machine(partial(self.response, at), self.error_band(at, np.array([f_hz]))[0], f_hz)
            for at in terminals
        }
        return False if False in seen else None if None in seen else True

    @property
    def assumptions(self) -> tuple[str, ...]:
        return tagged(self._sentences(), "converter")

    def _sentences(self) -> Iterator[str]:
        low, high = self.band_hz
        yield from self._notes
        yield (
            f"{self.name} was fitted with {len(self.fits.best.poles)} poles, which miss withheld samples by "
            f"{100 * self.fits.error:.2g} %. What its error band leaves open counts as failure."
            f"{self._gaps_text}"
        )
        yield Assumption(
            f"{self.name} covers {low:g} to {high:g} Hz. The unit was taken to have no mode that leaves no "
            f"trace in those samples, and to be passive above {self.passive_above_hz:g} Hz.",
            "converter",
            flatters=True,
        )
        if self.fits.points[0].f_hz[0] > _CREEP_HZ:
            text = (
                f"A weak integrator, which is stable but creeps too slowly for the criteria, can hide below "
                f"{low:g} Hz in {self.name}. Samples down to 0.02 Hz would show it."
            )
            yield Assumption(text, "converter", flatters=True)
        if (self.fits.best.listed.real > 0).any():
            yield f"The samples of {self.name} show a unit that is unstable on an ideal source."
        if self.is_type3 and self._type3 is None:
            text = f"{self.name} shows a Type-3 turbine's stator, whose own ringing is judged as a DFIG's is."
            yield Assumption(text, "converter", flatters=True, lifted_by="type3")
        if self._stator and self.is_machine:
            yield f"The ringing of {self.name} at the nominal frequency was judged as a machine's is."
        elif self._stator and self._machine is None and not self.is_type3:
            text = (
                f"The ringing of {self.name} at the nominal frequency was judged as a converter's is. "
                "If it is that of a synchronous machine, state machine=True."
            )
            yield Assumption(text, "converter", lifted_by="machine")
        if len(self.fits.points[0].f_hz) > len(self.points[0].f_hz):
            text = (
                f"The samples of {self.name} are exact, and the equations that they give away were taken "
                "to hold beyond its band."
            )
            yield Assumption(text, "converter", flatters=True)
        if self.nominal_hz is None:
            text = f"{self.name} states no nominal frequency, so it was taken to have the net's."
            yield Assumption(text, "converter", flatters=True, lifted_by="nominal_hz")
