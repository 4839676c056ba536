"""The spectral form of the variance split, for a model and a forecast."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower._checks import whole
from udpsa_pandapower.assumptions import Assumption
from udpsa_pandapower.certificate.adaptive import AdaptiveMethod
from udpsa_pandapower.certificate.evidence import Examiner
from udpsa_pandapower.certificate.hidden import has_unknowns, listening
from udpsa_pandapower.certificate.plants.inputs import Drawn
from udpsa_pandapower.certificate.plants.unknowns import unknowns_of
from udpsa_pandapower.certificate.settings import Settings, require_forecast
from udpsa_pandapower.chaos.spectral import SpectralSplit, project
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.forecast.ensemble import Ensemble
from udpsa_pandapower.stability.margin import Criteria
from udpsa_pandapower.stability.model import Model

_MAX_ORDER = 16
_ONE_PLANT = Assumption(
    "This is the split of one nominal plant, so its EU is the forecast's alone. A certificate has the EU of "
    "all the unknowns, and their shares in eu_sources.",
    "method",
    flatters=True,
    lifted_by="converter",
)


def _discretised(posterior: Any) -> tuple[Floats, Floats]:
    """Gauss-Hermite nodes through the quantile function: exact for a Gaussian, and sound for any law."""
    if not hasattr(posterior, "ppf"):
        raise InputError(
            "posterior must be a scipy or chaospy distribution, such as scipy.stats.norm(0.7, 0.02)"
        )
    germs, weights = hermegauss(64)
    kept = np.abs(germs) < 7.9  # further out the cdf rounds to 1
    return np.asarray(posterior.ppf(ndtr(germs[kept])), dtype=float), weights[kept] / weights[kept].sum()


def spectral_split(
    model: Model,
    forecast: Ensemble,
    criteria: Criteria | None = None,
    *,
    germ_order: int = 10,
    posterior_order: int = 6,
    posterior: Any = None,
) -> SpectralSplit:
    """The d-PCE of one farm's margin, and AU, EU, TU and Var(v) from its coefficients.

    The basis in φ is orthonormal to the forecast's members, or to ``posterior``, a scipy or chaospy
    distribution of the mean that takes their place. Of a model with unknowns it takes the nominal plant,
    with ranges at their medians, and says so in ``assumptions``.
    """
    require_forecast(forecast)
    orders = (
        whole("germ_order", germ_order, at_least=1, at_most=_MAX_ORDER),
        whole("posterior_order", posterior_order, at_least=1, at_most=_MAX_ORDER),
    )
    law, cap = forecast.law, forecast.cap_pu
    means, weights = forecast.means, np.full(forecast.members, 1 / forecast.members)
    if posterior is not None:
        means, weights = _discretised(posterior)
        draws = posterior.ppf((np.arange(200) + 0.5) / 200)
        forecast = Ensemble(draws, law=law, cap_pu=cap)
    settings = Settings.checked(criteria)
    unknowns = unknowns_of(model)
    is_partial = [bool(unknowns and unknowns.varying)]
    if unknowns and not all(isinstance(each, Drawn) for each in unknowns.inputs):
        model = unknowns.plant()
    with listening(lambda inner, xi: is_partial.append(has_unknowns(inner))):
        surrogate = AdaptiveMethod(Examiner(model, settings.criteria), settings).settle(forecast)[0].surrogate
    split = project(lambda u, mean: surrogate(np.clip(law.germ_map(u, mean), 0, cap)), means, weights, orders)
    return replace(split, assumptions=(_ONE_PLANT,)) if any(is_partial) else split
