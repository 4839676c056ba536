"""A rounded copy of a forecast, which many hours share and whose refined design gives each a head start.

It only proposes nodes. Every figure of a certificate comes from the forecast itself.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from udpsa_pandapower.certificate.tail import Wind
from udpsa_pandapower.forecast.ensemble import Ensemble
from udpsa_pandapower.forecast.laws import AleatoricLaw, GaussianLaw

_STEP_PU = 0.025
_SIGMAS_PER_OCTAVE = 4
_SCORES = ndtri((np.arange(12) + 0.5) / 12)
_POSITIONS = (_SCORES - _SCORES[0]) / np.ptp(_SCORES)


@dataclass(frozen=True)
class Sketch:
    """Members between two multiples of the step."""

    law: AleatoricLaw
    lowest: int
    highest: int
    cap: float

    @classmethod
    def of(cls, forecast: Ensemble) -> "Sketch | None":
        """``None`` for weather so narrow that the members' exact places matter, or a law that is no key."""
        law = forecast.law
        if law.sigma < _STEP_PU:
            return None
        if type(law) is GaussianLaw:
            law = GaussianLaw(2 ** (round(_SIGMAS_PER_OCTAVE * math.log2(law.sigma)) / _SIGMAS_PER_OCTAVE))
        try:
            hash(law)
        except TypeError:
            return None
        ends = round(forecast.means.min() / _STEP_PU), round(forecast.means.max() / _STEP_PU)
        return cls(law, *ends, forecast.cap_pu)

    def wind(self) -> Wind:
        steps = max(self.highest - self.lowest, 0.5)
        means = (self.lowest + self.highest) / 2 + steps * (_POSITIONS - 0.5)
        return Wind.of(self.law, means * _STEP_PU, self.cap)
