"""The network as seen from the converters' buses: a small passive system with the same impedance."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import schur

from udpsa_pandapower._arrays import Complexes, Floats, Ints
from udpsa_pandapower.errors import ModelError
from udpsa_pandapower.grid.network.response import Response

RATIO_BAND_HZ = 100.0
"""Up to here the default criteria judge the damping ratio, and above it only the decay."""
_FIRST_CHECK_HZ = 15.0
_CHECK_GROWTH = 0.045
_REFINEMENTS = 8
_MAX_STATES = 1500
_LONG_BASIS = 12
_MANY_NODES = 1000
_DIRECT_SOLVES = 1500
"""States times frequencies, up to which a Schur form does not pay."""
_SMALL_IMPEDANCE_PU = 0.2
"""Below about a converter's own impedance, the absolute error is what moves its modes."""
_DEPENDENT = 1e-16


@dataclass(frozen=True)
class PortImpedance:
    """Z(p) = direct + p·inductance + c·(p − a)⁻¹·b, with p = s/ω₀ in the stationary frame.

    It is in pu on the ratings at the ports: entry (j, k) is on the geometric mean of the two.
    """

    a: Complexes
    b: Complexes
    c: Complexes
    direct: Complexes
    inductance: Complexes
    error: float = 0.0
    """The largest mismatch at the frequencies that were checked, relative to its impedance or to 0.2 pu."""

    def at(self, frequencies: Floats) -> Complexes:
        p = 1j * frequencies[:, None, None]
        impedance = self.direct + p * self.inductance
        if not len(self.a):
            return impedance
        if len(self.a) * len(frequencies) <= _DIRECT_SOLVES:
            return impedance + self.c @ np.linalg.solve(p * np.eye(len(self.a)) - self.a, self.b)
        # In triangular form every frequency is solved by one back substitution.
        upper, turn = schur(self.a, output="complex", check_finite=False)
        states = np.repeat((turn.conj().T @ self.b)[:, None], len(frequencies), axis=1)
        flat, gains = states.reshape(len(upper), -1), 1 / (p[:, 0] - upper.diagonal()[:, None, None])
        for row in reversed(range(len(upper))):
            flat[row] += upper[row, row + 1 :] @ flat[row + 1 :]
            states[row] *= gains[row]
        return impedance + self.c @ turn @ states.transpose(1, 0, 2)


def _port_currents(ratings_pu: Floats, directions: Complexes | None) -> Complexes:
    """Nodes by ports. A port is a node, or one of the orthonormal ``directions`` over the nodes."""
    ways = np.eye(len(ratings_pu), dtype=complex) if directions is None else directions
    return np.sqrt(ratings_pu)[:, None] * ways


def static_impedance(
    response: Response, nodes: Ints, ratings_pu: Floats, directions: Complexes | None = None
) -> PortImpedance:
    """The phasor impedance at nominal frequency."""
    injected = response.spread(nodes, _port_currents(ratings_pu, directions))
    impedance = injected.conj().T @ response.voltages(1.0, injected)
    none = np.zeros((0, len(impedance)), dtype=complex)
    return PortImpedance(none[:, :0], none, none.T, impedance, np.zeros_like(impedance))


def _orthonormal(rows: Complexes, storage: Floats, floors: Floats) -> Complexes:
    """Gram-Schmidt in stored energy, in place. A row that is left with less than its floor is dropped."""
    kept = 0
    for row, floor in zip(rows, floors, strict=True):
        if kept:
            row -= (rows[:kept] @ (storage * row).conj()).conj() @ rows[:kept]
        energy = np.vdot(row, storage * row).real
        if energy > floor:
            rows[kept] = row * energy**-0.5
            kept += 1
    return rows[:kept]


