"""The evidence on an unknown plant, from the pairs of plant and member that the sequential test examined."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.assumptions import Assumption
from udpsa_pandapower.certificate.drawn_plants import SHARE_TOLERANCE, Plants
from udpsa_pandapower.certificate.evidence import Evidence, Examiner, Place, likely_level
from udpsa_pandapower.certificate.plants.coarse import CoarseFinder
from udpsa_pandapower.certificate.plants.inputs import Drawn
from udpsa_pandapower.certificate.plants.looks import looks
from udpsa_pandapower.certificate.plants.pool import Finding, Pool
from udpsa_pandapower.certificate.plants.ranking import kept_margin, ranking
from udpsa_pandapower.certificate.plants.sampled import SampledFinder
from udpsa_pandapower.certificate.plants.sources import joint_split
from udpsa_pandapower.certificate.plants.survey import Survey
from udpsa_pandapower.certificate.plants.trial import Tester, Trial
from udpsa_pandapower.certificate.plants.unknowns import Unknowns, wording
from udpsa_pandapower.certificate.settings import Settings
from udpsa_pandapower.certificate.undecided import doubts_of, with_hope
from udpsa_pandapower.forecast.ensemble import Ensemble
from udpsa_pandapower.stability.model import Model

_CALLS_A_PLANT = 12
_FEW_INPUTS = 3
"""With no more, a few further plants settle a jump or dip, even past the usual calls."""
_PLAIN_INPUTS = 5
"""Each further input may take one more call a plant, for its share of EU."""
_BAND_POINTS = 61
_BAND_LEVELS = (0, 0.1, 0.5, 0.9, 1)


class ManyPlants:
    def __init__(self, unknowns: Unknowns, settings: Settings) -> None:
        self.pool, self._settings = Pool(unknowns, settings.criteria), settings
        self.tester = Tester(self.pool, settings)
        self._columns: dict[tuple[int, float], dict[str, float | str]] = {}
        self._has_population = any(isinstance(each, Drawn) for each in unknowns.varying)

    @property
    def calls(self) -> int:
        return self.pool.calls

    def model(self, number: int) -> Model:
        return self.pool[self.pool.unknowns.draw(number + 1, self._settings.seed)[-1]].model

    def examine(self, forecast: Ensemble) -> tuple[Evidence, Examiner, Iterable[str]]:
        """The evidence, the examiner of its points, and the plants' assumptions."""
        trial = self.tester.trial(forecast)
        found = self.evidence(trial, forecast)
        assert found.plants is not None
        shown = trial.findings[found.plants.shown].plant
        others = (each.plant.known[place].doubt for each in trial.findings for place in each.examined)
        if doubts := tuple(dict.fromkeys(filter(None, (*doubts_of(shown, found), *others)))):
            hoped = self.evidence(self.tester.trial(forecast, hopeful=True), forecast, explain=False)
            found = with_hope(found, hoped, doubts, self._settings.risk)
        return found, shown, _model_notes(trial)

    def _floor(self, trial: Trial, forecast: Ensemble, margins: Floats) -> list[Finding]:
        """For several farms only the middle plant is examined at the posterior mean."""
        if isinstance(trial.finder, CoarseFinder):
            return []
        middle = trial.findings[np.argsort(margins, kind="stable")[len(margins) // 2]]
        return [trial.finder(middle.plant, 0, forecast.means.mean(axis=0), 0, 0)]

    def _values(self, codes: Floats) -> dict[str, tuple[float | str | None, ...]]:
        rows: list[dict[str, float | str]] = [{} for _ in codes]
        for k, unknown in enumerate(self.pool.unknowns.varying):
            for row, code in zip(rows, codes[:, k].tolist(), strict=True):
                if (k, code) not in self._columns:
                    self._columns[k, code] = unknown.columns(code)
                row.update(self._columns[k, code])
        names = dict.fromkeys(name for row in rows for name in row)
        return {name: tuple(row.get(name) for row in rows) for name in names}

    def _notes(self, trial: Trial, forecast: Ensemble) -> Iterator[str]:
        pairs = len(trial.findings)
        if pairs < forecast.members:
            yield (
                f"A sequential test drew {pairs} of the forecast's {forecast.members} members, each with a "
                f"plant of its own. Its bound is at the level {trial.look.level:.3g}, a part of γ."
            )
        if isinstance(trial.finder, SampledFinder):
            yield (
                "With a joint forecast each plant was sampled only until its verdict was clear, so p_a is "
                "a loose upper bound, and p_floor is the share of the middle plant's samples that failed."
            )
            return
        gaps = [np.diff(each.fit.xi).max() for each in trial.findings if each.fit is not None]
        narrow = f"A dip in the margin narrower than {max(gaps):.3g} pu can be missed"
        if trial.findings[0].plant.xi_nodes is None and trial.finder.spacing > self._settings.resolution:
            narrow += (
                f" if few plants have it, and one narrower than {self._settings.resolution:g} pu in any case"
            )
        yield Assumption(f"{narrow}.", "method", lifted_by="resolution")

    def _survey(self, trial: Trial, forecast: Ensemble, calls: int, unstable_share: float) -> Survey:
        survey = Survey(self.pool, trial.codes, trial.findings, forecast, self._settings)
        # No expansion can follow the unstable tail, and a table has no point to spare.
        futile = self._has_population or unstable_share > 0.5 or trial.findings[0].plant.xi_nodes is not None
        if not futile and not self._settings.max_evaluations:
            inputs = len(self.pool.unknowns.varying)
            further = max(inputs - _PLAIN_INPUTS, 0)
            spare = (_CALLS_A_PLANT + further) * len(trial.findings) - calls
            is_stable = not unstable_share and not trial.each("p_no_operating_point").any()
            survey.settle(
                spare, may_exceed=is_stable, is_tight=spare >= 0 and _FEW_INPUTS < inputs <= _PLAIN_INPUTS
            )
        return survey

    def evidence(self, trial: Trial, forecast: Ensemble, *, explain: bool = True) -> Evidence:
        risk, findings, inputs = self._settings.risk, trial.findings, self.pool.unknowns.varying
        g, weights, p_a = trial.each("g"), findings[0].weights, trial.each("p_a")
        mean, means = g @ weights, forecast.means[trial.members]
        squares = (g - np.median(mean)) ** 2
        unstable_share = float(
            (squares * trial.each("unstable")).sum(axis=0) @ weights / ((squares @ weights).sum() or 1)
        )
        margins = np.array([kept_margin(each, risk.alpha) for each in findings])
        floor = self._floor(trial, forecast, margins)
        calls = len({(each.plant.codes, place) for each in (*findings, *floor) for place in each.examined})

        sources: dict[str, float] = {}
        share_error, notes = None, tuple(self._notes(trial, forecast))
        if explain:
            if forecast.dimension > 1:
                split = joint_split(inputs, trial.codes, forecast, means, mean)
            else:
                survey = self._survey(trial, forecast, calls, unstable_share)
                split, calls = survey.split, calls + survey.calls
            sources, share_error = split.shares(inputs), None if self._has_population else split.error
        if share_error is not None and share_error > SHARE_TOLERANCE:
            doubt = (
                f"The plants called did not settle the shares of EU: each may be off by {share_error:.2f}."
            )
            lever = "max_evaluations" if self._settings.max_evaluations and forecast.dimension == 1 else ""
            notes += (Assumption(doubt, "method", lifted_by=lever),)

        shown = int(np.lexsort((margins, -np.where(p_a > risk.alpha, p_a.round(2), 0)))[0])
        worst, fits = findings[shown], [each.fit for each in findings if each.fit is not None]
        xi, band = _band(findings)
        return Evidence(
            p_a=p_a,
            p_floor=floor[0].p_a - floor[0].p_unresolved
            if floor
            else float(np.median(trial.each("p_floor"))),
            mean=mean,
            variance=(g - mean[:, None]) ** 2 @ weights,
            e_loo=float(
                np.mean([np.median(fit.error / 2) ** 2 for fit in fits] or 0)
                / (squares.mean(axis=0) @ weights or 1)
            ),
            e_sur=0.0
            if worst.fit is None
            else float(worst.fit.error[np.abs(worst.fit.curves).min(axis=1).argmin()]),
            p_unstable=float(trial.each("p_unstable").mean()),
            p_no_operating_point=float(trial.each("p_no_operating_point").mean()),
            p_unresolved=float(trial.each("p_unresolved").mean()),
            unstable_share=unstable_share,
            examined=worst.examined,
            likely=self._likely(worst, forecast, means[shown]),
            assumptions=notes,
            beta_r=trial.finder.beta_r * looks(forecast.members, risk)[-1].pairs / len(findings),
            au_shares=(1.0,) if forecast.dimension == 1 else (),
            eu_shares=(1.0,) if forecast.dimension == 1 else (),
            calls=calls,
            eu_sources=sources,
            plants=Plants(
                tuple(trial.members.tolist()),
                self._values(trial.codes),
                tuple(margins.tolist()),
                ranking(inputs, trial.codes, forecast, means, margins, risk) if explain else (),
                shown,
                trial.look.level,
                tuple(xi.tolist()),
                tuple(map(tuple, band.tolist())),
                share_error,
            ),
        )

    def _likely(self, finding: Finding, forecast: Ensemble, mean: Floats) -> Sequence[Place]:
        level = likely_level(self._settings.risk)
        if finding.fit is None:
            known = finding.plant.known
            least = np.quantile([known[place].g for place in finding.examined], level)
            return [place for place in finding.examined if known[place].g >= least]
        xi = finding.fit.xi
        below = np.where(xi >= forecast.cap_pu, 1, forecast.law.cdf(xi, mean))
        inside = (below > level) & (np.append(0, below[:-1]) < 1 - level) & (xi <= forecast.cap_pu)
        # Nodes are far apart, so the first past the likely powers counts only if it is nearly among them.
        inside &= (below < 1 - level / 10) | (xi == forecast.cap_pu)
        return xi[inside].tolist() or [float(xi[np.abs(xi - np.minimum(mean, forecast.cap_pu)).argmin()])]


def _band(findings: Sequence[Finding]) -> tuple[Floats, Floats]:
    fits = [each.fit for each in findings if each.fit is not None]
    if not fits:
        return np.empty(0), np.empty((0, 0))
    xi = np.linspace(max(fit.xi[0] for fit in fits), min(fit.xi[-1] for fit in fits), _BAND_POINTS)
    return xi, np.quantile([fit(xi) for fit in fits], _BAND_LEVELS, axis=0)


def _model_notes(trial: Trial) -> Iterator[str]:
    """Of sentences that differ only in their numbers, the first plant's stands for all."""
    seen: set[str] = set()
    for notes in dict.fromkeys(each.plant.notes for each in trial.findings):
        yield from (note for note in notes if wording(note) not in seen)
        seen.update(map(wording, notes))
