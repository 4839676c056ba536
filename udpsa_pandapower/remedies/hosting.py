"""Hosting capacity: the largest farm that certifies at a bus, in the intact grid and under outages."""

import contextlib
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from udpsa_pandapower._checks import choice, number, whole
from udpsa_pandapower._memo import remembered
from udpsa_pandapower.assumptions import cautions_text
from udpsa_pandapower.certificate.certify import Certifier
from udpsa_pandapower.certificate.result import Certificate
from udpsa_pandapower.certificate.risk import Risk
from udpsa_pandapower.certificate.settings import DEFAULT_RESOLUTION, Settings, require_forecast
from udpsa_pandapower.converters.base import Converter
from udpsa_pandapower.errors import InputError, ModelError, NoOperatingPoint
from udpsa_pandapower.forecast.ensemble import Ensemble
from udpsa_pandapower.grid.case import GridCase, as_case
from udpsa_pandapower.grid.flow.runpp_solver import Unsolvable
from udpsa_pandapower.grid.model import GridModel, linearise
from udpsa_pandapower.grid.options import GridOptions, Network
from udpsa_pandapower.grid.site.plants import with_rows
from udpsa_pandapower.grid.tables import Net
from udpsa_pandapower.grid.units.farm import WindFarm, unstated_converter
from udpsa_pandapower.grid.units.resolve import resolve
from udpsa_pandapower.remedies.search import SIZE_STEP, first_certified, sizes, three_digits
from udpsa_pandapower.remedies.terms import Judge
from udpsa_pandapower.stability.margin import Criteria
from udpsa_pandapower.studies.outages import Outage, OutageCases, list_outages, under_outage
from udpsa_pandapower.studies.single import DEFAULT_NEIGHBOURS

if TYPE_CHECKING:
    import pandas as pd

FORMAT = "udpsa-hosting"
FORMAT_VERSION = 1
COLUMNS = (
    *("table", "element", "name", "bus", "vn_kv", "capacity_mw", "limit", "outage"),
    *("scr", "multi_infeed_scr", "vm_pu", "p_pred", "smaller_certify", "cause", "cautions", "assumptions"),
)

_LOWEST_SCR = 0.25
_LARGEST_MW = 20_000.0
_SMALLEST_SHARE = 5e-4
_SMALLER = (0.75, 0.5, 0.25, 0.1)
_KEPT_GRIDS = 64
_SCOPE = (
    "Only small-signal stability limits this capacity: thermal, voltage and fault limits were not checked."
)
_BEYOND_THE_SOURCE = (
    "A capacity with an SCR below 1 may not be real: it can lean on an ext_grid whose voltage is held at "
    "any power. Model the grid behind it, or limit the size (max_mw)."
)


def _notes_of(cert: Certificate) -> dict[str, str]:
    return {"cautions": cautions_text(cert.assumptions), "assumptions": "\n".join(cert.assumptions)}


def _voltage_pu(model: GridModel, cert: Certificate) -> float:
    """On the nominal grid, which may be weaker than any that is drawn."""
    with contextlib.suppress(NoOperatingPoint):
        return model.terminals(cert.binding.xi)[0].v_pu if cert.binding else math.nan
    return math.nan


@dataclass(frozen=True)
class _Search:
    case: GridCase
    outages: Sequence[Outage]
    judge: Judge
    network: Network
    neighbours: int | None
    max_mw: float | None
    uncertain: Mapping[str, Any] | None

    def __call__(self, farms: Sequence[WindFarm]) -> list[dict[str, Any]]:
        grids: dict[Outage, GridCase] = {}
        return [_Site(self, grids, farm).row() for farm in farms]


