"""A whole A(ξ): the PLL of an ideal current source on an R-L grid, with its terminal held at 1 pu."""

import cmath
import math

import numpy as np

from udpsa_pandapower import NoOperatingPoint


def build(scr=1.5, x_over_r=5.0, pll_kp=60.0, pll_ki=1400.0, f_hz=50.0):
    """The model ξ → A. A study file passes these arguments as [model.parameters]."""
    z = cmath.rect(1 / scr, math.atan(x_over_r))
    inductance = z.imag / (2 * math.pi * f_hz)

    def model(xi):
        # The angle by which the terminal leads the source, from P = (R + |Z|·sin(δ − atan(R/X))) / |Z|².
        sine = xi * abs(z) - z.real / abs(z)
        if sine >= 1:
            raise NoOperatingPoint(f"the grid cannot carry {xi:g} pu")
        delta = math.asin(sine) + math.atan(1 / x_over_r)
        # v_q = −cos δ·θ + L·ξ·θ' and θ' = pll_kp·v_q + x_pll, solved for v_q.
        v_q = np.array([-math.cos(delta), inductance * xi]) / (1 - pll_kp * inductance * xi)
        return np.array([pll_kp * v_q + [0, 1], pll_ki * v_q])

    model.state_names = ("theta", "x_pll")
    model.assumptions = ("The converter was taken as an ideal current source that follows its PLL.",)
    return model
