"""Forecasts and certificates held against hours that the forecaster has not seen."""

import copy
import numbers
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower._checks import number
from udpsa_pandapower.assumptions import Assumption, tagged
from udpsa_pandapower.certificate.certify import Certifier
from udpsa_pandapower.certificate.plants.unknowns import unknowns_of
from udpsa_pandapower.certificate.risk import Risk
from udpsa_pandapower.certificate.settings import DEFAULT_RESOLUTION, Settings
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.forecast.ensemble import Ensemble
from udpsa_pandapower.forecast.history import History
from udpsa_pandapower.forecast.learning import updating
from udpsa_pandapower.forecast.learning.base import Forecaster
from udpsa_pandapower.forecast.learning.forecasters import DeepEnsemble
from udpsa_pandapower.forecast.learning.runs import Spells, exceeded
from udpsa_pandapower.grid.model import GridModel
from udpsa_pandapower.stability.margin import Criteria, margin_points
from udpsa_pandapower.stability.model import Model
from udpsa_pandapower.studies.backtest_checks import ranks_of
from udpsa_pandapower.studies.backtest_result import Backtest
from udpsa_pandapower.studies.single import farm_facts
from udpsa_pandapower.tables.moments import as_time

LEVELS = (0.01, 0.1, 0.5, 0.9, 0.95, 0.99)
_MARGIN_GRID = np.arange(201) / 200
_PLANTS_GRID = np.arange(41) / 40
_CHUNK = 256
_DIP = re.compile(r"A dip in the margin narrower than ([\d.e-]+) pu")
# With fewer independent rows, a 90 % bound that is passed twice too often mostly goes unnoticed.
_TELLING_ROWS = 100
_COLUMNS = ["mean_pu", "p_pred", "lower_bound", "certified", "diagnosis", "rank_low", "rank_high"]
_UNKNOWNS_NOTE = Assumption(
    "The plant is not fully known, so a time's violation is the share of the drawn plants that fail at the "
    "measured power. That tests the forecast; no measurement here shows which plant is the real one.",
    "method",
    flatters=True,
    lifted_by="uncertain",
)


def _margins(model: Model, criteria: Criteria, power: Floats, notes: list[str]) -> Floats:
    """g from the model itself, not from a certificate's surrogate: on a fine grid, and exactly near 0."""

    def at(xi: Floats) -> Floats:
        return np.array([point.g for point in margin_points(model, xi.tolist(), criteria)])

    table = getattr(model, "xi_nodes", None)
    if table is not None:
        notes.append(
            "The margin at the measured power is interpolated in the table, and negative outside it."
        )
        return np.interp(power, table, at(np.asarray(table)), left=-1, right=-1)
    cell = np.searchsorted(_MARGIN_GRID, power).clip(1)
    nodes = np.unique([cell - 1, cell])
    on_grid = np.full(len(_MARGIN_GRID), np.nan)
    on_grid[nodes] = at(_MARGIN_GRID[nodes])
    margins = np.interp(power, _MARGIN_GRID[nodes], on_grid[nodes])
    unsure = (on_grid[cell - 1] < 0) != (on_grid[cell] < 0)
    distinct, which = np.unique(power[unsure], return_inverse=True)
    margins[unsure] = at(distinct)[which]
    return margins


def _failing_shares(certifier: Certifier, members: int, power: Floats) -> Floats:
    """Of the drawn plants, on a grid that is coarser since each point calls them all."""
    cell = np.searchsorted(_PLANTS_GRID, power).clip(1)
    nodes = _PLANTS_GRID[np.unique([cell - 1, cell])]
    return np.interp(
        power, nodes, [certifier.certify(Ensemble(np.full(members, xi), 0.0)).p_pred for xi in nodes]
    )


def _trained(history: History, forecaster: Forecaster, train: Any, update: Any) -> tuple[Forecaster, int]:
    """A copy that has seen only the rows before the first one to test, and that row."""
    if not isinstance(history, History) or not isinstance(forecaster, Forecaster):
        raise InputError(
            "a backtest needs a History, as from read_history, and a forecaster such as DeepEnsemble()"
        )
    seen = 0
    if forecaster.is_fitted:
        seen = int(history.times.searchsorted(as_time(forecaster.trained_until, history.times.tz), "right"))
    if train is None and forecaster.is_fitted:
        cut = seen
    elif train is None or isinstance(train, numbers.Real):
        cut = len(history.split(0.6 if train is None else float(train))[0])
    else:
        cut = len(history.before(train))
    if cut < seen:
        raise InputError(
            f"the forecaster learnt from rows up to {forecaster.trained_until}, so the test must start later"
        )
    if cut == len(history):
        raise InputError(f"no rows are left to test on: the history ends at {history.times[-1]}")
    forecaster, earlier = copy.copy(forecaster), history[:cut]
    if update is None:
        return forecaster if forecaster.is_fitted else forecaster.fit(earlier), cut
    if forecaster.is_fitted:
        return forecaster.update(earlier, every=update), cut
    return updating.followed(forecaster, earlier, update), cut


def _forecasts(
    forecaster: Forecaster, later: History, every: pd.Timedelta | None
) -> Iterator[tuple[Ensemble, Floats]]:
    """Each row's forecast and ranks. An interval is learnt from only after all of it has been forecast."""
    for period in [slice(0, len(later))] if every is None else updating.periods(later.times, every):
        for start in range(period.start, period.stop, _CHUNK):
            rows = later[start : min(start + _CHUNK, period.stop)]
            yield from zip(forecaster.forecasts(rows.features), forecaster.ranks(rows), strict=True)
        if every is not None and period.stop < len(later):
            forecaster.update(later[period], every=every)


