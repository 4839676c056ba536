"""The remedies that fit a certificate's diagnosis."""

import logging
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, is_dataclass
from typing import Any

from udpsa_pandapower._checks import choice, whole
from udpsa_pandapower._console import prints_anywhere
from udpsa_pandapower.assumptions import assumption_lines
from udpsa_pandapower.certificate.certify import Certifier
from udpsa_pandapower.certificate.plants.unknowns import unknowns_of
from udpsa_pandapower.certificate.result import Certificate
from udpsa_pandapower.certificate.risk import Risk
from udpsa_pandapower.certificate.settings import DEFAULT_RESOLUTION, Settings
from udpsa_pandapower.certificate.summary import verdict_lines
from udpsa_pandapower.converters.parameters import generic_values
from udpsa_pandapower.errors import InputError, ModelError
from udpsa_pandapower.forecast.ensemble import Ensemble
from udpsa_pandapower.grid.unknowns import with_unknowns_of
from udpsa_pandapower.remedies import curtailment, data, plant
from udpsa_pandapower.remedies.find_out import find_out
from udpsa_pandapower.remedies.own_curtailment import own_curtailment
from udpsa_pandapower.remedies.posterior import Outlook
from udpsa_pandapower.remedies.remedy import Remedy, RemedyOptions
from udpsa_pandapower.remedies.terms import Judge
from udpsa_pandapower.stability.margin import Criteria
from udpsa_pandapower.stability.model import Model
from udpsa_pandapower.studies.single import with_farms

FORMAT = "udpsa-advice"
FORMAT_VERSION = 1
KINDS = ("find_out", "members", "data", "curtailment", "own_curtailment", "pll", "condenser", "grid_forming")
_PLANT = ("pll", "condenser", "grid_forming")
_CHANCE_WORTH_NAMING = 0.05
_WIDTH = 100
_BULLETS = textwrap.TextWrapper(_WIDTH, "  - ", "    ", break_on_hyphens=False)

_log = logging.getLogger(__name__)


@dataclass(frozen=True, repr=False)
class Advice:
    """A certificate and the ways to recover it, each enough by itself. ``advice["pll"]`` picks one."""

    certificate: Certificate
    slack: data.Slack
    remedies: tuple[Remedy, ...] = ()
    notes: tuple[str, ...] = ()

    def __getitem__(self, kind: str) -> Any:
        for remedy in self.remedies:
            if remedy.kind == kind:
                return remedy
        raise KeyError(f"no remedy {kind!r} was sought; there are {[each.kind for each in self.remedies]}")

    def __contains__(self, kind: object) -> bool:
        return any(remedy.kind == kind for remedy in self.remedies)

    def __iter__(self) -> Iterator[Remedy]:
        return iter(self.remedies)

    def __repr__(self) -> str:
        found = ", ".join(remedy.kind for remedy in self.remedies if remedy.found)
        return f"Advice({self.certificate.diagnosis}; remedies found: {found or 'none'})"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    @property
    def promise(self) -> str:
        """What holds for the remedies that were found."""
        needed = self.certificate.risk.members_needed
        found = {each.kind for each in self if each.found}
        if self.certificate.forecast.members < needed and found - {"members"}:
            return f"Together with {needed} forecast members, any one of these can recover the certificate"
        return f"{'This' if len(found) == 1 else 'Any one of these'} can recover the certificate"

    @prints_anywhere
    def __str__(self) -> str:
        return self.text()

    def text(self, routine_assumptions: bool = False) -> str:
        cert = self.certificate
        lines = [*map(str, getattr(cert, "farms", ())), *verdict_lines(cert)]
        for heading, items in (
            (f"{self.promise}:", [each for each in self.remedies if each.found]),
            ("Tried without success:", [each for each in self.remedies if not each.found]),
            ("Notes:", self.notes),
        ):
            lines += [heading] if items else []
            for item in items:
                lines += _BULLETS.wrap(str(item).replace(" %", "\xa0%"))
        lines += textwrap.wrap(str(self.slack), _WIDTH)
        lines += assumption_lines(cert.assumptions, routine_assumptions)
        return "\n".join(lines).replace("\xa0%", " %")

    def to_dict(self) -> dict[str, Any]:
        """Everything, as strict JSON."""
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "diagnosis": self.certificate.diagnosis,
            "slack": asdict(self.slack),
            "remedies": [remedy.to_dict() for remedy in self.remedies],
            "notes": list(self.notes),
            "certificate": self.certificate.to_dict(),
        }


