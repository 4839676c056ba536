"""The directions that a reduction starts from, and the network's ports that carry them."""

from collections.abc import Sequence

import numpy as np

from udpsa_pandapower._arrays import Complexes, Floats, Ints
from udpsa_pandapower.grid.network.reduction import RATIO_BAND_HZ, check_frequencies
from udpsa_pandapower.grid.system.projection import Group, omega_of
from udpsa_pandapower.grid.system.snapshot import Snapshot, Standing

_NEGLIGIBLE_PU = 1e-3
"""An impedance that moves a damping ratio by about half as much."""
_NEGLIGIBLE_AT_PORTS_PU = 1e-4
_LEADING, _MORE_LEADING = (2, 0.5), (4, 0.1)
"""How many of the weakest directions, and down to which share of the first one's impedance."""
_MANY_NEAR = 40
_SMALL_IMPEDANCE_PU = 0.2
_ACTIVE_PU = 0.02
_PASSIVE_PU = 1e-3
_NOTABLE_LOOP_GAIN = 0.3
_MOST_RESONANCES = 3


def new_directions(basis: Floats | Complexes, columns: Floats | Complexes, least: float) -> np.ndarray:
    """Orthonormal directions in which ``columns`` reach further than ``least`` out of ``basis``."""
    rest = columns - basis @ (basis.conj().T @ columns)
    if not rest.size:
        return rest[:, :0]
    vectors, sizes, _ = np.linalg.svd(rest, full_matrices=False)
    vectors = vectors[:, sizes > least]
    return np.linalg.qr(vectors - basis @ (basis.conj().T @ vectors))[0]


def extended(group: Group, columns: Floats, least: float, most: int | None = None) -> Group:
    """``columns`` are over all units. A group with nothing left to reduce keeps its units as they are."""
    if group.basis is None or not (added := new_directions(group.basis, columns[group.units], least)).size:
        return group
    basis = np.hstack([group.basis, added[:, :most]])
    return Group(group.units, None if basis.shape[1] > 0.7 * len(basis) else basis)


def _leading(standing: Standing, most: int, least: float) -> tuple[Floats, Floats]:
    """The directions in which the units near the farms act together most weakly, and their impedances."""
    near = np.flatnonzero((standing.is_near & ~standing.is_machine)[standing.placed])
    sizes, vectors = np.linalg.eigh(standing.strength[np.ix_(near, near)])
    order = np.flatnonzero(sizes >= least * sizes[-1])[::-1][:most]
    directions = np.zeros((len(standing.is_near), len(order)))
    directions[standing.placed[near]] = vectors[:, order]
    return directions, sizes[order].clip(0)


