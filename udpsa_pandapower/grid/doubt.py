"""The margin that holds for every admittance within a scanned converter's error band.

No mode can cross the criteria's boundary while the closed loop's response times the band stays below 1
all along it. That gain takes its share off the margin.
"""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy.linalg import block_diag

from udpsa_pandapower._arrays import Bools, Complexes, Floats
from udpsa_pandapower.converters.base import Admittance, Converter, Terminal, interaction_band_hz
from udpsa_pandapower.converters.mix import ConverterMix
from udpsa_pandapower.stability.margin import NO_OPERATING_POINT_MARGIN, Criteria, MarginPoint
from udpsa_pandapower.stability.model import Xi
from udpsa_pandapower.stability.spectrum import MAX_DAMPING_LOST

_PROBE_PU = 1e-4
_PROBE_RATES = 2 * np.pi * np.array([7e3, 9e3])
_LEAST_BAND_HZ = 300.0
_STEP = 1.03
_OFF_AXIS = 1e-2
_ADEQUATE_MARGIN = 1.0
_LOOSE = 0.2
_LEAST_CIRCUIT_RAD_S = 2 * np.pi * 10
_OFFSET_RAD_S, _OFFSET_DECAY, _OFFSET_SLACK = 2 * np.pi, 0.5, 0.5
_STATOR_RAD_S, _STATOR_DECAY = 2 * np.pi * 3, 2.0


class Doubtful(Converter, Protocol):
    """A converter with a true ``has_doubt``; ``Scan`` describes the members."""

    name: str

    @property
    def interaction_band_hz(self) -> float: ...
    @property
    def band_hz(self) -> tuple[float, float]: ...
    @property
    def is_type3(self) -> bool: ...
    @property
    def is_machine(self) -> bool | None: ...
    def error_band(self, terminal: Terminal, f_hz: Floats) -> Floats: ...
    def misses(self, terminal: Terminal) -> tuple[Floats, Complexes]: ...
    def loose_poles(self, terminal: Terminal) -> tuple[Complexes, Floats]: ...
    def unsettled(self, terminal: Terminal) -> str: ...
    def wanted(self, terminal: Terminal, f_hz: Floats) -> str: ...


def doubtful_parts(converter: Any) -> Iterator[Any]:
    """The scans in a converter, be it one itself, a mix, or a controller around another."""
    if isinstance(converter, ConverterMix):
        yield from (each for part, share in converter.parts if share for each in doubtful_parts(part))
    elif dataclasses.is_dataclass(converter) and hasattr(converter, "converter"):
        yield from doubtful_parts(converter.converter)
    elif getattr(converter, "has_doubt", False):
        yield converter


def _with_part(old: Any, new: Any, converter: Any, unit: object = None) -> Any:
    if converter is old:
        return new
    if not any(part is old for part in doubtful_parts(converter)):
        return converter
    if isinstance(converter, ConverterMix):
        return ConverterMix([(_with_part(old, new, part), share) for part, share in converter.parts])
    return dataclasses.replace(converter, converter=_with_part(old, new, converter.converter))


@dataclass(frozen=True)
class _Probed:
    """A scan with ``change`` added to its admittance, behind two lags that keep the circuit's form."""

    scan: Doubtful
    change: tuple[float, ...]

    @property
    def interaction_band_hz(self) -> float:
        return self.scan.interaction_band_hz

    def linearise(self, terminal: Terminal) -> Admittance:
        y, (first, second) = self.scan.linearise(terminal), _PROBE_RATES
        return Admittance(
            block_diag(y.a, np.kron([[-first, 0], [second, -second]], np.eye(2))),
            np.vstack([y.b, first * np.eye(4, 2)]),
            np.hstack([y.c, np.zeros((2, 2)), np.reshape(self.change, (2, 2))]),
            y.d,
            (*y.state_names, "probe1", "probe2", "probe3", "probe4"),
            y.passive_states,
        )


