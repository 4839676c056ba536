"""The paper's empirical split of the margin's variance."""

from dataclasses import dataclass

from udpsa_pandapower._arrays import Floats


@dataclass(frozen=True)
class VarianceSplit:
    """Aleatoric and epistemic variance of g, and the posterior's variance of the aleatoric one."""

    au: float
    eu: float
    var_v: float

    @property
    def tu(self) -> float:
        return self.au + self.eu


def sample_variance(values: Floats) -> float:
    """Exactly 0 for one value, or for equal ones."""
    shifted = values - values[0]
    centred = shifted - shifted.sum() / len(values)
    return float(centred @ centred) / max(len(values) - 1, 1)


def empirical_split(mean: Floats, variance: Floats) -> VarianceSplit:
    """From each member's conditional mean μ(φ_i) and variance v(φ_i) of the margin."""
    return VarianceSplit(float(variance.mean()), sample_variance(mean), sample_variance(variance))
