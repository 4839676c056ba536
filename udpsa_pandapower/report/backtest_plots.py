"""A backtest's reliability, and its hours over time."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit

from udpsa_pandapower.forecast.learning.runs import Spells, exceeded
from udpsa_pandapower.report.style import BLUE, GREY, INK, ORANGE, SKY, VERMILION, axes, legend_below
from udpsa_pandapower.studies.backtest_checks import ranks_of
from udpsa_pandapower.studies.backtest_result import Backtest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TICKS = (0.001, 0.01, 0.1, 0.5, 0.9, 0.99)
_EDGE = 3e-4
_WINDOW = "28D"
_DATES = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"]


def plot_reliability(result: Backtest, ax: "Axes | None" = None) -> "Axes":
    """How often each bound was passed, against how often it should be, on axes that stretch the tails."""
    from scipy.stats import beta

    ax, ranks = axes(ax), ranks_of(result.hours)
    ideal = expit(np.linspace(-6.9, 4.6, 60))
    seen = np.array([exceeded(ranks, 1 - share).mean() for share in ideal])
    worth = len(ranks) / Spells.of(result.hours.index, ranks).memory
    low, high = (beta.ppf(q, ideal * worth + 0.5, (1 - ideal) * worth + 0.5) for q in (0.025, 0.975))
    low, high, seen = (each.clip(_EDGE, 0.997) for each in (np.minimum(low, ideal), high, seen))
    ax.fill_between(ideal, low, high, color=GREY, alpha=0.4, linewidth=0, label="about what chance allows")
    ax.plot(ideal, ideal, color=INK, linewidth=0.8, linestyle="--", label="ideal")
    ax.plot(ideal, seen, color=BLUE, linewidth=2, label="measured")
    ax.set(xscale="logit", yscale="logit", xlim=(ideal[0], ideal[-1]), ylim=(_EDGE, 0.997))
    ax.set(xlabel="Forecast share of rows above a bound", ylabel="Measured share")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(_TICKS, [f"{100 * tick:g} %" for tick in _TICKS])
    ax.minorticks_off()
    ax.text(0.02, 0.97, "too narrow: flatters", transform=ax.transAxes, va="top")
    ax.text(0.98, 0.04, "too wide", transform=ax.transAxes, ha="right")
    legend_below(ax, 3)
    return ax


def _dated(ax: "Axes") -> None:
    from matplotlib.dates import ConciseDateFormatter

    ax.xaxis.set_major_formatter(
        ConciseDateFormatter(ax.xaxis.get_major_locator(), formats=_DATES, show_offset=False)
    )


def plot_hours(result: Backtest, ax: "Axes | None" = None) -> "Axes":
    """The measured power, by its verdict and by whether the margin was negative."""
    ax, hours = axes(ax), result.hours
    times, certified, violated = hours.index.tz_localize(None), hours["certified"], hours["violated"]
    size = float(np.clip(200 / np.sqrt(len(hours)), 1.5, 5))
    for rows, colour, marker, scale, text in (
        (certified & ~violated, SKY, ".", 1, "certified"),
        (~certified & ~violated, GREY, ".", 1, "not certified"),
        (~certified & violated, ORANGE, "+", 1.2, "not certified, violation"),
        (certified & violated, VERMILION, "x", 2, "certified, violation"),
    ):
        look: dict[str, Any] = {
            "color": colour,
            "markersize": scale * size,
            "label": f"{text} ({rows.sum():,})",
        }
        ax.plot(times[rows.to_numpy()], hours["measured_pu"][rows], marker, rasterized=True, **look)
    ax.set(ylabel="Measured power, pu", ylim=(-0.02, 1.02))
    _dated(ax)
    legend_below(ax, 2, drop_pt=26)
    return ax


def plot_coverage(result: Backtest, ax: "Axes | None" = None) -> "Axes":
    """The share of the four weeks before each time in which the upper bounds were passed."""
    import pandas as pd

    ax, times = axes(ax), result.hours.index
    shown = np.arange(len(times) // 20, len(times), len(times) // 600 + 1)
    for level, colour, line in ((0.9, BLUE, "-"), (0.99, VERMILION, "-.")):
        share = pd.Series(exceeded(ranks_of(result.hours), level), times).rolling(_WINDOW).mean()
        text = f"above the {100 * level:g} % bound"
        ax.plot(times.tz_localize(None)[shown], 100 * share.iloc[shown], line, color=colour, label=text)
        ax.axhline(100 - 100 * level, color=colour, linewidth=0.7, linestyle=":")
    ax.set(ylabel="Share of four weeks, %", ylim=(0, None))
    _dated(ax)
    legend_below(ax, 2, drop_pt=26)
    return ax