class _Projection:
    """A congruence onto responses to port currents.

    The first vectors carry the ports' currents at nominal frequency. The others are differences of
    responses that carry no port current, orthonormal in stored energy. Then their amplitudes are
    states, and the result is an ordinary differential equation whichever buses lack capacitance.
    """

    def __init__(self, response: Response, injected: Complexes) -> None:
        self._response, self._injected = response, injected
        self._ports = injected.shape[1]
        self._carriers = response.unknowns(1.0, injected)
        self._feeds = np.flatnonzero(injected.any(axis=1))
        # Untouched memory costs nothing, and growing would copy the whole basis.
        self._vectors = np.empty((self._ports + 128, len(self._carriers)), dtype=complex)
        self._size = 0
        self._storage = self._coupling = np.zeros((0, 0), dtype=complex)
        self._append(self._carriers.T)

    @property
    def states(self) -> int:
        return self._size - self._ports

    def _append(self, rows: Complexes) -> None:
        old, new = self._size, self._size + len(rows)
        if new > len(self._vectors):
            self._vectors = np.concatenate([self._vectors[:old], np.empty((new, rows.shape[1]), complex)])
        self._vectors[old:new], self._size = rows, new
        response = self._response
        images = np.empty((3, *rows.shape), dtype=complex)
        images[2] = (response.coupling @ rows.T).T
        np.multiply(rows, response.storage, out=images[0])
        np.multiply(rows, 2 * response.losses, out=images[1])
        images[1] -= images[2]  # the adjoint's
        np.conjugate(images, out=images)
        # One pass over the basis, which is what the time goes to in a large net.
        stored, left, right = np.split(images.reshape(-1, rows.shape[1]) @ self._vectors[:new].T, 3)
        storage, coupling = np.zeros((2, new, new), dtype=complex)
        storage[:old, :old], coupling[:old, :old] = self._storage, self._coupling
        storage[:, old:], coupling[:, old:] = stored.conj().T, right.conj().T
        storage[old:], coupling[old:] = stored, left
        self._storage, self._coupling = storage, coupling

    def extend(self, wanted: Sequence[tuple[float, Complexes]]) -> None:
        """Make the impedance exact at each frequency, for port currents in its directions."""
        storage, basis = self._response.storage, self._vectors[self._ports : self._size]
        responses = np.concatenate([self._response.unknowns(f, self._injected @ way).T for f, way in wanted])
        floors = _DEPENDENT * ((responses.real**2 + responses.imag**2) @ np.abs(storage))
        rows = responses - np.hstack([way for _, way in wanted]).T @ self._carriers.T
        # Twice, since rounding leaves a nearly dependent vector far from orthogonal.
        for _ in range(2):
            rows -= ((rows * storage).conj() @ basis.T).conj() @ basis
            rows = _orthonormal(rows, storage, floors)
            floors = np.full(len(rows), 0.25)
        if len(rows):
            self._append(rows)

    def impedance(self) -> PortImpedance:
        ports, storage, coupling = self._ports, self._storage, self._coupling.copy()
        terminal = self._injected[self._feeds].conj().T @ self._vectors[: self._size, self._feeds].T
        coupling[:ports] += terminal
        coupling[:, :ports] -= terminal.conj().T
        # Take the states' energy out of the carriers, so that only the port inductance meets i'.
        change = np.eye(self._size, dtype=complex)
        change[ports:, :ports] = -storage[ports:, :ports]
        coupling = change.conj().T @ coupling @ change
        return PortImpedance(
            a=-coupling[ports:, ports:],
            b=-coupling[ports:, :ports],
            c=coupling[:ports, ports:],
            direct=coupling[:ports, :ports],
            inductance=storage[:ports, :ports] - storage[:ports, ports:] @ storage[ports:, :ports],
        )


def check_frequencies(band_hz: float, f_hz: float) -> Floats:
    """Stationary frequencies in pu whose two signs cover ±``band_hz`` in the dq frame."""
    hz = [_FIRST_CHECK_HZ / 3]
    while hz[-1] < band_hz + f_hz:
        hz.append(hz[-1] + max(_FIRST_CHECK_HZ, _CHECK_GROWTH * hz[-1]))
    return np.array(hz) / f_hz


def _norms(matrices: Complexes, floor: float = 0.0) -> Floats:
    """Spectral norms; one that is surely below ``floor`` may be overstated up to it."""
    norms = np.linalg.norm(matrices, axis=(1, 2))
    if matrices.shape[1] > 1 and (large := matrices[norms > floor]).size:
        squares = np.linalg.eigvalsh(large.conj().transpose(0, 2, 1) @ large)[:, -1]
        norms[norms > floor] = np.sqrt(squares.clip(0))
    return norms