def _findings(history: History, hours: pd.DataFrame, mended: bool) -> list[Assumption]:
    """What the whole history shows of the plant, and whether the test was too short to tell."""
    found = updating.plant_notes(history, mended)
    if (worth := len(hours) / Spells.of(hours.index, ranks_of(hours)).memory) < _TELLING_ROWS:
        text = f"The tested rows are worth about {worth:.0f} independent ones: only a gross fault can show."
        found.append(Assumption(text, "forecast", flatters=True, lifted_by="train"))
    return found


def backtest(
    model: Model,
    history: History,
    forecaster: Forecaster | None = None,
    criteria: Criteria | None = None,
    risk: Risk | None = None,
    sigma_eps: float = 0.01,
    seed: int = 0,
    *,
    train: Any = None,
    until: Any = None,
    cap_pu: float = 1.0,
    method: str = "adaptive",
    resolution: float = DEFAULT_RESOLUTION,
    max_evaluations: int | None = None,
    progress: bool | None = None,
    update: Any = None,
) -> Backtest:
    """Train on the start of ``history``, certify each later row, and compare with what was measured.

    ``train`` is the share of rows to train on, by default 0.6, or the first time to test; ``until`` is
    the last. ``forecaster`` is by default a ``DeepEnsemble``. A fitted one is not trained again, and is
    tested on the rows after those it has seen. With ``update``, such as "1D", a copy of it takes in the
    measurements after each such interval. The other arguments are those of ``certify``.
    """
    settings = Settings.checked(criteria, risk, sigma_eps, seed, method, resolution, max_evaluations)
    certifier = Certifier.under(model, settings)
    cap_pu = number("cap_pu", cap_pu, at_least=0, at_most=1)
    if until is not None and isinstance(history, History):
        history = history[: int(history.times.searchsorted(as_time(until, history.times.tz), "right"))]
        if not len(history):
            raise InputError(f"the history starts after {until}")
    every = None if update is None or update == "none" else updating.interval("update", update)
    forecaster, cut = _trained(history, forecaster or DeepEnsemble(seed=seed), train, every)
    later, size, model_notes = history[cut:], forecaster.training_size, list[str]()
    # The notes on the plant's record give way to those on the whole history.
    first = [note for note in tagged(forecaster.training.notes) if note.lifted_by != "capacity"]
    measured = later.power_pu.to_numpy()
    power = np.minimum(measured, cap_pu)

    rows, counts = [], Counter[str]()
    quiet = None if progress is None else not progress
    for forecast, ranks in tqdm(
        _forecasts(forecaster, later, every), "Certificates", len(later), False, disable=quiet
    ):
        found = certifier.certify(forecast.capped(min(cap_pu, forecast.cap_pu)))
        verdict = (found.p_pred, found.lower_bound, found.conservative, found.diagnosis)
        rows.append((forecast.means.mean(), *verdict, *ranks))
        counts.update(note for note in found.assumptions if note not in forecaster.training.notes)
    hours = pd.DataFrame(rows, later.times, _COLUMNS)
    # A function that wraps a model has shown that one's unknowns by now.
    unknowns = unknowns_of(certifier.model)
    unknown = bool(unknowns and unknowns.varying)
    margins = _margins(
        unknowns.plant() if unknowns and not unknown else model, settings.criteria, power, model_notes
    )
    violation = _failing_shares(certifier, forecaster.members, power) if unknown else 1.0 * (margins < 0)
    hours = hours.assign(measured_pu=measured, margin=margins, violated=margins < 0, violation=violation)
    hours = hours[[*_COLUMNS[:5], "measured_pu", "margin", "violated", "violation", *_COLUMNS[5:]]]

    findings = (*_findings(history, hours, every is not None), *([_UNKNOWNS_NOTE] if unknown else []))
    always = dict.fromkeys((*findings, *model_notes, *history.notes, *first), 0)
    shares = {level: float(exceeded(ranks_of(hours), level).mean()) for level in LEVELS}
    inputs = {
        "farms": tuple(map(str, farm_facts(model))) if isinstance(model, GridModel) else (),
        "forecaster": f"{type(forecaster).__name__}, {forecaster.members} members",
        **vars(settings),
        "cap_pu": cap_pu,
    }
    assumptions = _summarised(dict(counts) | always, len(later))
    update = None if every is None else updating.interval_text(every)
    return Backtest(
        hours,
        shares,
        size,
        settings.risk,
        assumptions,
        update,
        findings,
        inputs | {"update": update or "none"},
    )


def _merged(counts: dict[str, int]) -> dict[str, int]:
    """Notes that differ only in the width of a dip that can be missed stand once, with the widest."""
    alike: dict[str, list[str]] = defaultdict(list)
    for note in counts:
        alike["dip" if _DIP.match(note) else note].append(note)
    widest = (max(notes, key=lambda note: list(map(float, _DIP.findall(note)))) for notes in alike.values())
    return {
        note: sum(counts[each] for each in notes) for note, notes in zip(widest, alike.values(), strict=True)
    }


def _summarised(counts: dict[str, int], rows: int, most: int = 8) -> tuple[str, ...]:
    """What holds throughout, and then the commonest of what holds at some times only."""
    counts = _merged(counts)
    some = sorted(
        (note for note, count in counts.items() if 0 < count < rows), key=lambda note: -counts[note]
    )
    notes = [note for note, count in counts.items() if not 0 < count < rows]
    notes += [
        Assumption.of(note, "forecast").reworded(f"At {counts[note]} of the times: {note}")
        for note in some[:most]
    ]
    notes += [f"{len(some) - most} rarer notes are left out."] if some[most:] else []
    return tagged(notes, "forecast")
