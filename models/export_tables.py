"""Writes the example tables, in the shapes that another tool's export must have.

python export_tables.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
from scipy.io import savemat

import udpsa_pandapower as udpsa

HERE = Path(__file__).parent


def export_sweeps(folder):
    model, xi = udpsa.load_model("whole_model.py:build", HERE), np.linspace(0, 1, 41)
    stack = np.array([model(each) for each in xi])
    np.savez(folder / "sweep.npz", xi=xi, A=stack, state_names=model.state_names)
    savemat(folder / "sweep.mat", {"xi": xi, "A": np.moveaxis(stack, 0, -1)})


def export_powerfactory(folder):
    """Too few points on purpose, so that `udpsa plan` has some to add."""
    model, index = udpsa.load_model("whole_model.py:build", HERE), ["version = 1"]
    folder.mkdir(exist_ok=True)
    states = (f'{k}  Grid\\Farm.ElmComp\\PLL.ElmDsl  "{name}"' for k, name in enumerate(model.state_names, 1))
    (folder / "VariableToIdx_Amat.txt").write_text("\n".join(["Index  Model  State variable", *states, ""]))
    for percent in range(30, 101, 10):
        matrix = model(percent / 100)
        lines = (f"{row + 1} {column + 1} {value:.12e}\n" for (row, column), value in np.ndenumerate(matrix))
        (folder / f"Amat_{percent:03}.mtl").write_text("".join(lines))
        index.append(f'\n[[export]]\nxi = {percent / 100}\nmatrix = "Amat_{percent:03}.mtl"')
    (folder / "index.toml").write_text("\n".join([*index, ""]))


def export_admittance(folder):
    """At the voltage and reactive power that the net has at each wind power."""
    grid, xi = udpsa.linearise(udpsa.load_net("cigre_mv"), udpsa.WindFarm(sgen=8)), np.linspace(0, 1, 41)
    terminals = [grid.terminals(each)[0] for each in xi]
    admittances = [udpsa.ReducedGFL().linearise(terminal) for terminal in terminals]
    matrices = {name: [getattr(each, name.lower()) for each in admittances] for name in "ABCD"}
    taken_at = {name: [getattr(each, name) for each in terminals] for name in ("v_pu", "q_pu", "f_hz")}
    names = admittances[0].state_names
    np.savez_compressed(folder / "admittance.npz", xi=xi, state_names=names, **matrices, **taken_at)


if __name__ == "__main__":
    target = Path(sys.argv[1]) if len(sys.argv) > 1 else HERE
    export_sweeps(target)
    export_powerfactory(target / "powerfactory")
    export_admittance(target)
