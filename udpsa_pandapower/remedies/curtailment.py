"""The highest cap on the output that certifies, and what it costs."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from udpsa_pandapower._arrays import Bools, Floats
from udpsa_pandapower._checks import number
from udpsa_pandapower.certificate.certify import Certifier
from udpsa_pandapower.certificate.result import Certificate
from udpsa_pandapower.certificate.risk import Risk
from udpsa_pandapower.certificate.settings import DEFAULT_RESOLUTION, Settings, require_forecast
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.forecast.ensemble import Ensemble
from udpsa_pandapower.grid.tables import rows_text
from udpsa_pandapower.remedies.plant import grid_model_in
from udpsa_pandapower.remedies.posterior import thinned
from udpsa_pandapower.remedies.remedy import Remedy
from udpsa_pandapower.remedies.search import first_certified
from udpsa_pandapower.remedies.terms import CLEAR_FAILURE
from udpsa_pandapower.stability.margin import Criteria
from udpsa_pandapower.stability.model import Model

if TYPE_CHECKING:
    import pandas as pd

CAP_STEP = 0.005
COSTLY_CAP_STEP = 0.05
_GERMS = np.linspace(-6, 6, 1201)


def caps_below(top: float, step: float) -> Floats:
    return np.append(top, np.round(np.arange(math.ceil(top / step - 1e-9))[::-1] * step, 3))


def _futile(cert: Certificate, caps: Floats) -> Bools:
    """A cap gathers all higher wind at itself, so where the margin fails it can only add risk."""
    xi, g = np.array(sorted((point.xi, point.g) for point in cert.points)).T
    fails = g < -CLEAR_FAILURE * cert.sigma_eps
    cell = np.searchsorted(xi, caps).clip(1, len(xi) - 1)
    examined = (caps >= xi[0]) & (caps <= xi[-1]) & (xi[cell] - xi[cell - 1] <= cert.resolution + 1e-9)
    return examined & fails[cell - 1] & fails[cell]


def cap_step_back(cap: float) -> float:
    return round(cap + CAP_STEP, 9)


def tidy_cap(cap: float) -> float:
    return round(cap, 3)


def highest_cap(certifier: Certifier, cert: Certificate) -> tuple[float, Certificate] | None:
    """``cert`` is the certifier's for the forecast as it stands."""
    forecast = cert.forecast
    if forecast.members < cert.risk.members_needed:
        return None

    def trial(cap: float) -> Certificate | None:
        if cap == forecast.cap_pu:
            return cert if cert.conservative else None
        return certifier.passed(forecast.capped(cap))

    quick = forecast.dimension == 1 and cert.method == "adaptive" and cert.plants is None
    caps = caps_below(forecast.cap_pu, CAP_STEP if quick else COSTLY_CAP_STEP)
    futile = set(caps[1:][_futile(cert, caps[1:])].tolist()) if quick else set()
    return first_certified(
        lambda cap: None if cap in futile else trial(cap), caps.tolist(), cap_step_back, tidy_cap
    )


def curtailment_limit(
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
) -> float | None:
    """The highest cap in pu for which ``forecast.capped(cap)`` certifies; ``None`` if there is none.

    Where no curtailment is needed it is 1, or the cap that the forecast already has. A lower cap need
    not certify. The cap holds for every farm of the model, and for its modelled neighbours.
    """
    settings = Settings.checked(criteria, risk, sigma_eps, seed, method, resolution, max_evaluations)
    certifier = Certifier.under(model, settings)
    found = highest_cap(certifier, certifier.certify(forecast))
    return found and found[0]


def _losses_pu(forecast: Ensemble, cap_pu: float) -> Floats:
    weights = np.exp(-(_GERMS**2) / 2)
    losses = []
    for farm in map(thinned, map(forecast.marginal, range(forecast.dimension))):
        losses.append(np.maximum(farm.germ_map(_GERMS) - cap_pu, 0).mean(axis=0) @ weights / weights.sum())
    return np.array(losses)


def curtailment_loss(forecast: Ensemble, cap_pu: float, rated_mw: float | Sequence[float] = 1.0) -> float:
    """The expected power that a cap spills: in MW, or in pu without a rating. Farms' losses add up."""
    require_forecast(forecast)
    ratings = [number("rated_mw", each, above=0) for each in np.atleast_1d(rated_mw).tolist()]
    if forecast.dimension > 1 and len(ratings) not in (1, forecast.dimension):
        raise InputError(f"there are {len(ratings)} ratings for {forecast.dimension} farms")
    return float((_losses_pu(forecast, number("cap_pu", cap_pu, at_least=0, at_most=1)) * ratings).sum())