def reduced_impedance(
    response: Response,
    nodes: Ints,
    ratings_pu: Floats,
    f_hz: float,
    band_hz: float,
    tolerance: float,
    directions: Complexes | None = None,
    upper_tolerance: float | None = None,
    mirrored: bool = True,
) -> PortImpedance:
    """Add responses at the worst frequency until the impedance matches at all the others too.

    ``upper_tolerance`` takes the place of ``tolerance`` above ``RATIO_BAND_HZ`` in the dq frame. A
    resonance shows twice in that frame, 2·``f_hz`` apart. Unless ``mirrored``, a twin above the band is
    left out.
    """
    currents = _port_currents(ratings_pu, directions)
    injected, ports = response.spread(nodes, currents), currents.shape[1]
    if not injected.any():
        return static_impedance(response, nodes, ratings_pu, directions)
    projection = _Projection(response, injected)
    frequencies, exact = np.empty(0), np.empty((0, ports, ports), dtype=complex)
    unchecked = check_frequencies(band_hz, f_hz)
    used: set[int] = set()
    gather = currents.conj().T
    least, apart = (1, 1) if response.node_count > _MANY_NODES else (3, 3)
    for _ in range(_REFINEMENTS + 1):
        found = [gather @ response.at_nodes(response.voltages(each, injected), nodes) for each in unchecked]
        frequencies, exact = np.concatenate([frequencies, unchecked]), np.concatenate([exact, found])
        scale = np.maximum(_norms(exact, _SMALL_IMPEDANCE_PU), _SMALL_IMPEDANCE_PU)[:, None, None]
        scale[frequencies * f_hz > f_hz + RATIO_BAND_HZ + _FIRST_CHECK_HZ] *= (
            upper_tolerance or tolerance
        ) / tolerance
        has_twin = mirrored | ((frequencies + 1) * f_hz <= band_hz + _FIRST_CHECK_HZ)
        while True:
            reduced, count = projection.impedance(), len(frequencies)
            both = reduced.at(np.concatenate([frequencies, -frequencies[has_twin]]))
            forward, backward = (exact - both[:count]) / scale, np.zeros_like(exact)
            backward[has_twin] = (exact[has_twin].conj().transpose(0, 2, 1) - both[count:]) / scale[has_twin]
            errors = _norms(forward, tolerance)
            errors[has_twin] = np.maximum(errors[has_twin], _norms(backward[has_twin], tolerance))
            worst, before = int(np.argmax(errors)), projection.states
            if errors[worst] <= tolerance:
                break
            # Both signs go in together: their errors tie, and rounding must not pick between them.
            # Several at once saves passes over a long basis, but would overshoot a short one.
            is_long = before >= _LONG_BASIS
            peaks = _peaks(frequencies, errors, least * tolerance, apart) if is_long else [worst]
            projection.extend(
                [
                    (sign * frequencies[at], _worst_directions(mismatch[at], tolerance))
                    for at in peaks
                    for sign, mismatch in ((1, forward), (-1, backward))[: 1 + has_twin[at]]
                ]
            )
            used.update(peaks)
            if not before < projection.states <= _MAX_STATES:
                raise ModelError(
                    f"the reduced network misses the full one by {errors[worst]:.2g} with {before} states; "
                    "model fewer farms, or lower band_hz"
                )
        unchecked = _unproven(frequencies, used, f_hz)
        if not unchecked.size:
            return dataclasses.replace(
                reduced, error=float(_norms(np.concatenate([forward, backward])).max())
            )
    raise ModelError(f"the net has too many resonances below {band_hz:g} Hz to reduce it; lower band_hz")


def _unproven(frequencies: Floats, used: set[int], f_hz: float) -> Floats:
    """The middles of the gaps that may hide a resonance: a match where the basis was built proves nothing."""
    order = np.argsort(frequencies)
    ordered, is_used = frequencies[order], np.isin(order, list(used))
    is_wide = np.diff(ordered) * f_hz > 0.6 * _FIRST_CHECK_HZ
    unproven = np.where(is_wide, is_used[1:] | is_used[:-1], is_used[1:] & is_used[:-1])
    return ((ordered[1:] + ordered[:-1]) / 2)[unproven]


def _peaks(frequencies: Floats, errors: Floats, least: float, apart: int) -> list[int]:
    """The worst frequency, and then others that are far off and too far apart to mend each other."""
    rank = np.argsort(np.argsort(frequencies))
    worst, *others = np.argsort(-errors, kind="stable").tolist()
    peaks = [worst]
    for at in others:
        if errors[at] > max(least, errors[worst] / 10) and np.abs(rank[peaks] - rank[at]).min() > apart:
            peaks.append(at)
    return peaks


def _worst_directions(mismatch: Complexes, tolerance: float) -> Complexes:
    if len(mismatch) == 1:
        return np.ones((1, 1), dtype=complex)
    _, sizes, directions = np.linalg.svd(mismatch)
    return directions[sizes >= min(sizes[0], max(0.2 * sizes[0], tolerance))].conj().T