class _Adviser:
    """Seeks each kind of remedy for one failed certificate."""

    def __init__(self, model: Model, certifier: Certifier, settings: Settings, failed: Certificate) -> None:
        self.model, self.certifier, self.settings, self.failed = model, certifier, settings, failed
        self.grid, self.unknowns = plant.grid_model_in(model), unknowns_of(certifier.model)
        # With too few members nothing certifies, so the other remedies are sized for just enough.
        self.basis = failed
        if failed.forecast.members < (needed := settings.risk.members_needed) <= data.MAX_ADVISED_MEMBERS:
            self.basis = certifier.certify(data.with_more_members(failed, needed))

    def obstacle(self, kind: str) -> str | None:
        if kind == "own_curtailment" and not curtailment.neighbour_labels(self.model):
            return "The model has no neighbours to leave free."
        if kind == "own_curtailment" and getattr(self.grid, "xi_nodes", None) is not None:
            return "A converter that is a table cannot be capped apart from its neighbours."
        if kind in _PLANT and self.grid is None:
            return "Plant changes need a farm in a pandapower net: the inside of this model is unknown."
        if kind in (*_PLANT, "own_curtailment") and not plant.rebuildable(self.model):
            return "Plant changes need the model as linearise gave it, with nothing wrapped around it."
        if kind == "find_out" and self.failed.plants is None:
            return "The model has no unknowns to find out."
        if (
            kind in ("pll", "grid_forming")
            and self.grid
            and (why := plant.lost_among_unknowns(self.grid, kind))
        ):
            return why
        if kind == "pll" and self.grid is not None and not plant.has_pll(self.grid):
            return "The farm's converter has no parameters pll_kp and pll_ki to retune."
        return None

    def fitting(self) -> list[str]:
        """A hopeless forecast remedy is not worth a line."""
        cert, basis = self.failed, self.basis
        few = cert.forecast.members < cert.risk.members_needed
        kinds = ["members"] if few or cert.safe_members > (1 - cert.risk.beta) * cert.members else []
        if basis.conservative or basis.forecast.members < cert.risk.members_needed:
            return kinds
        if basis.plants:
            is_forecast = basis.plants.ranking[0].name == "forecast"
            kinds = ["find_out", *(["data"] if is_forecast else []), *kinds]
        elif basis.diagnosis == "epistemic" or (
            basis.members > 1
            and Outlook.of(self.certifier, basis).with_unlimited_data() > _CHANCE_WORTH_NAMING
        ):
            kinds.insert(int(few), "data")
        own = [] if self.obstacle("own_curtailment") else ["own_curtailment"]
        return [*kinds, "curtailment", *own, *_PLANT]

    def seek(self, kind: str, options: RemedyOptions, training_size: int | None, mw: list[float]) -> Remedy:
        judge = Judge(self.settings, self.basis.forecast)
        if kind == "find_out":
            assert self.unknowns is not None
            return find_out(self.unknowns, self.basis, judge)
        if kind == "members":
            return data.more_members(self.certifier, self.failed)
        if kind == "data":
            return data.more_data(self.certifier, self.basis, options, training_size)
        if kind == "curtailment":
            cap_pu, applied = curtailment.highest_cap(self.certifier, self.basis) or (None, None)
            figures = curtailment.cap_figures(judge.forecast, cap_pu, mw)
            neighbours = curtailment.neighbour_labels(self.model)
            return curtailment.Curtailment(certificate=applied, also_capped=neighbours, **figures)
        assert self.grid is not None
        if kind == "own_curtailment":
            return own_curtailment(self.grid, judge)
        changes: dict[str, Callable[..., Remedy]] = {
            "pll": plant.retune_pll,
            "condenser": plant.add_condenser,
            "grid_forming": plant.grid_forming_share,
        }
        return changes[kind](self.grid, judge, options)

    def caveats(self, found: Sequence[Remedy], options: RemedyOptions) -> Iterator[str]:
        if self.basis is not self.failed and any(remedy.kind != "members" for remedy in found):
            yield (
                f"Each remedy also takes {self.basis.forecast.members} forecast members, and was sized for "
                f"that many spread like the present {self.failed.forecast.members}."
            )
        if any(remedy.kind in _PLANT for remedy in found) and curtailment.neighbour_labels(self.model):
            yield "Plant changes are to the farm only; its neighbours keep their converters."
        if any(remedy.kind not in ("find_out", "members", "data") for remedy in found):
            yield "These only just certify. Add a margin and certify again, since more is not always safer."
        units = {"condenser": options.condenser, "grid_forming": options.grid_forming}
        added = (units[remedy.kind] for remedy in found if remedy.kind in units)
        if generic := [type(unit).__name__ for unit in added if is_dataclass(unit) and generic_values(unit)]:
            yield f"Sized with generic parameters, not a vendor's: {', '.join(generic)}."