def ratings_mw(model: Model, rated_mw: float | None) -> list[float]:
    """Of the model's own farms; none if they are unknown."""
    if (grid := grid_model_in(model)) is not None:
        return list(grid.ratings_mw)
    return [] if rated_mw is None else [number("rated_mw", rated_mw, above=0)]


def cap_figures(forecast: Ensemble, cap_pu: float | None, ratings: Sequence[float]) -> dict[str, Any]:
    if cap_pu is None:
        return {}
    figures = {"cap_pu": cap_pu, "expected_loss_pu": float(_losses_pu(forecast, cap_pu).mean())}
    if ratings:
        each = np.broadcast_to(ratings, max(len(ratings), forecast.dimension)).tolist()
        loss_mw = curtailment_loss(forecast, cap_pu, each)
        figures.update(
            cap_mw=cap_pu * sum(each), expected_loss_mw=loss_mw, expected_loss_pu=loss_mw / sum(each)
        )
    return figures


def curtailment_schedule(
    model: Model,
    forecasts: Mapping[Hashable, Ensemble] | Sequence[Ensemble],
    criteria: Criteria | None = None,
    risk: Risk | None = None,
    sigma_eps: float = 0.01,
    seed: int = 0,
    *,
    rated_mw: float | None = None,
    method: str = "adaptive",
    resolution: float = DEFAULT_RESOLUTION,
    max_evaluations: int | None = None,
) -> "pd.DataFrame":
    """``curtailment_limit`` for each time's forecast, a row each; the model is called once at each ξ.

    ``diagnosis`` and ``p_pred`` are without the cap. The cap and its loss are NaN where no cap
    certifies. A model that is not from ``linearise`` needs ``rated_mw`` for the columns in MW.
    """
    import pandas as pd

    if isinstance(forecasts, Sequence):
        forecasts = dict(enumerate(forecasts))
    if not hasattr(forecasts, "items") or not len(forecasts):
        raise InputError("forecasts must be a dict from time to forecast, or a list of them, and not empty")
    settings = Settings.checked(criteria, risk, sigma_eps, seed, method, resolution, max_evaluations)
    certifier, ratings = Certifier.under(model, settings), ratings_mw(model, rated_mw)
    rows, notes = [], dict[str, None]()
    for time, forecast in forecasts.items():
        cert = certifier.certify(forecast)
        cap_pu, applied = highest_cap(certifier, cert) or (None, None)
        row = {"time": time, "diagnosis": cert.diagnosis, "p_pred": cert.p_pred}
        row["p_pred_capped"] = applied.p_pred if applied else math.nan
        rows.append(row | cap_figures(forecast, cap_pu, ratings))
        notes.update(dict.fromkeys((applied or cert).assumptions))
    figures = ["cap_pu", "cap_mw", "expected_loss_pu", "expected_loss_mw", "p_pred_capped"]
    table = pd.DataFrame(rows, columns=["time", "diagnosis", "p_pred", *figures])
    if neighbours := neighbour_labels(model):
        notes = {f"Each cap must also hold for the neighbours: {rows_text('', neighbours, 8)}.": None} | notes
    table.attrs = {"format": "udpsa-curtailment", "format_version": 1, "assumptions": tuple(notes)}
    return table


def neighbour_labels(model: Model) -> tuple[str, ...]:
    grid = grid_model_in(model)
    return (
        tuple(unit.label for unit in grid.units if unit.role == "neighbour" and unit.wind_mw) if grid else ()
    )


@dataclass(frozen=True, kw_only=True)
class Curtailment(Remedy):
    """The loss is that of the model's own farms; ``also_capped`` names the neighbours that share the cap."""

    kind: ClassVar[str] = "curtailment"
    title: ClassVar[str] = "Curtailment"
    cap_pu: float | None = None
    cap_mw: float | None = None
    expected_loss_pu: float | None = None
    expected_loss_mw: float | None = None
    also_capped: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        if self.cap_pu is None:
            return "No cap on the output certifies, down to zero."
        cap, loss = f"{self.cap_pu:g} pu", f"{self.expected_loss_pu:.3g} pu"
        if self.cap_mw is not None:
            # Rounded down, since a higher cap was not certified.
            digits = 3 - math.floor(math.log10(self.cap_mw or 1))
            cap += f" ({math.floor(round(self.cap_mw * 10**digits, 6)) / 10**digits:g} MW)"
            loss = f"{self.expected_loss_mw:.3g} MW"
        text = f"Cap the output at {cap}. The expected loss is {loss}."
        if self.also_capped:
            text += f" The neighbours ({rows_text('', self.also_capped, 8)}) must keep to the same cap in pu."
        return text
