"""One certificate for a farm in a net, and the net's table of results."""

import contextlib
import functools
import importlib.metadata
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
from scipy.special import ndtri

from udpsa_pandapower._version import __version__
from udpsa_pandapower.certificate.certify import Certifier
from udpsa_pandapower.certificate.lattice import Lattice
from udpsa_pandapower.certificate.plants.words import rests_on
from udpsa_pandapower.certificate.result import Certificate
from udpsa_pandapower.certificate.risk import Risk
from udpsa_pandapower.certificate.settings import DEFAULT_RESOLUTION, Settings, require_forecast
from udpsa_pandapower.errors import InputError, NoOperatingPoint
from udpsa_pandapower.external.scans.view import ScanView, view_of
from udpsa_pandapower.forecast.ensemble import Ensemble
from udpsa_pandapower.grid.blame import NetView, blame, net_view, ranges
from udpsa_pandapower.grid.model import GridModel, linearise
from udpsa_pandapower.grid.options import GridOptions, Network
from udpsa_pandapower.grid.tables import Net, rows_text
from udpsa_pandapower.grid.units.farm import WindFarm
from udpsa_pandapower.stability.margin import Criteria

DEFAULT_NEIGHBOURS: int | None = None
_NAMED = 4
_LISTS = ("far_modes", "voltage_range_pu", "current_range_pu", "limits_met")
_REAL_MASS = 1e-3
IDEAL_SCR = 1e9
"""Stands for the infinite SCR at an ideal source, since JSON has no infinity."""


@dataclass(frozen=True)
class FarmFacts:
    """A farm's place and grid strength. ``table`` is "sgen", "gen", "behind_bus", or "bus" for a new farm.

    A plant of several ``rows`` has its first row's index, and its connection point's bus and strength.
    """

    table: str
    element: int
    name: str
    bus: int
    rated_mw: float
    scr: float
    multi_infeed_scr: float
    neighbours: int
    left_out_share: float
    """The unmodelled converters' share of the multi-infeed sum."""
    wscr: float | None = None
    gscr: float | None = None
    rows: int = 1

    def __str__(self) -> str:
        name = f" ({self.name})" if self.name else ""
        scr, multi = ("infinite" if x == IDEAL_SCR else f"{x:.3g}" for x in (self.scr, self.multi_infeed_scr))
        place = f"New farm{name}" if self.table == "bus" else f"{self.table} {self.element}{name}"
        if self.rows > 1 or self.table == "behind_bus":
            place = f"Plant of {self.rows} row(s){name}"
        text = f"{place} at bus {self.bus}: {self.rated_mw:g} MW, SCR {scr}, multi-infeed SCR {multi}"
        wider = (("WSCR", self.wscr), ("gSCR", self.gscr))
        return text + "".join(f", {name} {value:.3g}" for name, value in wider if value and value < IDEAL_SCR)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GridCertificate(Certificate):
    """A certificate that also says which farms it is for, and how they were modelled."""

    farms: tuple[FarmFacts, ...] = ()
    neighbours: tuple[str, ...] = ()
    inputs: dict[str, Any]
    """The net's name, the farms, the options and the versions, as strict JSON."""
    participants: tuple[tuple[str, float], ...] = ()
    """Each unit's share in the binding mode, largest first."""
    is_there_without_farm: bool = False
    """Whether the binding mode misses the criteria with the farms switched off too."""
    far_modes: tuple[str, ...] = ()
    """Poor modes that are confined to a far region, and do not count."""
    voltage_range_pu: tuple[float, float] | None = None
    current_range_pu: tuple[float, float] | None = None
    """At the farms' terminals, where the forecast has mass and there is an operating point."""
    limits_met: tuple[str, ...] = ()
    scan_view: ScanView | None = None
    """For the plots of a scan. It is not saved."""
    net_view: NetView | None = None
    """For the drawing of who takes part. It is not saved."""

    @property
    def wscr(self) -> float | None:
        return min((farm.wscr for farm in self.farms if farm.wscr is not None), default=None)

    @property
    def gscr(self) -> float | None:
        return self.farms[0].gscr

    @property
    def participants_text(self) -> str:
        named = ", ".join(
            f"{unit} {share:.0%}" for unit, share in self.participants[:_NAMED] if share >= 0.005
        )
        rest = self.participants[_NAMED:]
        share = sum(share for _, share in rest)
        return named + (f", and {len(rest)} more with {share:.0%}" if share >= 0.005 else "")

    def findings(self) -> Iterator[tuple[str, str]]:
        """Labels and texts: who is to blame, and where the farms ran."""
        if len(self.participants) > 1:
            yield "Units in binding mode", self.participants_text
        if self.is_there_without_farm:
            yield "", "This mode is there without the farm, and misses the criteria then too."
        if self.voltage_range_pu and self.current_range_pu:
            spans = (
                "{:.3f} to {:.3f} pu".format(*each) for each in (self.voltage_range_pu, self.current_range_pu)
            )
            yield "At the terminal", "voltage {}, current {}".format(*spans)
        yield from (("Limit met", text) for text in self.limits_met)
        yield from (("Elsewhere", text) for text in self.far_modes)
        yield from (("Plant", note) for note in self.assumptions if note.kind == "plant")

    @property
    def scr(self) -> float:
        """The lowest among the farms."""
        return min(farm.scr for farm in self.farms)

    @property
    def multi_infeed_scr(self) -> float:
        return min(farm.multi_infeed_scr for farm in self.farms)

    def text(self, routine_assumptions: bool = False) -> str:
        lines = super().text(routine_assumptions).split("\n")
        after = [at for at, line in enumerate(lines) if line.startswith(("  Safe members", "  Binding mode"))]
        end = next(at for at in range(after[-1] + 1, len(lines)) if not lines[at].startswith(" " * 25))
        found = [
            line
            for label, text in self.findings()
            for line in textwrap.wrap(text, 100, initial_indent=f"  {label:<23}", subsequent_indent=" " * 25)
        ]
        farms = [
            f"{farm}; judged {rests_on(self)}" if farm is self.farms[0] else str(farm) for farm in self.farms
        ]
        return "\n".join([*farms, *lines[:end], *found, *lines[end:]])

    def to_rows(self) -> list[dict[str, Any]]:
        """The rows of ``net.res_udpsa``: one a farm."""
        shared = self.to_row() | {
            "participants": self.participants_text,
            "assumptions": "\n".join(self.assumptions),
        }
        return [vars(farm) | shared for farm in self.farms]

    def to_dict(self) -> dict[str, Any]:
        farms = [asdict(farm) for farm in self.farms]
        return super().to_dict() | {
            "farms": farms,
            "neighbours": list(self.neighbours),
            "inputs": self.inputs,
            "participants": [list(each) for each in self.participants],
            "is_there_without_farm": self.is_there_without_farm,
            **{name: None if (each := getattr(self, name)) is None else list(each) for name in _LISTS},
        }

    @classmethod
    def extending(cls, certificate: Certificate, **added: Any) -> "GridCertificate":
        return cls(**{each.name: getattr(certificate, each.name) for each in fields(Certificate)}, **added)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "GridCertificate":
        certificate = Certificate.from_dict(data)
        try:
            farms = tuple(FarmFacts(**farm) for farm in data["farms"])
            return cls.extending(
                certificate,
                farms=farms,
                neighbours=tuple(data["neighbours"]),
                inputs=data["inputs"],
                participants=tuple((str(unit), float(share)) for unit, share in data.get("participants", ())),
                is_there_without_farm=data.get("is_there_without_farm") is True,
                **{name: tuple(data[name]) for name in _LISTS if data.get(name) is not None},
            )
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"the certificate does not describe its farms: {error}") from error


