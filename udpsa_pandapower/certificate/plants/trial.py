"""The sequential test: each member gets a plant of its own until the verdict is settled."""

from dataclasses import dataclass

import numpy as np

from udpsa_pandapower._arrays import Floats, Ints
from udpsa_pandapower.certificate.joint import require_few_farms
from udpsa_pandapower.certificate.plants.coarse import CoarseFinder, PaperFinder
from udpsa_pandapower.certificate.plants.inputs import Drawn
from udpsa_pandapower.certificate.plants.looks import Look, looks
from udpsa_pandapower.certificate.plants.pool import Finding, Pool
from udpsa_pandapower.certificate.plants.sampled import SampledFinder
from udpsa_pandapower.certificate.plants.unknowns import stream
from udpsa_pandapower.certificate.settings import Settings
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.forecast.ensemble import Ensemble

_CALLS_FOR_TAILS, _CALLS_A_GENERIC_PLANT = 11.2, 10.5
_FEW = 0.25
"""The share of distinct plants among the first look's pairs up to which each is examined in full."""
_DEEPER, _NOISE = 1.5, 1e-5
_HOPELESS = 8
"""If the median plant were safe, so many would all fail once in 256 times."""


@dataclass(frozen=True)
class Trial:
    """The pairs that the sequential test examined, and the look at which it ended."""

    finder: CoarseFinder | SampledFinder
    look: Look
    members: Ints
    codes: Floats
    findings: list[Finding]
    passed: bool

    def each(self, name: str) -> Floats:
        return np.array([getattr(finding, name) for finding in self.findings])


class Tester:
    """The draws depend on the seed alone, so every forecast meets the same plants and reuses their calls."""

    def __init__(self, pool: Pool, settings: Settings) -> None:
        self._pool, self._settings = pool, settings
        self._codes: Floats = np.empty((0, 0))
        self._generic = pool.unknowns.generic
        self._calls_a_plant = (
            _CALLS_A_GENERIC_PLANT if self._generic else settings.max_evaluations or _CALLS_FOR_TAILS
        )

    def _pairs(self, forecast: Ensemble) -> tuple[tuple[Look, ...], Ints, bool]:
        """The looks, the members in their turn, and whether the distinct plants are few."""
        schedule, seed = looks(forecast.members, self._settings.risk), self._settings.seed
        first, most = schedule[0].pairs, schedule[-1].pairs
        if len(self._codes) < most:
            self._codes = self._pool.unknowns.draw(most, seed)
        members = np.arange(forecast.members)
        if first < forecast.members:  # a file's members may be sorted
            members = stream(seed, "forecast").permutation(forecast.members)[:most]
        return schedule, members, len(np.unique(self._codes[:first], axis=0)) <= _FEW * first

    def _finder(
        self, forecast: Ensemble, means: Floats, few: bool, hopeful: bool
    ) -> CoarseFinder | SampledFinder:
        paper = self._settings.method == "paper"
        if forecast.dimension == 1:
            return (PaperFinder if paper else CoarseFinder)(
                forecast, means, self._settings, few=few, hopeful=hopeful, generic=self._generic
            )
        if paper:
            raise InputError(
                "the paper's method needs one farm, and a model that is no table; use 'adaptive'"
            )
        require_few_farms(forecast)
        return SampledFinder(forecast, means, self._settings, few=few, hopeful=hopeful)

    def _is_hopeless(self, findings: list[Finding], look: Look) -> bool:
        """The first plants all fail by the weather alone, and no ranges are to be ranked by the rest."""
        alpha = self._settings.risk.alpha
        return (
            len(findings) == _HOPELESS > look.goes_on >= 0
            and all(isinstance(each, Drawn) for each in self._pool.unknowns.varying)
            and all(each.p_a - each.p_unresolved > alpha and not each.p_floor <= alpha for each in findings)
        )

    def trial(self, forecast: Ensemble, *, hopeful: bool = False, hasty: bool = False) -> Trial:
        """A ``hasty`` trial ends at the first pair that rules a certificate out."""
        schedule, members, few = self._pairs(forecast)
        means, alpha = forecast.means[members], self._settings.risk.alpha
        finder = self._finder(forecast, means, few, hopeful)

        findings: list[Finding] = []
        earlier: list[Finding] = []
        alike: dict[tuple[bytes, bytes], Finding] = {}
        hidden, unsafe, spent = 0.0, 0, 0
        for look in schedule:
            while (number := len(findings)) < look.pairs:
                if unsafe > look.goes_on and (hasty or self._is_hopeless(findings, look)):
                    break
                pair = self._codes[number].tobytes(), means[number].tobytes()
                if number < len(earlier) and earlier[number].bears_depth > hidden:
                    found = earlier[number]
                elif few and pair in alike:
                    found = alike[pair]
                else:
                    calls = int(self._calls_a_plant * number) - spent
                    found = alike[pair] = finder(
                        self._pool[self._codes[number]], number, means[number], hidden, calls
                    )
                    found.plant.read_notes()
                if found.hidden_depth > _DEEPER * hidden + _NOISE:  # all must allow for this dip
                    hidden, unsafe, spent, earlier, findings = found.hidden_depth, 0, 0, findings, []
                else:
                    unsafe += found.p_a > alpha
                    spent += len(found.examined) if number else 0
                    findings.append(found)
            if unsafe <= look.passes or unsafe > look.goes_on:
                break
        used = len(findings)
        return Trial(finder, look, members[:used], self._codes[:used], findings, unsafe <= look.passes)

    def refutes(self, forecast: Ensemble, cleared: set[int]) -> bool:
        """Counts only pairs that are known to be unsafe. More of them never help, so ``trial`` fails too."""
        schedule, members, few = self._pairs(forecast)
        if few or forecast.dimension > 1 or self._settings.method == "paper":
            return False
        means, unsafe, start = forecast.means[members], 0, 0
        finder = CoarseFinder(
            forecast, means, self._settings, few=False, hopeful=False, generic=self._generic
        )
        # Beyond the plants that are kept, ``trial`` would have to build each again.
        for look in (each for each in schedule if each.pairs <= self._pool.unknowns.kept):
            for number in (each for each in range(start, look.pairs) if each not in cleared):
                if (plant := self._pool[self._codes[number]]).xi_nodes is not None:
                    return False
                if finder.margin_in_high_wind(plant, means[number]) >= 0:
                    cleared.add(number)
                else:
                    found = finder(plant, number, means[number], 0.0, 0)
                    unsafe += found.p_a - found.p_unresolved > self._settings.risk.alpha
                if unsafe > look.goes_on:
                    return True
            if unsafe <= look.passes:
                break
            start = look.pairs
        return False