def _twins(model: Any, scan: Doubtful) -> list[Callable[[Xi], Floats]]:
    """Without a change, and with one in each entry."""
    kept = vars(model).setdefault("_doubt", {})
    if id(scan) not in kept:
        changes = _PROBE_PU * np.eye(5, 4, -1)
        probed = (_Probed(scan, tuple(change)) for change in changes)
        kept[id(scan)] = [
            model.varied(partial(_with_part, scan, each), same_reduction=True) for each in probed
        ]
    return list(kept[id(scan)])


def _active_hz(model: Any) -> float:
    """Above it every unit is passive. Below, even a passive scan's damping may be all that holds a mode."""
    kept = vars(model).setdefault("_doubt", {})
    if "active_hz" not in kept:
        converters = {id(unit.converter): unit.converter for unit in model.units if unit.role != "machine"}
        kept["active_hz"] = max(_LEAST_BAND_HZ, *map(interaction_band_hz, converters.values()))
    return float(kept["active_hz"])


class _Loop:
    """A scan's units in the closed loop, at one ξ."""

    def __init__(self, model: Any, xi: Xi, scan: Doubtful, terminals: Sequence[Terminal]) -> None:
        self.scan, self.terminals, self.top_hz = scan, terminals, _active_hz(model)
        found = [np.linalg.eigvals(twin(xi)).astype(complex) for twin in _twins(model, scan)]
        self.modes, *self._moved = (each[np.argsort(np.abs(each))] for each in found)

    def response(self, s: Complexes) -> Complexes:
        """Δv over a current injected beside each unit, summed over the units.

        A change E of the admittance multiplies the characteristic polynomial by 1 − trace(response·E).
        """
        if any(len(each) != len(self.modes) for each in self._moved):
            return np.full((len(s), 2, 2), 1 / _PROBE_PU, dtype=complex)
        inverse = 1 / (s[:, None] - self.modes)
        ratios = np.array([((s[:, None] - each) * inverse).prod(axis=1) for each in self._moved])
        lag = (_PROBE_RATES / (s[:, None] + _PROBE_RATES)).prod(axis=1)
        return ((1 - ratios) / (_PROBE_PU * lag)).T.reshape(-1, 2, 2).transpose(0, 2, 1)

    def gains(self, s: Complexes) -> Floats:
        """The most that the loop through the error can return: the spectral radius of |response|·band."""
        f_hz = s.imag / (2 * np.pi)
        band = np.max([self.scan.error_band(terminal, f_hz) for terminal in self.terminals], axis=0)
        (a, b), (c, d) = (np.abs(self.response(s)) @ band).transpose(1, 2, 0)
        active = f_hz <= self.top_hz
        return np.nan_to_num((a + d) / 2 + np.sqrt((a - d) ** 2 / 4 + b * c), nan=np.inf) * active

    def shifts(self, modes: Complexes) -> Floats:
        """In 1/s, how far the modes that stay near a pole of the fit could move with that pole."""
        poles, radii = self.scan.loose_poles(self.terminals[0])
        nearness = (2 - np.abs(modes[:, None] - poles) / np.abs(poles.real)).clip(0, 1)
        return np.asarray((nearness * radii).max(axis=1, initial=0.0))

    def may_be_artefacts(self, modes: Complexes) -> Bools:
        """The modes that stay near a pole of the fit which the samples hardly fix."""
        poles, radii = self.scan.loose_poles(self.terminals[0])
        decay = np.abs(poles.real)
        return np.asarray(
            ((np.abs(modes[:, None] - poles) < 2 * decay) & (radii > _LOOSE * decay)).any(axis=1)
        )

    def extra_encirclements(self) -> int:
        """The generalised Nyquist count on the raw samples, less the fit's.

        det(I − Z·Y) on the samples is the fit's times det(I − response·miss). Only that factor is
        followed from sample to sample, since the whole can turn too fast for them.
        """
        f_hz, misses = self.scan.misses(self.terminals[0])
        factor = np.linalg.det(np.eye(2) - self.response(2j * np.pi * f_hz + _OFF_AXIS) @ misses)
        return round(np.unwrap(np.angle([1, *factor, 1]))[-1] / (2 * np.pi))


