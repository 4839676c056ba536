"""Which unknown to find out first: what knowing each would do for the verdict."""

from collections.abc import Sequence

import numpy as np

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.certificate.drawn_plants import Influence
from udpsa_pandapower.certificate.plants.inputs import Drawn, Input
from udpsa_pandapower.certificate.plants.pool import Finding
from udpsa_pandapower.certificate.plants.sources import FORECAST, basis_of, forecast_basis
from udpsa_pandapower.certificate.risk import Risk
from udpsa_pandapower.chaos.inputs import fit_inputs
from udpsa_pandapower.forecast.ensemble import Ensemble

_ORDER = 5
_BINS, _PER_BIN = 16, 256
# Past the stability boundary g plunges, and how far says nothing about the verdict.
_LEAST_MARGIN = -1.5
_MIXED = 0.01


def kept_margin(finding: Finding, alpha: float) -> float:
    """The α-quantile of the margin: smooth in the unknowns, and positive about where the pair is safe."""
    order = np.argsort(finding.g, kind="stable")
    weights = finding.weights[order]
    return max(float(np.interp(alpha, np.cumsum(weights) - weights / 2, finding.g[order])), _LEAST_MARGIN)


def _sorted_means(forecast: Ensemble) -> Floats:
    means = forecast.means
    return means[np.argsort(means.reshape(len(means), -1).sum(axis=1), kind="stable")]


def ranking(
    inputs: Sequence[Input], codes: Floats, forecast: Ensemble, means: Floats, margins: Floats, risk: Risk
) -> tuple[Influence, ...]:
    """An expansion of the pairs' ``margins`` is sampled, and grouped by each input's quantile."""
    wind, size = forecast_basis(forecast), _BINS * _PER_BIN
    bases = [*(basis_of(each, _ORDER) for each in inputs), wind]

    def columns(codes: Floats, means: Floats) -> list[Floats]:
        return [basis.functions(x) for basis, x in zip(bases, (*codes.T, means), strict=True)]

    expansion = fit_inputs(bases, columns(codes, means), margins)
    rng = np.random.default_rng(0)
    levels = [(rng.permutation(size) + 0.5) / size for _ in range(len(inputs) + 2)]
    drawn = np.column_stack([each.codes(u) for each, u in zip(inputs, levels, strict=False)])
    members = _sorted_means(forecast)[(levels[-2] * forecast.members).astype(int)]
    noise = np.sort(expansion.residuals)[(levels[-1] * len(margins)).astype(int)]
    margin = expansion(columns(drawn, members), size) + noise
    safe = margin >= 0
    outcome = safe * 1.0 if _MIXED < safe.mean() < 1 - _MIXED else margin

    def influence(name: str, text: str, level: Floats) -> Influence:
        bins = (level * _BINS).astype(int)
        by_bin, shares, mean = (np.bincount(bins, each) / _PER_BIN for each in (outcome, safe, margin))
        # What sampling alone spreads the bins by is taken off.
        explained = by_bin.var() / outcome.var() - 1 / _PER_BIN if outcome.var() > 1e-20 else 0.0
        safest = (int(np.lexsort((mean, shares.round(2)))[-1]) + 0.5) / _BINS
        return Influence(
            name, text, max(float(explained), 0), float(np.mean(shares >= 1 - risk.beta)), safest
        )

    found = [
        influence(each.name, each.text, levels[-1] if isinstance(each, Drawn) else levels[k])
        for k, each in enumerate(inputs)
    ]
    found.append(influence(FORECAST, f"the mean of {forecast.members} members", levels[-2]))
    return tuple(sorted(found, key=lambda each: -each.verdict_share))