def _undamping(snapshot: Snapshot, units: Ints, frequencies: Floats) -> Floats:
    """The negative conductance of a few of these units, at frequencies in pu of the stationary frame."""
    s = (1j * np.abs(frequencies - 1) + 1e-6) * omega_of(snapshot)
    given = np.array([snapshot.admittances[unit].response(s) for unit in units[:: max(len(units) // 3, 1)]])
    return np.linalg.eigvalsh(given + given.conj().swapaxes(2, 3))[..., 1].max(axis=0).clip(0) / 2


def active_band_hz(
    like: Sequence[Ints], standing: Standing, anchors: Sequence[Snapshot], band_hz: float
) -> float:
    """Above it the converters near the farms are passive, so that they can only damp a resonance."""
    hz, top_hz = (
        np.geomspace(RATIO_BAND_HZ, band_hz, 2 + int(10 * np.log(band_hz / RATIO_BAND_HZ))),
        RATIO_BAND_HZ,
    )
    for units in like:
        near = units[(standing.is_near & ~standing.is_machine)[units]]
        for anchor in anchors if near.size else ():
            is_active = _undamping(anchor, near, 1 + hz / anchor.placement.f_hz) > _PASSIVE_PU
            top_hz = max(top_hz, hz[np.minimum(np.flatnonzero(is_active) + 1, len(hz) - 1)].max(initial=0))
    return float(top_hz)


def _responses(snapshot: Snapshot, patterns: Floats, frequencies: Floats) -> Complexes:
    """Frequency by unit by pattern: the voltages that these currents give, all in the units' own frames."""
    placement = snapshot.placement
    response, weights = placement.response, (np.sqrt(placement.ratings) * snapshot.turns)[:, None]
    injected = response.spread(placement.nodes, weights * patterns)
    return weights.conj() * np.array(
        [response.at_nodes(response.voltages(each, injected), placement.nodes) for each in frequencies]
    )


def _as_real(columns: Complexes) -> Floats:
    return np.hstack([columns.real, columns.imag])


def blank_groups(like: Sequence[Ints], standing: Standing, anchors: Sequence[Snapshot]) -> list[Group]:
    """With no direction yet. A near unit that is like no other is kept as it is."""
    groups = []
    for units in like:
        sizes = np.unique([anchor.sizes[units] for anchor in anchors])
        for part in [units] if len(sizes) == 1 else units[:, None]:
            is_kept = len(part) == 1 and standing.is_near[part[0]]
            groups.append(Group(part, None if is_kept else np.zeros((len(part), 0))))
    return groups


def first_groups(
    groups: Sequence[Group],
    standing: Standing,
    snapshot: Snapshot,
    band_hz: float | None,
    is_ample: bool = False,
) -> list[Group]:
    """With the weakest directions, those in which the farms are felt, and the shapes of resonances.

    Without a band they follow from the network alone, so that all plants on it share them. An ample start
    saves rounds with many units in a small net, where further ports cost little.
    """
    leading, sizes = _leading(
        standing, *(_MORE_LEADING if is_ample and standing.is_near.sum() > _MANY_NEAR else _LEADING)
    )
    ratings, placement = snapshot.placement.ratings, snapshot.placement
    own = np.sqrt(ratings * standing.is_own / ratings[standing.is_own].sum())
    # Fixed signs without a pattern: they touch every direction near the farms.
    signs = np.sign(np.sin(np.arange(1, len(own) + 1) ** 2.0)) * standing.is_near
    patterns = np.column_stack([own, leading[:, 0], signs])
    checked = check_frequencies(band_hz, placement.f_hz) if placement.is_dynamic and band_hz else np.empty(0)
    frequencies = np.concatenate([[1.0], checked, -checked])
    voltages = _responses(snapshot, patterns, frequencies)
    seen = np.maximum(np.abs((patterns * voltages).sum(axis=1)), _SMALL_IMPEDANCE_PU)
    felt, mixed = voltages[:, :, :2] / np.sqrt(seen[:, None, :2]), voltages[:, :, 2] * standing.is_near
    # Without a resonance, the response keeps the shape that it has at nominal frequency.
    mixed = mixed - np.outer(mixed @ mixed[0].conj(), mixed[0]) / max(
        np.vdot(mixed[0], mixed[0]).real, 1e-300
    )
    least, found = np.sqrt(_NEGLIGIBLE_PU), []
    for group in groups:
        if group.basis is not None and standing.is_machine[group.units[0]]:
            at_nodes = placement.nodes[:, None] == np.unique(placement.nodes[group.units])
            group = extended(group, at_nodes * np.sqrt(ratings / (ratings @ at_nodes).min())[:, None], 1e-9)
        elif group.basis is not None:
            group = extended(group, leading * np.sqrt(sizes), least)
            group = extended(group, _as_real(felt[0]), least)
            undamping = _undamping(snapshot, group.units, frequencies) if band_hz else np.zeros(1)
            for at in np.flatnonzero(undamping > _ACTIVE_PU):
                group = extended(group, _as_real(felt[at]) * np.sqrt(undamping[at]), 3 * least)
            resonances = (mixed * undamping[:, None])[np.argsort(-undamping)]
            for _ in range(_MOST_RESONANCES if group.basis is not None else 0):
                rest = resonances[:, group.units]
                if group.basis is not None:
                    worst = np.linalg.norm(rest - rest @ group.basis @ group.basis.T, axis=1).argmax()
                    group = extended(group, _as_real(resonances[worst, :, None]), _NOTABLE_LOOP_GAIN, 1)
        # A farm's own modes are judged however strong its grid is.
        if group.basis is not None and not group.basis.size and standing.is_own[group.units[0]]:
            group = extended(group, np.sqrt(ratings)[:, None], 0)
        found.append(group)
    return found


def port_directions(
    groups: Sequence[Group], standing: Standing, anchors: Sequence[Snapshot]
) -> Complexes | None:
    """Over the nodes: the currents of the groups at the first anchor, and how they turn at the others."""
    nodes, position, _ = anchors[0].placement.ports
    columns = []
    for group in groups:
        basis = np.eye(len(group.units)) if group.basis is None else group.basis
        columns.append(np.zeros((len(position), basis.shape[1])))
        columns[-1][group.units] = basis
    patterns = np.hstack(columns)
    placed = patterns[standing.placed]
    weights = np.sqrt(np.abs((placed * (standing.strength @ placed)).sum(axis=0)))
    ports = np.zeros((len(nodes), 0), dtype=complex)
    for anchor in anchors:
        currents = np.zeros((len(nodes), patterns.shape[1]), dtype=complex)
        np.add.at(currents, position, anchor.gains[:, None] * patterns)
        if not ports.size:
            ports = new_directions(ports, currents, 1e-3)
        ports = np.hstack(
            [ports, new_directions(ports, currents * weights, np.sqrt(_NEGLIGIBLE_AT_PORTS_PU))]
        )
    return None if ports.shape[1] >= len(nodes) else ports
