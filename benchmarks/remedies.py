"""Each remedy for the paper's case certifies, and a step back from it does not."""

from dataclasses import replace

import udpsa_pandapower as udpsa
from udpsa_pandapower.paper.case import PAPER_FARM, thevenin_net

net, wind = thevenin_net(), udpsa.Gaussian(mean=0.71, sigma=0.071, mean_sigma=0.02)
advice = udpsa.advise(udpsa.linearise(net, PAPER_FARM), wind)
cap, pll, mva = advice["curtailment"].cap_pu, advice["pll"], advice["condenser"].rated_mva
share, mw = advice["grid_forming"].share, udpsa.hosting_capacity(net, PAPER_FARM, wind).capacity_mw[0]
print(cap, pll.pll_kp, pll.pll_ki, mva, share, mw)


def bound(forecast=wind, **changes):
    return udpsa.run_certification(net, replace(PAPER_FARM, **changes), forecast).lower_bound


for back in (0, 0.02):
    forming = (1 - back) * share
    mix = [(PAPER_FARM.converter, 1 - forming), (udpsa.GridForming(), forming)]
    bounds = [
        bound(wind.capped(cap + back / 4)),
        bound(converter=udpsa.ReducedGFL(pll_kp=(1 - back) * pll.pll_kp, pll_ki=pll.pll_ki)),
        bound(converter=udpsa.ReducedGFL(pll_kp=pll.pll_kp, pll_ki=(1 + back) * pll.pll_ki)),
        bound(beside=[udpsa.Support(udpsa.SynchronousCondenser(), (1 - back) * mva)]),
        bound(converter=udpsa.ConverterMix(mix)),
        bound(rated_mw=(1 + back) * mw),
    ]
    print([round(each, 3) for each in bounds])
    assert all((each >= 0.9) == (back == 0) for each in bounds)
