"""The margin against wind power, over the forecast's density."""

from typing import TYPE_CHECKING

import numpy as np

from udpsa_pandapower._arrays import Floats, Ints
from udpsa_pandapower.certificate.result import Certificate, ExaminedPoint
from udpsa_pandapower.certificate.summary import percent
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.remedies.posterior import thinned
from udpsa_pandapower.report.style import BLUE, GREY, INK, ORANGE, PURPLE, SKY, VERMILION, axes, legend_below

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_ZONES = (
    ("forecast", GREY, ""),
    ("inadequately damped", ORANGE, ""),
    ("unstable", VERMILION, "////"),
    ("no operating point", INK, "xxx"),
    ("not examined", PURPLE, "..."),
    ("left open by the model's data", SKY, "\\\\\\"),
)
_UNDECIDED = 5
_MARKS = {0: (BLUE, "o"), 1: (ORANGE, "s"), 2: (VERMILION, "v"), 3: (INK, "x"), _UNDECIDED: (SKY, "D")}
_DENSITY_HEIGHT = 0.3
_NOTABLE_MASS = 0.005
_MANY_POINTS = 150


def checked(cert: Certificate) -> Certificate:
    if not isinstance(cert, Certificate):
        raise InputError(f"expected a certificate, as from certify(), not {type(cert).__name__}")
    return cert


def wind_label(cert: Certificate) -> str:
    return "wind power (pu)" if cert.forecast.dimension == 1 else "farms' mean wind power (pu)"


def wind_range(cert: Certificate) -> tuple[float, float]:
    """Where the forecast has mass that counts against α."""
    tail = min(2e-4, cert.risk.alpha / 20)
    forecast = cert.forecast
    ends = np.array(
        [thinned(forecast.marginal(k)).quantile([tail, 1 - tail]) for k in range(forecast.dimension)]
    )
    return max(float(ends[:, 0].mean()) - 0.03, 0), min(float(ends[:, 1].mean()) + 0.03, 1)


def _zone_of(point: ExaminedPoint) -> int:
    if point.doubt and point.g < 0:
        return _UNDECIDED
    return 3 if not point.has_operating_point else 2 if point.unstable else int(point.g < 0)


def _zones(cert: Certificate, xi: Floats) -> Ints:
    """Between two examined points the margin is taken as straight."""
    points = sorted(cert.points, key=lambda point: point.xi)
    if not points:
        return np.zeros(len(xi), dtype=int)
    nodes, g = np.array([(point.xi, point.g) for point in points]).T
    nearest = np.rint(np.interp(xi, nodes, np.arange(len(nodes)))).astype(int)
    abscissa = [point.eigenvalues.real.max() if point.has_operating_point else np.nan for point in points]
    zones = np.where(np.interp(xi, nodes, abscissa) > 0, 2, np.interp(xi, nodes, g) < 0)
    own = np.array([_zone_of(point) for point in points])[nearest]
    zones = np.where(np.isnan(np.interp(xi, nodes, abscissa)) | (own == _UNDECIDED), own, zones)
    return np.where((xi < nodes[0] - 1e-9) | (xi > nodes[-1] + 1e-9), 4, zones)


