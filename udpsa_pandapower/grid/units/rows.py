"""Every row of a net that feeds it through a converter or holds a voltage, as the net stores it."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.grid.tables import Net, column, in_service, limit, ratings_mw
from udpsa_pandapower.grid.units.labels import kinds
from udpsa_pandapower.grid.units.stated import stated_texts

Key = tuple[str, int]

OVERLOAD = 1.1
"""The apparent power, over its rating, up to which a converter, or a machine with no limit, supplies Q."""


class Curve(NamedTuple):
    """A reactive capability curve, by rising power."""

    p_mw: tuple[float, ...]
    min_q_mvar: tuple[float, ...]
    max_q_mvar: tuple[float, ...]
    in_steps: bool

    def limits(self, p_mw: float) -> tuple[float, float]:
        low, high = (float(np.interp(p_mw, self.p_mw, q)) for q in (self.min_q_mvar, self.max_q_mvar))
        if not self.in_steps:
            return low, high
        step = max(int(np.searchsorted(self.p_mw, p_mw, "right")) - 1, 0)
        return max(low, self.min_q_mvar[step]), min(high, self.max_q_mvar[step])


class Row(NamedTuple):
    """Power counts into the grid. ``size_mw`` is the rating or, where there is none, the stored power."""

    table: str
    element: int
    end: str
    """"from" or "to" for a terminal of a DC line."""
    name: str
    bus: int
    kind: str
    """As in ``labels``, or "load"."""
    size_mw: float
    is_rated: bool
    in_service: bool
    p_mw: float
    q_mvar: float
    vm_pu: float
    """NaN unless it holds a voltage."""
    min_q_mvar: float
    max_q_mvar: float
    is_slack: bool
    curve: Curve | None
    stated: str
    """The text of its own converter."""

    @property
    def key(self) -> Key:
        return self.table, self.element

    @property
    def label(self) -> str:
        return f"{self.table} {self.element} {self.end}".rstrip()

    @property
    def is_converter(self) -> bool:
        return not self.is_slack and (self.kind != "machine" or bool(self.stated))

    @property
    def lacks_q_limit(self) -> bool:
        """Whether it holds a voltage, and the net leaves open how much Q it can give or take for that."""
        is_open = math.isinf(self.max_q_mvar - self.min_q_mvar) and self.curve is None
        return is_open and not (self.is_slack or math.isnan(self.vm_pu))

    @property
    def may_be_wind(self) -> bool:
        """A rated generator that does not say what drives it could be a wind unit at a calm hour."""
        unnamed = self.kind in ("", "converter") and self.is_rated and self.p_mw >= 0
        return not self.is_slack and (self.kind == "wind" or unnamed)


def curves(net: Net, table: str) -> list[Curve | None]:
    frame, points = net[table], net.get("q_capability_curve_table")
    found: list[Curve | None] = [None] * len(frame)
    if "reactive_capability_curve" not in frame or points is None or not len(points):
        return found
    for at in np.flatnonzero(frame["reactive_capability_curve"].eq(True).fillna(False).to_numpy(bool)):
        own = points[
            points["id_q_capability_curve"] == column(net, table, "id_q_capability_characteristic")[at]
        ]
        values = own.sort_values("p_mw")[["p_mw", "q_min_mvar", "q_max_mvar"]].to_numpy(float)
        if not len(values) or not np.isfinite(values).all() or (values[:, 1] > values[:, 2]).any():
            raise InputError(
                f"{table} {frame.index[at]}: q_capability_curve_table has no sound curve for it; "
                "mend that, or clear its reactive_capability_curve"
            )
        p_mw, low, high = map(tuple, values.T.tolist())
        found[at] = Curve(p_mw, low, high, str(frame.iloc[at].get("curve_style")) == "constantYValue")
    return found


def _rows(net: Net, table: str, end: str = "", /, **given: Any) -> Iterator[Row]:
    frame = net[table]
    names = frame["name"].tolist() if "name" in frame else [""] * len(frame)
    values: dict[str, Any] = {"vm_pu": math.nan, "min_q_mvar": math.nan, "max_q_mvar": math.nan} | given
    rating = values.pop("rating")
    values["is_rated"] = rating > 0
    values["size_mw"] = np.where(rating > 0, rating, np.nan_to_num(values.pop("unrated_size")))
    values |= {name: np.nan_to_num(values[name], posinf=0, neginf=0) for name in ("p_mw", "q_mvar")}
    values["min_q_mvar"] = np.nan_to_num(values["min_q_mvar"], nan=-np.inf)
    values["max_q_mvar"] = np.nan_to_num(values["max_q_mvar"], nan=np.inf)
    values["bus"] = np.nan_to_num(column(net, table, f"{end}_bus" if end else "bus"), nan=-1).astype(int)
    values.setdefault("is_slack", False)
    values |= {"table": table, "end": end, "in_service": in_service(net, table)}
    lists = {name: np.broadcast_to(value, len(frame)).tolist() for name, value in values.items()}
    lists |= {
        "element": frame.index.tolist(),
        "curve": curves(net, table),
        "stated": stated_texts(net, table),
    }
    lists["name"] = [name if isinstance(name, str) else "" for name in names]
    return map(Row._make, zip(*(lists[name] for name in Row._fields), strict=True))


def _q_limits(net: Net, table: str, end: str = "") -> dict[str, Floats]:
    return {f"{side}_q_mvar": limit(net, table, f"{side}_q_{end}mvar") for side in ("min", "max")}


def _with_set_power(net: Net, table: str) -> Iterator[Row]:
    scaling = column(net, table, "scaling") * (1 if table == "sgen" else -1)
    p_mw, q_mvar = column(net, table, "p_mw"), column(net, table, "q_mvar")
    rating = ratings_mw(net, table)
    if table == "storage":
        rating = np.fmax(rating, np.abs(limit(net, table, "min_p_mw")))
    rows = _rows(
        net,
        table,
        kind=kinds(net, table) if table == "sgen" else table,
        rating=rating,
        unrated_size=np.hypot(p_mw, q_mvar) * np.fmax(np.abs(scaling), 1),
        p_mw=p_mw * scaling,
        q_mvar=q_mvar * scaling,
        **(_q_limits(net, table) if table == "sgen" else {}),
    )
    return (row for row in rows if row.is_converter and (table != "load" or row.stated))


def _gens(net: Net) -> Iterator[Row]:
    p_mw, limits = column(net, "gen", "p_mw"), _q_limits(net, "gen")
    return _rows(
        net,
        "gen",
        kind=kinds(net, "gen"),
        rating=ratings_mw(net, "gen"),
        unrated_size=np.where(p_mw != 0, np.abs(p_mw), np.fmax(*np.abs(list(limits.values())))),
        p_mw=p_mw * column(net, "gen", "scaling"),
        q_mvar=0.0,
        vm_pu=column(net, "gen", "vm_pu"),
        is_slack=column(net, "gen", "slack") == 1,
        **limits,
    )


def _dc_terminals(net: Net) -> Iterator[Row]:
    sent, lost = column(net, "dcline", "p_mw"), column(net, "dcline", "loss_mw")
    received = np.abs(sent) * (1 - column(net, "dcline", "loss_percent") / 100) - lost
    for end, is_sender in (("from", sent > 0), ("to", ~(sent > 0))):
        limits = _q_limits(net, "dcline", f"{end}_")
        yield from _rows(
            net,
            "dcline",
            end,
            kind="hvdc",
            rating=ratings_mw(net, "dcline"),
            unrated_size=np.fmax(np.abs(sent), np.fmax(*np.abs(list(limits.values())))),
            p_mw=np.where(is_sender, -np.abs(sent), received),
            q_mvar=0.0,
            vm_pu=column(net, "dcline", f"vm_{end}_pu"),
            **limits,
        )


DEVICES = {"ssc": "statcom", "vsc": "hvdc", "vsc_stacked": "hvdc", "vsc_bipolar": "hvdc"}
"""Converters whose power only ``runpp`` can tell."""


def net_rows(net: Net) -> tuple[Row, ...]:
    """The converter rows, and every gen. An sgen that is known to be a machine is not among them."""
    rows: list[Row] = []
    for table in ("sgen", "gen", "storage", "load", "dcline", *DEVICES):
        if not len(net.get(table, ())) or (table == "load" and not any(stated_texts(net, table))):
            continue
        if table in DEVICES:
            unknown = {"unrated_size": 0.0, "p_mw": 0.0, "q_mvar": 0.0}
            rows += _rows(net, table, kind=DEVICES[table], rating=ratings_mw(net, table), **unknown)
        elif table in ("gen", "dcline"):
            rows += _gens(net) if table == "gen" else _dc_terminals(net)
        else:
            rows += _with_set_power(net, table)
    return tuple(rows)


def find_wind(net: Net) -> tuple[Row, ...]:
    return tuple(row for row in net_rows(net) if row.kind == "wind")
