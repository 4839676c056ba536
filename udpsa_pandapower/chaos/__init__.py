"""The margin surrogate, orthonormal bases, the d-PCE and the variance split."""
