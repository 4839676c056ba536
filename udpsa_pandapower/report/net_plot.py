"""The drawing of a net, and on it the units that take part in a certificate's binding mode."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.grid.tables import Net
from udpsa_pandapower.report.coordinates import drawing
from udpsa_pandapower.report.style import BLUE, GREY, INK, VERMILION, axes, label, legend_below

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED_BUSES, _NAMED_SHARE = 6, 0.005
_WHOLE_SHARE_PT2 = 1400


def draw_net(ax: "Axes", net: Net) -> Floats:
    """Branches, buses and external grids. Returns where each row of ``net.bus`` stands."""
    from matplotlib.collections import LineCollection

    xy, edges, generated = drawing(net)
    large = len(xy) > 1000
    lines = LineCollection(list(xy[edges]), colors=GREY, linewidths=0.4 if large else 1, rasterized=large)
    ax.add_collection(lines)
    ax.plot(*xy.T, ".", color=GREY, markersize=1 if large else 5, rasterized=large)
    if len(feeds := xy[net.bus.index.isin(net.ext_grid["bus"])]):
        ax.plot(*feeds.T, "s", color="white", markeredgecolor=INK, markersize=13, label="external grid")
    if generated:
        ax.set_title("A schematic: the net has no coordinates for its buses", size="small", loc="right")
    ax.margins(0.1, 0.07)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    return xy


def name_buses(ax: "Axes", names: Iterable[str], xy: Any, extent: float, radii_pt: ArrayLike = 4) -> None:
    """Above each bus's mark. A name that would cover an earlier one is left out."""
    taken: list[Any] = []
    for name, place, radius in zip(names, xy, np.broadcast_to(radii_pt, len(xy)), strict=True):
        if not any((np.abs(place - other) < extent * np.array([0.14, 0.025])).all() for other in taken):
            taken.append(place)
            paper = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5}
            ax.annotate(
                name,
                place,
                (0, radius + 4),
                textcoords="offset points",
                ha="center",
                size="small",
                bbox=paper,
                zorder=9,
            )


def plot_participants(cert: Any, ax: "Axes | None" = None) -> "Axes":
    """The net, with a disc at each bus whose area is its units' share in the binding mode."""
    if (view := getattr(cert, "net_view", None)) is None:
        raise InputError("this certificate holds no net; one from run_certification does, until it is stored")
    ax = axes(ax)
    xy, position = draw_net(ax, view.net), view.net.bus.index.get_indexer
    shares: Counter[int] = Counter()
    units: dict[int, list[str]] = defaultdict(list)
    for unit, share in cert.participants:
        shares[view.buses[unit]] += share
        units[view.buses[unit]].append(unit)
    areas = _WHOLE_SHARE_PT2 * np.array(list(shares.values()))
    colour = BLUE if cert.conservative else VERMILION
    x, y = xy[position(list(shares))].T
    ax.scatter(x, y, areas, colour, alpha=0.55, linewidths=0, zorder=4, clip_on=False)
    ax.plot([], [], "o", color=colour, alpha=0.55, markersize=10, label="share in the mode, by area")
    ax.plot(*xy[position(view.farm_buses)].T, "^", color=INK, markersize=5, zorder=5, label="the farm")
    leading = {bus: share for bus, share in shares.most_common(_NAMED_BUSES) if share >= _NAMED_SHARE}
    names = (f"{label(' + '.join(units[bus]), 24)}: {100 * share:.0f} %" for bus, share in leading.items())
    radii_pt = np.sqrt(_WHOLE_SHARE_PT2 * np.array(list(leading.values()))) / 2
    name_buses(ax, names, xy[position(list(leading))], float(np.ptp(xy, axis=0).max()), radii_pt)
    ax.margins(0.1, 0.14)
    legend_below(ax, 3, drop_pt=0)
    return ax
