"""The power-flow equations on the matrices of one solved ``runpp``, and Newton's method on them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU

from udpsa_pandapower._arrays import Bools, Complexes, Floats, Ints
from udpsa_pandapower._memo import remembered
from udpsa_pandapower.grid.factors import elimination_order, factorise
from udpsa_pandapower.grid.flow.set_points import ROUGH_PU

# All in radians or pu of voltage, so that nothing depends on the net's base power.
_TOLERANCE = 1e-10
_ROUNDING_FLOOR = 1e-8
_START_SPACING = 2.0**-14
_GIVEN_SPACING = 2.0**-40
_LARGEST_STEP = 1.0
_SLOW_CONTRACTION = 0.3
_MAX_ITERATIONS = 60
_NODES_A_RUN = 4


@dataclass(frozen=True)
class Jacobian:
    factors: SuperLU
    held: Bools
    """The nodes whose voltage magnitude it takes as given."""

    @cached_property
    def sign(self) -> int:
        """The determinant's sign, which flips at the nose."""
        size, diagonal = self.factors.shape[0], self.factors.U.diagonal()
        swaps = 0
        if (self.factors.perm_r != self.factors.perm_c).any():
            moves = sparse.csr_array((np.ones(size), (self.factors.perm_r, self.factors.perm_c)))
            swaps = size - connected_components(moves, directed=False)[0]
        return -1 if (swaps + np.count_nonzero(diagonal < 0)) % 2 else 1


class Equations:
    """``demand`` has the parts that go with |v|⁰, |v|¹ and |v|². Any node may hold its magnitude.

    The unknowns are an angle and a magnitude for every node, given or not. So the Jacobian keeps its
    pattern and its order when a unit meets a limit.
    """

    def __init__(self, admittance: sparse.coo_array, demand: Complexes, slack_nodes: Ints) -> None:
        self._entries, self._matrix, self._demand = admittance, admittance.tocsr(), demand
        self._latest: dict[tuple[bytes, bytes], Jacobian | None] = {}
        self._depends_on_voltage = bool(demand[1:].any())
        size = admittance.shape[0]
        self.is_slack = np.isin(np.arange(size), slack_nodes)
        rows, columns = admittance.coords
        self._diagonal = np.flatnonzero(rows == columns)
        # Positions in a complex array seen as pairs of floats. Side by side, a node's two unknowns would
        # form a supernode, whose calls of BLAS make each solve three times as slow.
        pairs, every = (
            (2 * elimination_order(rows, columns, size)[:, None] + np.arange(2)).ravel(),
            np.arange(2 * size),
        )
        self._order: Ints = pairs[np.lexsort((every % 2, every // (2 * _NODES_A_RUN)))]
        self._rows = np.concatenate([2 * rows, 2 * rows, 2 * rows + 1, 2 * rows + 1])
        self._columns = np.concatenate([2 * columns, 2 * columns + 1] * 2)
        place = np.argsort(self._order)
        numbers = np.arange(1.0, len(self._rows) + 1)
        self._pattern = sparse.csc_array((numbers, (place[self._rows], place[self._columns])))
        self._source = self._pattern.data.astype(int) - 1
        self._rows, self._columns = self._rows[self._source], self._columns[self._source]

    def shortfall(self, voltage: Complexes) -> Complexes:
        """The power that the units must inject at each node to give these voltages."""
        power = voltage * (self._matrix @ voltage).conj() + self._demand[0]
        if self._depends_on_voltage:
            size = np.abs(voltage)
            power += size * (self._demand[1] + size * self._demand[2])
        return power

    def _given(self, held: Bools) -> Bools:
        return np.column_stack([self.is_slack, self.is_slack | held]).ravel()

    def jacobian(self, voltage: Complexes, held: Bools) -> Jacobian | None:
        """The latest is kept: a step that was too long is tried again from the same point."""
        key = voltage.tobytes(), held.tobytes()
        return remembered(self._latest, key, lambda: self._factorised(voltage, held), size=1)

    def _factorised(self, voltage: Complexes, held: Bools) -> Jacobian | None:
        rows, columns = self._entries.coords
        size = np.abs(voltage)
        flows = voltage[rows] * (self._entries.data * voltage[columns]).conj()
        by_angle, by_magnitude = -1j * flows, flows / size[columns]
        power, demand = voltage * (self._matrix @ voltage).conj(), self._demand
        by_angle[self._diagonal] += 1j * power
        by_magnitude[self._diagonal] += power / size + demand[1] + 2 * size * demand[2]
        values = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])
        given = self._given(held)
        is_given = given[self._rows] | given[self._columns]
        self._pattern.data = np.where(is_given, self._rows == self._columns, values[self._source])
        factors = factorise(self._pattern, ordered=True)
        return None if factors is None else Jacobian(factors, held)

    def correction(self, jacobian: Jacobian, mismatch: Complexes, given: Bools | None = None) -> Floats:
        """Newton's step, as an angle and a magnitude for each node."""
        residual = np.where(self._given(jacobian.held) if given is None else given, 0, mismatch.view(float))
        change = np.empty(len(residual))
        change[self._order] = jacobian.factors.solve(residual[self._order])
        return change

    def rounded(self, voltage: Complexes, held: Bools) -> Complexes:
        """A start that is the same to the last digit, from wherever this solution was reached."""
        spacing = np.where(self._given(held).reshape(-1, 2), _GIVEN_SPACING, _START_SPACING).T
        angle, magnitude = np.round([np.angle(voltage), np.abs(voltage)] / spacing) * spacing
        return np.asarray(magnitude * np.exp(1j * (angle + 0.0)), dtype=complex)

    def solve(
        self, voltage: Complexes, held: Bools, jacobian: Jacobian | None, injected: Complexes, sign: int
    ) -> Iterator[tuple[Complexes, Jacobian, bool]]:
        """The voltages with this power injected: roughly, if Newton passes by there, and then for good.

        The last item says which. It ends without the final ones if there are none nearby with this ``sign``.
        An old Jacobian serves while it contracts quickly. It can converge only where the determinant
        has its own sign, so checking each Jacobian keeps the solution on the upper branch.
        """
        angle, magnitude, given = np.angle(voltage), np.abs(voltage), self._given(held)
        last_step, last_fresh_step, fresh, is_rough = np.inf, np.inf, False, True
        if jacobian is not None and (jacobian.held != held).any():
            jacobian = None
        for _ in range(_MAX_ITERATIONS):
            if jacobian is None:
                jacobian, fresh = self.jacobian(voltage, held), True
                if jacobian is None or jacobian.sign != sign:
                    return
            change = self.correction(jacobian, self.shortfall(voltage) - injected, given)
            step = float(np.abs(change).max())
            slow = not step <= _SLOW_CONTRACTION * last_step
            # What the following steps would add, if they shrank half as quickly as this one did.
            left = step if slow or last_step == np.inf else step * min(2 * step / last_step, 1)
            done = left < _TOLERANCE or (slow and step < _ROUNDING_FLOOR)
            if slow and not fresh and not done:
                jacobian = None
                continue
            if not step < min(_LARGEST_STEP, last_fresh_step if fresh else np.inf):
                return
            last_step, last_fresh_step, fresh = step, step if fresh else last_fresh_step, False
            angle -= change[::2]
            magnitude -= change[1::2]
            if magnitude.min() <= 0:
                return
            voltage = magnitude * np.exp(1j * angle)
            if done:
                yield voltage, jacobian, True
                return
            if is_rough and left < ROUGH_PU:
                is_rough = False
                yield voltage, jacobian, False
