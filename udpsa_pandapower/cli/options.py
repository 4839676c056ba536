"""The flags that describe a study. Each sets one key of the study file, and overrides the file's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import click

from udpsa_pandapower.cli.history_options import history_options

if TYPE_CHECKING:
    from udpsa_pandapower.studies.study import Study

_Command = TypeVar("_Command", bound=Callable[..., Any])


@dataclass(frozen=True)
class Flag:
    name: str
    key: str
    kind: Any
    help: str
    multiple: bool = False
    metavar: str | None = None

    @property
    def parameter(self) -> str:
        return "study_" + self.name.removeprefix("--").replace("-", "_")

    def __call__(self, command: _Command) -> _Command:
        shape: dict[str, Any] = {"is_flag": True, "default": None}
        if self.kind is not bool:
            shape = {"type": self.kind, "multiple": self.multiple, "metavar": self.metavar}
        return click.option(self.name, self.parameter, help=self.help, **shape)(command)


def _one_of(*words: str) -> click.Choice:
    return click.Choice(words, case_sensitive=False)


_NET = (
    Flag("--f-hz", "net.f_hz", float, "The frequency of a MATPOWER case. Default 50."),
    Flag("--s-sc-mva", "net.s_sc_mva", float, "Short-circuit power of an ext_grid that states none."),
    Flag("--rx", "net.rx", float, "R/X of such an ext_grid. Default 0.1."),
    Flag(
        "--xdss-pu", "net.xdss_pu", float, "Subtransient reactance of a gen that states none. Default 0.25."
    ),
    Flag("--loads", "net.loads", _one_of("current", "impedance"), "The loads' model. Default current."),
    Flag("--run-control", "net.run_control", bool, "Run the net's controllers at each operating point."),
    Flag("--enforce-q-lims", "net.enforce_q_lims", bool, "Enforce the Q limits of the net's gens."),
    Flag("--distributed-slack", "net.distributed_slack", bool, "Share the balance by slack_weight."),
)
_FARM = (
    Flag("--sgen", "farm.sgen", int, "The farm's row in net.sgen. Repeat for several farms.", True, "N"),
    Flag("--gen", "farm.gen", int, "The farm's row in net.gen.", True, "N"),
    Flag("--bus", "farm.bus", int, "The bus of a new farm, which needs --rated-mw.", True, "N"),
    Flag("--rated-mw", "farm.rated_mw", float, "The farm's rating. Default: the row's sn_mva."),
    Flag("--control", "farm.control", _one_of("q", "power_factor", "voltage"), "What sets the farm's Q."),
    Flag("--q-mvar", "farm.q_mvar", float, "Constant reactive power."),
    Flag("--power-factor", "farm.power_factor", float, "Constant power factor; negative absorbs."),
    Flag("--vm-pu", "farm.vm_pu", float, "The terminal voltage to hold."),
    Flag("--min-q-mvar", "farm.min_q_mvar", float, "The lower limit on Q."),
    Flag("--max-q-mvar", "farm.max_q_mvar", float, "The upper limit on Q."),
    Flag("--pll-kp", "farm.converter.pll_kp", float, "The PLL's proportional gain, in rad/s per pu."),
    Flag("--pll-ki", "farm.converter.pll_ki", float, "The PLL's integral gain, in rad/s² per pu."),
    Flag("--network", "net.network", _one_of("dynamic", "static"), "Default dynamic; static is optimistic."),
    Flag("--neighbours", "net.neighbours", int, "The most other wind units to model. Default 8."),
    Flag(
        "--model",
        "model.model",
        str,
        "With a net: the farm's converter (a built-in name, .toml, file.py:name, .npz, .mat), or 'andes'. "
        "Without: a whole A(ξ) (file.py:name, .npz, .mat, a PowerFactory folder, an ANDES case).",
    ),
    Flag("--generator", "model.generator", str, "The wind generator of an ANDES case."),
    Flag("--cache", "model.cache", str, "A folder that keeps a slow model's answers.", metavar="FOLDER"),
    Flag("--timeout-s", "model.timeout_s", float, "The longest that one call of the model may take."),
)
_JOBS = Flag("--jobs", "model.n_jobs", int, "Processes that call a slow model side by side.")
_CRITERIA = (
    Flag("--zeta-min", "criteria.zeta_min", float, "The least damping ratio. Default 0.05."),
    Flag("--eta-min", "criteria.eta_min", float, "The least decay rate in 1/s. Default 0.14."),
    Flag("--damping-band-hz", "criteria.damping_band_hz", float, "Judge the ratio up to here. Default 100."),
)
_FORECAST = (
    Flag("--mean", "forecast.mean", float, "Expected wind power in pu. Repeat for each farm.", True),
    Flag("--sigma", "forecast.sigma", float, "The weather's standard deviation in pu.", True),
    Flag("--mean-sigma", "forecast.mean_sigma", float, "The standard deviation of the mean in pu.", True),
    Flag("--correlation", "forecast.correlation", float, "The correlation between any two farms."),
    Flag("--members", "forecast.members", int, "The number of posterior draws."),
    Flag("--cap-pu", "forecast.cap_pu", float, "Curtail the output to this."),
    Flag("--forecast", "forecast.file", str, "Members or quantiles of your own system.", metavar="FILE"),
    Flag(
        "--at", "forecast.at", str, "The time to forecast; training uses only earlier rows.", metavar="TIME"
    ),
    Flag("--until", "forecast.until", str, "The last time, where several are studied.", metavar="TIME"),
)
_RISK = (
    Flag("--alpha", "risk.alpha", float, "The accepted probability of inadequate damping. Default 0.1."),
    Flag("--beta", "risk.beta", float, "The accepted unsafe share of the posterior. Default 0.1."),
    Flag("--gamma", "risk.gamma", float, "One minus the confidence. Default 0.05."),
    Flag("--sigma-eps", "method.sigma_eps", float, "The noise on the margin. Default 0.01."),
    Flag("--seed", "method.seed", int, "Seeds every random draw. Default 0."),
    Flag("--method", "method.name", _one_of("adaptive", "paper"), "Default adaptive."),
    Flag("--resolution", "method.resolution", float, "The widest gap between examined ξ. Default 0.025."),
    Flag("--max-evaluations", "method.max_evaluations", int, "The budget of model calls."),
)
FLAGS = (*_NET, *_FARM, _JOBS, *_CRITERIA, *_FORECAST, *_RISK)

_SOURCE = click.argument("study_source", metavar="[NET | STUDY.toml]", required=False)
_TRUST = click.option(
    "--allow-code-execution",
    "study_trusted",
    is_flag=True,
    help="Open a pickled net, or one that names foreign modules. That runs code from the file.",
)
_SET = click.option(
    "--set",
    "study_set",
    multiple=True,
    metavar="KEY=VALUE",
    help="Set any key of the study file, such as farm.converter.x_f=0.12.",
)
_SAVE = click.option("--save-study", "study_save", metavar="FILE", help="Write a study file for this run.")

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
strict_option = click.option("--strict", is_flag=True, help="Exit with 3 when not certified.")
report_option = click.option("--report", metavar="FILE", help="Write a self-contained HTML report.")


def _together(*decorators: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    def decorate(command: _Command) -> _Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


net_options = _together(_SOURCE, *_NET, _TRUST)
model_options = _together(_SOURCE, *_FARM, _JOBS, *_CRITERIA, *_NET, _TRUST, _SET)
"""For a command that needs no forecast."""
_AFTER_MODEL = (*_FORECAST, history_options, *_CRITERIA, *_RISK, *_NET, _TRUST, _SET, _SAVE)
study_options = _together(_SOURCE, *_FARM, _JOBS, *_AFTER_MODEL)
batch_study_options = _together(_SOURCE, *_FARM, *_AFTER_MODEL)
"""Without --jobs, for a command that shares out whole cases."""


def study_from(params: dict[str, Any], **tables: dict[str, Any]) -> "Study":
    """The study that these flags describe; it takes them out of ``params``.

    ``tables`` holds keys from a command's own flags, as in ``batch={"outages": "lines"}``.
    """
    from udpsa_pandapower.cli.overrides import build_study

    return build_study(params, tables)
