"""Tail probabilities, the Clopper-Pearson bound, the verdict and the diagnosis."""
