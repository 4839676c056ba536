"""The certificate of a model under a forecast."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from udpsa_pandapower.assumptions import Assumption, tagged
from udpsa_pandapower.certificate.evidence import Evidence, Examiner
from udpsa_pandapower.certificate.hidden import HiddenModel, Relay
from udpsa_pandapower.certificate.one_plant import OnePlant
from udpsa_pandapower.certificate.plants.method import ManyPlants
from udpsa_pandapower.certificate.plants.unknowns import seen_through, unknowns_of
from udpsa_pandapower.certificate.result import Certificate, Diagnosis, ExaminedPoint
from udpsa_pandapower.certificate.risk import Risk
from udpsa_pandapower.certificate.settings import DEFAULT_RESOLUTION, Settings, require_forecast
from udpsa_pandapower.chaos.split import empirical_split
from udpsa_pandapower.forecast.ensemble import EXACT_MEAN_NOTE, Ensemble
from udpsa_pandapower.stability.margin import Criteria
from udpsa_pandapower.stability.model import Model
from udpsa_pandapower.stability.spectrum import ZERO_TOLERANCE

_Result = TypeVar("_Result")


def _diagnosis(certified: bool, found: Evidence, members: int, risk: Risk) -> Diagnosis:
    if certified:
        return "certified"
    if found.passes_with_hope:
        return "undecided"
    if found.p_floor > risk.alpha:
        return "aleatoric"
    return "too_few_members" if members < risk.members_needed else "epistemic"


def _probability(value: float) -> float:
    return min(max(float(value), 0.0), 1.0)


class Certifier:
    """Certifies one model under many forecasts, and calls it only once at each ξ.

    Each certificate equals that of ``certify`` with the same arguments. The model must not change
    in between.
    """

    def __init__(
        self,
        model: Model,
        criteria: Criteria | None = None,
        risk: Risk | None = None,
        sigma_eps: float = 0.01,
        seed: int = 0,
        *,
        method: str = "adaptive",
        resolution: float = DEFAULT_RESOLUTION,
        max_evaluations: int | None = None,
    ) -> None:
        self._settings = Settings.checked(
            criteria, risk, sigma_eps, seed, method, resolution, max_evaluations
        )
        self._take(model)

    def _take(self, model: Model) -> None:
        self.model = model
        """As given; or, once a function has shown that it wraps another, with that one's unknowns."""
        self._unknowns = unknowns = unknowns_of(model)
        self._points: dict[object, ExaminedPoint] = {}
        self._method: OnePlant | ManyPlants
        if unknowns is not None and unknowns.varying:
            self._method = ManyPlants(unknowns, self._settings)
        else:
            self._method = OnePlant(unknowns.plant() if unknowns else model, self._settings)

    def _seeing_through(self, work: Callable[[], _Result]) -> _Result:
        try:
            return work()
        except HiddenModel as error:
            if self._unknowns is not None or isinstance(self.model, Relay):
                raise
            self._take(seen_through(self.model, error.inner))
        return work()

    @classmethod
    def under(cls, model: Model, settings: Settings) -> "Certifier":
        return cls(model, **vars(settings))

    @property
    def calls(self) -> int:
        """How often the model has been called, over all forecasts and plants."""
        return self._method.calls

    def passes(self, forecast: Ensemble) -> bool:
        """The verdict alone, for searches. Unknown plants are examined only until one too many has failed."""
        if isinstance(self._method, ManyPlants):
            return not self.refutes(forecast) and self._method.tester.trial(forecast, hasty=True).passed
        return self.certify(forecast).conservative

    def refutes(self, forecast: Ensemble, cleared: set[int] | None = None) -> bool:
        """Whether one call a plant, in high wind, leads to enough unsafe pairs to rule a certificate out.

        It skips the pairs whose numbers are in ``cleared``, and adds those that it finds no fault with.
        """
        cleared = set() if cleared is None else cleared
        return isinstance(self._method, ManyPlants) and self._method.tester.refutes(forecast, cleared)

    def passed(self, forecast: Ensemble) -> Certificate | None:
        """The certificate, if it is granted."""
        if isinstance(self._method, ManyPlants) and not self.passes(forecast):
            return None
        certificate = self.certify(forecast)
        return certificate if certificate.conservative else None

    def plant_of(self, certificate: Certificate) -> Model:
        """The model whose ``points`` and ``binding`` mode one of its certificates shows."""
        return self._method.model(certificate.plants.shown if certificate.plants else 0)

    def _notes(self, forecast: Ensemble, found: Evidence, examiner: Examiner) -> Iterator[str]:
        if zeros := max(examiner.known[place].structural_zeros for place in found.examined):
            yield Assumption(
                f"Up to {zeros} eigenvalue(s) within {ZERO_TOLERANCE:g} 1/s of zero were not judged.",
                "method",
            )
        yield from forecast.assumptions
        if forecast.members > 1 and (forecast.means == forecast.means[0]).all():
            yield EXACT_MEAN_NOTE
        if forecast.cap_pu < 1:
            yield Assumption(
                f"The output was capped at {forecast.cap_pu:g} pu. Every unit that follows this forecast "
                "must keep to that, modelled neighbours included.",
                "forecast",
                flatters=True,
                lifted_by="cap_pu",
            )
        yield from tagged(found.assumptions, "method")

    def certify(self, forecast: Ensemble) -> Certificate:
        require_forecast(forecast)
        found, examiner, model_notes = self._seeing_through(lambda: self._method.examine(forecast))
        risk, members = self._settings.risk, len(found.p_a)
        p_a = np.array(found.p_a)
        p_a.flags.writeable = False
        p_pred, safe = float(p_a.mean()), int(np.count_nonzero(p_a <= risk.alpha))
        bound = found.bound(risk)
        certified = bound >= 1 - risk.beta
        split = empirical_split(found.mean, found.variance)

        points = self._points if found.plants is None else {}
        for place in found.examined:
            if place not in points:
                points[place] = ExaminedPoint.of(place, examiner.known[place])
        operable = [points[place] for place in found.likely if points[place].eigenvalue is not None]
        binding = min(operable, key=lambda point: point.g, default=None)
        leading = examiner.known[binding.xi].leading_states() if binding else ()
        stated = self._unknowns.notes if self._unknowns else ()
        return Certificate(
            diagnosis=_diagnosis(certified, found, forecast.members, risk),
            conservative=certified,
            optimistic=p_pred <= risk.alpha,
            p_pred=p_pred,
            p_floor=found.p_floor,
            members=members,
            safe_members=safe,
            lower_bound=bound,
            confidence=_probability(1 - risk.gamma - members * found.beta_r),
            p_unstable=_probability(found.p_unstable),
            p_no_operating_point=_probability(found.p_no_operating_point),
            p_unresolved=_probability(found.p_unresolved),
            mean_margin=float(found.mean.mean()),
            au=split.au,
            eu=split.eu,
            tu=split.tu,
            var_v=split.var_v,
            unstable_share=_probability(found.unstable_share),
            e_loo=found.e_loo,
            e_sur=found.e_sur,
            evaluations=found.calls or len(found.examined),
            method=self._settings.method,
            sigma_eps=self._settings.sigma_eps,
            seed=self._settings.seed,
            resolution=self._settings.resolution,
            criteria=self._settings.criteria,
            risk=risk,
            binding=binding,
            binding_participation=leading,
            au_shares=found.au_shares,
            eu_shares=found.eu_shares,
            assumptions=tagged((*stated, *model_notes, *self._notes(forecast, found, examiner))),
            doubts=found.doubts,
            basis=self._unknowns.basis if self._unknowns else "stated",
            eu_sources=found.eu_sources,
            plants=found.plants,
            p_a=p_a,
            forecast=forecast,
            points=tuple(points[place] for place in found.examined),
        )


def certify(
    model: Model,
    forecast: Ensemble,
    criteria: Criteria | None = None,
    risk: Risk | None = None,
    sigma_eps: float = 0.01,
    seed: int = 0,
    *,
    method: str = "adaptive",
    resolution: float = DEFAULT_RESOLUTION,
    max_evaluations: int | None = None,
) -> Certificate:
    """Certify that ``model``, any callable ξ → A, is adequately damped under ``forecast``.

    ``sigma_eps`` is the standard deviation of the noise on the margin. ``method="paper"`` runs the
    paper's Algorithm 1. ``resolution`` is the widest gap in pu between examined points where one
    farm's forecast has mass. What ``max_evaluations`` calls leave unresolved counts as failure.
    A model with unknowns gives each member a plant of its own, drawn by ``seed``.
    """
    settings = Settings.checked(criteria, risk, sigma_eps, seed, method, resolution, max_evaluations)
    return Certifier.under(model, settings).certify(forecast)
