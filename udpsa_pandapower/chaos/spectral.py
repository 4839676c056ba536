"""Proposition 1 of the paper: the variance split from the coefficients d_ab of the d-PCE."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower._checks import import_extra
from udpsa_pandapower.chaos.basis import Basis, hermite, orthonormal_to

# The trapezoidal rule is as exact as Gauss's on a smooth margin, and far better on a kink or jump.
_GERMS = np.linspace(-10, 10, 8001)
_CHUNK = 64


@dataclass(frozen=True, eq=False)
class SpectralSplit:
    """G(u, φ) = Σ d_ab·Ψ_a(u)·Φ_b(s), with s = (φ − ``posterior_mean``) / ``posterior_sigma``."""

    au: float
    eu: float
    tu: float
    var_v: float
    truncation_loss: float
    """The share of the margin's variance that lies beyond the two orders."""
    posterior_mean: float
    posterior_sigma: float
    coefficients: Floats = field(repr=False)
    """d_ab: germ orders down, posterior orders across."""
    germ_basis: Basis = field(repr=False)
    posterior_basis: Basis = field(repr=False)
    assumptions: tuple[str, ...] = ()
    """With unknowns: that this is the split of one plant alone."""

    def to_chaospy(self) -> Any:
        """The expansion as a polynomial in the germ ``q0`` and the standardised mean ``q1``."""
        chaospy = import_extra("chaospy", "chaospy")
        germ, mean = chaospy.variable(2)
        of_germ = chaospy.polynomial(self.germ_basis.terms(germ))
        of_mean = chaospy.polynomial(self.posterior_basis.terms(mean))
        return chaospy.sum(chaospy.outer(of_germ, of_mean) * self.coefficients)


def project(
    margin: Callable[[Floats, Floats], Floats], means: Floats, weights: Floats, orders: tuple[int, int]
) -> SpectralSplit:
    """Expand ``margin(germs, means)`` over the germ and a discrete posterior."""
    centre = float(means[0] + weights @ (means - means[0]))
    sigma = float(np.sqrt(weights @ (means - centre) ** 2))
    standardised = (means - centre) / (sigma or 1)
    germ_basis, posterior_basis = hermite(orders[0]), orthonormal_to(standardised, weights, orders[1])
    density = np.exp(-(_GERMS**2) / 2)
    density /= density.sum()
    tests = germ_basis(_GERMS) * density[:, None]

    inner, variance = np.empty((len(means), orders[0] + 1)), np.empty(len(means))
    for start in range(0, len(means), _CHUNK):
        rows = slice(start, start + _CHUNK)
        g = margin(_GERMS[None, :], means[rows, None])
        mean = g @ density
        g = g - mean[:, None]
        inner[rows], variance[rows] = g @ tests, g**2 @ density
        inner[rows, 0] = mean

    outer = posterior_basis(standardised)
    d = inner.T @ (outer * weights[:, None])
    au, eu = float((d[1:] ** 2).sum()), float((d[0, 1:] ** 2).sum())
    v = ((outer @ d[1:].T) ** 2).sum(axis=1)
    total = float(weights @ (variance + (inner[:, 0] - d[0, 0]) ** 2))
    loss = max(1 - (au + eu) / total, 0.0) if total > 1e-24 * d[0, 0] ** 2 else 0.0
    var_v = float(weights @ (v - weights @ v) ** 2)
    return SpectralSplit(au, eu, au + eu, var_v, loss, centre, sigma, d, germ_basis, posterior_basis)
