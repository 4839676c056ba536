"""The paper's cross-check: nested Monte Carlo on the true model, beside the certificate's figures."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower._checks import whole
from udpsa_pandapower._console import prints_anywhere
from udpsa_pandapower.certificate.certify import Certifier
from udpsa_pandapower.certificate.evidence import Examiner
from udpsa_pandapower.certificate.plants.pool import Pool
from udpsa_pandapower.certificate.plants.unknowns import unknowns_of
from udpsa_pandapower.certificate.risk import Risk, failure_probability
from udpsa_pandapower.certificate.settings import DEFAULT_RESOLUTION, Settings, require_forecast
from udpsa_pandapower.chaos.split import empirical_split
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.forecast.ensemble import Ensemble
from udpsa_pandapower.stability.margin import Criteria
from udpsa_pandapower.stability.model import Model

FORMAT_VERSION = 1
_REPLICATES = 16
_STANDARD_ERRORS = 4
_MOMENT_TOLERANCE = 0.02


@dataclass(frozen=True)
class Comparison:
    """One figure both ways."""

    certificate: float
    monte_carlo: float
    standard_error: float
    agrees: bool


@dataclass(frozen=True)
class CrossCheck:
    """``p_pred`` is an upper bound, so it agrees unless it is too low; AU and EU must match."""

    p_pred: Comparison
    au: Comparison
    eu: Comparison
    members: int
    evaluations: int

    @property
    def agrees(self) -> bool:
        return self.p_pred.agrees and self.au.agrees and self.eu.agrees

    @prints_anywhere
    def __str__(self) -> str:
        lines = [
            f"Cross-check by nested Monte Carlo ({self.members} members, {self.evaluations} model calls): "
            + ("agrees" if self.agrees else "DISAGREES"),
            f"  {'':8}{'certificate':>12}{'Monte Carlo':>14}{'standard error':>17}",
        ]
        for name, row in (("p_pred", self.p_pred), ("AU", self.au), ("EU", self.eu)):
            figures = f"{row.certificate:>12.4g}{row.monte_carlo:>14.4g}{row.standard_error:>17.2g}"
            lines.append(f"  {name:8}{figures}{'' if row.agrees else '  disagrees'}")
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        head = {"format": "udpsa-cross-check", "format_version": FORMAT_VERSION, "agrees": self.agrees}
        return head | asdict(self)


def _germs(count: int, farms: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Independent Latin hypercubes and their weights; they are widened to reach a steep, rare tail."""
    strata = rng.permuted(np.broadcast_to(np.arange(count)[:, None], (_REPLICATES, count, farms)), axis=1)
    unit = ndtri((strata + rng.uniform(1e-12, 1, strata.shape)) / count).reshape(-1, farms)
    germs = unit * (1 + 1 / farms)
    return germs, np.exp(((unit**2).sum(axis=1) - (germs**2).sum(axis=1)) / 2)


def _figures(g: Floats, failing: Floats, weights: Floats) -> Floats:
    weights = weights / weights.sum()
    mean = g @ weights
    split = empirical_split(mean, (g - mean[:, None]) ** 2 @ weights)
    return np.array([(failing @ weights).mean(), split.au, split.eu])


def cross_check(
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
    samples: int = 256,
    members: int = 40,
) -> CrossCheck:
    """Check a certificate without any surrogate, at ``samples`` model calls for each member.

    Of a larger ensemble, ``members`` are drawn, and both sides are computed for those. With
    unknowns, each member keeps the plant that the certificate gave it.
    """
    require_forecast(forecast)
    count = whole("samples", samples, at_least=2 * _REPLICATES, at_most=1_000_000) // _REPLICATES
    if getattr(model, "xi_nodes", None) is not None:
        raise InputError("a table cannot be cross-checked: Monte Carlo needs the model between its points")
    certifier = Certifier.under(
        model, Settings.checked(criteria, risk, sigma_eps, seed, method, resolution, max_evaluations)
    )
    rng = np.random.default_rng([seed, 1])
    if forecast.members > whole("members", members, at_least=1):
        forecast = forecast.with_means(rng.choice(forecast.means, members, replace=False))
    cert = certifier.certify(forecast)

    # All members share the germs, so that the noise of their means cancels in EU.
    germs, weights = _germs(count, forecast.dimension, rng)
    xi = forecast.with_means(cert.member_means).germ_map(germs[:, 0] if forecast.dimension == 1 else germs)
    if (unknowns := unknowns_of(certifier.model)) is not None and unknowns.varying:
        pool = Pool(unknowns, cert.criteria)
        pairs = zip(unknowns.draw(cert.members, seed), xi, strict=True)
        g, abscissa = np.array([pool[codes].margins(own) for codes, own in pairs]).swapaxes(0, 1)
        calls = pool.calls
    else:
        examiner = Examiner(certifier.plant_of(cert), cert.criteria)
        g, abscissa = (each.reshape(xi.shape[:2]) for each in examiner.margins(xi.reshape(-1, *xi.shape[2:])))
        calls = len(examiner.known)
    failing = np.where(np.isnan(abscissa), 1.0, failure_probability(g, sigma_eps))

    estimate = _figures(g, failing, weights)
    replicate = np.arange(len(weights)) // count
    jackknife = np.array([_figures(g, failing, weights * (replicate != k)) for k in range(_REPLICATES)])
    errors = jackknife.std(axis=0) * np.sqrt(_REPLICATES - 1)
    claimed = np.array([cert.p_pred, cert.au, cert.eu])
    agrees = np.abs(claimed - estimate) <= _STANDARD_ERRORS * errors + _MOMENT_TOLERANCE * estimate + 1e-12
    agrees[0] = claimed[0] >= estimate[0] - _STANDARD_ERRORS * errors[0] - 1e-5
    p_pred, au, eu = map(Comparison, claimed.tolist(), estimate.tolist(), errors.tolist(), agrees.tolist())
    return CrossCheck(p_pred, au, eu, cert.members, calls)
