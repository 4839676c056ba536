"""The report on a backtest."""

from functools import partial

from udpsa_pandapower._files import PathLike
from udpsa_pandapower.assumptions import tagged
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.report import backtest_plots
from udpsa_pandapower.report.page import _WIDTH_IN, _render
from udpsa_pandapower.report.style import BLUE, ORANGE, VERMILION, svg_uri
from udpsa_pandapower.report.words import setting_text
from udpsa_pandapower.studies.backtest_checks import count_text
from udpsa_pandapower.studies.backtest_result import GROUP_TITLES, NAMED_CHECKS, Backtest, percent
from udpsa_pandapower.studies.single import versions

_PLOTS = {
    "reliability": (backtest_plots.plot_reliability, 4.0),
    "hours": (backtest_plots.plot_hours, 3.6),
    "coverage": (backtest_plots.plot_coverage, 2.7),
}


def backtest_html(result: Backtest, path: PathLike | None = None) -> str:
    """Also written to ``path``."""
    if not isinstance(result, Backtest) or not result.checks:
        raise InputError("expected the result of backtest()")
    inputs = result.inputs | {"versions": versions()}
    unsafe = result.too_narrow or not result.within_alpha
    return _render(
        "backtest.html",
        path,
        result=result,
        colour=VERMILION if unsafe else BLUE if result.calibrated else ORANGE,
        groups={title: result.group(name) for name, title in GROUP_TITLES.items()},
        parts={"Month": result.by_month, "Forecast": result.by_level},
        figures={
            name: svg_uri(partial(plot, result), _WIDTH_IN, high) for name, (plot, high) in _PLOTS.items()
        },
        notes=[note for note in tagged(result.assumptions) if note not in result.findings],
        inputs=[(name, setting_text(value)) for name, value in inputs.items() if name != "farms"],
        named_checks=NAMED_CHECKS,
        share=percent,
        count=count_text,
    )
