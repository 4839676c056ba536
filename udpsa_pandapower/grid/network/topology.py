"""Which nodes reach the grid only through which others."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from udpsa_pandapower._arrays import Bools, Floats, Ints
from udpsa_pandapower.grid.internals import Solution


def fed_nodes(solution: Solution) -> Bools:
    """Those that have a path to a slack."""
    size, branches = len(solution.voltage), solution.branches
    links = sparse.coo_array((np.ones(len(branches.start)), (branches.start, branches.end)), (size, size))
    islands = connected_components(links, directed=False)[1]
    return np.isin(islands, islands[solution.slack_nodes])


class Gateways:
    """A node's gateway is the nearest other node on every path from it to a slack; -1 if there is none."""

    def __init__(self, solution: Solution) -> None:
        root, slacks = len(solution.voltage), solution.slack_nodes
        start = np.concatenate([solution.branches.start, np.full(len(slacks), root)])
        end = np.concatenate([solution.branches.end, slacks])
        start, end = np.concatenate([start, end]), np.concatenate([end, start])
        links = sparse.csr_array((np.ones(len(start)), (start, end)), (root + 1, root + 1))
        order, parents = depth_first_order(links, root)
        found = np.full(root + 1, root + 1)
        found[order] = np.arange(len(order))
        lowest = found.copy()
        np.minimum.at(lowest, start, found[end])
        self._order, parent, low, rank = order[1:].tolist(), parents.tolist(), lowest.tolist(), found.tolist()
        for node in reversed(self._order):
            low[parent[node]] = min(low[parent[node]], low[node])
        self._gateway = [-1] * (root + 1)
        for node in self._order:
            above = parent[node]
            if above != root:
                self._gateway[node] = above if low[node] >= rank[above] else self._gateway[above]

    def chain(self, node: int) -> list[int]:
        """The node, its gateway, that one's gateway, and so on."""
        chain = [node]
        while self._gateway[chain[-1]] >= 0:
            chain.append(self._gateway[chain[-1]])
        return chain

    def common(self, nodes: Ints) -> int | None:
        """The nearest node through which all of these reach the grid."""
        first, *others = (self.chain(node) for node in set(nodes.tolist()))
        shared = set(first).intersection(*others)
        return next((node for node in first if node in shared), None)

    def behind(self, node: int) -> Bools:
        """The node itself, and all that reach the grid only through it."""
        mask = [False] * len(self._gateway)
        mask[node] = True
        for each in self._order:
            mask[each] = mask[each] or mask[self._gateway[each]]
        return np.array(mask[:-1])

    def totals(self, values: Floats) -> Floats:
        """For each node, the sum of ``values`` over it and all behind it."""
        sums = [*values.tolist(), 0.0]
        for node in reversed(self._order):
            sums[self._gateway[node]] += sums[node]
        return np.array(sums[:-1])
