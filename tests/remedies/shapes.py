"""Models with a chosen margin, for which remedies have closed forms."""

import numpy as np

import udpsa_pandapower as udpsa


def model_with(g):
    """One real mode, whose decay rate gives the margin g(ξ) under the default criteria."""
    return lambda xi: np.array([[-udpsa.Criteria().eta_min * (1 + g(xi))]])


def falling(edge, slope=1.0):
    return model_with(lambda xi: slope * (edge - xi))