class _Site:
    """One farm's search. The case that failed last is tried first, as it most likely fails again."""

    def __init__(self, search: _Search, grids: dict[Outage, GridCase], farm: WindFarm) -> None:
        self._search, self._grids, self._farm = search, grids, farm
        self._outages = list(search.outages)

    def _model(self, outage: Outage, rated_mw: float) -> GridModel:
        search, grid = self._search, self._search.case
        if outage.table:
            grid = remembered(
                self._grids,
                outage,
                lambda: under_outage(grid, outage),
                _KEPT_GRIDS,
            )
        farm = replace(self._farm, rated_mw=rated_mw)
        return linearise(grid, farm, search.network, neighbours=search.neighbours, uncertain=search.uncertain)

    def _first(self, outage: Outage) -> None:
        self._outages.sort(key=lambda each: each != outage)

    def _trial(self, rated_mw: float) -> dict[Outage, Certificate] | None:
        passed = {}
        for outage in list(self._outages):
            self._first(outage)
            if (certificate := self._search.judge.passed(self._model(outage, rated_mw))) is None:
                return None
            passed[outage] = certificate
        return passed

    def _scan(self) -> list[float]:
        """From beyond what the weakest case can carry, down to a negligible size."""
        strength_mva = {}
        for outage in self._search.outages:
            self._first(outage)
            strength_mva[outage] = self._model(outage, 1.0).scr
        self._outages.sort(key=strength_mva.__getitem__)
        top = three_digits(min(min(strength_mva.values()) / _LOWEST_SCR, _LARGEST_MW))
        most = self._search.max_mw or top
        return sizes(most, three_digits(min(most, top) * _SMALLEST_SHARE))

    def _refusal(self, rated_mw: float) -> dict[str, Any]:
        """Why this size does not certify."""
        judge = self._search.judge
        self._trial(rated_mw)
        cert = Certifier.under(self._model(self._outages[0], rated_mw), judge.settings).certify(
            judge.forecast
        )
        shares = {
            "no_operating_point": cert.p_no_operating_point,
            "unstable": cert.p_unstable,
            "unresolved": cert.p_unresolved,
        }
        shares["inadequately_damped"] = cert.p_pred - sum(shares.values())
        limit = max(shares, key=shares.__getitem__)
        return {"limit": limit, "outage": self._outages[0].label, **_notes_of(cert)}

    def _capacity(self) -> dict[str, Any]:
        scan = self._scan()
        found = first_certified(self._trial, scan, lambda size: size * (1 + SIZE_STEP))
        if found is None:
            return self._refusal(scan[-1]) | {
                "cause": f"No size from {scan[-1]:g} to {scan[0]:g} MW certifies."
            }
        size, certificates = found
        if size == scan[0]:
            worst = min(certificates, key=lambda outage: getattr(certificates[outage].binding, "g", -1))
            row = {"limit": "max_mw", "outage": worst.label}
        else:
            row = self._refusal(min(size * (1 + SIZE_STEP), scan[0]))
            worst = self._outages[0]
        model, cert = self._model(worst, size), certificates[worst]
        return row | {
            "capacity_mw": size,
            "scr": model.scr,
            "multi_infeed_scr": model.multi_infeed_scr,
            "vm_pu": _voltage_pu(model, cert),
            "p_pred": cert.p_pred,
            "smaller_certify": all(self._trial(size * share) for share in _SMALLER),
            **_notes_of(cert),
        }

    def row(self) -> dict[str, Any]:
        net, farm = self._search.case.net, self._farm
        unit = resolve(net, [with_rows(self._search.case, farm)])[0]
        row = {"table": farm.table, "element": farm.index, "name": unit.name, "bus": unit.bus}
        row |= {"vn_kv": float(net.bus.vn_kv.at[unit.bus]), "capacity_mw": 0.0, "smaller_certify": False}
        row |= {"cause": "", "cautions": "", "assumptions": ""}
        try:
            return row | self._capacity()
        except (InputError, ModelError) as error:
            return row | {"limit": "failed", "outage": self._outages[0].label, "cause": str(error)}


