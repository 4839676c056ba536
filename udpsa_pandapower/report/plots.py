"""A certificate's modes, members and variance. Each plot draws on the given axes, and returns them."""

import math
from typing import TYPE_CHECKING

import numpy as np

from udpsa_pandapower.certificate.result import Certificate
from udpsa_pandapower.certificate.summary import percent
from udpsa_pandapower.report.margin_plot import checked, wind_label, wind_range
from udpsa_pandapower.report.style import BLUE, INK, ORANGE, SKY, VERMILION, axes, label, legend_below

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MANY_MARKERS = 1500
_LEAST_SHARE = 0.005
_STATES = {
    "theta": "PLL angle",
    "x_pll": "PLL integrator",
    **dict.fromkeys(("x_id", "x_iq"), "current control"),
    **dict.fromkeys(("i_d", "i_q"), "current"),
    **dict.fromkeys(("v_ffd", "v_ffq"), "feed-forward"),
    "v_dc": "DC link",
    "x_p": "power control",
    "x_q": "reactive control",
    "delta": "rotor angle",
    "omega": "rotor speed",
    "e_f": "exciter",
}


def _nothing(ax: "Axes", text: str) -> "Axes":
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def _draw_unstable(ax: "Axes") -> None:
    ax.axvspan(
        0, ax.get_xlim()[1], fc=VERMILION, ec="white", hatch="////", alpha=0.6, linewidth=0, label="unstable"
    )


def _draw_bands(ax: "Axes", cert: Certificate, top_hz: float) -> None:
    hz, edge, low = np.empty(0), np.empty(0), 0.0
    for band in cert.criteria.all_bands:
        own, zeta = np.linspace(low, min(band.top_hz, top_hz), 50), band.zeta_min or 0
        least = np.maximum(2 * math.pi * own * zeta / math.sqrt(1 - zeta**2), band.eta_min or 0)
        hz, edge, low = np.append(hz, own), np.append(edge, -least), band.top_hz
        if low >= top_hz:
            break
    ax.fill_betweenx(hz, edge, 0, color=ORANGE, alpha=0.25, linewidth=0, label="inadequately damped")
    _draw_unstable(ax)
    ax.plot(edge, hz, "--", color=INK, linewidth=1, label="limit by band")


def _draw_limits(ax: "Axes", cert: Certificate, top_hz: float) -> None:
    criteria = cert.criteria
    if criteria.bands:
        _draw_bands(ax, cert, top_hz)
        return
    band = min(criteria.damping_band_hz or math.inf, top_hz)
    slope = -2 * math.pi * criteria.zeta_min / math.sqrt(1 - criteria.zeta_min**2)
    hz = np.append(np.linspace(0, band, 100), [band, top_hz])
    edge = np.minimum(np.append(slope * hz[:-2], [0, 0]), -criteria.eta_min)
    ax.fill_betweenx(hz, edge, 0, color=ORANGE, alpha=0.25, linewidth=0, label="inadequately damped")
    _draw_unstable(ax)
    ax.plot(
        [0, slope * band], [0, band], "--", color=INK, linewidth=1, label=f"ζ_min = {criteria.zeta_min:g}"
    )
    name = f"η_min = {criteria.eta_min:g} 1/s"
    ax.axvline(-criteria.eta_min, color=INK, linewidth=1, linestyle=":", label=name)


def plot_root_locus(cert: Certificate, ax: "Axes | None" = None) -> "Axes":
    """The judged modes as the wind rises, with the ζ_min and η_min limits; framed on the binding modes."""
    low, high = wind_range(checked(cert))
    ax = axes(ax)
    operable = [point for point in cert.points if point.has_operating_point]
    points = [point for point in operable if low <= np.mean(point.xi) <= high] or operable
    if not points:
        return _nothing(ax, "The model gave no mode at any wind power.")
    binding = np.array([point.eigenvalue for point in (*points, cert.binding or points[0])])
    left = min(binding.real.min(), -cert.criteria.eta_min, -cert.criteria.zeta_min * np.abs(binding).max())
    right = max(1.15 * binding.real.max(), -0.12 * left)
    top_hz = max(1.25 * binding.imag.max() / (2 * math.pi), 1)
    ax.set(xlim=(1.3 * left, right), ylim=(-0.03 * top_hz, top_hz))
    ax.set(xlabel="real part (1/s)", ylabel="frequency (Hz)")
    _draw_limits(ax, cert, top_hz)

    modes = np.concatenate([point.eigenvalues for point in points])
    wind = np.concatenate([np.full(len(point.eigenvalues), np.mean(point.xi)) for point in points])
    seen = (modes.real > 1.3 * left) & (modes.imag < 2 * math.pi * top_hz)
    dots = ax.scatter(
        modes.real[seen],
        modes.imag[seen] / (2 * math.pi),
        c=wind[seen],
        s=12,
        cmap="viridis_r",
        linewidths=0,
        zorder=3,
        rasterized=seen.sum() > _MANY_MARKERS,
    )
    ax.figure.colorbar(dots, ax=ax, label=wind_label(cert), aspect=30)
    if (mode := cert.binding) and mode.eigenvalue is not None:
        place = mode.eigenvalue.real, mode.frequency_hz
        ax.plot(*place, "o", markersize=10, fillstyle="none", color=INK, zorder=4, label="binding mode")
    legend_below(ax, 3)
    return ax


