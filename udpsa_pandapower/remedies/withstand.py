"""How much weaker the grid can get before the certificate is lost."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from udpsa_pandapower._console import prints_anywhere
from udpsa_pandapower.certificate.certify import Certifier
from udpsa_pandapower.certificate.plants.unknowns import Carrier, Inoperable
from udpsa_pandapower.certificate.result import Certificate
from udpsa_pandapower.certificate.risk import Risk
from udpsa_pandapower.certificate.settings import DEFAULT_RESOLUTION, Settings, require_forecast
from udpsa_pandapower.errors import InputError, NoOperatingPoint
from udpsa_pandapower.forecast.ensemble import Ensemble
from udpsa_pandapower.grid.model import GridModel
from udpsa_pandapower.grid.unknowns import PlantBuilder, weakened
from udpsa_pandapower.remedies.plant import grid_model_in, rebuildable
from udpsa_pandapower.remedies.search import SIZE_STEP, three_digits
from udpsa_pandapower.remedies.terms import Judge
from udpsa_pandapower.stability.margin import Criteria
from udpsa_pandapower.stability.model import Model
from udpsa_pandapower.studies.single import IDEAL_SCR

FORMAT = "udpsa-withstand"
FORMAT_VERSION = 1
WEAKEST, STRONGEST = 1e-4, 100.0
_STEP = 1.4
# No farm fails for want of strength above this SCR, so the steps are long there.
_STIFF_SCR, _LONG_STEP = 20.0, 4.0


@dataclass(frozen=True)
class Withstand:
    """Without a factor that certifies, ``grid_strength``, ``scr`` and ``certificate`` are ``None``."""

    grid_strength: float | None
    """The least factor that certifies; above 1 where the grid is too weak as it stands."""
    scr: float | None
    """The first farm's, at that factor."""
    present_scr: float
    certificate: Certificate | None = field(default=None, repr=False)
    is_lost_below: bool = True
    """False where even the weakest grid that was tried certifies."""

    @property
    def text(self) -> str:
        if self.grid_strength is None or self.scr is None:
            return f"No grid of up to {STRONGEST:g} times the strength certifies."
        scr = "infinite" if self.scr >= IDEAL_SCR else f"{self.scr:.3g}"
        size = f"{self.grid_strength:g} times its strength (SCR {scr})"
        if not self.is_lost_below:
            return f"The certificate holds with the grid at {size}, the weakest that was tried."
        if self.grid_strength > 1:
            return f"To certify, the grid needs {size}."
        return f"The certificate holds with the grid down to {size}."

    @prints_anywhere
    def __str__(self) -> str:
        return self.text

    def to_dict(self) -> dict[str, Any]:
        figures = {
            name: getattr(self, name) for name in ("grid_strength", "scr", "present_scr", "is_lost_below")
        }
        return {"format": FORMAT, "format_version": FORMAT_VERSION, **figures}


class _Search:
    def __init__(self, grid: GridModel, judge: Judge) -> None:
        self._grid, self._judge = grid, judge
        self.passes, self.may_pass = cache(self._passes), cache(self._may_pass)
        self._latest: dict[float, Certifier] = {}
        self._cleared: dict[int, float] = {}

    def model(self, strength: float) -> Model:
        unknowns = weakened(self._grid, strength)
        return Carrier(unknowns) if unknowns.varying else unknowns.plant()

    def _passes(self, strength: float) -> bool:
        if isinstance(model := self.model(strength), Inoperable) or self._judge.hopeless(model):
            return False
        certifier = Certifier.under(model, self._judge.settings)
        if passed := certifier.passes(self._judge.forecast):
            self._latest = {strength: certifier}
        return passed

    def _may_pass(self, strength: float) -> bool:
        """False only where it fails. Each unknown plant gets one call, unless it bore a weaker grid."""
        if not isinstance(model := self.model(strength), Carrier):
            return self.passes(strength)
        cleared = {pair for pair, weakest in self._cleared.items() if weakest <= strength}
        refuted = Certifier.under(model, self._judge.settings).refutes(self._judge.forecast, cleared)
        self._cleared |= {pair: min(self._cleared.get(pair, strength), strength) for pair in cleared}
        return not refuted

    def certificate(self, strength: float) -> Certificate:
        certifier = self._latest.get(strength) or Certifier.under(self.model(strength), self._judge.settings)
        return certifier.certify(self._judge.forecast)

    def _bracket(
        self, last: float, holds: bool, passes: Callable[[float], bool]
    ) -> tuple[float | None, float | None]:
        """A factor that fails and a stronger one that passes, by steps from one that ``holds`` or not."""
        while last > WEAKEST if holds else last < STRONGEST:
            step = _LONG_STEP if self._grid.scr * last > _STIFF_SCR * (_LONG_STEP if holds else 1) else _STEP
            factor = min(max(three_digits(last / step if holds else last * step), WEAKEST), STRONGEST)
            if passes(factor) != holds:
                return (factor, last) if holds else (last, factor)
            last = factor
        return (None, last) if holds else (last, None)

    def _confirmed(self, guess: float, good: float) -> float | None:
        """Refusals are cheap, so the full test is first run where they end, and then a little above."""
        for factor in (guess, min(three_digits(guess * (1 + SIZE_STEP / 2)), good)):
            if self.passes(factor):
                return factor
        ends = (factor, good) if self.passes(good) else self._bracket(good, False, self.passes)
        return None if ends[0] is None or ends[1] is None else _halved(self.passes, ends[0], ends[1])

    def least(self) -> tuple[float | None, bool]:
        """The factor, and whether a weaker grid fails."""
        holds = self.passes(1.0)
        bad, good = self._bracket(1.0, holds, self.passes if holds else self.may_pass)
        if bad is None or good is None:
            return good, bad is not None
        good = self._confirmed(_halved(self.may_pass, bad, good), good)
        while good and good > WEAKEST and self.passes(good * (1 - SIZE_STEP)):
            good *= 1 - SIZE_STEP
        return good, True


def _halved(passes: Callable[[float], bool], bad: float, good: float) -> float:
    while bad < good * (1 - SIZE_STEP):
        middle = three_digits((bad * good) ** 0.5)
        bad, good = (bad, middle) if passes(middle) else (middle, good)
    return good


def withstand(
    model: Model,
    forecast: Ensemble,
    criteria: Criteria | None = None,
    risk: Risk | None = None,
    sigma_eps: float = 0.01,
    seed: int = 0,
    *,
    method: str = "adaptive",
    resolution: float = DEFAULT_RESOLUTION,
    max_evaluations: int | None = None,
) -> Withstand:
    """The least ``grid_strength`` at which a model from ``linearise`` certifies; at 2 % less it does not.

    The factor divides every series impedance outside the plant. It multiplies an unknown grid strength,
    and the model's other unknowns stay as they are.
    """
    settings = Settings.checked(criteria, risk, sigma_eps, seed, method, resolution, max_evaluations)
    require_forecast(forecast)
    if (grid := grid_model_in(model)) is None or not rebuildable(model):
        raise InputError("withstand weakens a net, so it needs the model as linearise gave it")
    search, present = _Search(grid, Judge(settings, forecast)), min(grid.scr, IDEAL_SCR)
    factor, is_lost = search.least() if forecast.members >= settings.risk.members_needed else (None, True)
    if factor is None:
        return Withstand(None, None, present)
    try:
        scr = PlantBuilder(grid, factor).grid().scr
    except NoOperatingPoint:  # the unknown strength is above 1 throughout
        scr = present * factor
    return Withstand(factor, min(scr, IDEAL_SCR), present, search.certificate(factor), is_lost)
