"""Sweep tables, PowerFactory exports and admittance tables: their spellings and their faults."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from scipy.linalg import block_diag
from scipy.sparse import csc_array
from scipy.stats import norm

import udpsa_pandapower as udpsa
from tests.external.writers import FORMATS, write_mat73, write_powerfactory, write_table

XI = np.linspace(0, 1, 5)
STACK = np.array([[[-1 - xi, 20.0], [-30.0, -2.0]] for xi in XI])
RAGGED = [block_diag(matrix, *[[[-9.0]]] * (k % 2)) for k, matrix in enumerate(STACK)]


def assert_holds(path, matrices, **options):
    table = udpsa.load_model(path, **options)
    assert table.xi_nodes == pytest.approx(XI)
    for xi, matrix in zip(XI, matrices, strict=True):
        np.testing.assert_array_equal(table(xi), matrix)


def refused(path, cause, load=udpsa.load_model):
    with pytest.raises(udpsa.InputError, match=f"{re.escape(path.name)}.*{cause}"):
        load(path)


@pytest.mark.parametrize("kind", FORMATS)
def test_each_format_gives_the_matrices_whatever_the_order_of_xi(kind, tmp_path):
    order = [3, 0, 4, 1, 2]
    assert_holds(write_table(kind, tmp_path, XI[order], A=STACK[order]), STACK)


def test_the_size_may_change_from_point_to_point(tmp_path):
    np.savez(tmp_path / "a.npz", xi=XI, **{f"A_{k}": matrix for k, matrix in enumerate(RAGGED)})
    cells = np.empty(len(XI), dtype=object)
    cells[:] = [csc_array(matrix) for matrix in RAGGED]
    savemat(tmp_path / "cells.mat", {"sweep": {"XI": XI[:, None], "a": cells}})
    write_mat73(tmp_path / "cells73.mat", {"xi": XI, "A": RAGGED})
    write_powerfactory(tmp_path / "exports", XI, RAGGED)
    for name in ("a.npz", "cells.mat", "cells73.mat", "exports"):
        assert_holds(tmp_path / name, RAGGED)


def test_the_margin_is_interpolated_and_never_the_matrices(tmp_path):
    xi, rng = np.linspace(0, 1, 41), np.random.default_rng(0)
    plain = [np.array([[-3 + 2.5 * x, 20], [-20, -3 + 2.5 * x]]) for x in xi]
    bases = [np.linalg.qr(rng.normal(size=(2 + k % 3,) * 2))[0] for k in range(41)]
    mixed = [q @ block_diag(a, -9 * np.eye(len(q) - 2)) @ q.T for q, a in zip(bases, plain, strict=True)]
    np.savez(tmp_path / "mixed.npz", xi=xi, **{f"A_{k}": matrix for k, matrix in enumerate(mixed)})
    table, forecast = udpsa.load_model(tmp_path / "mixed.npz"), udpsa.Ensemble([0.7] * 40, 0.07)
    boundary = (3 - 20 * np.tan(np.arcsin(0.05))) / 2.5
    found = udpsa.certify(table, forecast, sigma_eps=0).p_a
    assert found == pytest.approx(norm.sf(boundary, 0.7, 0.07), abs=1e-3)
    with pytest.raises(udpsa.InputError, match="not interpolated"):
        table(0.71)


def test_mass_outside_the_table_counts_as_failure(tmp_path):
    xi = np.linspace(0, 0.75, 31)
    path = write_table("npz", tmp_path, xi, A=[[[-5 - x]] for x in xi])
    certificate = udpsa.certify(udpsa.load_model(path), udpsa.Ensemble([0.7] * 40, 0.07))
    outside = norm.sf(0.75, 0.7, 0.07)
    assert certificate.p_unresolved == pytest.approx(outside, abs=1e-6)
    # Every tail carries an allowance of up to 0.1 % for its quadrature.
    assert outside <= certificate.p_pred <= 1.001 * outside


def test_nan_marks_a_point_without_equilibrium(tmp_path):
    table = udpsa.load_model(write_table("mat v5", tmp_path, XI, A=[*STACK[:4], np.full((2, 2), np.nan)]))
    with pytest.raises(udpsa.NoOperatingPoint):
        table(1.0)


def test_a_cube_needs_its_axis_named(tmp_path):
    cube = np.random.default_rng(0).normal(size=(5, 5, 5))
    path = write_table("mat v5", tmp_path, XI, A=cube)
    refused(path, "xi_axis")
    assert_holds(path, cube, xi_axis="last")


@pytest.mark.parametrize("kind", ["npz", "mat v5", "mat v7.3"])
def test_a_file_cut_anywhere_is_named(kind, tmp_path):
    path = write_table(kind, tmp_path, XI, A=STACK)
    whole = path.read_bytes()
    for size in [*range(0, len(whole), 37), len(whole) - 1]:
        path.write_bytes(whole[:size])
        refused(path, "(truncated|empty|no variable)")


@pytest.mark.parametrize("name", ["Amat.mtl", "VariableToIdx_Amat.txt"])
def test_an_export_cut_anywhere_is_named(name, tmp_path):
    folder = write_powerfactory(tmp_path / "exports", XI, STACK)
    whole = (file := folder / "run2" / name).read_bytes()
    for size in range(len(whole.rstrip())):
        file.write_bytes(whole[:size])
        with pytest.raises(udpsa.InputError, match=re.escape(str(file))):
            udpsa.load_model(folder)


@pytest.mark.parametrize(("kind", "wrong"), [("npz", "x.mat"), ("mat v5", "x.npz"), ("mat v7.3", "x.npz")])
def test_a_mislabelled_file_is_named(kind, wrong, tmp_path):
    refused(shutil.copy(write_table(kind, tmp_path, XI, A=STACK), tmp_path / wrong), "mislabelled")


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"xi": 80 * XI, "A": STACK}, "divide MW"),
        ({"xi": XI[:4], "A": STACK}, "no stack of 4"),
        ({"xi": [0, 0.5, 0.5, 0.7, 1], "A": STACK}, "stands twice"),
        ({"power": XI, "A": STACK}, "no variable 'xi'; it holds power, A"),
        ({"xi": XI, "A": STACK * 1j}, "must be real"),
        ({"xi": XI, "A": STACK * [[1, np.nan], [1, 1]]}, "NaN or infinity"),
        ({"xi": XI, "A": STACK * 0}, "all zeros"),
        ({"xi": XI, "A": np.array([*RAGGED, None], dtype=object)[:5]}, "would run code"),
        ({"xi": XI, "A": STACK, "E": STACK}, "descriptor"),
        ({"xi": XI, "A": STACK, "B": STACK, "C": STACK}, "needs a net"),
        ({"xi": XI, "A": STACK, "state_names": ["a"]}, "state_names"),
        ({"xi": XI, "A": STACK, "version": 2}, "newer"),
    ],
)
def test_a_faulty_sweep_is_refused(variables, cause, tmp_path):
    np.savez(tmp_path / "bad.npz", **variables)
    refused(tmp_path / "bad.npz", cause)


def test_exported_state_names_can_be_judged_wherever_they_stand(tmp_path):
    names = [["fast", "slow"], ["slow", "fast"]]
    folder = write_powerfactory(tmp_path / "pf", [0, 1], [np.diag([-1, -0.01]), np.diag([-0.01, -2])], names)
    table = udpsa.load_model(folder, judged_states=["Süd 1.ElmDsl.fast"])
    assert [udpsa.margin(table, xi) for xi in (0, 1)] == pytest.approx([1 / 0.14 - 1, 2 / 0.14 - 1])


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: "version = 2\n" + text, "newer"),
        (lambda text: text.replace("run1", "run0"), "listed for two"),
        (lambda text: text.replace("matrix", "matrx", 1), "did you mean 'matrix'"),
        (lambda text: text + "entries = 5\n", "the index says 5"),
        (lambda text: text.replace("run1", "gone"), "no such file"),
        (lambda text: text.replace("run1/Amat.mtl", ""), "export 2: matrix must be the path"),
    ],
)
def test_a_faulty_index_is_refused(edit, cause, tmp_path):
    index = write_powerfactory(tmp_path / "pf", XI, STACK) / "index.toml"
    index.write_text(edit(index.read_text()))
    with pytest.raises(udpsa.InputError, match=cause):
        udpsa.load_model(index.parent)


POINT = udpsa.Terminal(1.0, 0.75, 0.3)


def admittance_file(folder, current=1.0, q_axis=1.0, **stated):
    own = [udpsa.DetailedGFL().linearise(udpsa.Terminal(1.0, xi, 0.3)) for xi in XI]
    axes = np.diag([1, q_axis])
    matrices = {
        "A": [y.a for y in own],
        "B": [y.b @ axes for y in own],
        "C": [current * axes @ y.c for y in own],
    }
    return write_table("mat v5", folder, XI, **matrices, **stated)


@pytest.mark.parametrize(
    ("written", "cause", "option"),
    [
        ({"current": -1.0}, "count into the converter", {"current": "into_converter"}),
        ({"q_axis": -1.0}, "q axis seems to lag", {"q_axis": "lagging"}),
    ],
)
def test_another_convention_is_noticed_and_can_be_declared(written, cause, option, tmp_path):
    path, s = admittance_file(tmp_path, **written), np.array([100j])
    refused(path, cause, lambda path: udpsa.load_converter(path).linearise(POINT))
    declared = udpsa.load_converter({"model": path, **option}).linearise(POINT)
    assert declared.response(s) == pytest.approx(udpsa.DetailedGFL().linearise(POINT).response(s))


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ({"current": 0.8}, "0.8 times"),
        ({"f_hz": 60.0}, "for 60 Hz"),
        ({"v_pu": 1.05}, "the power flow has"),
        ({"D": np.zeros((5, 3, 3))}, "D must have shape"),
    ],
)
def test_an_admittance_for_another_base_or_point_is_refused(written, cause, tmp_path):
    refused(admittance_file(tmp_path, **written), cause, lambda p: udpsa.load_converter(p).linearise(POINT))


def test_a_sweep_is_no_converter(tmp_path):
    refused(write_table("npz", tmp_path, XI, A=STACK), "takes no net", udpsa.load_converter)


def test_files_of_format_1_still_open():
    frozen, point, s = Path(__file__).parent / "frozen", udpsa.Terminal(1.0, 0.5, 0.3), np.array([100j])
    for name in ("sweep.npz", "powerfactory"):
        np.testing.assert_array_equal(udpsa.load_model(name, frozen)(0.5), STACK[2])
    table = udpsa.load_converter("admittance.npz", frozen)
    assert table.linearise(point).response(s) == pytest.approx(
        udpsa.ReducedGFL().linearise(point).response(s)
    )
    wanted = udpsa.DetailedGFL(pll_kp=70, reactive_control="voltage")
    assert udpsa.load_converter("converter.toml", frozen) == wanted
