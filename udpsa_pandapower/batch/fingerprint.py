"""Digests of a batch's inputs, by which a checkpoint or a kept model is known to be still valid."""

import functools
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from udpsa_pandapower._version import __version__
from udpsa_pandapower.batch.forecasts import Timeline
from udpsa_pandapower.batch.plan import Plan
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.external.python.fingerprint import fingerprint
from udpsa_pandapower.grid.case import GridCase
from udpsa_pandapower.studies.single import versions

_NOT_INPUT = ("converged", "OPF_converged", "udpsa", "std_types")


@functools.cache
def release() -> str:
    """This package's version, code and data: two checkouts of one version may compute different rows."""
    root = Path(__file__).parents[1]
    files = sorted([*root.rglob("*.py"), *root.rglob("*.toml")], key=lambda file: file.parts)
    code = [file.read_text(encoding="utf-8") for file in files if file.parent.name not in ("cli", "report")]
    return f"{__version__} ({fingerprint(code)[:12]})"


def net_inputs(grid: GridCase) -> dict[str, Any]:
    """The net without what a power flow leaves in it, or does not read."""
    inputs = {}
    for key in sorted(grid.net):
        value = grid.net[key]
        if isinstance(value, pd.DataFrame):
            if value.empty:
                continue
            idle = key == "controller" and not grid.settings.get("run_control")
            value = value[["in_service"] if idle else sorted(set(value.columns) - {"geo"}, key=str)]
        if not (key.startswith(("res_", "_")) or key in _NOT_INPUT):
            inputs[key] = value
    return inputs


def _forecast_inputs(timelines: Sequence[Timeline]) -> list[Any]:
    """A law goes by its description, since it may hold caches. What is shared is read once."""
    lines = {id(line): line for line in timelines}
    laws = {id(law): law for line in lines.values() for _, each in line for law in each.laws}
    described = {key: (type(law), law.to_dict()) for key, law in laws.items()}
    read = {
        key: [
            (
                f.means,
                [described[id(law)] for law in f.laws],
                f.correlation,
                f.cap_pu,
                f.assumptions,
                str(time),
            )
            for time, f in line
        ]
        for key, line in lines.items()
    }
    return [read[id(line)] for line in timelines]


def inputs_of(plan: Plan) -> dict[str, str]:
    """A digest of each kind of input, so that a refusal can name what differs."""
    parts = {
        "net": net_inputs(plan.grid),
        "farms": plan.groups,
        "outages": [outage.label for outage in plan.outages],
        "forecast": _forecast_inputs(plan.timelines),
        "settings": (plan.recipe.to_dict(), asdict(plan.grid.options)),
        "versions": (versions(), release()),
    }
    if plan.recipe.uncertain:
        parts["unknowns"] = [each.identity for each in plan.recipe.uncertain.values()]
    digests = {}
    for name, part in parts.items():
        try:
            digests[name] = fingerprint(part)
        except InputError as error:
            raise InputError(f"a checkpoint cannot recognise the batch's {name}: {error}") from error
    return digests
