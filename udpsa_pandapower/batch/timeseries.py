"""A controller that certifies farms at each step of pandapower's ``run_timeseries``."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import pandas as pd
from pandapower.control.basic_controller import Controller

from udpsa_pandapower.batch.assess import described
from udpsa_pandapower.batch.forecasts import Forecasts, matched
from udpsa_pandapower.batch.plan import Recipe
from udpsa_pandapower.batch.reuse import ModelKeeper
from udpsa_pandapower.batch.runner import check_unknowns, failed_subject
from udpsa_pandapower.batch.table import Entry, as_table
from udpsa_pandapower.certificate.risk import Risk
from udpsa_pandapower.certificate.settings import DEFAULT_RESOLUTION, Settings
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.forecast.ensemble import Ensemble
from udpsa_pandapower.grid.case import GridCase
from udpsa_pandapower.grid.internals import working_copy
from udpsa_pandapower.grid.options import GridOptions, Network
from udpsa_pandapower.grid.tables import Net, rows_text
from udpsa_pandapower.stability.margin import Criteria
from udpsa_pandapower.studies.farms import Farms, Group, as_groups
from udpsa_pandapower.studies.outages import OutageCases, list_outages, under_outage
from udpsa_pandapower.studies.single import DEFAULT_NEIGHBOURS

_IDENTITY = ["table", "element", "name", "bus", "group", "outage"]
_DIVERGED = InputError("the time step's power flow or controllers did not converge")


class _Series:
    """The farms, forecasts and settings of a time series, and its rows so far."""

    def __init__(
        self, grid: GridCase, farms: Farms, forecast: Any, recipe: Recipe, nminus1_cases: OutageCases
    ) -> None:
        self.outages = list_outages(grid.net, nminus1_cases)
        self.groups: list[Group] = as_groups(grid, farms)
        check_unknowns(grid, self.groups, recipe)
        self.options, self.settings = grid.options, described(grid, self.groups, recipe)
        self.steps: dict[Hashable, list[Entry]] = {}
        self.keeper = ModelKeeper(recipe)
        self._ask = forecast if callable(forecast) else None
        if self._ask is None:
            self.groups, timelines = matched(self.groups, forecast)
            by_time = {id(line): dict(line) for line in {id(each): each for each in timelines}.values()}
            self._by_time = [by_time[id(line)] for line in timelines]

    def forecasts(self, time: Hashable) -> list[Ensemble]:
        """One for each group."""
        if self._ask is None:
            by_time = self._by_time
        else:
            groups, timelines = matched(self.groups, self._ask(time))
            if len(groups) != len(self.groups):
                raise InputError("with a function for a joint forecast, list its farms as [[farm, farm]]")
            by_time = [dict(line) for line in timelines]
        for line in by_time:
            if time not in line and None not in line:
                raise InputError(f"there is no forecast for time step {time}; it has {rows_text('', line)}")
        return [line[time] if time in line else line[None] for line in by_time]

    def entries(self, grid: GridCase, time: Hashable, forecasts: list[Ensemble], solved: bool) -> list[Entry]:
        found = []
        for outage in self.outages:
            case = under_outage(grid, outage) if solved else grid
            if solved:
                subjects = self.keeper.subjects(outage, case, self.groups)
            else:
                subjects = [failed_subject(case, group, _DIVERGED) for group in self.groups]
            for number, (subject, forecast) in enumerate(zip(subjects, forecasts, strict=True)):
                found.append((number, outage.label, time, subject(forecast)))
        return sorted(found, key=lambda entry: entry[0])


class CertificationControl(Controller):
    """Writes ``net.res_udpsa`` at each time step, once the other controllers have settled.

    An ``OutputWriter`` can log its numeric columns, as in ``log_variable("res_udpsa", "p_pred")``;
    ``net.udpsa`` says which farm and outage each row is. The arguments are those of ``assess``, with
    forecasts by time step; ``forecast`` may also be a function of the time step. It acts only within
    ``run_timeseries``, and changes nothing else in the net.
    """

    json_excludes = (*Controller.json_excludes, "_series", "_step")

    def __init__(
        self,
        net: Net,
        farms: Farms,
        forecast: Forecasts | Callable[[Any], Forecasts],
        criteria: Criteria | None = None,
        risk: Risk | None = None,
        sigma_eps: float = 0.01,
        seed: int = 0,
        *,
        nminus1_cases: OutageCases = None,
        network: Network = "dynamic",
        options: GridOptions | None = None,
        neighbours: int | None = DEFAULT_NEIGHBOURS,
        method: str = "adaptive",
        resolution: float = DEFAULT_RESOLUTION,
        max_evaluations: int | None = None,
        uncertain: Mapping[str, Any] | None = None,
    ) -> None:
        settings = Settings.checked(criteria, risk, sigma_eps, seed, method, resolution, max_evaluations)
        recipe = Recipe(settings, network, neighbours, uncertain)
        grid = GridCase(net, options)
        series = _Series(grid, farms, forecast, recipe, nminus1_cases)
        # The net has one res_udpsa, so a new controller takes the place of an earlier one.
        net.controller.drop(_own_rows(net), inplace=True)
        super().__init__(net, name="udpsa", recycle={"trafo": False, "gen": False, "bus_pq": False})
        self._series: _Series | None = series
        self._step: tuple[Hashable, list[Ensemble]] | None = None
        # The OutputWriter sizes its log of res_udpsa by the table of that name without "res_".
        unsolved = series.entries(grid, None, [Ensemble([0.0], 0.0)] * len(series.groups), solved=False)
        net["udpsa"] = as_table(unsolved, {})[_IDENTITY]
        net.udpsa.attrs.clear()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in self.json_excludes}

    def _attached(self) -> _Series:
        if (series := getattr(self, "_series", None)) is None:
            raise InputError(
                "a CertificationControl is not stored or copied with its net: create it again on this net"
            )
        return series

    @property
    def models_built(self) -> int:
        """How often a farm was linearised: once, and again whenever its grid had changed."""
        return self._attached().keeper.built

    def table(self) -> pd.DataFrame:
        """The rows of the latest run, as ``assess`` gives them, with the text columns too."""
        series = self._attached()
        order = {outage.label: number for number, outage in enumerate(series.outages)}
        entries = [entry for step in series.steps.values() for entry in step]
        return as_table(sorted(entries, key=lambda entry: (entry[0], order[entry[1]])), series.settings)

    def _write(self, net: Net, time: Hashable, forecasts: list[Ensemble], solved: bool) -> None:
        series, snapshot = self._attached(), working_copy(net)
        snapshot.controller.drop(_own_rows(net), inplace=True)
        series.steps[time] = series.entries(GridCase(snapshot, series.options), time, forecasts, solved)
        net["res_udpsa"] = as_table(series.steps[time], series.settings).drop(columns=["time"])

    def time_step(self, net: Net, time: Hashable) -> None:
        series = self._attached()
        writers = list(net.output_writer["object"]) if "output_writer" in net else []
        if any(next(iter(writer.time_steps), None) == time for writer in writers):
            series.steps.clear()  # a new run begins
        forecasts = series.forecasts(time)
        self._step = time, forecasts
        self._write(net, time, forecasts, solved=False)
        # An OutputWriter skips a step that diverges and leaves zeros, and a p_pred of 0 would read as safe.
        for writer in writers:
            writer.time_step = time
            for log in writer.output_list:
                if getattr(log, "args", ("",))[0] == "res_udpsa":
                    log()

    def is_converged(self, net: Net) -> bool:
        return True

    def finalize_control(self, net: Net) -> None:
        if (step := getattr(self, "_step", None)) is not None:
            self._step = None
            self._write(net, step[0], step[1], solved=True)

    def finalize_step(self, net: Net, time: Hashable) -> None:
        self._step = None


def _own_rows(net: Net) -> list[int]:
    return [row for row, each in net.controller["object"].items() if isinstance(each, CertificationControl)]
