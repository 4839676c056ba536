"""Tables in every format, written without the package's own code."""

from pathlib import Path

import h5py
import numpy as np
from scipy.io import savemat

MODELS = Path(__file__).parents[2] / "models"
FORMATS = ("npz", "npz, last axis", "mat v5", "mat v5, first axis", "mat v7.3", "powerfactory")


def write_mat73(path, variables):
    """As MATLAB does: HDF5 behind a text header, with the axes reversed and at least two of them."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if isinstance(value, list):
                cells = [file.create_dataset(f"#refs#/{name}{k}", data=m.T).ref for k, m in enumerate(value)]
                node = file.create_dataset(name, data=np.array([cells], dtype=h5py.ref_dtype).T)
            else:
                node = file.create_dataset(name, data=np.atleast_2d(value).T)
            node.attrs["MATLAB_class"] = np.bytes_("cell" if isinstance(value, list) else "double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def write_powerfactory(folder, xi, matrices, names=None):
    index = []
    for k, (power, matrix) in enumerate(zip(xi, matrices, strict=True)):
        export = folder / f"run{k}"
        export.mkdir(parents=True)
        own = names[k] if names else [f"x{state}" for state in range(len(matrix))]
        states = [f'{n:5}   Netz\\Süd 1.ElmDsl   "{name}"' for n, name in enumerate(own, 1)]
        header = "Matrix index   Model name   State variable"
        (export / "VariableToIdx_Amat.txt").write_bytes("\r\n".join([header, *states, ""]).encode("latin-1"))
        lines = (f"{r + 1} {c + 1} {value:.16e}\r\n" for (r, c), value in np.ndenumerate(matrix) if value)
        (export / "Amat.mtl").write_bytes("".join(lines).encode())
        index.append(f'[[export]]\nxi = {float(power)}\nmatrix = "run{k}/Amat.mtl"\n')
    (folder / "index.toml").write_text("".join(index))
    return folder


def write_table(kind, folder, xi, **variables):
    """Stacks are given as (n, rows, columns)."""
    if kind == "powerfactory":
        return write_powerfactory(folder / "exports", xi, variables["A"])
    variables = {name: np.asarray(value) for name, value in {"xi": xi, **variables}.items()}
    if kind in ("npz, last axis", "mat v5", "mat v7.3"):
        variables = {name: np.moveaxis(v, 0, -1) if v.ndim == 3 else v for name, v in variables.items()}
    path = folder / f"table.{kind[:3]}"
    if kind == "mat v7.3":
        return write_mat73(path, variables)
    np.savez(path, **variables) if kind.startswith("npz") else savemat(path, variables)
    return path