def _boundary(criteria: Criteria, omega: Floats) -> Complexes:
    """Where a mode of each angular frequency has a margin of 0."""
    decay = np.zeros(len(omega))
    for band in reversed(criteria.all_bands):
        zeta = band.zeta_min or 0.0
        own = np.maximum(band.eta_min or 0.0, zeta / np.sqrt(1 - zeta**2) * omega)
        decay = np.where(omega <= 2 * np.pi * band.top_hz, own, decay)
    return -decay + 1j * omega


def _ledges(criteria: Criteria, modes: Complexes) -> Complexes:
    """The boundary where one band meets the next: a mode can also fail by a change of its frequency."""
    found = [np.empty(0, complex)]
    for omega in (2 * np.pi * band.top_hz for band in criteria.all_bands if band.top_hz < np.inf):
        left, right = np.sort(_boundary(criteria, omega * np.array([1 - 1e-9, 1 + 1e-9])).real)
        passing = modes.real[(modes.real > left) & (modes.real < right)]
        found.append(np.append(np.linspace(left, right, 5), passing) + 1j * omega)
    return np.concatenate(found)


def _is_offset(modes: Complexes, terminal: Terminal) -> Bools:
    """Like a direct current in the phases that dies away."""
    return (np.abs(modes.imag - terminal.omega) < _OFFSET_RAD_S) & (modes.real < -_OFFSET_DECAY)


def _contour(criteria: Criteria, loop: _Loop, judged: Complexes) -> Complexes:
    """The boundary, first beside each judged mode; then the axis beside all, since none may be unstable."""
    grid = 2 * np.pi * np.append(0, 0.02 * _STEP ** np.arange(np.log(loop.top_hz / 0.02) / np.log(_STEP)))
    ringing = loop.modes[(loop.modes.imag > 0) & (-loop.modes.real < 0.1 * loop.modes.imag)]
    is_judged = (np.abs(ringing[:, None] - judged) < 1e-4 * np.abs(judged)).any(axis=1)
    spared = ringing[~is_judged & (ringing.real < 0)]
    rest = np.append(_boundary(criteria, np.append(grid, spared.imag)), _ledges(criteria, judged))
    # A mode that is not judged may lie past the boundary, but must not lose so much damping as to be judged.
    slack = np.where(_is_offset(spared, loop.terminals[0]), _OFFSET_SLACK, MAX_DAMPING_LOST)
    passes = np.abs(rest.imag[:, None] - spared.imag) < -spared.real
    detour = np.where(passes, (1 - slack) * spared.real, -np.inf).max(axis=1, initial=-np.inf)
    rest.real = np.maximum(rest.real, detour)
    omega = loop.terminals[0].omega
    if (
        loop.scan.is_type3
        and not (np.abs(judged[-judged.real < 0.2 * omega].imag - omega) < 2 * _STATOR_RAD_S).any()
    ):
        # The stator's ringing is not judged, and need only go on decaying.
        rest.real[np.abs(rest.imag - omega) < _STATOR_RAD_S] = -max(_STATOR_DECAY, criteria.eta_min)
    return np.concatenate([_boundary(criteria, judged.imag), rest, _OFF_AXIS + 1j * ringing.imag])


def _loops(model: Any, xi: Xi) -> list[_Loop]:
    """The band is taken at the units near the farms: a far one may stand in at another point."""
    users: dict[int, tuple[Doubtful, dict[object, Terminal]]] = {}
    listed = zip(model.units, model.terminals(xi), model.site.standing.is_near, strict=False)
    for unit, at, is_near in sorted(listed, key=lambda each: not each[2]):
        for scan in doubtful_parts(unit.converter):
            terminals = users.setdefault(id(scan), (scan, {}))[1]
            if is_near or not (terminals or scan.unsettled(at)):
                terminals.setdefault(tuple(round(each, 2) for each in (at.p_pu, at.q_pu, at.v_pu)), at)
    return [
        _Loop(model, xi, scan, list(terminals.values())) for scan, terminals in users.values() if terminals
    ]


