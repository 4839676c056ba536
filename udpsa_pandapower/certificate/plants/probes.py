"""A plant's mean margin over the weather: from its fit, from a few fixed powers, or by tracing it."""

from collections.abc import Sequence

import numpy as np

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.certificate.lattice import Lattice
from udpsa_pandapower.certificate.plants.pool import Plant
from udpsa_pandapower.chaos.basis import orthonormal_to
from udpsa_pandapower.chaos.surrogate import CUBIC_NODES, Surrogate, fit_surrogate
from udpsa_pandapower.forecast.ensemble import Ensemble

# Close enough that the mean follows a moving jump without steps.
_GERMS = np.linspace(-5, 5, 1001)
_WEIGHTS = np.exp(-(_GERMS**2) / 2) / np.exp(-(_GERMS**2) / 2).sum()
_MEAN_NODES = 4
_LIKELY, _CANDIDATES = np.abs(_GERMS) <= 2.5, 49
_MOST_POWERS, _UNSEEN = 8, 0.1
_TRACED = np.abs(_GERMS) <= 3.3
_HALVINGS, _SLIGHT_SAG = 10, 0.01
_JUMP_ERROR = 0.1
"""A jump anywhere in a cell moves its mean by about this share of the piece's error."""


def gauss_rule(points: Floats, weights: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """The nodes and weights of a discrete law's Gauss rule, and its orthonormal polynomials there."""
    centre = float(weights @ points)
    scale = float(np.sqrt(weights @ (points - centre) ** 2))
    if scale < 1e-9:
        return np.array([centre]), np.ones(1), np.ones((1, 1))
    z = (points - centre) / scale
    basis = orthonormal_to(z, weights, size - 1)
    shifts = np.append(basis.shifts, weights @ (z * basis(z)[:, -1] ** 2))
    nodes, vectors = np.linalg.eigh(np.diag(shifts) + np.diag(basis.norms, 1) + np.diag(basis.norms, -1))
    return centre + scale * nodes, vectors[0] ** 2, basis(nodes)


class MeanRule:
    """The mean margin against the forecast's mean, as terms in the posterior's polynomials."""

    def __init__(self, forecast: Ensemble) -> None:
        equal = np.full(forecast.members, 1 / forecast.members)
        means, weights, polynomials = gauss_rule(forecast.means, equal, _MEAN_NODES)
        self.powers = np.clip(forecast.law.germ_map(_GERMS[None, :], means[:, None]), 0, forecast.cap_pu)
        """At a few means, by germs."""
        self._orders = polynomials * weights[:, None]
        order = np.argsort(self.powers, axis=None)
        self._cdf = self.powers.ravel()[order], np.outer(weights, _WEIGHTS).ravel()[order].cumsum()

    def terms(self, g: Floats) -> Floats:
        """From the margin at ``powers``."""
        return g @ _WEIGHTS @ self._orders

    def masses(self, xi: Floats) -> Floats:
        """The predictive mass of each cell."""
        return np.diff(np.interp(xi, *self._cdf, left=0))

    def doubts(self, fit: Surrogate) -> Floats:
        """What each cell adds to the variance of the mean margin's error."""
        return (_JUMP_ERROR * self.masses(fit.xi) * fit.error) ** 2


def _telling_powers(
    xi: Floats, g: Floats, weights: Floats, tolerance: float
) -> tuple[list[int], Floats, Floats]:
    """A few of the powers, the rule that tells ``g @ weights`` from them, and its mean square errors.

    The rows of g show how plants differ. A little of any other shape is allowed for, or the rule would
    magnify a plant that is unlike them.
    """
    spread = np.cov(g.T)
    spread += (
        _UNSEEN
        * max(np.diag(spread).mean(), tolerance)
        * np.exp(-np.abs(xi[:, None] - xi) / (np.ptp(xi) or 1))
    )
    left, chosen = spread.copy(), list[int]()
    while len(chosen) < _MOST_POWERS and (not chosen or np.trace(weights.T @ left @ weights) > tolerance):
        gains = ((left @ weights) ** 2).sum(axis=1) / np.maximum(np.diag(left), 1e-9 * np.diag(spread))
        chosen.append(best := int(gains.argmax()))
        left -= np.outer(left[best], left[best]) / left[best, best]
    rule = np.linalg.solve(spread[np.ix_(chosen, chosen)], spread[chosen] @ weights)
    return chosen, rule, np.diag(weights.T @ left @ weights).clip(0)


class Glance:
    """Calls every plant at the same few powers, and takes it to differ as the examined ones do."""

    def __init__(self, rule: MeanRule, fits: Sequence[Surrogate], tolerance: float) -> None:
        likely = rule.powers[:, _LIKELY]
        xi = np.linspace(likely.min(), likely.max(), _CANDIDATES)
        g = np.array([fit(xi) for fit in fits])
        weights = np.array([rule.terms(np.interp(rule.powers, xi, hat)) for hat in np.eye(len(xi))])
        chosen, self._slopes, self.errors = _telling_powers(xi, g, weights, tolerance)
        self.powers, self.most_calls = xi[chosen], len(chosen)
        usual = rule.terms(np.mean([fit(rule.powers) for fit in fits], axis=0))
        self._offset = usual - g[:, chosen].mean(axis=0) @ self._slopes

    def __call__(self, plant: Plant) -> tuple[Floats, Floats, int]:
        """Its terms, their errors' variances, and the calls."""
        return self._offset + plant.margins(self.powers)[0] @ self._slopes, self.errors, len(self.powers)


class Trace:
    """Halves each plant's own cells, so it follows a jump or dip that moves from plant to plant."""

    def __init__(
        self, rule: MeanRule, fits: Sequence[Surrogate], tolerance: float, lattice: Lattice, *, dips: bool
    ) -> None:
        """With ``dips``, every lattice node is called near those at which an examined plant sags."""
        self._rule, self._tolerance, self._lattice = rule, tolerance, lattice
        traced = rule.powers[:, _TRACED]
        xi = lattice.covering(traced.min(), traced.max())
        start = np.zeros(len(xi), dtype=bool)
        start[np.linspace(0, len(xi) - 1, CUBIC_NODES + 1).round().astype(int)] = True
        if dips:
            sags = np.diff([fit(xi) for fit in fits], 2).max(axis=0).clip(0)
            masses = rule.masses(xi)
            stakes = np.convolve(sags, np.ones(3), "same") * (masses[1:] + masses[:-1])
            start[1:-1] |= stakes > _SLIGHT_SAG * stakes.max()
        self._start, self.most_calls = xi[start], int(start.sum()) + _HALVINGS

    def __call__(self, plant: Plant) -> tuple[Floats, Floats, int]:
        """Its terms, their errors' variances, and the calls."""
        xi = self._start
        while True:
            fit = fit_surrogate(xi, *plant.margins(xi))
            doubts = self._rule.doubts(fit) * self._lattice.divisible(xi)
            if doubts.sum() <= self._tolerance or len(xi) == self.most_calls:
                terms = self._rule.terms(fit(self._rule.powers))
                return terms, np.full(len(terms), doubts.sum()), len(xi)
            cell = int(doubts.argmax())
            xi = np.insert(xi, cell + 1, self._lattice.between(xi[cell], xi[cell + 1]))
