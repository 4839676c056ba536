"""Where to draw a net's buses: at their own coordinates, or else by their distances in branches."""

import json
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path

from udpsa_pandapower._arrays import Floats, Ints
from udpsa_pandapower.grid.tables import Net

_ENDS = {
    **dict.fromkeys(("line", "impedance", "dcline", "tcsc"), (("from_bus", "to_bus"),)),
    "trafo": (("hv_bus", "lv_bus"),),
    "trafo3w": (("hv_bus", "mv_bus"), ("hv_bus", "lv_bus")),
    "switch": (("bus", "element"),),
}
_PIVOTS = 50
_MOST_TO_RELAX = 500
_RELAXATIONS = 150


class Drawing(NamedTuple):
    xy: Floats
    """A row for each row of ``net.bus``."""
    edges: Ints
    generated: bool


def _edges(net: Net) -> Ints:
    pairs = [np.empty((0, 2), dtype=int)]
    for table, ends in _ENDS.items():
        rows = net.get(table, ())
        if len(rows):
            live = rows["et"].eq("b") & rows["closed"] if table == "switch" else rows["in_service"]
            rows = rows[live.eq(True)]
            pairs += [np.column_stack([net.bus.index.get_indexer(rows[end]) for end in two]) for two in ends]
    edges = np.concatenate(pairs)
    return edges[(edges >= 0).all(axis=1)]


def _point(geo: Any) -> tuple[float, float]:
    try:
        x, y, *_ = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]
        return float(x), float(y)
    except (IndexError, KeyError, TypeError, ValueError):
        return np.nan, np.nan


def _filled(xy: Floats, graph: Any) -> Floats:
    """A bus without coordinates goes to the middle of its placed neighbours, if it has any."""
    while True:
        placed = np.isfinite(xy.sum(axis=1))
        counts = graph @ placed.astype(float)
        if not (new := ~placed & (counts > 0)).any():
            return xy
        xy[new] = (graph @ np.where(placed[:, None], xy, 0))[new] / counts[new, None]


def _island(graph: Any) -> Floats:
    """Brandes and Pich's pivot MDS, and for a small island stress majorisation from there."""
    size = graph.shape[0]
    if size < 3:
        return np.column_stack((np.arange(size), np.zeros(size)))
    rng = np.random.default_rng(0)
    pivots = np.arange(size) if size <= _MOST_TO_RELAX else rng.choice(size, _PIVOTS, replace=False)
    hops = shortest_path(graph, unweighted=True, indices=pivots).T
    square = hops**2
    centred = square - square.mean(axis=0) - square.mean(axis=1, keepdims=True) + square.mean()
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    xy = vectors[:, :2] * np.sqrt(values[:2])
    xy = xy * hops.max() / np.ptp(xy[:, 0]) + rng.normal(0, 0.1, (size, 2))
    if size <= _MOST_TO_RELAX:
        weight = np.divide(1, square, out=np.zeros_like(square), where=square > 0)
        z = xy @ np.array([1, 1j])
        for _ in range(_RELAXATIONS):
            apart = z[:, None] - z
            wanted = z + hops * apart / np.maximum(np.abs(apart), 1e-9)
            z = (z + 3 * (weight * wanted).sum(axis=1) / weight.sum(axis=1)) / 4
        xy = np.column_stack((z.real, z.imag))
    return xy - xy.min(axis=0)


def _generated(graph: Any) -> Floats:
    """The islands in rows, the largest first."""
    island = connected_components(graph, directed=False)[1]
    xy, width = np.zeros((len(island), 2)), 0.0
    x = top = bottom = 0.0
    for number in np.argsort(-np.bincount(island), kind="stable"):
        buses = np.flatnonzero(island == number)
        own = _island(graph[buses][:, buses])
        across, down = own.max(axis=0)
        width = width or max(across, np.sqrt(len(island)))
        if x and x + across > width:
            x, top = 0.0, bottom - 1
        xy[buses] = own + np.array([x, top - down])
        x, bottom = x + across + 1, min(bottom, top - down)
    return xy


def drawing(net: Net) -> Drawing:
    """The net is not changed."""
    edges, size = _edges(net), len(net.bus)
    ends = np.concatenate((edges, edges[:, ::-1])).astype(np.int32).T
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size)).tocsr()
    xy = np.array([_point(geo) for geo in net.bus.get("geo", [None] * size)]).reshape(-1, 2)
    placed = np.isfinite(xy).all(axis=1)
    if 2 * placed.sum() > size and np.ptp(xy[placed], axis=0).any():
        xy = _filled(xy, graph)
        if np.isfinite(xy).all():
            return Drawing(xy, edges, generated=False)
    return Drawing(_generated(graph), edges, generated=True)
