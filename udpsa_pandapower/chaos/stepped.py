"""An expansion with one step across a plane, which no product of the inputs' own functions can follow."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, orth
from scipy.optimize import minimize
from scipy.special import expit

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.chaos.inputs import InputBasis, InputExpansion, fit_inputs

_POINTS_A_SLOPE = 6
_SOFTNESS = np.array([1e-2, 1e-4, 1e-6, 1e-8])
"""Ever lighter penalties on the step's steepness. A soft step feels the points far from it."""
_STEPS = 150
_LEVEL = 3
"""So far from its middle, a logistic step is within 5 % of a level."""
_ORDERS = 32


@dataclass(frozen=True)
class Points:
    """For each input: coordinates in which the plane is flat, and its basis's functions."""

    axes: Sequence[Floats]
    columns: Sequence[Floats]

    @property
    def matrix(self) -> Floats:
        return np.column_stack([np.ones(len(self.axes[0])), *self.axes])

    def __getitem__(self, rows: slice) -> "Points":
        return Points([each[rows] for each in self.axes], [each[rows] for each in self.columns])

    def mixed(self, other: "Points", taken: Sequence[int]) -> "Points":
        """With the other's values of the inputs ``taken``."""
        owners = list(enumerate(other if k in taken else self for k in range(len(self.axes))))
        return Points([each.axes[k] for k, each in owners], [each.columns[k] for k, each in owners])


@dataclass(frozen=True)
class Stepped:
    plane: Floats
    height: float
    rest: InputExpansion

    def distances(self, points: Points) -> Floats:
        return np.abs(points.matrix @ self.plane)

    def __call__(self, points: Points) -> Floats:
        step = expit(points.matrix @ self.plane)
        return self.height * step + self.rest(points.columns, len(step))

    def misplaced(self, sample: Points, law: Points) -> float:
        """The variance that the plane's place leaves open, by how densely the sample lies around it."""
        band = np.sort(self.distances(sample))[3 * len(self.plane)]
        # A plane that parts n points rightly misplaces a share of about its parameters over 2n.
        below, above = (expit(law.matrix @ self.plane + side * band / 6) for side in (-1, 1))
        return self.height**2 * float(np.mean((above - below) ** 2))

    def effects(self, first: Points, second: Points) -> Floats:
        """Shapley effects, from two independent samples of the inputs' laws."""
        count, size = len(first.axes), len(first.axes[0]) // _ORDERS
        rng, parts = np.random.default_rng(0), np.zeros(count)
        for rows in (slice(k * size, (k + 1) * size) for k in range(_ORDERS)):
            start, goal, forward = second[rows], first[rows], rng.permutation(count).tolist()
            for order in (forward, forward[::-1]):
                walk = [self(start.mixed(goal, order[:k])) for k in range(count + 1)]
                # The changes add up to the whole one, half of whose mean square is the variance.
                parts[order] += np.diff(walk, axis=0) @ (walk[-1] - walk[0]) / (2 * size)
        return (parts / (2 * _ORDERS)).clip(0)


class _Search:
    """The plane alone is searched: the height and the terms in ``smooth`` follow from it."""

    def __init__(self, matrix: Floats, smooth: Floats, y: Floats) -> None:
        self._matrix, self._smooth = matrix, orth(smooth)
        self._y = self._beyond_smooth(y)
        self._scale = float(self._y @ self._y) or 1

    def _beyond_smooth(self, values: Floats) -> Floats:
        return values - self._smooth @ (values @ self._smooth)

    def fit(self, plane: Floats) -> tuple[Floats, float, Floats]:
        """The step at each point, its height, and what is missed."""
        step = expit(self._matrix @ plane)
        own = self._beyond_smooth(step)
        height = float(own @ self._y / (own @ own + 1e-12))
        return step, height, self._y - height * own

    def _cost(self, plane: Floats, softness: float) -> tuple[float, Floats]:
        step, height, misses = self.fit(plane)
        slope = -2 * height / self._scale * (misses * step * (1 - step)) @ self._matrix
        return float(misses @ misses / self._scale + softness * plane @ plane), slope + 2 * softness * plane

    def _starts(self) -> list[Floats]:
        """A smooth fit misses most beside a step, so its misses spread least across it."""
        x, weights = self._matrix[:, 1:], self._y**2 / self._scale
        centre, spread = weights @ x, np.atleast_2d(np.cov(x.T)) + 1e-9 * np.eye(x.shape[1])
        across = eigh((x - centre).T * weights @ (x - centre), spread)[1][:, :2]
        bent = eigh((x - x.mean(axis=0)).T * self._y @ (x - x.mean(axis=0)), spread)[1][:, [0, -1]]
        return [3 * np.append(-centre @ way, way) for way in np.hstack([across, bent]).T]

    def _sharpened(self, plane: Floats) -> Floats:
        options = {"maxiter": _STEPS, "ftol": 1e-7, "gtol": 1e-9}
        for softness in _SOFTNESS / len(plane):
            plane = minimize(self._cost, plane, (softness,), jac=True, method="L-BFGS-B", options=options).x
        return plane

    def _parting(self, plane: Floats) -> Floats:
        """A point far on the wrong side exerts no pull in least squares, but does in a logistic fit."""
        step, height, misses = self.fit(plane)
        sided = self._matrix * np.sign(height * (height * (step - 0.5) + misses))[:, None]
        softness = 1e-4 / len(plane)

        def cost(at: Floats) -> tuple[float, Floats]:
            slope = 2 * softness * at - expit(-sided @ at) @ sided
            return float(np.logaddexp(0, -sided @ at).sum() + softness * at @ at), slope

        return np.asarray(minimize(cost, plane, jac=True, method="BFGS").x)

    def plane(self, guesses: Sequence[Floats]) -> Floats:
        def best(planes: Iterable[Floats]) -> Floats:
            return min(planes, key=lambda plane: self._cost(plane, _SOFTNESS[-1] / len(plane))[0])

        softened = [10 * each / (np.linalg.norm(each) or 1) for each in guesses]
        found = best([*guesses, *map(self._sharpened, [*self._starts(), *softened])])
        return best([found, self._parting(found)])


def fit_stepped(
    bases: Sequence[InputBasis], points: Points, y: Floats, before: Stepped | None = None
) -> Stepped | None:
    """``None`` where the points are too few to place a plane, or do not show both levels of its step."""
    matrix = points.matrix
    if len(y) < _POINTS_A_SLOPE * matrix.shape[1]:
        return None

    def fitted(smooth: Floats, guesses: Sequence[Stepped]) -> Stepped:
        search = _Search(matrix, smooth, y)
        plane = search.plane([each.plane for each in guesses])
        step, height, _ = search.fit(plane)
        return Stepped(plane, height, fit_inputs(bases, points.columns, y - height * step))

    first, pairs = fitted(matrix, [before] if before else []), np.triu_indices(matrix.shape[1])
    # Again beside the rest's curvature, which draws the plane aside.
    if 3 * len(pairs[0]) < len(y):
        curved = matrix[:, pairs[0]] * matrix[:, pairs[1]]
    else:
        curved = np.column_stack([matrix, (before or first).rest(points.columns, len(y))])
    second = fitted(curved, [first, before] if before else [first])
    found = min(first, second, key=lambda each: each.rest.unexplained)
    low, high = np.sort(matrix @ found.plane)[[1, -2]]
    return found if min(-low, high) > _LEVEL else None
