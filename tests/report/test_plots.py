import numpy as np
import pandapower as pp
import pytest
from matplotlib import pyplot, rcParams
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist
from scipy.stats import norm

import udpsa_pandapower as udpsa
from tests.nets import two_farms_net
from tests.report.cases import WIND, batch, certificate
from udpsa_pandapower.report.coordinates import drawing
from udpsa_pandapower.report.style import VERDICTS

PLOTS = {
    "margin": lambda ax: udpsa.plot_margin(certificate("aleatoric"), ax),
    "locus": lambda ax: udpsa.plot_root_locus(certificate("aleatoric"), ax),
    "participation": lambda ax: udpsa.plot_participation(certificate("aleatoric"), ax),
    "members": lambda ax: udpsa.plot_members(certificate("aleatoric"), ax),
    "split": lambda ax: udpsa.plot_variance_split(certificate("aleatoric"), ax),
    "net": lambda ax: udpsa.plot_net_verdicts(batch(), two_farms_net(), ax),
    "map": lambda ax: udpsa.plot_verdict_map(batch(), ax),
}


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax, start):
    (artist,) = (each for each in ax.get_children() if str(each.get_label()).startswith(start))
    return artist


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_draws_on_the_given_axes_or_its_own(name):
    figures, figure = pyplot.get_fignums(), Figure(layout="constrained")
    left, right = figure.subplots(1, 2)
    assert PLOTS[name](right) is right and right.has_data() and not left.has_data()
    figure.draw_without_rendering()
    assert pyplot.get_fignums() == figures
    own = PLOTS[name](None)
    assert own.has_data() and own.figure.number not in figures
    pyplot.close(own.figure)


def test_a_report_leaves_pyplot_alone():
    before = pyplot.get_fignums(), dict(rcParams)
    certificate("epistemic").to_html()
    assert (pyplot.get_fignums(), dict(rcParams)) == before


def test_the_margin_and_the_failing_area_are_the_models(ax):
    udpsa.plot_margin(certificate("epistemic"), ax)
    xi, g = drawn(ax, "margin").get_data()
    np.testing.assert_allclose(g, 0.81 - xi, atol=1e-9)
    good, bad = (drawn(ax, name).get_data().values.sum() for name in ("forecast", "inadequately"))
    assert bad / (good + bad) == pytest.approx(norm.sf(0.81, WIND.means, 0.071).mean(), abs=0.002)


@pytest.mark.parametrize(
    ("kind", "zone", "field"),
    [("unstable", "unstable", "p_unstable"), ("nose", "no operating", "p_no_operating_point")],
)
def test_the_density_keeps_the_outcomes_apart(ax, kind, zone, field):
    udpsa.plot_margin(cert := certificate(kind), ax)
    whole = sum(patch.get_data().values.sum() for patch in ax.patches)
    assert drawn(ax, zone).get_data().values.sum() / whole == pytest.approx(getattr(cert, field), rel=0.1)


def test_the_root_locus_has_the_eigenvalues_and_both_limits(ax):
    def model(xi):
        return np.array([[-20 * (1 - xi), 100], [-100, -20 * (1 - xi)]])

    udpsa.plot_root_locus(udpsa.certify(model, WIND, udpsa.Criteria(zeta_min=0.06, eta_min=2)), ax)
    (dots,) = (each for each in ax.collections if isinstance(each, PathCollection))
    np.testing.assert_allclose(dots.get_offsets()[:, 0], -20 * (1 - dots.get_array()))
    np.testing.assert_allclose(dots.get_offsets()[:, 1], 100 / (2 * np.pi))
    real, hz = drawn(ax, "ζ_min").get_xydata()[-1]
    assert -real / np.hypot(real, 2 * np.pi * hz) == pytest.approx(0.06)
    assert set(drawn(ax, "η_min").get_xdata()) == {-2}


def test_unsafe_members_lie_above_alpha(ax):
    udpsa.plot_members(cert := certificate("epistemic"), ax)
    safe, unsafe = (drawn(ax, name).get_ydata() for name in ("safe", "unsafe"))
    assert safe.max() <= drawn(ax, "accepted").get_ydata()[0] == 10 < unsafe.min()
    assert (len(safe), len(unsafe)) == (cert.safe_members, 40 - cert.safe_members)


def test_a_linear_margins_variance_splits_as_the_winds(ax):
    weather, forecast = udpsa.plot_variance_split(certificate("epistemic"), ax).patches
    share = 100 * WIND.means.var() / (WIND.means.var() + 0.071**2)
    assert (weather.get_width(), forecast.get_width()) == pytest.approx((100 - share, share), abs=0.2)


def map_verdicts(ax):
    (mesh,) = (each for each in ax.collections if isinstance(each, QuadMesh))
    return np.array(list(VERDICTS))[mesh.get_array()].tolist()


def test_the_map_shows_each_hour_and_what_could_not_be_run(ax):
    udpsa.plot_verdict_map(batch(), ax)
    hours = ["certified", "certified", "aleatoric"]
    assert [text.get_text() for text in ax.get_yticklabels()] == ["south (sgen 1)", "north (sgen 0)"]
    assert map_verdicts(ax) == [hours, ["failed"] * 3, hours, hours]


def test_one_bad_hour_of_a_year_stays_visible(ax):
    north = batch().query("element == 0 and outage == ''")
    year = north.iloc[[0] * 5000 + [2] + [0] * 3759].assign(time=range(8760))
    cells = map_verdicts(udpsa.plot_verdict_map(year, ax))[0]
    assert len(cells) <= 300 and cells.count("aleatoric") == 1


def test_verdicts_stand_at_their_buses(ax):
    net = two_farms_net()
    net.bus["geo"] = [f'{{"type": "Point", "coordinates": [{bus}, {bus**2}]}}' for bus in net.bus.index]
    udpsa.plot_net_verdicts(batch(), net, ax)
    assert sorted(drawn(ax, "plant or grid").get_xydata().tolist()) == [[1, 1], [3, 9]]
    assert drawn(ax, "some cases").get_xydata().tolist() == [[3, 9]] and not ax.get_title("right")


@pytest.mark.parametrize("buses", [12, 700])
def test_generated_coordinates_keep_neighbours_near_and_islands_apart(buses):
    net = pp.create_empty_network()
    ring = pp.create_buses(net, buses + 2, 110.0, index=range(5, 3 * buses + 11, 3))[:buses]
    pp.create_lines(net, ring, np.roll(ring, 1), 1, "149-AL1/24-ST1A 110.0")
    before = pp.to_json(net)
    xy, edges, generated = drawing(net)
    assert generated and pdist(xy).min() > 0 and pp.to_json(net) == before
    assert np.linalg.norm(xy[edges[:, 0]] - xy[edges[:, 1]], axis=1).max() < 0.5 * pdist(xy).mean()


def test_the_wrong_thing_to_plot_is_named():
    with pytest.raises(udpsa.InputError, match="expected a certificate"):
        udpsa.plot_margin(batch())
    with pytest.raises(udpsa.InputError, match="at least one row"):
        udpsa.batch_html(batch().iloc[:0])
    with pytest.raises(udpsa.InputError, match="pandapower net"):
        udpsa.plot_net_verdicts(batch(), "net.json")
