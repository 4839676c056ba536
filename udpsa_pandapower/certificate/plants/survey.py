"""One farm: where the examined plants leave the shares of EU unsettled, further plants are probed."""

from collections.abc import Sequence

import numpy as np

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.certificate.drawn_plants import SHARE_TOLERANCE
from udpsa_pandapower.certificate.lattice import Lattice
from udpsa_pandapower.certificate.plants.inputs import Choice, Input
from udpsa_pandapower.certificate.plants.pool import Finding, Pool
from udpsa_pandapower.certificate.plants.probes import Glance, MeanRule, Trace
from udpsa_pandapower.certificate.plants.sources import Split, basis_of, split_of_terms
from udpsa_pandapower.certificate.plants.steps import StepFinder
from udpsa_pandapower.certificate.plants.unknowns import stream
from udpsa_pandapower.certificate.settings import Settings
from udpsa_pandapower.chaos.surrogate import fit_surrogate
from udpsa_pandapower.forecast.ensemble import Ensemble

_MOST_PROBES, _MOST_AT_ONCE = 240, 70
_ENOUGH = 90
"""Once in doubt: fewer plants can pin every function of an input, and look settled, yet misplace a step."""
_CANDIDATES, _MORE_AT_A_STEP = 210, 4
_SETTLED, _GLANCED, _TRACED = 0.004, 0.008, 0.001
"""Shares of EU: what may stay unsettled, and the variance of a probe's error, of either kind."""
_AIM = SHARE_TOLERANCE / 2
_SMOOTH_POWERS = 4
_DEEP = 0.1
"""A dip matters from this depth, in standard deviations of the mean margin."""


def _candidates(unknown: Input, rng: np.random.Generator, count: int) -> Floats:
    """Stratified, and leaning to the ends of a law, where few plants were drawn and much variance can lie."""
    levels = (rng.permutation(count) + rng.random(count)) / count
    return unknown.codes(levels if isinstance(unknown, Choice) else 0.5 - 0.498 * np.cos(np.pi * levels))


class Survey:
    def __init__(
        self, pool: Pool, codes: Floats, findings: Sequence[Finding], forecast: Ensemble, settings: Settings
    ) -> None:
        self._pool, self._inputs, self._codes = pool, pool.unknowns.varying, codes
        self._rule, self._settings = MeanRule(forecast), settings
        self._fits = [each.fit for each in findings if each.fit is not None]
        self._depth = max(each.hidden_depth for each in findings)
        self._terms = np.array([self._rule.terms(fit(self._rule.powers)) for fit in self._fits])
        self._errors = np.zeros_like(self._terms)
        self._steps = StepFinder(self._inputs)
        self.split = self._fitted()
        self.calls = 0

    def _fitted(self) -> Split:
        return split_of_terms(self._inputs, self._codes, self._terms, self._errors, self._with_step)

    def _with_step(self, split: Split) -> Split:
        is_open = len(self._codes) > len(self._fits) and (split.error > _AIM or self._steps.step)
        return self._steps.improved(split, self._codes, self._terms[:, 0]) if is_open else split

    def _probe(self) -> Glance | Trace:
        """A jump or dip that moves makes a staircase of any fixed rule, so such plants are traced."""
        rule, fits, total = self._rule, self._fits, self.split.total
        dips = self._depth > _DEEP * np.sqrt(total)
        if dips or len(Glance(rule, fits, _GLANCED * total).powers) > _SMOOTH_POWERS:
            return Trace(rule, fits, _TRACED * total, Lattice(self._settings.resolution), dips=dips)
        return Glance(rule, fits, min(self.split.unsettled / 4, _GLANCED * total))

    def _next_plants(self, streams: Sequence[np.random.Generator], size: int) -> Floats:
        count = _CANDIDATES * (_MORE_AT_A_STEP if self._steps.step else 1)
        drawn = np.column_stack(
            [_candidates(*pair, count) for pair in zip(self._inputs, streams, strict=True)]
        )
        if self._steps.step:
            return drawn[self._steps.nearest(drawn, size)]
        columns = [basis_of(each).functions(x) for each, x in zip(self._inputs, drawn.T, strict=True)]
        fit, error = self.split.fit, 2 * _TRACED * self.split.total
        chosen = fit.most_telling([c for c in columns if c.size], size, error) if fit else list(range(size))
        return drawn[chosen]

    def _add(self, probe: Glance | Trace, new: Floats) -> None:
        terms, errors, calls = zip(*(probe(self._pool[row]) for row in new), strict=True)
        self._codes = np.vstack((self._codes, new))
        self._terms, self._errors = np.vstack((self._terms, terms)), np.vstack((self._errors, errors))
        self.calls += sum(calls)
        self.split = self._fitted()

    def settle(self, spare_calls: int, *, may_exceed: bool, is_tight: bool) -> None:
        """Spends the spare calls, and if it may, more where a share could be off by over the tolerance.

        Jumps and dips hide more than their error shows: for them half of that will do, unless ``is_tight``.
        """
        if self.split.total <= self.split.flat or (spare_calls <= 0 and not may_exceed):
            return
        probe = self._probe()
        if is_rough := isinstance(probe, Trace):  # the examined plants were refined for their verdicts only
            own = [self._rule.doubts(fit_surrogate(f.xi, f.g, f.abscissa)).sum() for f in self._fits]
            self._errors += np.array(own)[:, None]
            self.split = self._fitted()
        streams = [stream(self._settings.seed, f"probes of {each.name}") for each in self._inputs]
        borne, least = _AIM if is_rough and not is_tight else SHARE_TOLERANCE, 0
        while left := _MOST_PROBES + len(self._fits) - len(self._codes):
            size = min(left, len(self._codes) // 2 + 1, _MOST_AT_ONCE)
            if self._steps.step:
                borne, least = _AIM, _ENOUGH
            afforded = (spare_calls - self.calls) // probe.most_calls
            if afforded > 0 and self.split.unsettled > _SETTLED * self.split.total:
                size = min(size, afforded)
            elif may_exceed and (self.split.error > borne or len(self._codes) < least):
                borne, least = _AIM, _ENOUGH
            else:
                break
            self._add(probe, self._next_plants(streams, size))
