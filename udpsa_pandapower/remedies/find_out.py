"""What to find out about an unknown plant, and how narrow a range would certify."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from udpsa_pandapower.certificate.plants.inputs import Choice, Distribution, Drawn, Input, Range
from udpsa_pandapower.certificate.plants.unknowns import Carrier, Unknowns
from udpsa_pandapower.certificate.result import Certificate
from udpsa_pandapower.remedies.remedy import Remedy
from udpsa_pandapower.remedies.search import first_certified
from udpsa_pandapower.remedies.terms import Judge

_KEPT_SHARES = (1.0, 0.75, 0.5, 0.25, 0.1, 0.02)
_SHARE_STEP = 0.02
_TRIED = 3


@dataclass(frozen=True, kw_only=True)
class FindOut(Remedy):
    """``ranges`` certify in place of the stated ones. Whether they hold is to be found out."""

    kind: ClassVar[str] = "find_out"
    title: ClassVar[str] = "Find out more"
    first: str
    """The unknown that matters most to the verdict."""
    ranges: dict[str, list[Any]] | None = None
    """The low and the high end, or the options that are left."""
    kept_share: float | None = None
    """Of each narrowed unknown's probability."""
    safe_share: float
    """Among the plants that were drawn."""
    is_generic: bool = False
    uncertain: dict[str, Input] = field(default_factory=dict, repr=False)
    """The narrowed entries, ready to be laid over ``uncertain``."""

    @property
    def text(self) -> str:
        passing = f"{100 * self.safe_share:.0f} % of the drawn plants pass"
        if self.ranges is None and self.is_generic:
            return f"State the converter by its model, or by ranges of its parameters: {passing}."
        if self.ranges is None:
            return f"No narrower range certifies; {self.first} matters most, and {passing}."
        within = " and ".join(f"{name} is {_narrowed_text(each)}" for name, each in self.uncertain.items())
        whose = "each" if len(self.ranges) > 1 else "its"
        share = f"{100 * (self.kept_share or 0):.0f} % of {whose} present range"
        text = f"Find out {self.first} first. It certifies if {within}, which is {share}."
        if self.certificate is None or all(isinstance(each, Choice) for each in self.uncertain.values()):
            return text
        return (
            f"{text} Up to {100 * self.certificate.risk.beta:g} % of the plants within it may still fail, "
            "so certify again once the value is known."
        )


def _narrowed_text(unknown: Input) -> str:
    return unknown.text if isinstance(unknown, Choice) else "from {:g} to {:g}".format(*_ends(unknown))


def _ends(unknown: Input) -> list[Any]:
    if isinstance(unknown, Choice):
        return unknown.labels
    return [float(f"{end:.6g}") for end in unknown.codes(np.array([0.0, 1.0]))]


def _narrowed(unknown: Range | Distribution, share: float, around: float) -> Input:
    """To ``share`` of its probability, as near to the quantile ``around`` as fits; the ends are round."""
    start = min(max(around - share / 2, 0), 1 - share)
    levels = np.array([start, start + share])
    ends = unknown.codes(levels if isinstance(unknown, Range) else levels.clip(1e-4, 1 - 1e-4))
    digits = 2 - int(np.floor(np.log10(np.ptp(ends) or 1)))
    low, high = (float(np.clip(round(end, digits), *unknown.codes(np.array([0.0, 1.0])))) for end in ends)
    return unknown.between(low, high)


class _Search:
    def __init__(self, unknowns: Unknowns, judge: Judge) -> None:
        self._unknowns, self._judge = unknowns, judge

    def _passed(self, narrowed: Sequence[Input]) -> Certificate | None:
        return self._judge.passed(Carrier(self._unknowns.replacing(narrowed)))

    def widest(
        self, narrow: Callable[[float], Sequence[Input]]
    ) -> tuple[float, Sequence[Input], Certificate] | None:
        found = first_certified(
            lambda share: self._passed(narrow(share)) if share < 1 else None,
            _KEPT_SHARES,
            lambda share: round(share + _SHARE_STEP, 2),
            lambda share: round(share, 2),
        )
        return found and (found[0], narrow(found[0]), found[1])

    def options(self, unknown: Choice) -> tuple[float, Sequence[Input], Certificate] | None:
        """Those that certify each by itself, if they also do together."""

        def among(kept: Sequence[int]) -> Choice:
            weights = np.array([unknown.weights[k] for k in kept])
            options, labels = (tuple(each[k] for k in kept) for each in (unknown.options, unknown.labels))
            return Choice(unknown.name, options, tuple(weights / weights.sum()), labels)

        kept = [k for k in range(len(unknown.options)) if self._passed([among([k])])]
        for some in (kept, kept[:1]) if kept else ():
            if certificate := self._passed([among(some)]):
                return sum(unknown.weights[k] for k in some), [among(some)], certificate
        return None


def find_out(unknowns: Unknowns, cert: Certificate, judge: Judge) -> FindOut:
    """One unknown at a time, towards its safe side; then all together, about their middles."""
    assert cert.plants is not None
    by_name, search = {each.name: each for each in unknowns.varying}, _Search(unknowns, judge)
    ranked = [each for each in cert.plants.ranking if each.name in by_name]
    none = FindOut(
        first=ranked[0].name,
        safe_share=cert.safe_members / cert.members,
        is_generic=isinstance(by_name[ranked[0].name], Drawn),
    )
    found = None
    for influence in ranked[:_TRIED]:
        if isinstance(unknown := by_name[influence.name], Choice):
            found = search.options(unknown)
        elif isinstance(unknown, Range | Distribution):
            found = search.widest(lambda share: [_narrowed(unknown, share, influence.safest)])  # noqa: B023
        if found:
            break
    ranges = [
        (by_name[each.name], each.safest)
        for each in ranked
        if isinstance(by_name[each.name], Range | Distribution)
    ]
    if found is None and len(ranges) > 1:
        found = search.widest(lambda share: [_narrowed(each, share, 0.5) for each, _ in ranges])  # type: ignore[arg-type]
    if found is None:
        return none
    share, narrowed, certificate = found
    return replace(
        none,
        certificate=certificate,
        first=narrowed[0].name,
        ranges={each.name: _ends(each) for each in narrowed},
        kept_share=share,
        uncertain={each.name: each for each in narrowed},
    )
