"""The default settings on five nets, in units of a warm ``runpp``. Run by ``speed.py``."""

import contextlib
import dataclasses
import importlib.util
import resource
import statistics
import time
from unittest import mock

import contenders
import pandapower as pp

import udpsa_pandapower as udpsa
from udpsa_pandapower.grid.system import system

FORECAST = udpsa.Gaussian(0.71, 0.071, 0.02, members=40)
STATED = udpsa.ReducedGFL()
BATCH = OUTAGES = 20
DENSE_STATES = 2000


def cpu_s(action, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return statistics.median(times)


def farm_in(net):
    """The weakest wind unit, or else a new farm at SCR 5, of at most 300 MW, on a load's bus."""
    if len(wind := udpsa.wind_units(net)):
        row = wind.sort_values("multi_infeed_scr").iloc[0]
        return udpsa.WindFarm(**{row.table: int(row.element)})
    bus = int(net.load.bus.iloc[len(net.load) // 3])
    short_circuit_mva = udpsa.linearise(net, udpsa.WindFarm(bus=bus, rated_mw=1), "static", neighbours=0).scr
    return udpsa.WindFarm(bus=bus, rated_mw=min(short_circuit_mva / 5, 300))


def dense_s(net, farm, calls):
    """Every unit kept, on the static network: one call, times the number that a certificate takes."""
    model = udpsa.linearise(net, farm, "static")
    if 8 * len(model.units) > DENSE_STATES:
        return float("nan")
    with mock.patch.object(system, "WHOLE_STATES", DENSE_STATES):
        return calls * cpu_s(lambda: udpsa.margin(model, 0.7))


def plain_s(net, farm):
    """The plain script's 32 calls for each member, from five of them."""
    margin = contenders.PlainMargin(net, farm, udpsa.Criteria())
    return 32 * FORECAST.members * cpu_s(lambda: margin([0.7]), 5)


def measure(name, parts):
    net = udpsa.load_net(name, f_hz=60) if name.endswith(".m") else udpsa.load_net(name)
    found, generic = {}, farm_in(net)
    farm = dataclasses.replace(generic, converter=STATED)
    for numba in (False, True)[: 1 + bool(importlib.util.find_spec("numba"))]:
        pp.runpp(net, numba=numba)
        found["runpp with numba, ms" if numba else "runpp, ms"] = 1000 * cpu_s(
            lambda n=numba: pp.runpp(net, numba=n), 5
        )
    calls = udpsa.run_certification(net, farm, FORECAST).evaluations
    buses = net.load.bus.iloc[:: len(net.load) // BATCH][:BATCH].tolist()
    candidates = udpsa.candidate_farms(net, 50, buses, converter=STATED)
    outages = {"line": {"index": net.line.index[:: len(net.line) // OUTAGES][:OUTAGES].tolist()}}

    def in_runpp(seconds):
        """The machine's pace drifts, so the unit is timed just before and after."""
        before, spent, after = (each() for each in (unit_s, seconds, unit_s))
        return 2 * spent / (before + after)

    def unit_s():
        return cpu_s(lambda: pp.runpp(net, numba=False), 3)

    def timed(action, rows=1, repeats=3):
        return statistics.median(in_runpp(lambda: cpu_s(action)) for _ in range(repeats)) / rows

    ways = {
        "alone": lambda: timed(lambda: udpsa.run_certification(net, farm, FORECAST, neighbours=0)),
        "stated": lambda: timed(lambda: udpsa.run_certification(net, farm, FORECAST)),
        "unknown": lambda: timed(lambda: udpsa.run_certification(net, generic, FORECAST)),
        "bus": lambda: timed(lambda: udpsa.assess(net, candidates, FORECAST, n_jobs=1), BATCH),
        "outage": lambda: timed(
            lambda: udpsa.assess(net, farm, FORECAST, nminus1_cases=outages, n_jobs=1), OUTAGES + 1
        ),
        "dense": lambda: in_runpp(lambda: dense_s(net, farm, calls)),
        "plain": lambda: in_runpp(lambda: plain_s(net, dataclasses.replace(candidates[0], converter=STATED))),
    }
    for way in parts or ways:
        with contextlib.suppress(udpsa.ModelError):
            found[way] = ways[way]()
        if way == "stated":
            found["peak MB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return found
