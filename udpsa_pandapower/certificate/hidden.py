"""Models that a user's function calls. It hands on their matrices, but not their unknowns or error band.

A model that has either reports each call here. While a plant is examined, that exposes the wrapper; it
is then run again with each plant standing in for the model that it calls.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.assumptions import Assumption
from udpsa_pandapower.errors import InputError, UdpsaError
from udpsa_pandapower.stability.margin import Criteria, MarginPoint
from udpsa_pandapower.stability.model import Model, Xi, assumptions_of, checked_matrix, state_matrix

Listener = Callable[[Any, Xi], Floats | None]
_LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)
_OF_THE_STATES, _OF_THE_PLANT = ("state_names", "judged_states", "counts_modes"), ("xi_nodes", "units")
_CHANGED = Assumption(
    "The model changes the matrix of another, whose plant is not fully known. It was run on each drawn "
    "plant's matrix, whose states may not be those that it was written for.",
    "model",
    flatters=True,
    lifted_by="converter",
)


def stand_in(model: Any, xi: Xi) -> Floats | None:
    """For a model with unknowns or an error band: the matrix to return in place of its own, if any."""
    listener = _LISTENER.get()
    return None if listener is None else listener(model, xi)


@contextmanager
def listening(listener: Listener | None) -> Iterator[Listener | None]:
    """Yields the listener that it displaces."""
    displaced, token = _LISTENER.get(), _LISTENER.set(listener)
    try:
        yield displaced
    finally:
        _LISTENER.reset(token)


def has_unknowns(model: Any) -> bool:
    return bool(getattr(model, "unknowns", None))


class HiddenModel(InputError):
    """``inner`` was called by a wrapper, which ``fault`` keeps from standing for it."""

    inner: Any = None

    @classmethod
    def of(cls, inner: Any, fault: str = "cannot pass that on") -> "HiddenModel":
        if has_unknowns(inner):
            error = cls(
                f"the model calls {inner!r}, whose plant is not fully known, but {fault}. Certify that "
                "model itself, or state its plant: name the farm's converter, such as ReducedGFL(), and "
                "put any ranges in an UncertainModel whose build makes the wrapper"
            )
        else:
            error = cls(
                f"the model calls {inner!r}, whose scan has an error band, but {fault}. Certify that "
                "model itself, or inside judge_states or SlowModel"
            )
        error.inner = inner
        return error


def _passes_on_doubt(model: Any) -> bool:
    while hasattr(model, "cautious") and not hasattr(model, "is_told_by_matrix"):
        model = getattr(model, "model", None)
    return hasattr(model, "cautious")


@contextmanager
def watching(model: Model) -> Iterator[None]:
    """Raises ``HiddenModel`` if ``model``, taken for one plant, calls one that is more than its matrix."""
    exposed: list[HiddenModel] = []

    def listener(inner: Any, xi: Xi) -> None:
        if has_unknowns(inner) or not _passes_on_doubt(model):
            exposed.append(HiddenModel.of(inner))
            raise exposed[0]

    try:
        with listening(listener):
            yield
    finally:
        if exposed:  # the wrapper may have caught it
            raise exposed[0]


def _has_band(model: Any) -> bool:
    return model is not None and (
        getattr(model, "_has_doubt", False) or _has_band(getattr(model, "model", None))
    )


class Relay:
    """``wrapper``, with ``model`` answering its call of ``inner``.

    A matrix that it hands on is judged as ``model``'s, and one that it changes as a black box's.
    """

    def __init__(self, wrapper: Model, inner: Any, model: Model) -> None:
        # A cache would keep one plant's answers for the next.
        if hasattr(type(wrapper), "prefetch") or hasattr(type(wrapper), "cautious"):
            raise HiddenModel.of(inner)
        self._wrapper, self._inner, self.model = wrapper, inner, model
        self.unknowns = ()
        self._xi: Xi = 0.0
        self._changes = False

    def __call__(self, xi: Xi) -> Floats:
        matrices: list[Floats] = []

        def listener(inner: Any, asked: Xi) -> Floats | None:
            if inner is not self._inner:
                return outer(inner, asked) if outer else None
            with listening(outer):
                matrices.append(state_matrix(self.model, asked))
            self._xi = asked
            return matrices[-1].copy()

        with listening(listener) as outer:
            try:
                answer = checked_matrix(self._wrapper(xi))
            except UdpsaError:
                raise
            except Exception as error:
                fault = f"fails on a plant's matrix ({type(error).__name__}: {error})"
                raise HiddenModel.of(self._inner, fault) from error
        if not matrices:
            raise HiddenModel.of(self._inner, "keeps its answers, or asks it only at some ξ or elsewhere")
        self._changes |= not np.array_equal(answer, matrices[-1])
        if self._changes and _has_band(self.model):
            raise HiddenModel.of(self.model, "changes its matrix")
        return answer

    def cautious(self, xi: Xi, point: MarginPoint, criteria: Criteria) -> MarginPoint:
        if self._changes or not hasattr(self.model, "cautious"):
            return point
        return self.model.cautious(self._xi, point, criteria)

    def _has_own(self, name: str) -> bool:
        """What the wrapper only forwards is the nominal plant's."""
        return inspect.getattr_static(self._wrapper, name, None) is not None

    @property
    def assumptions(self) -> list[str]:
        own = assumptions_of(self._wrapper) if self._has_own("assumptions") else []
        return [*assumptions_of(self.model), *own, *[_CHANGED] * self._changes]

    def __getattr__(self, name: str) -> Any:
        if name in _OF_THE_PLANT or (name in _OF_THE_STATES and not self._changes):
            return getattr(self._wrapper if name == "xi_nodes" and self._has_own(name) else self.model, name)
        if name in _OF_THE_STATES and self._has_own(name):
            return getattr(self._wrapper, name)
        raise AttributeError(name)
