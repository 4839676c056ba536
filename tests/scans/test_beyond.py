"""What a scan says, and must not say, of what lies beyond its samples or beside its unit."""

import numpy as np
import pandapower as pp
import pytest

import udpsa_pandapower as udpsa
from tests.scans.common import HZ, Resonant, at_point, net_for, rounded, table_of
from udpsa_pandapower.external.scans.between import Between
from udpsa_pandapower.grid import doubt
from udpsa_pandapower.stability.margin import margin_point

AT = udpsa.Terminal(1.0, 0.7, 0.0)


def both(converter, f_hz, x_pu=0.3, compensation=0.0, noise=0.0, digits=17, **stated):
    """The outcome from the equations, and from a scan at that one point."""
    model = at_point(converter, AT, x_pu, compensation)
    table = rounded(table_of(converter, model.terminals(0.7), f_hz, noise), digits)
    scanned = at_point(udpsa.read_scan(table, **stated), AT, x_pu, compensation)
    return [margin_point(each, 0.7, udpsa.Criteria()) for each in (model, scanned)]


def test_a_long_delays_ripple_is_followed():
    true, found = both(udpsa.PlantController(udpsa.DetailedGFL(), delay_s=0.4), np.geomspace(0.1, 2500, 90))
    assert 0 < found.g == pytest.approx(true.g, abs=0.02)


@pytest.mark.parametrize("compensation", [0, 0.3])
def test_a_machines_stator_is_spared_as_in_its_equations(compensation):
    true, found = both(udpsa.SynchronousCondenser(), HZ, 0.1, compensation)
    assert found.binding == pytest.approx(true.binding, rel=1e-4)
    assert found.g == pytest.approx(true.g, abs=0.01)


def test_a_machine_is_found_beside_a_converter():
    true, found = both(
        udpsa.ConverterMix([(udpsa.ReducedGFL(), 0.75), (udpsa.SynchronousCondenser(), 0.25)]), HZ, 0.1
    )
    assert 0 < found.g == pytest.approx(true.g, abs=0.02)


def test_a_swing_that_crosses_the_axis_with_the_power_is_followed():
    converter = udpsa.GridForming(inertia_s=4, transient_droop=0.00256)
    terminals = [udpsa.Terminal(1, p_pu, 0) for p_pu in np.linspace(0.1, 0.9, 5)]
    growth = [np.linalg.eigvals(converter.linearise(at).a).real.max() for at in terminals]
    assert min(growth) < 0 < max(growth)
    scan = udpsa.read_scan(table_of(converter, terminals))
    true, found = (
        udpsa.margin(at_point(each, udpsa.Terminal(1, 0.6, 0), 0.05), 0.6) for each in (converter, scan)
    )
    assert found == pytest.approx(true, abs=0.1)


def test_a_converter_that_rings_like_a_machine_is_judged():
    true, found = both(udpsa.GridForming(r_virtual=0, r_f=0.008, transient_droop=0.004, q_droop=0), HZ, 0.05)
    assert true.binding.imag == pytest.approx(AT.omega, rel=0.01)
    assert true.binding.real < -1
    assert 0 > found.g == pytest.approx(true.g, abs=0.01)
    assert not found.doubt


def test_noise_leaves_it_to_the_user_to_say_what_rings():
    machine, keys = udpsa.SynchronousCondenser(), {"x_pu": 0.1, "noise": 1e-3}
    assert "machine=True" in both(machine, HZ, **keys)[1].doubt
    assert both(machine, HZ, machine=True, **keys)[1].g > 0
    with pytest.raises(udpsa.InputError, match="type3 or machine"):
        udpsa.read_scan(table_of(machine, [AT]), machine=True, type3=True)


def test_an_exact_scan_gives_the_filter_above_its_band(tmp_path):
    converter, f_hz = udpsa.DetailedGFL(), np.geomspace(0.03, 2500, 50)
    udpsa.write_scan(converter, AT, np.geomspace(1, 500, 90), tmp_path / "scan.csv")
    scan = udpsa.read_scan(tmp_path / "scan.csv")
    miss = np.abs(scan.response(AT, f_hz) - converter.linearise(AT).response(2j * np.pi * f_hz))
    assert (miss <= scan.error_band(AT, f_hz)).all()
    assert scan.error_band(AT, f_hz).max() < 0.01


def test_a_precise_scan_does_not_pass_a_filter_whose_flank_it_fits():
    converter = udpsa.DetailedGFL(delay_s=4e-4, r_damping=0.03, b_f=0.04)
    true, found = both(converter, np.geomspace(1, 300, 90), 0.15, digits=5)
    assert true.unstable
    assert found.g < 0
    assert "above 300 Hz" in found.doubt


def test_an_integrator_that_creeps_below_the_band_is_not_passed():
    true, found = both(udpsa.DetailedGFL(q_ki=0.08), np.geomspace(2, 2500, 60), noise=1e-4)
    assert true.g < 0
    assert found.g < 0
    assert "below 2 Hz" in found.doubt


def test_a_resonance_between_two_samples_is_found_by_its_flanks():
    converter = Resonant(udpsa.ReducedGFL(), np.sqrt(HZ[34] * HZ[35]), 0.003, 1.0)
    true, found = both(converter, HZ, noise=1e-3)
    assert max(true.g, found.g) < 0


@pytest.mark.parametrize("preset", ["australia-minimum", "australia-automatic"])
def test_the_band_is_held_against_the_criterias_own_boundary(preset):
    criteria = udpsa.Criteria.preset(preset)
    boundary = doubt._boundary(criteria, 2 * np.pi * np.array([0.02, 0.3, 5, 400]))
    assert criteria.margins(boundary) == pytest.approx(0, abs=1e-12)
    ledges = doubt._ledges(criteria, np.array([-20 + 630j]))
    assert -20 + 200j * np.pi == pytest.approx(ledges[np.abs(ledges + 20 - 630j).argmin()])


def test_a_passive_scan_is_doubted_where_its_neighbour_is_active():
    net = net_for(AT, 0.3)
    pp.create_sgen(net, 0, 10, sn_mva=20, type="WP")
    scan = udpsa.read_scan(table_of(udpsa.ReducedGFL(), [AT]))
    active = udpsa.DetailedGFL(delay_s=5e-4, r_damping=0.05)
    model = udpsa.linearise(net, [udpsa.WindFarm(0, converter=scan), udpsa.WindFarm(1, converter=active)])
    (loop,) = doubt._loops(model, 0.7)
    f_hz = 0.99 * active.interaction_band_hz
    assert f_hz > max(scan.interaction_band_hz, 300)
    assert loop.gains(np.array([2j * np.pi * f_hz]))[0] > 0


def test_points_are_joined_along_the_way_up_to_the_grids_limit():
    def place(p_pu):
        return np.array([p_pu, 0, np.sqrt(0.5 + np.sqrt(0.25 - (0.5 * p_pu) ** 2))])

    between = Between(np.array([place(p_pu) for p_pu in np.linspace(0, 0.97, 11)]))
    assert np.abs(between(place(0.92)).outside).max() < 5e-4
