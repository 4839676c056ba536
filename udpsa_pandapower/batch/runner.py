"""Running a batch's cases in one process."""

from collections.abc import Callable, Sequence

from udpsa_pandapower._memo import remembered
from udpsa_pandapower.batch.plan import Case, Plan, Recipe, Task
from udpsa_pandapower.batch.rows import Outcome, certified, failed, stated_facts
from udpsa_pandapower.forecast.ensemble import Ensemble
from udpsa_pandapower.grid.case import GridCase
from udpsa_pandapower.grid.model import GridModel, linearise
from udpsa_pandapower.grid.unknowns import unknowns_of
from udpsa_pandapower.stability.model import Model
from udpsa_pandapower.studies.farms import Group
from udpsa_pandapower.studies.outages import under_outage
from udpsa_pandapower.studies.single import FarmFacts, farm_facts, with_farms

Outcomes = dict[Case, Outcome]
Subject = Callable[[Ensemble], Outcome]
"""One model, ready for any forecast. It answers a fault with failed rows."""

# A user's converter may raise anything, or call sys.exit.
FAULTS = (Exception, SystemExit)


def model_subject(model: Model, farms: Sequence[FarmFacts], recipe: Recipe) -> Subject:
    kept = recipe.certifier(model)

    def outcome(forecast: Ensemble) -> Outcome:
        try:
            certifier = kept if recipe.shares_calls(forecast) else recipe.certifier(model)
            certificate = certifier.certify(forecast)
            if isinstance(model, GridModel):
                certificate = with_farms(certificate, model, certifier.plant_of(certificate))
            return certified(farms, certificate)
        except FAULTS as error:
            return failed(farms, forecast, error)

    return outcome


def failed_subject(grid: GridCase, group: Group, error: BaseException) -> Subject:
    farms = [stated_facts(grid.net, farm) for farm in group]
    return lambda forecast: failed(farms, forecast, error)


def grid_subject(grid: GridCase, group: Group, recipe: Recipe) -> Subject:
    try:
        model = linearise(
            grid, group, recipe.network, neighbours=recipe.neighbours, uncertain=recipe.uncertain
        )
        return model_subject(model, farm_facts(model), recipe)
    except FAULTS as error:
        return failed_subject(grid, group, error)


def check_unknowns(grid: GridCase, groups: Sequence[Group], recipe: Recipe) -> None:
    """A wrong name or range is one error, and not a table of failed rows."""
    for group in groups[:1] if recipe.uncertain else ():
        try:
            model = linearise(grid, group, recipe.network, neighbours=recipe.neighbours)
        except FAULTS:
            return  # its rows will say why
        unknowns_of(model, recipe.uncertain)


def lost(plan: Plan, task: Task, error: BaseException) -> Outcomes:
    """The rows of a task that no worker survived."""
    subject = failed_subject(plan.grid, plan.groups[task[0].group], error)
    return {case: subject(plan.forecast(case)) for case in task}


class Runner:
    """Keeps the latest grid and model, which the next task most likely needs again."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._grids: dict[int, GridCase] = {}
        self._subjects: dict[tuple[int, int], Subject] = {}

    def __call__(self, task: Task) -> Outcomes:
        plan, (group, outage, _) = self._plan, task[0]
        if outage:  # the intact grid's tasks come first
            plan.grid.free_factorisations()
        grid = remembered(self._grids, outage, lambda: under_outage(plan.grid, plan.outages[outage]), size=1)
        subject = remembered(
            self._subjects,
            (group, outage),
            lambda: grid_subject(grid, plan.groups[group], plan.recipe),
            size=1,
        )
        return {case: subject(plan.forecast(case)) for case in task}
