"""An expansion with steps across planes or a quadric, which no product of the inputs' functions follows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, orth
from scipy.optimize import minimize
from scipy.special import expit

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.chaos.inputs import InputBasis, InputExpansion, fit_inputs

_POINTS_A_SLOPE = (6, 9, 12)
"""For one plane, two and three."""
_POINTS_A_TERM = 3
_EXPLAINED, _BETTER = 0.003, 0.7
"""No further plane is sought below this share of the variance, or kept unless it lowers the rest so far."""
_SOFTNESS = np.array([1e-2, 1e-4, 1e-6, 1e-8])
"""Ever lighter penalties on the step's steepness. A soft step feels the points far from it."""
_STEPS = 150
_LEVEL = 3
"""So far from its middle, a logistic step is within 5 % of a level."""
_ORDERS = 32
_OPTIMISM = 4
"""The planes and terms were chosen on the very points that are left out to judge them."""


@dataclass(frozen=True)
class Points:
    """For each input: coordinates in which the plane is flat, and its basis's functions."""

    axes: Sequence[Floats]
    columns: Sequence[Floats]

    @property
    def matrix(self) -> Floats:
        return np.column_stack([np.ones(len(self.axes[0])), *self.axes])

    @property
    def squares(self) -> Floats:
        """``matrix``, and then the products of every two coordinates. A plane in these is a quadric."""
        matrix = self.matrix
        first, second = np.triu_indices(matrix.shape[1])
        return matrix[:, first] * matrix[:, second]

    def __getitem__(self, rows: slice) -> "Points":
        return Points([each[rows] for each in self.axes], [each[rows] for each in self.columns])

    def mixed(self, other: "Points", taken: Sequence[int]) -> "Points":
        """With the other's values of the inputs ``taken``."""
        owners = list(enumerate(other if k in taken else self for k in range(len(self.axes))))
        return Points([each.axes[k] for k, each in owners], [each.columns[k] for k, each in owners])


@dataclass(frozen=True)
class Stepped:
    planes: Sequence[Floats]
    heights: Floats
    rest: InputExpansion
    is_bent: bool = False

    def _coordinates(self, points: Points) -> Floats:
        return points.squares if self.is_bent else points.matrix

    def distances(self, points: Points) -> Floats:
        """To the nearest plane."""
        normals = np.transpose([each / np.linalg.norm(each[1:]) for each in self.planes])
        return np.abs(self._coordinates(points) @ normals).min(axis=1)

    def __call__(self, points: Points) -> Floats:
        steps = _steps(self._coordinates(points), self.planes)
        return steps @ self.heights + self.rest(points.columns, len(steps))

    def explains(self, y: Floats) -> bool:
        return bool(self.rest.unexplained < _EXPLAINED * y.var())

    def shows_both_levels(self, sample: Points) -> bool:
        low, high = np.sort(self._coordinates(sample) @ np.transpose(self.planes), axis=0)[[1, -2]]
        return bool(np.minimum(-low, high).min() > _LEVEL)

    def unsettled(self, sample: Points, law: Points) -> float:
        """What is unexplained, and what the planes' places leave open, by the sample's density there."""
        seen, all_over = self._coordinates(sample), self._coordinates(law)
        total = _OPTIMISM * self.rest.unexplained
        for plane, height in zip(self.planes, self.heights, strict=True):
            band = np.sort(np.abs(seen @ plane))[_POINTS_A_TERM * len(plane)]
            # A plane that parts n points rightly misplaces a share of about its parameters over 2n.
            below, above = (expit(all_over @ plane + side * band / 6) for side in (-1, 1))
            total += height**2 * np.mean((above - below) ** 2)
        return float(total)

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


def _steps(matrix: Floats, planes: Sequence[Floats]) -> Floats:
    return expit(matrix @ np.reshape(planes, (-1, matrix.shape[1])).T)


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

    def plane(self, guesses: Sequence[Floats], *, afresh: bool = True) -> Floats:
        def best(planes: Iterable[Floats]) -> Floats:
            return min(planes, key=lambda plane: self._cost(plane, _SOFTNESS[-1] / len(plane))[0])

        softened = [10 * each / (np.linalg.norm(each) or 1) for each in guesses]
        found = best([*guesses, *map(self._sharpened, [*(self._starts() if afresh else ()), *softened])])
        return best([found, self._parting(found)])


def _with_another(
    bases: Sequence[InputBasis], points: Points, y: Floats, planes: Sequence[Floats], before: Stepped | None
) -> Stepped | None:
    """``planes`` and one more, or ``None`` where the points do not show both levels of each step."""
    matrix = points.matrix

    def fitted(smooth: Floats, guesses: Sequence[Floats]) -> Stepped:
        def search(others: Sequence[Floats]) -> _Search:
            return _Search(matrix, np.hstack([smooth, _steps(matrix, others)]), y)

        found = [*planes, search(planes).plane(guesses)]
        for k in range(len(found)) if planes else ():
            found[k] = search(found[:k] + found[k + 1 :]).plane([found[k]], afresh=False)
        steps = _steps(matrix, found)
        heights = np.linalg.lstsq(np.hstack([steps, smooth]), y)[0][: len(found)]
        return Stepped(found, heights, fit_inputs(bases, points.columns, y - steps @ heights))

    earlier = list(before.planes) if before else []
    # What steps down often steps up again further on.
    parallel = [
        np.append(-level, plane[1:])
        for plane in planes[-1:]
        for level in np.quantile(matrix[:, 1:] @ plane[1:], [0.15, 0.85])
    ]
    first, curved = fitted(matrix, earlier + parallel), points.squares
    # Again beside the rest's curvature, which draws the plane aside.
    if len(y) <= _POINTS_A_TERM * curved.shape[1]:
        curved = np.column_stack([matrix, (before or first).rest(points.columns, len(y))])
    found = min(first, fitted(curved, [first.planes[-1], *earlier]), key=lambda each: each.rest.unexplained)
    return found if found.shows_both_levels(points) else None


def fit_stepped(
    bases: Sequence[InputBasis], points: Points, y: Floats, before: Stepped | None = None
) -> Stepped | None:
    """``None`` where the points are too few to place a plane, or show no step."""
    best: Stepped | None = None
    for needed in _POINTS_A_SLOPE:
        if len(y) < needed * points.matrix.shape[1] or (best and best.explains(y)):
            break
        found = _with_another(bases, points, y, best.planes if best else (), before)
        if found is None or (best and found.rest.unexplained > _BETTER * best.rest.unexplained):
            break
        best = found
    return best


def fit_bent(
    bases: Sequence[InputBasis], points: Points, y: Floats, known: Sequence[Stepped]
) -> Stepped | None:
    """A single step across a quadric. It starts from the ``known`` ones, and from y's own curvature."""
    squares = points.squares
    if len(y) <= _POINTS_A_TERM * squares.shape[1]:
        return None
    guesses = [np.pad(plane, (0, squares.shape[1] - len(plane))) for each in known for plane in each.planes]
    trend = points.matrix @ np.linalg.lstsq(points.matrix, y)[0]
    search = _Search(squares, points.matrix, y)
    plane = search.plane([*guesses, np.linalg.lstsq(squares, y - trend)[0]], afresh=False)
    step, height, _ = search.fit(plane)
    found = Stepped([plane], np.array([height]), fit_inputs(bases, points.columns, y - height * step), True)
    return found if found.shows_both_levels(points) else None
