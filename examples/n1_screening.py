"""Screen a net's wind farms, and a planned one at each 110 kV bus, against the outage of each line."""

from pathlib import Path

import udpsa_pandapower as udpsa

net = udpsa.load_net(Path(__file__).with_name("coast.json"))
converter = udpsa.ReducedGFL(pll_kp=125.5, pll_ki=40_000)  # a fast PLL
farms = udpsa.wind_farms(net, converter) + udpsa.candidate_farms(net, 80, vn_kv=110, converter=converter)
forecast = udpsa.Gaussian(mean=0.71, sigma=0.071, mean_sigma=0.02, members=100)

table = udpsa.assess(net, farms, forecast, nminus1_cases={"line": {"index": net.line.index}})

columns = ["table", "element", "outage", "multi_infeed_scr", "binding_damping_ratio", "diagnosis"]
print("Each farm's worst case:")
print(udpsa.worst_cases(table)[[*columns, "certified_cases", "cases"]].round(3).to_string(index=False))
udpsa.write_table(table, "n1_screening.xlsx")