def _state_label(name: str, built_in: bool) -> str:
    """Only in a model from ``linearise`` do the names have a known meaning."""
    meaning = "network" if name.startswith("grid.") else _STATES.get(name.rpartition(".")[2])
    return label(f"{meaning}, {name}" if built_in and meaning else name)


def plot_participation(cert: Certificate, ax: "Axes | None" = None) -> "Axes":
    """The states that take the largest part in the binding mode."""
    leading = [each for each in checked(cert).binding_participation if each[1] >= _LEAST_SHARE]
    ax = axes(ax)
    if not leading:
        return _nothing(ax, "There is no binding mode.")
    names, shares = zip(*leading, strict=True)
    bars = ax.barh(range(len(names)), 100 * np.array(shares), color=BLUE, height=0.6)
    ax.bar_label(bars, [f"{100 * share:.0f} %" for share in shares], padding=3)
    ax.set_yticks(range(len(names)), [_state_label(name, hasattr(cert, "farms")) for name in names])
    ax.set(xlim=(0, 120 * max(shares)), ylim=(max(len(names), 3) - 0.5, -0.5), xlabel="share in the mode (%)")
    return ax


def plot_members(cert: Certificate, ax: "Axes | None" = None) -> "Axes":
    """Each member's probability of missing the criteria, ``p_a``, against the accepted α."""
    means = checked(cert).member_means.reshape(cert.members, -1).mean(axis=1)
    ax, safe = axes(ax), cert.p_a <= cert.risk.alpha
    for chosen, name, colour, marker in ((safe, "safe", BLUE, "o"), (~safe, "unsafe", VERMILION, "^")):
        ax.plot(
            means[chosen],
            100 * cert.p_a[chosen],
            marker,
            color=colour,
            markersize=4 if cert.members <= 200 else 2.5,
            label=f"{name} members: {chosen.sum()}",
            rasterized=cert.members > _MANY_MARKERS,
        )
    accepted = f"accepted, α = {percent(cert.risk.alpha)}"
    ax.axhline(100 * cert.risk.alpha, color=INK, linestyle="--", linewidth=1, label=accepted)
    floor = f"weather alone: {percent(cert.p_floor)}"
    ax.plot(means.mean(), 100 * cert.p_floor, "D", color=INK, markerfacecolor="white", label=floor)
    top = 115 * max(cert.risk.alpha, cert.p_a.max())
    ax.set(ylim=(-0.04 * top, top), ylabel="member's risk, p_a (%)")
    ax.set_xlabel(f"{wind_label(cert)} that the member expects")
    legend_below(ax, 2)
    return ax


def plot_variance_split(cert: Certificate, ax: "Axes | None" = None) -> "Axes":
    """The margin's variance from the weather (AU) and from the forecast (EU), for each farm."""
    au_shares, eu_shares = checked(cert).au_shares or (1.0,), cert.eu_shares or (1.0,)
    count = len(au_shares)
    ax = axes(ax)
    if not cert.tu > 0:
        return _nothing(ax, "The margin does not vary.")
    farms = getattr(cert, "farms", ())
    names = [f"farm {number + 1}" for number in range(count)]
    if len(farms) == count:
        names = [label(farm.name or f"{farm.table} {farm.element}", 24) for farm in farms]
    au = 100 * cert.au / cert.tu * np.array(au_shares)
    eu = 100 * cert.eu / cert.tu * np.array(eu_shares)
    weather, forecast = (percent(part / cert.tu) for part in (cert.au, cert.eu))
    ax.barh(range(count), au, color=SKY, height=0.6, label=f"weather (AU): {weather}")
    name = f"{'unknowns' if cert.plants else 'forecast'} (EU): {forecast}"
    ax.barh(range(count), eu, left=au, color=ORANGE, hatch="///", edgecolor="white", height=0.6, label=name)
    ax.set_yticks(range(count) if count > 1 else [], names if count > 1 else [])
    ax.set(xlim=(0, 100), ylim=(count - 0.5, -0.5), xlabel="share of the margin's variance (%)")
    legend_below(ax, 2)
    return ax