def _farms(buses: Any, converter: Converter | None) -> list[WindFarm]:
    listed = list(buses) if isinstance(buses, Iterable) and not isinstance(buses, str) else [buses]
    if not listed or not all(isinstance(each, WindFarm | numbers.Integral) for each in listed):
        raise InputError(f"buses must be a row of net.bus, a WindFarm, or a list of such, not {buses!r}")
    if converter is not None and any(isinstance(each, WindFarm) for each in listed):
        raise InputError("a WindFarm brings its own converter, so leave out converter")
    converter = unstated_converter() if converter is None else converter
    return [
        replace(each, rated_mw=1.0)
        if isinstance(each, WindFarm)
        else WindFarm(bus=each, rated_mw=1.0, converter=converter)
        for each in listed
    ]


def _rows(search: _Search, farms: Sequence[WindFarm], n_jobs: int, progress: bool | None) -> list[Any]:
    from joblib import Parallel, delayed, effective_n_jobs
    from tqdm import tqdm

    # Farms of one task share the grids under outage.
    step = min(math.ceil(len(farms) / effective_n_jobs(n_jobs)), 4)
    tasks = (delayed(search)(farms[at : at + step]) for at in range(0, len(farms), step))
    rows = []
    with tqdm(total=len(farms), unit="bus", disable=None if progress is None else not progress) as bar:
        for done in Parallel(n_jobs if len(farms) > 1 else 1, return_as="generator")(tasks):
            rows += done
            bar.update(len(done))
    return rows


def hosting_capacity(
    net: Net,
    buses: int | WindFarm | Iterable[int | WindFarm],
    forecast: Ensemble,
    criteria: Criteria | None = None,
    risk: Risk | None = None,
    sigma_eps: float = 0.01,
    seed: int = 0,
    *,
    converter: Converter | None = None,
    nminus1_cases: OutageCases = None,
    max_mw: float | None = None,
    network: Network = "dynamic",
    options: GridOptions | None = None,
    neighbours: int | None = DEFAULT_NEIGHBOURS,
    method: str = "adaptive",
    resolution: float = DEFAULT_RESOLUTION,
    max_evaluations: int | None = None,
    n_jobs: int = 1,
    progress: bool | None = None,
    uncertain: Mapping[str, Any] | None = None,
) -> "pd.DataFrame":
    """A row for each bus, with the largest rating that certifies there in every case; 0 if none does.

    Each bus is studied by itself. A ``WindFarm`` in place of a bus keeps all but its rating. Sizes are
    tried from ``max_mw`` downwards, by default from an SCR of 0.25. Each must certify under the unknowns
    of ``uncertain``. ``net`` is not changed.
    """
    import pandas as pd

    settings = Settings.checked(criteria, risk, sigma_eps, seed, method, resolution, max_evaluations)
    require_forecast(forecast)
    choice("network", network, ("dynamic", "static"))
    if forecast.dimension > 1:
        raise InputError("each bus is studied by itself, so hosting capacity takes one farm's forecast")
    if forecast.members < settings.risk.members_needed:
        raise InputError(
            f"no farm can certify: this risk takes {settings.risk.members_needed} forecast members, "
            f"and there are {forecast.members}"
        )
    if whole("n_jobs", n_jobs, at_least=-1) == 0:
        raise InputError("n_jobs must be at least 1, or -1 for all cores")
    case, farms = as_case(net, options), _farms(buses, converter)
    for farm in farms:
        resolve(case.net, [farm])
    # A fault that every bus would meet is one error.
    case.background(farms[0].rows if farms else ())
    most = None if max_mw is None else number("max_mw", max_mw, above=0)
    outages, judge = list_outages(case.net, nminus1_cases), Judge(settings, forecast)
    search = _Search(
        case,
        outages,
        judge,
        network,
        None if neighbours is None else whole("neighbours", neighbours),
        most,
        uncertain,
    )
    if uncertain:  # a wrong name is one error too
        with contextlib.suppress(Unsolvable):
            linearise(case, farms[0], network, neighbours=neighbours, uncertain=uncertain)
    table = pd.DataFrame(_rows(search, farms, n_jobs, progress), columns=COLUMNS)
    notes = (_SCOPE, _BEYOND_THE_SOURCE) if (table["scr"] < 1).any() else (_SCOPE,)
    table.attrs = {"format": FORMAT, "format_version": FORMAT_VERSION, "assumptions": notes}
    return table
