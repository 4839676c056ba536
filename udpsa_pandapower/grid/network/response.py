"""A circuit's exact response to injected currents, and its descriptor form."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import SuperLU

from udpsa_pandapower._arrays import Complexes, Floats, Ints
from udpsa_pandapower._memo import remembered
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.grid.factors import elimination_order, factorise, stamped
from udpsa_pandapower.grid.network.circuit import NEUTRAL, Circuit

_CACHED_FACTOR_ENTRIES = 8_000_000
_COLUMNS = 32


class Response:
    """Factorisations are kept, so every bus of a net shares them.

    Frequencies are in pu of the nominal one, in the stationary frame, and may be negative. The
    unknowns are the node voltages, the branch currents and the series capacitors' voltages.
    """

    def __init__(self, circuit: Circuit, source_nodes: Ints) -> None:
        self._circuit = circuit
        size, inner = len(circuit.grounded), circuit.end != NEUTRAL
        links = sparse.coo_array(
            (np.ones(inner.sum()), (circuit.start[inner], circuit.end[inner])), (size, size)
        )
        self.island = connected_components(links, directed=False)[1]
        self.has_source = np.isin(self.island, self.island[source_nodes])
        self._factors: dict[float, SuperLU] = {}
        self._among: dict[bytes, Complexes] = {}
        order = elimination_order(circuit.start[inner], circuit.end[inner], size)
        self._number_nodes(order[(self.has_source & ~circuit.grounded)[order]])

    def _number_nodes(self, free: Ints) -> None:
        """Number the unknown voltages, and map the elements' admittances onto the nodal matrix's entries."""
        circuit, size = self._circuit, len(free)
        self._free, self.node_count = free, size
        self._position = np.full(len(circuit.grounded) + 1, -1)  # the last entry is the neutral's
        self._position[free] = np.arange(size)
        start, end = self._position[circuit.start], self._position[circuit.end]
        branch, every, ratio = np.arange(len(start)), np.arange(size), 1 / circuit.tap
        ones = np.ones(len(start))

        at, weight = np.concatenate([start, end]), np.concatenate([ratio, -ones])
        self._drops = sparse.csr_array(
            (weight[at >= 0], (np.tile(branch, 2)[at >= 0], at[at >= 0])), (len(start), size)
        )

        rows, columns = (
            np.concatenate([start, end, start, end, every]),
            np.concatenate([start, end, end, start, every]),
        )
        element = np.concatenate([np.tile(branch, 4), len(start) + every])
        stamps = np.concatenate(
            [np.abs(ratio) ** 2, ones, -ratio.conj(), -ratio, np.ones(size)], dtype=complex
        )
        kept = (rows >= 0) & (columns >= 0)
        shape = size, len(start) + size
        self._nodal, self._stamp = stamped(rows[kept], columns[kept], element[kept], stamps[kept], shape)

    def nodal(self, p: complex) -> sparse.csc_array:
        """The admittance matrix at p = s/ω₀. The next call overwrites it."""
        circuit = self._circuit
        shunt = (circuit.conductance + p * circuit.capacitance)[self._free]
        self._nodal.data = self._stamp @ np.concatenate([1 / circuit.branch_impedance(p), shunt])
        return self._nodal

    def positions(self, nodes: Ints) -> Ints:
        """Among the unknown voltages; -1 for a node that an ideal source holds."""
        return self._position[nodes]

    def _factorised(self, frequency: float) -> SuperLU:
        factors = factorise(self.nodal(1j * frequency), ordered=True, compact=True)
        if factors is None:
            raise InputError(
                f"the net has an undamped resonance at {frequency:g} times its nominal frequency"
            )
        return factors

    def _factors_at(self, frequency: float) -> SuperLU:
        factors = self._factors.get(frequency)
        if factors is None:
            factors = self._factorised(frequency)
            if len(self._factors) * factors.nnz < _CACHED_FACTOR_ENTRIES:
                self._factors[frequency] = factors
        return factors

    def injection(self, nodes: Ints, currents: Floats) -> Complexes:
        """One column for each node, with its current; zero where an ideal source takes it all."""
        columns = np.zeros((self.node_count + 1, len(nodes)), dtype=complex)
        columns[self._position[nodes], np.arange(len(nodes))] = currents
        return np.asfortranarray(columns[:-1])

    def spread(self, nodes: Ints, currents: Floats | Complexes) -> Complexes:
        """The injection of each column of ``currents``, which has a row for each of ``nodes``."""
        columns = np.zeros((self.node_count + 1, currents.shape[1]), dtype=complex)
        np.add.at(columns, self._position[nodes], currents)
        return np.asfortranarray(columns[:-1])

    def transfer(self, nodes: Ints, sources: Ints, to_sources: bool = False) -> Complexes:
        """Nodes by sources: Z at nominal frequency from ``sources`` to ``nodes``, or the other way."""
        parts = (sources[at : at + _COLUMNS] for at in range(0, max(len(sources), 1), _COLUMNS))
        injections = (self.injection(part, np.ones(len(part))) for part in parts)
        # A row of Z(f) is a column of Z(-f), conjugated.
        sign = -1.0 if to_sources else 1.0
        found = np.hstack([self.at_nodes(self.voltages(sign, each), nodes) for each in injections])
        return found.conj() if to_sources else found

    def among(self, nodes: Ints) -> Complexes:
        """``transfer`` among these nodes, kept for the next farm."""
        return remembered(self._among, nodes.tobytes(), lambda: self._solved_among(nodes), size=2)

    def _solved_among(self, nodes: Ints) -> Complexes:
        """On the part of the factors that these nodes' elimination passes through, which is small."""
        position = self._position[nodes]
        factors = (
            self._factors_at(1.0) if len(nodes) > _COLUMNS and self.node_count > 4 * len(nodes) else None
        )
        if factors is None or (factors.perm_r != factors.perm_c).any():
            return self.transfer(nodes, nodes)
        live, lower, upper = np.flatnonzero(position >= 0), factors.L.tocsc(), factors.U.tocsr()
        steps = factors.perm_c[position[live]]
        leads_to = sparse.csr_array(abs(lower).T + abs(upper))
        passed = np.flatnonzero(
            np.isfinite(dijkstra(leads_to, indices=steps, unweighted=True, min_only=True))
        )
        part = factorise(sparse.csc_array(lower[:, passed][passed] @ upper[passed][:, passed]), ordered=True)
        if part is None or not live.size:
            return self.transfer(nodes, nodes)
        at, found = np.searchsorted(passed, steps), np.zeros((len(nodes),) * 2, dtype=complex)
        for start in range(0, len(live), _COLUMNS):
            chosen = slice(start, start + _COLUMNS)
            currents = np.asarray(np.arange(len(passed)) == at[chosen, None], dtype=complex).T
            found[np.ix_(live, live[chosen])] = part.solve(currents)[at]
        return found

    def voltages(self, frequency: float, injected: Complexes) -> Complexes:
        if not injected.size:
            return injected
        # With real R, L and C the nodal matrix at -f is the conjugate transpose of that at f.
        return self._factors_at(abs(frequency)).solve(injected, "N" if frequency > 0 else "H")

    def at_nodes(self, voltages: Complexes, nodes: Ints) -> Complexes:
        """The rows of ``voltages`` that belong to these nodes."""
        position = self._position[nodes]
        rows = np.zeros((len(nodes), voltages.shape[1]), dtype=complex)
        rows[position >= 0] = voltages[position[position >= 0]]
        return rows

    def unknowns(self, frequency: float, injected: Complexes) -> Complexes:
        circuit, p = self._circuit, 1j * frequency
        voltages = self.voltages(frequency, injected)
        currents = self._drops @ voltages / circuit.branch_impedance(p)[:, None]
        series = circuit.elastance > 0
        return np.concatenate(
            [voltages, currents, currents[series] * (circuit.elastance[series] / p)[:, None]]
        )

    @cached_property
    def storage(self) -> Floats:
        """The diagonal of E in E·x'/ω₀ + G·x = injection."""
        circuit = self._circuit
        series = circuit.elastance[circuit.elastance > 0]
        return np.concatenate([circuit.capacitance[self._free], circuit.inductance, 1 / series])

    @cached_property
    def losses(self) -> Floats:
        """G's diagonal, which is all its Hermitian part. So any congruence keeps the circuit passive."""
        circuit = self._circuit
        series = np.zeros(np.count_nonzero(circuit.elastance > 0))
        return np.concatenate([circuit.conductance[self._free], circuit.resistance, series])

    @cached_property
    def coupling(self) -> sparse.csr_array:
        """G."""
        drops, every = self._drops.tocoo(), np.arange(len(self.losses))
        series = self.node_count + np.flatnonzero(self._circuit.elastance > 0)
        capacitors = every[len(every) - len(series) :]
        rows, columns = np.append(drops.col, series), np.append(self.node_count + drops.row, capacitors)
        upper = np.append(drops.data.conj(), np.ones(len(series)))
        places = np.concatenate([rows, columns, every]), np.concatenate([columns, rows, every])
        return sparse.csr_array((np.concatenate([upper, -upper.conj(), self.losses]), places))