@functools.cache
def versions() -> dict[str, str]:
    packages = ("pandapower", "numpy", "scipy", "scikit-learn")
    return {"udpsa-pandapower": __version__} | {name: importlib.metadata.version(name) for name in packages}


def farm_facts(model: GridModel) -> tuple[FarmFacts, ...]:
    setting, facts = model.site.setting, []
    for number, (farm, strength) in enumerate(zip(model.farms, model.strengths, strict=True)):
        members, point = setting.members[number], setting.points[number]
        first = setting.units[members[0]]
        name = farm.name or (first.name if len(members) == 1 else "")
        scr, multi, wscr, gscr = np.fmin(
            [strength.scr, strength.multi_infeed_scr, strength.wscr, strength.gscr], IDEAL_SCR
        ).tolist()
        place = (
            farm.table,
            farm.index,
            name,
            int(first.bus if point is None else point[1]),
            float(model.ratings_mw[number]),
        )
        facts.append(
            FarmFacts(
                *place, scr, multi, len(model.neighbours), strength.left_out_share, wscr, gscr, len(members)
            )
        )
    return tuple(facts)


def _with_mass(certificate: Certificate, model: GridModel) -> list[Any]:
    """The ξ that were examined or skipped as plain, but not in the forecast's far tails."""
    points, forecast = list(certificate.points), certificate.forecast
    if forecast.dimension > 1 or not points:
        return [point.xi for point in points[:: max(len(points) // 20, 1)] if point.has_operating_point]
    ends = forecast.with_means(np.array([forecast.means.min(), forecast.means.max()]))
    low, high = np.diagonal(ends.germ_map(ndtri(np.array([_REAL_MASS, 1 - _REAL_MASS]))))
    middle = min(points, key=lambda point: abs(point.xi - (low + high) / 2))
    inside = [point for point in points if low <= point.xi <= high] or [middle]
    places = [point.xi for point in inside if point.has_operating_point]
    if certificate.plants is None and model.skips_plain_stretches(certificate.criteria):
        nodes = Lattice(certificate.resolution).nodes
        nodes = nodes[(low <= nodes) & (nodes <= high)].tolist()
        places += nodes[:1] + nodes[-1:]
    return places


def _findings(certificate: Certificate, model: GridModel) -> dict[str, Any]:
    found, mode = ranges(model, _with_mass(certificate, model)), certificate.binding
    limits = [f"{rows_text('', found.at_q_limits)}: at a Q limit"] if found.at_q_limits else []
    if certificate.p_no_operating_point >= 1e-6:
        beyond = [point for point in certificate.points if point.cause and not point.doubt]
        mean = certificate.forecast.means.mean(axis=0)
        limits += [min(beyond, key=lambda point: np.abs(point.xi - mean).sum()).cause] if beyond else []
    findings = {
        "voltage_range_pu": found.voltage_pu,
        "current_range_pu": found.current_pu,
        "limits_met": tuple(limits),
    }
    if mode is not None and mode.eigenvalue is not None:
        # A model that wraps this one may run where it does not.
        with contextlib.suppress(NoOperatingPoint):
            findings |= vars(blame(model, mode.xi, mode.eigenvalue, certificate.criteria))
    return findings


def converter_text(farm: WindFarm) -> str:
    return "generic plants" if farm.is_generic else repr(farm.converter)


def farm_text(farm: WindFarm) -> str:
    return repr(farm).replace(repr(farm.converter), converter_text(farm), 1)


def _shown_plant(certificate: Certificate, model: GridModel) -> object:
    if not (unknowns := model.unknowns):
        return model
    if certificate.plants is None:
        return model if unknowns.varying else unknowns.plant()
    return unknowns.plant(unknowns.draw(certificate.plants.shown + 1, certificate.seed)[-1].tolist())


def with_farms(certificate: Certificate, model: GridModel, plant: object = None) -> GridCertificate:
    """The certificate of ``model``, with its farms' facts. ``plant`` is ``Certifier.plant_of`` it."""
    plant = plant if isinstance(plant, GridModel) else _shown_plant(certificate, model)
    shown = plant if isinstance(plant, GridModel) else model
    inputs = {
        "net": str(model.case.net.name or ""),
        "network": model.network,
        "options": repr(model.case.options),
        "farms": [farm_text(farm) if certificate.basis == "generic" else repr(farm) for farm in model.farms],
        "versions": dict(versions()),
    }
    neighbours = tuple(each.label for each in model.neighbours)
    return GridCertificate.extending(
        certificate,
        farms=farm_facts(model),
        neighbours=neighbours,
        inputs=inputs,
        net_view=net_view(model),
        scan_view=view_of(shown, certificate.binding.xi if certificate.binding else None),
        **_findings(certificate, shown) if shown is plant else {},
    )


def write_results(net: Net, certificate: GridCertificate) -> None:
    import pandas as pd

    net["res_udpsa"] = pd.DataFrame(certificate.to_rows())


def run_certification(
    net: Net,
    farm: WindFarm | Sequence[WindFarm],
    forecast: Ensemble,
    criteria: Criteria | None = None,
    risk: Risk | None = None,
    sigma_eps: float = 0.01,
    seed: int = 0,
    *,
    network: Network = "dynamic",
    options: GridOptions | None = None,
    neighbours: int | None = DEFAULT_NEIGHBOURS,
    method: str = "adaptive",
    resolution: float = DEFAULT_RESOLUTION,
    max_evaluations: int | None = None,
    uncertain: Mapping[str, Any] | None = None,
) -> GridCertificate:
    """``linearise`` and ``certify``; the result replaces ``net.res_udpsa``, and nothing else changes.

    Several farms share a one-farm forecast, or each has its own in a joint one. Every other converter
    is modelled, unless ``neighbours`` caps them. A later ``runpp`` does not refresh the table.
    ``uncertain`` gives ranges or distributions by name, as in ``{"grid_strength": (0.8, 1.2)}``.
    """
    require_forecast(forecast)
    settings = Settings.checked(criteria, risk, sigma_eps, seed, method, resolution, max_evaluations)
    model = linearise(net, farm, network, options, neighbours=neighbours, uncertain=uncertain)
    certifier = Certifier.under(model, settings)
    found = certifier.certify(forecast)
    certificate = with_farms(found, model, certifier.plant_of(found))
    write_results(net, certificate)
    return certificate