def _draw_density(ax: "Axes", cert: Certificate, low: float, high: float) -> None:
    forecast, across = cert.forecast, ax.get_xaxis_transform()
    if forecast.dimension > 1:
        rng = np.random.default_rng(0)
        some = forecast.with_means(forecast.means[:: -(-forecast.members // 100)])
        draws = some.germ_map(rng.standard_normal((4000, forecast.dimension))).mean(axis=-1)
        mass, edges = np.histogram(draws, 40, (low, high))
        height = _DENSITY_HEIGHT * mass / max(mass.max(), 1)
        ax.stairs(height, edges, fill=True, color=GREY, alpha=0.6, transform=across, label="forecast")
        return
    forecast = thinned(forecast)
    edges = np.linspace(low, min(high, max(forecast.cap_pu - 1e-9, low)), 401)
    below = forecast.cdf(edges).mean(axis=0)
    mass, centres = np.diff(below).clip(0), (edges[1:] + edges[:-1]) / 2
    zones = _zones(cert, centres)
    for zone, (name, colour, hatch) in enumerate(_ZONES):
        if mass[zones == zone].sum() > 1e-3 * cert.risk.alpha:
            height = _DENSITY_HEIGHT * np.where(zones == zone, mass, 0) / mass.max()
            look = {"facecolor": colour, "edgecolor": "white", "hatch": hatch, "linewidth": 0, "alpha": 0.75}
            ax.stairs(height, edges, fill=True, transform=across, label=name, **look)  # type: ignore[arg-type]
    at_top = 1 - forecast.cdf(forecast.cap_pu - 1e-9).mean()
    for xi, share, side in ((0.0, forecast.cdf(0.0).mean(), "left"), (forecast.cap_pu, at_top, "right")):
        if share > _NOTABLE_MASS:
            colour = _ZONES[_zones(cert, np.array([xi]))[0]][1]
            ax.plot(
                [xi, xi], [0, _DENSITY_HEIGHT], color=colour, linewidth=4, transform=across, clip_on=False
            )
            text = f" {percent(share)} at {xi:g} pu "
            ax.text(xi, _DENSITY_HEIGHT + 0.02, text, transform=across, ha=side, fontsize="small")


def _draw_margin(ax: "Axes", cert: Certificate, low: float, high: float) -> None:
    rows = sorted(
        (float(np.mean(point.xi)), point.g if point.has_operating_point else np.nan, _zone_of(point))
        for point in cert.points
    )
    xi, g, zone = np.array(rows).reshape(-1, 3).T
    shown = own = g[(xi >= low) & (xi <= high) & ~np.isnan(g)]
    band = np.array(cert.plants.band if cert.plants and cert.plants.band else np.empty((5, 0)))
    along = np.array(cert.plants.xi if cert.plants else ())
    shown = np.append(shown, band[:, (along >= low) & (along <= high)])
    top, least = max(shown.max(initial=0), 0.05), shown.min(initial=0)
    # Past the stability boundary the margin plunges, and would flatten all else.
    least = max(least, -1 - 0.25 * (top + 1))
    span = top - least
    ax.set_ylim(least - span * (_DENSITY_HEIGHT + 0.08) / (0.87 - _DENSITY_HEIGHT), top + 0.09 * span)
    if cert.forecast.dimension == 1:
        name = "least safe plant" if cert.plants else "margin"
        if own.size and own.max() < least:
            name += ": below the plot"
        marker = "o" if len(xi) <= _MANY_POINTS else ""
        (line,) = ax.plot(xi, g, color=BLUE, marker=marker, markersize=3, linewidth=1.8, label=name)
        _clip_below(ax, line, least)
        if along.size:
            look = {"color": SKY, "linewidth": 0}
            for part in (
                ax.fill_between(along, band[0], band[4], alpha=0.25, label="all plants", **look),  # type: ignore[arg-type]
                ax.fill_between(along, band[1], band[3], alpha=0.5, label="middle 80 %", **look),  # type: ignore[arg-type]
                *ax.plot(along, band[2], color=INK, linewidth=1, label="median plant"),
            ):
                _clip_below(ax, part, least)
    else:
        for kind, (colour, marker) in _MARKS.items():
            if (chosen := zone == kind).any():
                name = _ZONES[kind][0] if kind else "adequately damped"
                y = np.fmax(g[chosen], least)
                ax.plot(xi[chosen], y, marker, color=colour, markersize=2, label=name, rasterized=True)
    ax.axhline(0, color=INK, linewidth=1, linestyle="--", label="damping limit")
    if least < -0.7:
        ax.axhline(-1, color=VERMILION, linewidth=1, linestyle=":", label="stability limit")
    floor = min(least, -1 if least < -0.7 else 0) - 1e-9
    ax.set_yticks([tick for tick in ax.get_yticks() if floor - 0.05 * span <= tick <= top + 0.09 * span])


def _clip_below(ax: "Axes", line: "Artist", least: float) -> None:
    from matplotlib.patches import Rectangle

    bottom, top = ax.get_ylim()
    start = (least - bottom) / (top - bottom) - 0.03
    line.set_clip_path(Rectangle((0, start), 1, 1 - start, transform=ax.transAxes))


def plot_margin(cert: Certificate, ax: "Axes | None" = None) -> "Axes":
    """The margin g at the examined wind powers, over the forecast's density coloured by outcome.

    With unknowns it is a band over the plants, and the colours are those of the least safe.
    """
    low, high = wind_range(checked(cert))
    ax = axes(ax)
    _draw_margin(ax, cert, low, high)
    limits = ax.get_ylim()
    _draw_density(ax, cert, low, high)
    ax.set(xlim=(low, high), ylim=limits, xlabel=wind_label(cert), ylabel="margin g")
    if cert.forecast.dimension == 1 and (mw := sum(farm.rated_mw for farm in getattr(cert, "farms", ()))):
        in_mw = ax.secondary_xaxis(
            "top", functions=(lambda pu: np.multiply(pu, mw), lambda x: np.divide(x, mw))
        )
        in_mw.set_xlabel("output (MW)")
    count = len(ax.get_legend_handles_labels()[0])
    legend_below(ax, count if count <= 4 else min(-(-count // 2), 4))
    return ax