def advise(
    model: Model,
    forecast: Ensemble,
    criteria: Criteria | None = None,
    risk: Risk | None = None,
    sigma_eps: float = 0.01,
    seed: int = 0,
    *,
    remedies: Sequence[str] | None = None,
    options: RemedyOptions | None = None,
    training_size: int | None = None,
    rated_mw: float | None = None,
    method: str = "adaptive",
    resolution: float = DEFAULT_RESOLUTION,
    max_evaluations: int | None = None,
    uncertain: Mapping[str, Any] | None = None,
) -> Advice:
    """Certify, and if that fails, find the least of each remedy that certifies when applied.

    ``remedies`` defaults to those that fit the diagnosis, among "find_out", "members", "data",
    "curtailment", "own_curtailment", "pll", "condenser" and "grid_forming". ``training_size`` turns
    factors of data into samples. A model that is not from ``linearise`` needs ``rated_mw`` for figures
    in MW. A remedy must hold for all the unknowns; ``uncertain`` adds to those of ``linearise``.
    """
    if not isinstance(remedies, Iterable | None):
        raise InputError(f"remedies must be a list of names among {', '.join(KINDS)}, not {remedies!r}")
    asked = None if remedies is None else [remedies] if isinstance(remedies, str) else list(remedies)
    for kind in asked or ():
        choice("remedy", kind, KINDS)
    options = RemedyOptions() if options is None else options
    if not isinstance(options, RemedyOptions):
        raise InputError(f"options must be a RemedyOptions, not {type(options).__name__}")
    if training_size is not None:
        training_size = whole("training_size", training_size, at_least=1)
    settings = Settings.checked(criteria, risk, sigma_eps, seed, method, resolution, max_evaluations)
    if uncertain:
        if (nominal := plant.grid_model_in(model)) is None or not plant.rebuildable(model):
            raise InputError(
                "uncertain needs the model as linearise gave it; for another, use UncertainModel"
            )
        model = with_unknowns_of(nominal, nominal.varied(), uncertain)
    ratings, certifier = curtailment.ratings_mw(model, rated_mw), Certifier.under(model, settings)
    cert = certifier.certify(forecast)
    if (grid := plant.grid_model_in(model)) is not None:
        cert = with_farms(cert, grid, certifier.plant_of(cert))
    if cert.conservative:
        return Advice(cert, data.Slack.of(cert), notes=("No remedy is needed.",))

    adviser, tried, notes = _Adviser(model, certifier, settings, cert), [], []
    for kind in adviser.fitting() if asked is None else dict.fromkeys(asked):
        if obstacle := adviser.obstacle(kind):
            notes.append(obstacle)
            continue
        _log.debug("seeking the remedy '%s'", kind)
        try:
            tried.append(adviser.seek(kind, options, training_size, ratings))
        except ModelError as error:
            notes.append(f"The remedy '{kind}' could not be worked out: {error}")
    notes += adviser.caveats([remedy for remedy in tried if remedy.found], options)
    return Advice(cert, data.Slack.of(cert), tuple(tried), tuple(dict.fromkeys(notes)))
