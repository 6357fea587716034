from dataclasses import replace

import numpy as np
import pytest
from support import ELEMENTS, grid, noisy, slab

import ddopt
from ddopt import Darcy, Field, Flux, Head, InputError, Problem


@pytest.mark.parametrize(("dim", "degree"), ELEMENTS)
def test_fluxes_sum_to_the_source_where_fixed_sides_meet(dim, degree):
    problem = noisy(2, dimension=dim, degree=degree)
    sides = {"left": Head("y"), "bottom": Head("y"), "right": Flux("2*y")}
    result = ddopt.solve(replace(problem, boundary=sides, source="6*x", reaction=0))
    assert result.boundary_flux["right"] == pytest.approx(1)
    assert sum(result.boundary_flux.values()) == pytest.approx(3, abs=1e-10)


def test_shared_node_splits_its_flux_by_facet_size():
    mesh = ddopt.Mesh(
        [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0.25]], [[0, 1, 4], [1, 2, 4], [2, 3, 4]]
    )
    sides = {
        "low": Head(1, where="x < 1e-9 and y < 0.25"),
        "high": Head(1, where="x < 1e-9 and y > 0.25"),
        "out": Head(0, where="x > 0.99"),
    }
    flux = ddopt.solve(Problem(mesh, Darcy(1), sides)).boundary_flux
    assert flux == pytest.approx({"low": -0.25, "high": -0.75, "out": 1})


def test_later_entry_holds_and_clashing_heads_are_noted():
    sides = {"left": Head(1), "bottom": Flux(1), "drain": Head(0, where="y < 1e-9 and x < 0.5")}
    result = ddopt.solve(Problem(grid(2, 4), Darcy(1), sides))
    assert result.boundary_flux["bottom"] == pytest.approx(0.5)
    assert result.u[0] == 0
    assert "two different heads meet at (0, 0)" in result.notes[0]


def test_floating_part_has_mean_zero():
    one = grid(2, 3)
    mesh = ddopt.Mesh(
        np.vstack([one.nodes, one.nodes + np.array([2, 0])]),
        np.vstack([one.cells, one.cells + 16]),
        {"fixed": one.boundaries["left"], **{n: one.boundaries[n] + 16 for n in ("left", "right")}},
    )
    sides = {"fixed": Head(7), "left": Flux(-1), "right": Flux(1 + 1e-7)}
    result = ddopt.solve(Problem(mesh, Darcy(2), sides))
    assert result.u == pytest.approx([*[7] * 16, *(0.5 - one.nodes[:, 0]) / 2], abs=1e-6)
    with pytest.raises(InputError, match=r"imbalance is -0\.5"):
        ddopt.solve(Problem(mesh, Darcy(2), sides | {"right": Flux(1.5)}))


@pytest.mark.parametrize("reaction", [0, 1e-6, 1])
def test_noisy_data_without_any_fixed_head(reaction):
    problem = replace(
        noisy(), boundary={"left": Flux(-1), "right": Flux(1)}, source=0, reaction=reaction
    )
    result = ddopt.solve(problem)
    assert result.violating_cells == 0
    assert result.unconstrained_objective < result.lower_bound <= result.objective


def test_unused_nodes_and_inverted_cells():
    one = grid(2, 3)
    cells = one.cells + 1
    cells[::2] = cells[::2, ::-1]
    mesh = ddopt.Mesh(
        [[0.3, 0.4], *one.nodes], cells, {n: f + 1 for n, f in one.boundaries.items()}
    )
    assert ddopt.solve(slab(Darcy(1), mesh, degree=2)).u[:17] == pytest.approx(1 - mesh.nodes[:, 0])


def test_regions_in_series_and_an_estimated_metric():
    mesh = grid(2, 4)
    mesh = replace(mesh, regions={"clay": np.flatnonzero(mesh.centroids[:, 0] > 0.5)})
    result = ddopt.solve(slab(Darcy(3), mesh, regions={"clay": Field([-1.5, 0], [1.5, 0])}))
    assert result.boundary_flux["right"] == pytest.approx(1.5)
    assert result.estimated_conductivity == pytest.approx({"data.regions.clay": 1})
    assert "K = 1," in result.notes[0]


def test_reversed_sign_is_noted():
    result = ddopt.solve(slab(Field([-1, 0], [-0.2, 0], 1)), ddopt.Unconstrained())
    assert "probably reversed" in result.notes[0]
    assert "100% of the material points" in result.notes[0]


def test_reversed_sign_of_measured_rows_counts_the_rows():
    e, noise = np.random.default_rng(0).normal(size=(2, 20, 2))
    result = ddopt.solve(
        slab(ddopt.Points(e, e + noise / 20, 1), grid(2, 2)), ddopt.Unconstrained()
    )
    assert any("100% of the rows have e·s > 0" in note for note in result.notes)


ZEROS = np.zeros((32, 2))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"data": Darcy([[1, 2], [2, 1]])}, "not positive definite"),
        ({"data": Darcy([[1, 0.5], [0, 1]])}, "not symmetric"),
        ({"data": Darcy("x - 0.5")}, "not positive definite"),
        ({"data": Darcy(np.eye(3))}, "2 × 2"),
        ({"data": Darcy(np.ones(5))}, "5 rows, but the mesh has 32"),
        ({"data": Field(ZEROS[:9], ZEROS[:9], 1)}, "9 rows, but the mesh has 32"),
        ({"data": Field(ZEROS + np.nan, ZEROS, 1)}, "not finite"),
        ({"data": Field(np.ma.masked_equal(ZEROS, 0), ZEROS, 1)}, "masked"),
        ({"source": np.ma.masked_equal(ZEROS[:, 0], 0)}, "is nan"),
        ({"data": Darcy([1, 2])}, "Give a matrix"),
        ({"boundary": [Head(1)]}, "Give a dictionary"),
        ({"data": Field(ZEROS, ZEROS)}, "no metric can be estimated"),
        ({"data": Field([1, 2, 3], [1, 2], 1)}, "3 component"),
        ({"data": ddopt.Table([1], [1], [[2, 0], [0, 1]])}, "isotropic"),
        ({"data": ddopt.Points(ZEROS, ZEROS, "1 + x")}, "varies in space"),
        ({"source": "log(x - 0.5)"}, "equation.source: is nan"),
        ({"source": "z"}, "uses z"),
        ({"source": lambda x: x}, "2 NumPy arrays"),
        ({"reaction": -1}, "nowhere negative"),
        ({"degree": 3}, "not offered"),
        ({"boundary": {"lfet": Head(0)}}, "Did you mean 'left'"),
        ({"boundary": {"far": Head(0, where="x > 2")}}, "selects no facet"),
    ],
)
def test_bad_input(change, cause):
    with pytest.raises(InputError, match=cause):
        ddopt.solve(replace(slab(Darcy(1)), **change))
