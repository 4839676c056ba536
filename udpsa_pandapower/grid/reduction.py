"""The network as seen from the converters' buses: a small passive system with the same impedance."""

from dataclasses import dataclass

import numpy as np

from udpsa_pandapower._arrays import Complexes, Floats, Ints
from udpsa_pandapower.errors import ModelError
from udpsa_pandapower.grid.response import Response

_FINEST_CHECK_HZ = 15.0
_CHECK_GROWTH = 0.045
_REFINEMENTS = 3
_MAX_STATES = 1500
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
    """The largest mismatch with the full network in the band, relative to its impedance or to 0.2 pu."""

    def at(self, frequencies: Floats) -> Complexes:
        p = 1j * frequencies[:, None, None]
        impedance = self.direct + p * self.inductance
        if len(self.a):
            shifted = p * np.eye(len(self.a)) - self.a
            impedance += self.c @ np.linalg.solve(shifted, self.b[None])
        return impedance


def static_impedance(response: Response, nodes: Ints, ratings_pu: Floats) -> PortImpedance:
    """The phasor impedance at nominal frequency."""
    injected = response.injection(nodes, np.sqrt(ratings_pu))
    impedance = injected.T @ response.voltages(1.0, injected)
    none = np.zeros((0, len(nodes)), dtype=complex)
    return PortImpedance(none[:, :0], none, none.T, impedance, np.zeros_like(impedance))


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
        self._vectors = np.empty((self._ports + 32, len(self._carriers)), dtype=complex)
        self._images = np.empty_like(self._vectors)
        self._size = 0
        self._storage = self._coupling = np.zeros((0, 0), dtype=complex)
        self._append(self._carriers.T)

    @property
    def states(self) -> int:
        return self._size - self._ports

    def _append(self, rows: Complexes) -> None:
        old, new = self._size, self._size + len(rows)
        if new > len(self._vectors):
            self._vectors, self._images = (
                np.concatenate([each[:old], np.empty((new, each.shape[1]), complex)])
                for each in (self._vectors, self._images)
            )
        self._vectors[old:new], self._images[old:new] = rows, (self._response.coupling @ rows.T).T
        self._size = new
        vectors, images = self._vectors[:new], self._images[:new]
        storage, coupling = np.zeros((2, new, new), dtype=complex)
        storage[:old, :old], coupling[:old, :old] = self._storage, self._coupling
        storage[old:] = (rows.conj() * self._response.storage) @ vectors.T
        storage[:old, old:] = storage[old:, :old].conj().T
        coupling[old:] = rows.conj() @ images.T
        coupling[:old, old:] = (vectors[:old] @ images[old:].conj().T).conj()
        self._storage, self._coupling = storage, coupling

    def extend(self, frequency: float, directions: Complexes) -> None:
        """Make the impedance exact at this frequency, for port currents in these directions."""
        storage = self._response.storage
        responses = self._response.unknowns(frequency, self._injected @ directions)
        for response, carrier in zip(responses.T, (self._carriers @ directions).T, strict=True):
            vector, basis = response - carrier, self._vectors[self._ports : self._size]
            for _ in range(2):
                vector = vector - (basis @ (storage * vector).conj()).conj() @ basis
            energy = np.vdot(vector, storage * vector).real
            if energy > _DEPENDENT * np.vdot(response, storage * response).real:
                self._append(vector[None] / np.sqrt(energy))

    def impedance(self) -> PortImpedance:
        ports, storage, coupling = self._ports, self._storage, self._coupling.copy()
        terminal = self._injected.T @ self._vectors[: self._size, : self._response.node_count].T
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


def _check_frequencies(band_hz: float, f_hz: float) -> Floats:
    """Stationary frequencies in pu whose two signs cover ±``band_hz`` in the dq frame."""
    hz = [_FINEST_CHECK_HZ / 3]
    while hz[-1] < band_hz + f_hz:
        hz.append(hz[-1] + max(_FINEST_CHECK_HZ, _CHECK_GROWTH * hz[-1]))
    return np.array(hz) / f_hz


def _norms(matrices: Complexes) -> Floats:
    return np.abs(matrices[:, 0, 0]) if matrices.shape[1] == 1 else np.linalg.norm(matrices, 2, axis=(1, 2))


def reduced_impedance(
    response: Response, nodes: Ints, ratings_pu: Floats, f_hz: float, band_hz: float, tolerance: float
) -> PortImpedance:
    """Add responses at the worst frequency until the impedance matches at all the others too."""
    injected = response.injection(nodes, np.sqrt(ratings_pu))
    if not injected.any():
        return static_impedance(response, nodes, ratings_pu)
    projection = _Projection(response, injected)
    frequencies, exact = np.empty(0), np.empty((0, len(nodes), len(nodes)), dtype=complex)
    unchecked = _check_frequencies(band_hz, f_hz)
    used: set[int] = set()
    weights = np.sqrt(ratings_pu)[:, None]
    for refinement in range(_REFINEMENTS + 1):
        found = [weights * response.at_nodes(response.voltages(each, injected), nodes) for each in unchecked]
        frequencies, exact = np.concatenate([frequencies, unchecked]), np.concatenate([exact, found])
        scale = np.maximum(_norms(exact), _SMALL_IMPEDANCE_PU)[:, None, None]
        while True:
            reduced = projection.impedance()
            forward = (exact - reduced.at(frequencies)) / scale
            backward = (exact.conj().transpose(0, 2, 1) - reduced.at(-frequencies)) / scale
            errors = np.maximum(_norms(forward), _norms(backward))
            worst, before = int(np.argmax(errors)), projection.states
            if errors[worst] <= tolerance:
                break
            # Both signs go in together: their errors tie, and rounding must not pick between them.
            for sign, mismatch in ((1, forward[worst]), (-1, backward[worst])):
                projection.extend(sign * frequencies[worst], _worst_directions(mismatch, tolerance))
            used.add(worst)
            if not before < projection.states <= _MAX_STATES:
                raise ModelError(
                    f"the reduced network misses the full one by {errors[worst]:.2g} with {before} states; "
                    "model fewer farms, or lower band_hz"
                )
        # A match proves something only at frequencies that the basis was not built from.
        if 2 * len(used) <= len(frequencies):
            return PortImpedance(
                reduced.a, reduced.b, reduced.c, reduced.direct, reduced.inductance, float(errors[worst])
            )
        if refinement < _REFINEMENTS:
            ordered = np.sort(frequencies)
            unchecked = (ordered[1:] + ordered[:-1]) / 2
    raise ModelError(f"the net has too many resonances below {band_hz:g} Hz to reduce it; lower band_hz")


def _worst_directions(mismatch: Complexes, tolerance: float) -> Complexes:
    if len(mismatch) == 1:
        return np.ones((1, 1), dtype=complex)
    _, sizes, directions = np.linalg.svd(mismatch)
    return directions[sizes >= min(sizes[0], max(0.2 * sizes[0], tolerance))].conj().T