def _hope(point: MarginPoint, criteria: Criteria, doubtful: Bools) -> MarginPoint:
    """The point without the failing modes that the scan does not establish."""
    margins = criteria.margins(point.eigenvalues)
    kept = ~(doubtful & (margins < 0))
    if kept.all():
        return point
    modes = point.eigenvalues[kept] if kept.any() else np.array([-1 + 0j])
    margins = margins[kept] if kept.any() else np.array([_ADEQUATE_MARGIN])
    return MarginPoint(float(margins.min()), float(modes.real.max()), complex(modes[margins.argmin()]), modes)


def cautious(model: Any, xi: Xi, point: MarginPoint, criteria: Criteria) -> MarginPoint:
    """``point`` with the margin that the scans in ``model`` vouch for, and with what they leave open."""
    loops, modes = _loops(model, xi), point.eigenvalues
    if not loops:
        return point
    s = _contour(criteria, max(loops, key=lambda loop: loop.scan.is_type3), modes)
    each = np.array([loop.gains(s) for loop in loops])
    room = np.abs(s[: len(modes)] - modes).clip(1e-12)
    each[:, : len(modes)] = np.maximum(each[:, : len(modes)], [loop.shifts(modes) / room for loop in loops])
    gains = each.sum(axis=0)
    worst = loops[int(each[:, gains.argmax()].argmax())]

    low_hz, high_hz = worst.scan.band_hz
    unseen = (np.abs(modes) < np.pi * low_hz) | (np.abs(modes) > 2 * np.pi * high_hz)
    unseen &= criteria.margins(modes) < 0
    unseen |= np.any([loop.may_be_artefacts(modes) for loop in loops], axis=0) & (criteria.margins(modes) < 0)
    maybe_machine = next((loop for loop in loops if loop.scan.is_machine is None), None)
    is_circuits = (modes.imag > _LEAST_CIRCUIT_RAD_S) & (modes.real < -_OFFSET_DECAY)
    stators = is_circuits & (criteria.margins(modes) < 0) & bool(maybe_machine)
    hope = _hope(point, criteria, (gains[: len(modes)] >= 1) | unseen | stators)
    floor = min(point.g, NO_OPERATING_POINT_MARGIN)
    g = max(point.g - abs(point.g) * min(float(gains.max()), 1e12), floor)

    for loop in loops:
        if cause := next(filter(None, map(loop.scan.unsettled, loop.terminals)), ""):
            return dataclasses.replace(
                point, g=floor, doubt=cause, hope=_hope(point, criteria, np.ones(len(modes), dtype=bool))
            )
    if hope.g < 0:
        return dataclasses.replace(point, g=g)
    if g >= 0:
        differing = next((loop.scan.name for loop in loops if loop.extra_encirclements()), None)
        if differing is None:
            return dataclasses.replace(point, g=g)
        cause = f"The Nyquist test on the samples of {differing} contradicts their fit: scan more densely."
        return dataclasses.replace(point, g=floor, doubt=cause, hope=hope)
    if maybe_machine and stators.any():
        cause = (
            f"The samples of {maybe_machine.scan.name} do not show whether its ringing at the nominal "
            "frequency is a synchronous machine's, which need only die away: state machine=True or False."
        )
        return dataclasses.replace(point, g=g, doubt=cause, hope=hope)
    order = np.argsort(-gains)[: np.count_nonzero(gains >= 1)]
    f_hz = np.append(np.abs(modes[unseen]), s.imag[order]) / (2 * np.pi)
    return dataclasses.replace(point, g=g, doubt=worst.scan.wanted(worst.terminals[0], f_hz), hope=hope)
