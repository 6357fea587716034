"""Errors against an exact solution or the finest mesh, and their rates."""

import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import skfem
from matplotlib.figure import Figure
from skfem.helpers import dot
from support import ELEMENTS, PAPER, SLAB, grid, noisy, paper, rows_in, slab, write_case

import ddopt
from ddopt.discretization.exact import relative_differences
from ddopt.report.findings import findings

pytestmark = pytest.mark.usefixtures("quick_batches")

HEADS = {
    (2, 0): skfem.ElementTriP1,
    (2, 1): skfem.ElementTriP2,
    (2, 2): skfem.ElementTriP3,
    (3, 0): skfem.ElementTetP1,
    (3, 1): skfem.ElementTetP2,
}


def head(x, y, z=0):
    return np.exp(x) * np.cos(2 * y + z)


def gradient(x, y, *z):
    across = -np.exp(x) * np.sin(2 * y + sum(z))
    return np.array([head(x, y, *z), 2 * across, across][: 2 + len(z)])


def gauss_rule(dim):
    """Eight Gauss points along each axis of a cube that is folded onto the simplex."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    index = np.indices([8] * dim).reshape(dim, -1)
    points, total, left = (nodes[index] + 1) / 2, (weights[index] / 2).prod(axis=0), 1.0
    for axis in range(dim):
        points[axis] *= left
        total, left = total * left, left - points[axis]
    return points, total


@pytest.mark.parametrize(("dim", "degree"), ELEMENTS)
@pytest.mark.parametrize("slope", [0, 4])
def test_errors_agree_with_scikit_fem(dim, degree, slope):
    """With Darcy data s = −3∇u, so the head alone gives all three fields."""
    mesh = noisy(3, dimension=dim).mesh
    sides = dict.fromkeys(mesh.boundaries, ddopt.Head(head))
    exact = ddopt.Exact(head, gradient, lambda *x: -2 * gradient(*x))
    problem = ddopt.Problem(mesh, ddopt.Darcy(3.0), sides, degree=degree, exact=exact)
    problem = replace(problem, thickness=f"2 + {slope}*x" if slope else 2.0)
    result = ddopt.solve(problem, ddopt.Unconstrained())

    kind = skfem.MeshTri if dim == 2 else skfem.MeshTet
    other = kind(mesh.nodes.T.copy(), mesh.cells.T.copy())
    basis = skfem.Basis(other, HEADS[dim, degree](), quadrature=gauss_rule(dim))
    nearest = np.linalg.norm(basis.doflocs.T[:, None] - result.node_positions, axis=2).argmin(1)
    u, x = basis.interpolate(result.u[nearest]), np.array(basis.global_coordinates())

    def relative(found, wanted):
        squares = [
            (dot(f, f) * (2 + slope * x[0]) * basis.dx).sum() for f in (found - wanted, wanted)
        ]
        return math.sqrt(squares[0] / squares[1])

    expected = {
        "u": relative(np.array(u)[None], head(*x)[None]),
        "e": relative(u.grad, gradient(*x)),
        "s": relative(-3 * u.grad, -2 * gradient(*x)),
    }
    assert result.error == pytest.approx(expected, rel=1e-6)


def test_errors_of_the_data_and_of_a_head_without_datum():
    sides = {"left": ddopt.Flux(-1), "right": ddopt.Flux(1)}
    data = ddopt.Field([-1, 0], [1, 0.25], 1.0)
    exact = ddopt.Exact(head="7 - x", gradient=[0, 0], flux=[1, 0])
    result = ddopt.solve(ddopt.Problem(grid(2, 3), data, sides, exact=exact))
    assert result.error["u"] < 1e-12
    assert result.data_error == pytest.approx({"e": 1, "s": 0.25})  # absolute against a zero field


def test_errors_are_stored_and_older_results_have_none(tmp_path):
    result = ddopt.solve(paper(4))
    result.save(tmp_path)
    assert list(result.error) == ["u", "e", "s"]
    assert ddopt.load_result(tmp_path).error == result.error
    assert ddopt.solve(replace(paper(4), exact=None)).error == {}
    (stored,) = (Path(__file__).parents[1] / "io" / "format-1").rglob("arrays.npz")
    assert ddopt.load_result(stored.parent).error == {}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "exact: is empty"),
        ("haed = 1", "Did you mean 'head'"),
        ("flux = [1]", "exact.flux: has 1 component"),
        ('head = "log(x - 0.5)"', "exact.head: is nan"),
    ],
)
def test_bad_exact_solution_is_refused(tmp_path, text, cause):
    case = write_case(tmp_path, f'{SLAB}kind = "darcy"\nconductivity = 1\n[exact]\n{text}')
    with pytest.raises(ddopt.InputError, match=cause):
        ddopt.solve(ddopt.load(case))


def test_comparison_names_the_nearest_formulation():
    """Each solution in turn is declared the truth."""
    problem = noisy(4)
    for truth in (ddopt.Unconstrained(), ddopt.Penalty(0.5), ddopt.Hard()):
        exact = ddopt.Exact(flux=ddopt.solve(problem, truth).s)
        comparison = ddopt.compare(replace(problem, exact=exact), [0.5, 1000])
        assert findings(comparison)[-1].startswith(f"Nearest to the exact s: {truth.name}")
        assert f"{comparison.unconstrained.data_error['s']:.7g}" in comparison._repr_html_()


def test_sweep_on_the_manufactured_solution_prints_the_rates(run):
    text = PAPER.read_text(encoding="utf-8").replace("[mesh]\n", '[mesh]\ndegree = "k"\n')
    write_case(Path(), text.replace("[parameters]\n", "[parameters]\nk = 0\n"))
    words = ["--set=tau=0", "--formulation=unconstrained", "--vary=k=0,1,2", "--vary=n=16,8"]
    status, said, _ = run("sweep", ".", *words)
    assert status == 0
    printed = [line.split() for line in said.partition("error of u")[2].splitlines()[2:8]]
    for k, (row, line) in enumerate(zip(rows_in("sweep-results")[::2], printed[1::2], strict=True)):
        rates = [float(row[f"rate.{name}"]) for name in "ues"]
        assert rates == pytest.approx([k + 2, k + 1, k + 1], abs=0.06)
        assert (line[:2], line[4::2]) == ([str(k), "16"], [f"{rate:.2f}" for rate in rates])
    assert not Path("sweep-results/solutions").exists()


def test_sweep_without_exact_solution_measures_against_the_finest_mesh(tmp_path):
    case = write_case(tmp_path, PAPER.read_text(encoding="utf-8").partition("[exact]")[0])
    study = ddopt.sweep(
        case, {"n": [6, 12, 48]}, parameters={"tau": 0}, formulation="unconstrained"
    )
    *rows, finest = study.rows()
    known = [ddopt.solve(paper(n, 0), ddopt.Unconstrained()).error["e"] for n in (6, 12, 48)]
    for row, error in zip(rows, known, strict=False):  # on nested meshes, nearly by Pythagoras
        assert row["error_to_finest.e"] == pytest.approx(
            (error**2 - known[2] ** 2) ** 0.5, rel=0.01
        )
    assert rows[1]["rate.e"] == pytest.approx(1, abs=0.05)
    assert "error_to_finest" not in finest
    ax = study.plot("convergence-e", Figure().add_subplot())
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert ax.get_legend().get_texts()[0].get_text() == f"rate {rows[1]['rate.e']:.2f}"


@pytest.mark.parametrize("dim", [2, 3])
def test_difference_between_meshes_that_are_not_nested(dim):
    """u = x(1 − x) is exact with degree 1, so the difference from it is the error."""
    exact = ddopt.Exact(head="x*(1 - x)", gradient=["1 - 2*x", 0, 0][:dim])
    problem = slab(ddopt.Darcy(1.0), grid(dim, 2), drop=0, source=2, exact=exact)
    coarse = ddopt.solve(problem, ddopt.Unconstrained())
    finer = replace(problem, mesh=grid(dim, 15 if dim == 2 else 3), degree=1)
    found = relative_differences(coarse, ddopt.solve(finer, ddopt.Unconstrained()))
    assert {name: found[name] for name in "ue"} == pytest.approx(coarse.error, rel=0.02)


def test_runs_of_the_first_release_stand_for_a_case_that_gained_an_exact_solution(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("sweep-0.1.0"), tmp_path / "sweep-0.1.0")
    with (folder / "table.toml").open("a") as case:
        case.write('[exact]\nhead = "1 - x"\n')
    study = ddopt.sweep(folder / "table.toml", {"n": [2, 4, 8]}, out=folder)
    assert ["error.u" in row for row in study.rows()] == [False, False, True]
    assert "2 earlier run(s) kept no errors" in study._repr_html_()
