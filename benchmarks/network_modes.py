"""The state matrix against unreduced models built from the element tables. Run from the project's folder:

python -m benchmarks.network_modes
"""

import udpsa_pandapower as udpsa
from tests.grid.test_reference import REFERENCE_MODES, judged, reference_model, weakest
from tests.grid.unreduced import converter_modes
from udpsa_pandapower.paper.case import PAPER_CONVERTER

FARMS = {"case118": ((43, 250), (20, 350)), "1-HV-mixed--0-sw": ((130, 400), (126, 150))}


def zeta(eigenvalue):
    return -eigenvalue.real / abs(eigenvalue)


def small_nets():
    errors = []
    for name, network, xi, expected in REFERENCE_MODES:
        found = weakest(judged(reference_model(name, network), xi))
        errors.append(abs(found / expected - 1))
        print(f"{name}, {network}, ξ = {xi}: ζ = {zeta(found):.3f}")
    print(f"{len(errors)} modes; the largest error is {max(errors):.1e} of |λ|")


def real_nets():
    for name, places in FARMS.items():
        net = udpsa.load_net(name)
        for bus, rated_mw in places:
            for converter in (udpsa.ReducedGFL(), PAPER_CONVERTER):
                farm = udpsa.WindFarm(bus=bus, rated_mw=rated_mw, converter=converter, control="voltage")
                model = udpsa.linearise(net, farm, neighbours=0)
                exact = zeta(weakest(converter_modes(net, farm, model.terminals(0.8)[0])))
                error = abs(zeta(weakest(judged(model, 0.8))) - exact)
                print(
                    f"{name}, bus {bus}, SCR {model.scr:.1f}, pll_ki {converter.pll_ki:g}: "
                    f"ζ = {exact:.4f}, off by {error:.1e} with {len(model(0.8))} states"
                )


if __name__ == "__main__":
    small_nets()
    real_nets()
