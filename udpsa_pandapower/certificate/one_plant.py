"""The evidence on one stated plant, by the method that fits the settings and the forecast."""

from collections.abc import Iterable

from udpsa_pandapower.certificate.adaptive import AdaptiveMethod
from udpsa_pandapower.certificate.evidence import Evidence, Examiner, WatchfulExaminer
from udpsa_pandapower.certificate.joint import joint_evidence
from udpsa_pandapower.certificate.paper import paper_evidence
from udpsa_pandapower.certificate.settings import Settings
from udpsa_pandapower.certificate.undecided import HopefulExaminer, doubts_of, with_hope
from udpsa_pandapower.forecast.ensemble import Ensemble
from udpsa_pandapower.stability.model import Model, assumptions_of


class OnePlant:
    def __init__(self, model: Model, settings: Settings) -> None:
        self._settings, self._examiner = settings, WatchfulExaminer(model, settings.criteria)
        self._hopeful = HopefulExaminer(self._examiner)
        self._adaptive = AdaptiveMethod(self._examiner, settings)
        self._hopeful_adaptive = AdaptiveMethod(self._hopeful, settings)

    @property
    def calls(self) -> int:
        return len(self._examiner.known)

    def model(self, number: int) -> Model:
        return self._examiner.model

    def _evidence(self, examiner: Examiner, adaptive: AdaptiveMethod, forecast: Ensemble) -> Evidence:
        if self._settings.method == "paper":
            return paper_evidence(examiner, self._settings, adaptive, forecast)
        if forecast.dimension > 1:
            return joint_evidence(examiner, self._settings, forecast)
        return adaptive(forecast)

    def examine(self, forecast: Ensemble) -> tuple[Evidence, Examiner, Iterable[str]]:
        """The evidence, the examiner of its points, and the model's assumptions."""
        found = self._evidence(self._examiner, self._adaptive, forecast)
        if doubts := doubts_of(self._examiner, found):
            hoped = self._evidence(self._hopeful, self._hopeful_adaptive, forecast)
            found = with_hope(found, hoped, doubts, self._settings.risk)
        return found, self._examiner, assumptions_of(self._examiner.model)
