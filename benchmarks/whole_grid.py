"""Large nets against the unreduced model of all units, and the cost of their certificates.

python -m benchmarks.whole_grid [case_ACTIVSg2000.m]
"""

import logging
import resource
import sys
import time
import warnings

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

import udpsa_pandapower as udpsa
from tests.grid.unreduced import Placed, descriptor, unit_modes
from tests.grid.weak_nets import judged, weakest_ratio
from tests.nets import add_plant, weak_grid

FORECAST = udpsa.Gaussian(0.71, 0.071, 0.02, 40)
DENSE_BUSES = 500


def searched_modes(net, units, not_sources):
    """By Arnoldi's method along the imaginary axis up to 100 Hz: the units' modes with ζ below 0.2."""
    a, e, active = descriptor(net, units, False, not_sources)
    storage, found = sparse.diags_array(e), []
    for shift in (2.0, *(1 + 2j * np.pi * hz for hz in (0.3, 0.7, 1.2, 2, 3, 5, *range(8, 101, 5)))):
        factors = splu(sparse.csc_array(a - shift * storage, dtype=complex))
        inverse = LinearOperator(a.shape, lambda x, lu=factors: lu.solve(e * x), dtype=complex)
        try:
            values = eigs(inverse, 6, ncv=40, tol=1e-6, maxiter=3, return_eigenvectors=False)
        except ArpackNoConvergence as stopped:  # at a cluster; the isolated modes have converged
            values = stopped.eigenvalues
        for value in shift + 1 / values:
            is_new = all(abs(value - other) > 1e-3 for other, _ in found)
            if is_new and value.imag > -1e-6 and -value.real < 0.2 * abs(value):
                near = splu(sparse.csc_array(a - (value + 1e-6) * storage, dtype=complex))
                right, left = (near.solve(e * near.solve(e + 0j, way), way) for way in "NT")
                shares = np.abs(left * e * right)
                found.append((value, shares[active].sum() / shares.sum()))
    return [value for value, share in found if share >= 0.1]


def placed(model, xi):
    flow = model.flow(xi)
    listed = zip(model.units, model.snapshot(flow).admittances, flow.angle_rad, strict=False)
    return [Placed(unit.bus, unit.rated_mva, admittance, angle) for unit, admittance, angle in listed]


def compare_drawn(net, count=30):
    """Generic plants at the wind units in turn, each at a wind of its own."""
    rng, errors = np.random.default_rng(0), []
    for number, row in enumerate(udpsa.wind_units(net).sample(count, random_state=0).itertuples()):
        unknowns = udpsa.linearise(net, udpsa.WindFarm(**{row.table: int(row.element)})).unknowns
        plant, xi = unknowns.plant(unknowns.draw(count, 0)[number]), rng.uniform(0.3, 1)
        errors.append(weakest_ratio(judged(plant, xi)) - weakest_ratio(unit_modes(net, placed(plant, xi))))
    print(f"{count} generic plants: ζ is {min(errors):+.4f} to {max(errors):+.4f} off", flush=True)


def compare(name, net, farm, points):
    start = time.process_time()
    cert = udpsa.run_certification(net, farm, FORECAST)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    cost = f"{time.process_time() - start:.1f} s, at most {peak_mb:.0f} MB"
    model = udpsa.linearise(net, farm)
    print(f"{name}, {farm.label}, {type(farm.converter).__name__}: {cert.diagnosis}, {cost}", flush=True)
    for xi in points:
        units = placed(model, xi)
        converters = [row.element for row in model.case.rows if row.table == "gen" and row.is_converter]
        exact = (
            unit_modes(net, units) if len(net.bus) <= DENSE_BUSES else searched_modes(net, units, converters)
        )
        states = f"{len(model(xi))} states for {sum(len(unit.admittance.a) for unit in units)} of the units"
        ratios = weakest_ratio(judged(model, xi)), weakest_ratio(exact)
        print(f"  ξ {xi}: ζ {ratios[0]:.4f}, unreduced {ratios[1]:.4f}; {states}", flush=True)


def weakest_wind(net):
    row = udpsa.wind_units(net).sort_values("multi_infeed_scr").iloc[0]
    return {row.table: int(row.element)}


def main(matpower_case=None):
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    net, bus = weak_grid(250)
    add_plant(net, bus, 64, 100)
    cases = [("64 turbines", net, {"behind_bus": bus}, ())]
    if matpower_case:
        net = udpsa.load_net(matpower_case, f_hz=60)
        cases.append(("ACTIVSg2000", net, weakest_wind(net), (0.3, 0.9)))
    net = udpsa.load_net("1-HV-mixed--2-no_sw")
    cases.append(("1-HV-mixed--2-no_sw", net, weakest_wind(net), (0.9,)))
    for name, net, place, points in cases:
        for converter in (udpsa.ReducedGFL(), udpsa.DetailedGFL()):
            compare(name, net, udpsa.WindFarm(**place, converter=converter), points)
    compare_drawn(net)


if __name__ == "__main__":
    main(*sys.argv[1:])
