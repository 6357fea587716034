from dataclasses import fields, replace
from pathlib import Path

import meshio
import numpy as np
import pytest
from support import noisy, summary_in
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import ddopt

PROMISED = """format formulation status objective distance_squared violating_cells max_violation
violation_integral violation_between_points violation_tolerance lower_bound globally_optimal
boundary_flux iterations seconds stages"""


@pytest.mark.parametrize("shape", [{}, {"size": 2, "dimension": 3, "degree": 1}])
def test_result_loads_back_whole(tmp_path, shape):
    result = ddopt.solve(noisy(**shape), ddopt.Smoothed(1, 0.1))
    result.save(tmp_path)
    back = ddopt.load_result(tmp_path)
    for field in fields(result):
        if field.name != "mesh":
            np.testing.assert_equal(getattr(back, field.name), getattr(result, field.name))
    np.testing.assert_equal(dict(back.mesh.boundaries), dict(result.mesh.boundaries))
    assert set(PROMISED.split()) <= set(summary_in(tmp_path))

    file, dim = meshio.read(tmp_path / "solution.vtu"), result.mesh.dim
    assert np.array_equal(file.cells[0].data, result.mesh.cells)
    assert np.array_equal(file.point_data["u"], result.u[: len(file.points)])
    assert file.cell_data["s"][0][:, :dim] == pytest.approx(
        result.s.reshape(len(file.cells[0]), -1, dim).mean(1)
    )
    assert {file.cell_data[name][0].dtype for name in ("e", "s", "power", "multiplier")} == {
        np.dtype(float)
    }


@pytest.mark.parametrize("dimension", [2, 3])
def test_vtk_itself_reads_the_solution(tmp_path, dimension):
    result = ddopt.solve(noisy(2, dimension=dimension), ddopt.Unconstrained())
    result.save(tmp_path)
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "solution.vtu"))
    reader.Update()
    grid = reader.GetOutput()
    last = grid.GetCell(len(result.e) - 1)
    assert last.GetCellDimension() == dimension
    assert [last.GetPointId(i) for i in range(dimension + 1)] == result.mesh.cells[-1].tolist()
    assert np.array_equal(vtk_to_numpy(grid.GetPointData().GetArray("u")), result.u)
    assert vtk_to_numpy(grid.GetCellData().GetArray("e"))[:, :dimension] == pytest.approx(result.e)


def test_stored_result_of_format_1_still_opens():
    result = ddopt.load_result(Path(__file__).with_name("format-1"))
    assert (result.status, result.formulation, len(result.u)) == ("solved", ddopt.Penalty(0.5), 16)
    assert result.weights @ result.local_distance == pytest.approx(result.distance_squared)
    stored = summary_in(Path(__file__).with_name("format-1"))
    assert {
        key: result.summary()[key] for key in ("stages", "checks", "boundary_flux")
    }.items() <= stored.items()


@pytest.mark.parametrize("case", ["steady", "time", "observed"])
def test_stored_result_of_the_second_release_opens_whole(case):
    folder = Path(__file__).with_name("results-0.2.0") / case
    stored, result = summary_in(folder / "result"), ddopt.load_result(folder / "result")
    summary = result.summary()
    for entry, stored_entry in zip(summary.pop("observed"), stored.pop("observed"), strict=True):
        assert stored_entry.items() <= entry.items()
    assert stored.items() <= summary.items()
    assert [note.text for note in result.warnings] == [
        note for note in stored["notes"] if note.startswith("Warning")
    ]

    today = ddopt.solve(ddopt.load(folder / "case.toml"))
    assert result.u == pytest.approx(today.u, abs=1e-6)
    for name, column in result.series.items():
        if name.startswith(("time", "probes", "budget", "objective")):
            assert column == pytest.approx(today.series[name], abs=1e-9, nan_ok=True)
    for readings, again in zip(result.observed, today.observed, strict=True):
        assert readings.misfit == pytest.approx(again.misfit, abs=1e-5)


def test_failed_write_leaves_earlier_results(tmp_path, monkeypatch):
    result = ddopt.solve(noisy(3))
    result.save(tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def full(*_, **__):
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "savez", full)
    with pytest.raises(OSError, match="No space"):
        replace(result, u=result.u + 1).save(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_later_format_and_damage_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr("ddopt.result.FORMAT", 2)
    ddopt.solve(noisy(3)).save(tmp_path)
    with pytest.raises(ddopt.InputError, match="Upgrade ddopt"):
        ddopt.load_result(tmp_path)
    (tmp_path / "arrays.npz").write_bytes(b"PK\x03\x04 cut")
    with pytest.raises(ddopt.InputError, match="not a result"):
        ddopt.load_result(tmp_path)
