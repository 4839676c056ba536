"""What a certificate of a grid model adds: where the farms ran, and who takes part in the poor modes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from udpsa_pandapower._arrays import Complexes, Floats
from udpsa_pandapower._memo import remembered
from udpsa_pandapower.converters.base import Admittance
from udpsa_pandapower.errors import NoOperatingPoint
from udpsa_pandapower.grid.model import GridModel
from udpsa_pandapower.grid.system.probes import probes
from udpsa_pandapower.grid.system.projection import Assembled, Group
from udpsa_pandapower.grid.tables import Net, rows_text
from udpsa_pandapower.stability.margin import Criteria
from udpsa_pandapower.stability.model import Xi
from udpsa_pandapower.stability.spectrum import ZERO_TOLERANCE, spectrum, vectors_of

Participants = tuple[tuple[str, float], ...]

_SAME_MODE = 0.25
"""Two eigenvalues within this share of their size are taken for one mode."""
_NOTABLE_SHARE = 0.05
_MOST_FAR_MODES = 3


@dataclass(frozen=True)
class Blame:
    participants: Participants = ()
    is_there_without_farm: bool = False
    far_modes: tuple[str, ...] = ()


def _ranked(model: GridModel, shares: Floats) -> Participants:
    # Rounded, so that equal units keep their order.
    order = np.argsort(-np.round(shares, 9), kind="stable")
    return tuple((model.units[at].label, float(shares[at])) for at in order.tolist() if shares[at] > 0)


def _poor(eigenvalues: Complexes, criteria: Criteria) -> Floats:
    """The margins, in which a structural zero is no fault."""
    is_zero = np.abs(eigenvalues) <= ZERO_TOLERANCE
    return np.where(is_zero, np.inf, criteria.margins(np.where(is_zero, -1, eigenvalues)))


def _is_there_without_farm(model: GridModel, xi: Xi, eigenvalue: complex, criteria: Criteria) -> bool:
    wind = (np.zeros(len(model.farms)) + xi).clip(0, 1)
    if (flow := model.site.operation.flow_at(wind, 0 * wind)) is None:
        return False
    try:
        snapshot = model.snapshot(flow)
    except NoOperatingPoint:
        return False
    silent = [
        Admittance(-1e6 * np.eye(len(each.a)), 0 * each.b, 0 * each.c, 0 * each.d, each.state_names)
        if is_own
        else each
        for each, is_own in zip(snapshot.admittances, model.standing.is_own, strict=True)
    ]
    assembled = model.assemble(replace(snapshot, admittances=silent))
    found = spectrum(assembled.matrix, assembled.active_states)
    poor = found.eigenvalues[found.judged & (_poor(found.eigenvalues, criteria) < 0)]
    alike = np.abs(poor.imag - eigenvalue.imag) <= _SAME_MODE * abs(eigenvalue)
    return bool(alike.any())


def _far_modes(model: GridModel, assembled: Assembled, criteria: Criteria) -> list[str]:
    standing, found = model.standing, list[tuple[float, complex, Floats]]()
    if standing.is_near.all():
        return []
    if model.system.is_reduced:
        apart = [
            Group(group.units, np.zeros((len(group.units), 0)))
            for group in model.system.groups
            if group.basis is not None
        ]
        for listed in probes(standing, apart, ~standing.is_near):
            values = listed.eigenvalues(assembled.snapshot)
            margins = _poor(values, criteria)
            for at in np.flatnonzero(margins.min(axis=1) < 0):
                found.append(
                    (margins[at].min(), values[at, margins[at].argmin()], listed.directions[:, at] ** 2)
                )
    else:
        every = spectrum(assembled.matrix, assembled.active_states)
        assert every.vectors is not None
        margins, shares = _poor(every.eigenvalues, criteria), assembled.shares(*every.vectors)
        is_far = every.judged & ~assembled.concerns(standing, every.eigenvalues, *every.vectors)
        found += [
            (margins[at], every.eigenvalues[at], shares[:, at])
            for at in np.flatnonzero(is_far & (margins < 0))
        ]
    texts, named = [], set[str]()
    for _, value, shares in sorted(found, key=lambda each: each[0]):
        ranked = _ranked(model, shares)
        units = [label for label, share in ranked if share >= min(_NOTABLE_SHARE, ranked[0][1] / 2)]
        if named.isdisjoint(units):
            named.update(units)
            about = "about " * model.system.is_reduced
            texts.append(
                f"{rows_text('', units)}: a poor mode of {about}{abs(value.imag) / (2 * math.pi):.3g} Hz "
                f"with damping ratio {-value.real / abs(value):.2f}. It is confined to a far region, and "
                "does not count here."
            )
    return texts[:_MOST_FAR_MODES]


def blame(model: GridModel, xi: Xi, eigenvalue: complex, criteria: Criteria) -> Blame:
    """Kept on the model, since the hours of a batch mostly share their binding mode."""
    kept, key = vars(model).setdefault("_blames", {}), (np.asarray(xi, float).tobytes(), eigenvalue, criteria)
    return remembered(kept, key, lambda: _blame(model, xi, eigenvalue, criteria), size=256)


def _blame(model: GridModel, xi: Xi, eigenvalue: complex, criteria: Criteria) -> Blame:
    """For the mode of ``model`` at ξ that is nearest to ``eigenvalue``."""
    if len(model.units) == 1:
        return Blame(((model.units[0].label, 1.0),))
    assembled = model.assembled(xi)
    shares = assembled.shares(*(each[:, None] for each in vectors_of(assembled.matrix, eigenvalue)))[:, 0]
    is_poor = _poor(np.array([eigenvalue]), criteria)[0] < 0
    has_others = not model.standing.is_own.all()
    return Blame(
        _ranked(model, shares),
        bool(is_poor and has_others and _is_there_without_farm(model, xi, eigenvalue, criteria)),
        tuple(_far_modes(model, assembled, criteria)),
    )


@dataclass(frozen=True)
class Ranges:
    voltage_pu: tuple[float, float] | None = None
    current_pu: tuple[float, float] | None = None
    at_q_limits: tuple[str, ...] = ()


def ranges(model: GridModel, points: Sequence[Xi]) -> Ranges:
    """Over those of these ξ that have an operating point."""
    flows = []
    for xi in points:
        try:
            flows.append(model.flow(xi))
        except NoOperatingPoint:
            continue
    if not flows:
        return Ranges()
    voltage, current = np.array([model.site.operation.at_farms(flow) for flow in flows]).transpose(1, 0, 2)
    voltage_pu, current_pu = ((float(each.min()), float(each.max())) for each in (voltage, current))
    return Ranges(voltage_pu, current_pu, tuple(model.site.operation.at_q_limits(flows)))


@dataclass(frozen=True)
class NetView:
    """What a drawing of the participants needs. It is not stored with the certificate."""

    net: Net
    buses: dict[str, int]
    """By each unit's label."""
    farm_buses: tuple[int, ...]


def net_view(model: GridModel) -> NetView:
    own = tuple(unit.bus for unit in model.units if unit.role == "farm")
    return NetView(model.case.net, {unit.label: unit.bus for unit in model.units}, own)
