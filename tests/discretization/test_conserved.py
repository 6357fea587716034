"""The pair of elements whose flux is conserved in every cell."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.linalg import null_space
from support import PAPER, closed, grid, noisy, rows_in, slab, summary_in, with_spot, write_case

import ddopt
from ddopt.algebra.lagrangian import GeneralLagrangian
from ddopt.cli.main import main
from ddopt.discretization.discretize import discretize
from ddopt.solving.run import Run
from ddopt.solving.settings import Settings
from ddopt.solving.unconstrained import start_without_law
from ddopt.studies.suites import random_instance

ALONG_X = np.array([1.0, 0.0])


def conserved(problem, **more):
    return replace(problem, conservative=True, **more)


@pytest.mark.parametrize(
    ("n", "tau", "unconstrained", "hard"),
    [
        (32, 0.5, 11.51119075, 11.51119075),
        (32, 5, 1150.5430927, 1150.5432647),
        (100, 5, 1161.5432612, 1161.5434217),
    ],
)
def test_papers_example_meets_an_independent_solver(n, tau, unconstrained, hard):
    result = ddopt.solve(ddopt.load(PAPER, n=n, tau=tau, conservative=True))
    assert result.unconstrained_objective == pytest.approx(unconstrained, abs=1e-7)
    assert result.objective == pytest.approx(hard, abs=1e-7)
    assert result.globally_optimal


def facets_of(mesh):
    """For each facet, by its sorted nodes: the (cell, opposite corner) of each cell that has it."""
    found = {}
    for cell, corner in np.ndindex(mesh.cells.shape):
        nodes = tuple(sorted(np.delete(mesh.cells[cell], corner).tolist()))
        found.setdefault(nodes, []).append((cell, corner))
    return found


def directions(system):
    """A basis of the changes that keep a state balanced: of the free heads, and of (e, s)."""
    dim, free = system.dim, system.free
    divergence = -system.test_gradient.T.toarray() * np.repeat(system.weights, dim)
    balance = np.hstack([system.reaction.toarray()[:, free], divergence])
    u, s = np.split(null_space(balance[system.balanced]), [len(free)])
    e = system.gradient[:, free] @ u
    return u, np.concatenate([each.reshape(-1, dim, u.shape[1]) for each in (e, s)], axis=1)


def circle(radius, corners):
    angles = np.arange(corners) * 2 * np.pi / corners
    return ddopt.Outline(radius * np.column_stack([np.cos(angles), np.sin(angles)]), "far")


def site():
    """An unstructured mesh with a well, a river inside it, and the thickness 1 + x."""
    outline = ddopt.Outline([[0, 0], [2, 0], [2, 1], [0, 1.3]], ["south", "east", "north", "west"])
    brook = ddopt.Outline([[1.2, 0.2], [1.4, 0.8]], "brook")
    mesh = ddopt.polygon(outline, 0.25, lines=[brook])
    e, s = 0.6 * np.random.default_rng(0).standard_normal((2, len(mesh.cells), 2))
    sides = {"west": ddopt.Head(2), "east": ddopt.Flux(0.4), "brook": ddopt.River(0.5, 3.0)}
    return ddopt.Problem(
        mesh,
        ddopt.Field(e - ALONG_X, s + ALONG_X, 1.0),
        sides,
        source=0.7,
        reaction=0.2,
        thickness="1 + x",
        wells={"pump": ddopt.Well([0.61, 0.47], -0.9)},
        conservative=True,
    )


def test_each_cell_and_each_facet_of_a_site_balances():
    problem = site()
    mesh, result = problem.mesh, ddopt.solve(problem)
    assert result.multiplier.max() > 0.1

    # The rule of the edges' midpoints is exact for b(q − ζu).
    b, u = 1 + mesh.nodes[mesh.cells, 0], result.u[mesh.cells]
    b, u = ((each + np.roll(each, 1, axis=1)) / 2 for each in (b, u))
    sources = mesh.volumes * (b * (0.7 - 0.2 * u)).mean(axis=1)
    corners = np.concatenate([mesh.nodes[mesh.cells], np.ones((len(b), 3, 1))], axis=2).mT
    sources[(np.linalg.solve(corners, [0.61, 0.47, 1]) > 0).all(axis=1)] -= 0.9
    assert result.facet_flux.sum(axis=1) == pytest.approx(sources, abs=1e-13)

    named = {tuple(sorted(f)): name for name, own in mesh.boundaries.items() for f in own.tolist()}
    totals = dict.fromkeys([None, *mesh.boundaries], 0.0)
    for nodes, sides in facets_of(mesh).items():
        ends, name = mesh.nodes[list(nodes)], named.get(nodes)
        area = np.linalg.norm(ends[1] - ends[0]) * (1 + ends[:, 0].mean())
        taken = {"east": 0.4, "brook": 3 * (result.u[list(nodes)].mean() - 0.5)}.get(name, 0.0)
        outflow = sum(result.facet_flux[side] for side in sides)
        assert name == "west" or outflow == pytest.approx(taken * area, abs=1e-13)
        totals[name] += outflow
    assert result.boundary_flux == pytest.approx({n: totals[n] for n in mesh.boundaries}, abs=1e-12)
    assert totals["brook"] > 0.1


@pytest.mark.parametrize("dim", [2, 3])
def test_without_sources_the_outflow_is_the_normal_flux(dim):
    mesh = grid(dim, 3)
    e, s = np.random.default_rng(0).standard_normal((2, len(mesh.cells), dim))
    problem = slab(ddopt.Field(e, s, 1.0), mesh, conservative=True)
    result = ddopt.solve(problem, ddopt.Unconstrained())
    # A constant s is the sum of outflow · (x − opposite node) / (d·|T|) over the facets.
    arms = mesh.centroids[:, None] - mesh.nodes[mesh.cells]
    rebuilt = np.einsum("cf,cfi->ci", result.facet_flux, arms) / (dim * mesh.volumes[:, None])
    assert rebuilt == pytest.approx(result.s, abs=1e-12)


def test_check_of_the_cells_sees_a_leak():
    model = ddopt.build(conserved(slab(ddopt.Darcy(1.0))), ddopt.Unconstrained())
    assert ddopt.extract(model).checks["cell_budget"].passed
    model.s[9, 0].value += 1e-5
    assert not ddopt.extract(model, check=False).checks["cell_budget"].passed


def test_storage_counts_in_each_cell():
    time = ddopt.Time(0.1, 1, initial=0.25)
    problem = conserved(slab(ddopt.Darcy(1.0), storage=2.0, time=time))
    result, mesh = ddopt.solve(problem), problem.mesh
    released = 2.0 * mesh.volumes * (0.25 - result.u[mesh.cells].mean(axis=1)) / 0.1
    assert result.facet_flux.sum(axis=1) == pytest.approx(released, abs=1e-12)


def test_floating_head_converges_and_keeps_its_cells_budgets():
    exact = ddopt.Exact("cos(pi*x)", ["-pi*sin(pi*x)", 0], ["pi*sin(pi*x)", 0])
    more = {"source": "pi**2*cos(pi*x)", "exact": exact, "conservative": True}
    coarse, fine = (
        ddopt.solve(ddopt.Problem(grid(2, n), ddopt.Darcy(1.0), **more)) for n in (8, 16)
    )
    rates = {name: np.log2(coarse.error[name] / fine.error[name]) for name in "ues"}
    assert rates == pytest.approx({"u": 2, "e": 1, "s": 1}, abs=0.1)
    assert fine.checks["cell_budget"].passed


def test_part_that_hangs_by_a_node_is_refused():
    nodes = [[0, 0], [0, 1], [1, 0.5], [2, 0], [2, 1]]
    mesh = ddopt.Mesh(nodes, [[0, 1, 2], [2, 3, 4]], {"left": [[0, 1]]})
    problem = ddopt.Problem(mesh, ddopt.Darcy(1.0), {"left": ddopt.Head(1)}, conservative=True)
    with pytest.raises(ddopt.InputError, match="touches the rest only at"):
        ddopt.solve(problem)


def test_inflow_at_a_node_is_a_well_there_and_spares_a_clay():
    mesh = grid(2, 4)
    is_clay = mesh.centroids[:, 1] > 0.5
    plain = conserved(slab(ddopt.Darcy(np.where(is_clay, 1e-6, 1.0)), mesh))
    by_well = ddopt.solve(replace(plain, wells={"pump": ddopt.Well([0.5, 0.5], -1.0)}))
    gains = by_well.facet_flux.sum(axis=1)
    assert (gains.sum(), gains[is_clay].sum()) == pytest.approx((-1, 0), abs=1e-5)
    assert np.abs(by_well.s[is_clay]).max() < 1e-4

    model, node = ddopt.build(plain), mesh.nearest_node([0.5, 0.5])
    model.inflow[node].fix(-1.0)
    result = ddopt.solve(model)
    assert result.facet_flux == pytest.approx(by_well.facet_flux, abs=1e-9)
    assert result.inflow == pytest.approx(-np.eye(len(mesh.nodes))[node], abs=1e-12)
    assert pyo.value(model.outflow["left"]) == pytest.approx(by_well.boundary_flux["left"])
    assert len(result.balance_multiplier) == len(facets_of(mesh)) == len(model.balance) + 8


def test_resolved_well_draws_from_its_bore_and_meets_thiem():
    """Water at rest within the wall would break the law in dozens of cells."""
    well = ddopt.Well([0, 0], -2 * np.pi, radius=0.3)
    problem = closed(ddopt.polygon(circle(1, 40), 0.07), ddopt.Darcy(1.0), wells={"pump": well})
    result = ddopt.solve(conserved(problem), ddopt.Unconstrained())
    assert result.violating_cells <= 3
    assert result.well_heads["pump"] == pytest.approx(np.log(0.3), rel=0.01)
    gains, radii = result.facet_flux.sum(axis=1), np.linalg.norm(result.positions, axis=1)
    assert gains.sum() == pytest.approx(-2 * np.pi, abs=1e-12)
    inner = radii < 0.2
    assert gains[inner].sum() == pytest.approx(-2 * result.weights[inner].sum() / 0.09, rel=0.05)


def test_screen_draws_evenly_from_a_bore_that_is_partly_a_hole():
    block = ddopt.box([2, 2, 1], [8, 8, 2])
    is_hole = (np.abs(block.centroids[:, :2] - 1) < 0.25).all(axis=1)
    sides = {name: block.boundaries[name] for name in ("left", "right")}
    mesh = ddopt.Mesh(block.nodes, block.cells[~is_hole], sides)
    well = ddopt.Well([1, 1], -1.0, radius=0.4, screen=[0, 1])
    problem = conserved(closed(mesh, ddopt.Darcy(1.0), wells={"pump": well}))
    gains = ddopt.solve(problem, ddopt.Unconstrained()).facet_flux.sum(axis=1)
    for half in mesh.centroids.T < [[1], [1], [0.5]]:
        assert gains[half].sum() == pytest.approx(-0.5, abs=1e-9)


def test_models_own_rate_goes_to_the_wells_cell():
    problem = site()
    model = ddopt.build(problem, ddopt.Unconstrained())
    model.rate["pump"].fix(-0.3)
    slower = replace(problem, wells={"pump": ddopt.Well([0.61, 0.47], -0.3)})
    expected = ddopt.solve(slower, ddopt.Unconstrained())
    assert ddopt.solve(model).facet_flux == pytest.approx(expected.facet_flux, abs=1e-8)


def test_every_route_to_the_law_gives_one_solution():
    problem = conserved(noisy(4, 1.0))
    hard = ddopt.solve(problem)
    assert hard.globally_optimal
    assert hard.constraint_cost > 1e-4 * hard.objective
    for result in (
        ddopt.solve(problem, strategy="direct"),
        ddopt.solve(problem, ddopt.Complementarity()),
        ddopt.solve(problem, ddopt.Penalty(2 * hard.exact_penalty)),
        ddopt.solve(ddopt.build(problem)),
    ):
        assert result.facet_flux == pytest.approx(hard.facet_flux, abs=1e-6)


@pytest.mark.parametrize("kind", ["points", "table"])
def test_rows_of_a_linear_law_give_darcys_solution(kind):
    sizes, e = np.linspace(0, 5, 30), np.random.default_rng(0).uniform(-4, 4, (200, 2))
    rows = {
        "points": ddopt.Points(e, -2 * e, 2.0, fit="surface"),
        "table": ddopt.Table(sizes, 2 * sizes, 2.0, fit="surface"),
    }
    found, expected = (
        ddopt.solve(conserved(slab(data, source="3*x*y")))
        for data in (rows[kind], ddopt.Darcy(2.0))
    )
    assert expected.objective > 1e-4  # the default pair would meet Darcy's law exactly
    assert found.facet_flux == pytest.approx(expected.facet_flux, abs=1e-6)


def test_observations_give_the_nearest_state_of_dense_algebra():
    places = [[0.3, 0.4], [0.6, 0.7], [0.8, 0.2]]
    heads = ddopt.Observed(places, head=[0.9, 0.3, 0.4], error=0.02)
    fluxes = ddopt.Observed(places, flux=[[1.5, 0], [0.6, 0.2], [1, -0.4]], error=0.05)
    problem = conserved(slab(ddopt.Darcy(1.0), source=1.0, observed=[heads, fluxes]))
    result, system = ddopt.solve(problem, ddopt.Unconstrained()), ddopt.discrete_system(problem)
    assert result.observed_weight > 0
    du, dz = directions(system)
    away = np.hstack([result.e, result.s]) - system.centre
    of_data = np.einsum("p,pi,pij,pjk->k", system.weights, away, system.form, dz)
    of_heads = system.coupling.derivative(result.u)[system.free] @ du
    assert np.abs(of_heads).max() > 1e-3
    assert of_data == pytest.approx(-of_heads, abs=1e-10)


@pytest.mark.parametrize(("dim", "sizes"), [(2, (16, 32)), (3, (4, 8))])
def test_exact_data_converge_at_first_order(dim, sizes):
    axes = "xyz"[:dim]
    head = "*".join(f"sin(pi*{x})" for x in axes)
    gradient = ["pi*" + head.replace(f"sin(pi*{x})", f"cos(pi*{x})") for x in axes]
    flux = [f"-{component}" for component in gradient]
    data, exact = ddopt.Field(gradient, flux, 1.0), ddopt.Exact(head, gradient, flux)
    more = {"source": f"({dim}*pi**2 + 1)*{head}", "reaction": 1.0, "exact": exact}
    coarse, fine = (
        ddopt.solve(conserved(closed(grid(dim, n), data, **more)), ddopt.Unconstrained()).error
        for n in sizes
    )
    for name in "es":
        assert np.log2(coarse[name] / fine[name]) == pytest.approx(1, abs=0.1)


def test_the_two_pairs_bracket_the_outflow_of_a_checkerboard():
    mesh = grid(2, 16)
    x, y = (mesh.centroids < 0.5).T
    problem = slab(ddopt.Darcy(np.where(x == y, 10.0, 1.0)), mesh)
    default, result = ddopt.solve(problem), ddopt.solve(conserved(problem))
    above, below = default.boundary_flux["right"], result.boundary_flux["right"]
    assert (above, below) == pytest.approx((3.4123591, 2.9305239), abs=1e-7)
    assert below < np.sqrt(10) < above
    assert above - below == pytest.approx(4 * result.distance_squared, rel=1e-10)


@pytest.mark.parametrize("reaction", [0.0, 2.0])
@pytest.mark.parametrize(("dim", "n"), [(2, 4), (3, 2)])
def test_count_of_signs_agrees_with_dense_eigenvalues(dim, n, reaction):
    problem = conserved(noisy(n, 1.0, dimension=dim, tensor=True), reaction=reaction)
    program = start_without_law(discretize(problem), Run(Settings()))[1].attempt.program
    system = ddopt.discrete_system(problem)
    _, z = directions(system)
    swap = np.roll(np.eye(2 * dim), dim, axis=0)

    random, verdicts = np.random.default_rng(0), []
    for top in np.geomspace(1.5, 12, 50):
        multiplier = top * random.random(len(z)) ** 4
        form = system.weights[:, None, None] * (system.form + multiplier[:, None, None] * swap)
        hessian = np.tensordot(z, form @ z, axes=([0, 1], [0, 1]))
        verdicts.append(np.linalg.eigvalsh(hessian).min() > 0)
        saddle = program.factors.saddle(None)
        assert GeneralLagrangian(saddle, program.distance, multiplier).is_convex() == verdicts[-1]
    assert 5 < sum(verdicts) < 45


@pytest.mark.parametrize(("dim", "n", "reaction"), [(2, 12, 0.0), (2, 12, 0.5), (3, 9, 0.5)])
def test_presolve_and_interior_method_agree_with_the_whole_program(dim, n, reaction):
    problem, law = conserved(with_spot(dim, n, noise=5.0, reaction=reaction)), ddopt.Penalty(1.5)
    whole, presolved, interior = (
        ddopt.solve(problem, law, **how)
        for how in ({"presolve": False}, {}, {"solver": "ddopt_interior"})
    )
    assert presolved.stages[-1].points < 0.65 * whole.stages[-1].points
    assert whole.constraint_cost > 0
    for result in (presolved, interior):
        assert result.globally_optimal
        assert result.objective == pytest.approx(whole.objective, rel=1e-8)
        assert result.facet_flux == pytest.approx(whole.facet_flux, abs=1e-6)


def test_interior_method_restores_the_balance_that_patches_leave_in_few_steps():
    """A merit function that did not reward that took 67 steps here."""
    problem = ddopt.load(PAPER, n=50, tau=5, conservative=True)
    result = ddopt.solve(problem, solver="ddopt_interior")
    assert result.globally_optimal
    assert result.iterations < 15


def test_strong_noise_locks_and_says_so():
    mesh = grid(2, 6)
    e, s = 8 * np.random.default_rng(0).standard_normal((2, len(mesh.cells), 2))
    problem = slab(ddopt.Field(e - ALONG_X, s + ALONG_X, 1.0), mesh)
    result = ddopt.solve(conserved(problem), check=False)
    (found,) = result.warnings
    assert found.code == "locked"
    assert "conservative = false" in found.text
    assert len(result.stages) < 15
    assert not ddopt.solve(problem).warnings


def test_large_mesh_that_locks_is_given_up_at_the_first_failed_stage(monkeypatch):
    monkeypatch.setattr("ddopt.solving.locking._MAX_CELLS_TO_RESCUE", 0)
    problem = conserved(replace(random_instance(95), size=8, noise=16.0).problem())
    result = ddopt.solve(problem, check=False)
    assert (result.status, [note.code for note in result.warnings]) == ("not_verified", ["locked"])
    assert "conservative = false" in result.message
    assert [stage.verified for stage in result.stages].count(False) == 1
    assert result.checks["cell_budget"].passed


def test_other_degrees_are_refused():
    with pytest.raises(ddopt.InputError, match="needs degree 0"):
        slab(ddopt.Darcy(1.0), degree=1, conservative=True)


def test_flags_override_the_case_and_files_hold_the_outflows(tmp_path):
    text = PAPER.read_text(encoding="utf-8").replace("[mesh]", "[mesh]\ndegree = 1")
    case, out = str(write_case(tmp_path, text)), tmp_path / "out"
    flags = [case, "--set", "n=4", "--conservative", "--out", str(out)]
    assert main(["solve", *flags]) == 2
    assert main(["solve", *flags, "--degree", "0"]) == 0
    assert (summary_in(out)["degree"], summary_in(out)["conservative"]) == (0, True)
    direct = ddopt.solve(ddopt.load(PAPER, n=4, conservative=True))
    assert ddopt.load_result(out).facet_flux == pytest.approx(direct.facet_flux)
    assert b'Name="facet_flux" NumberOfComponents="3"' in (out / "solution.vtu").read_bytes()


def test_sweep_varies_the_pair(tmp_path):
    study = ddopt.sweep(PAPER, {"conservative": [False, True]}, parameters={"n": 4}, out=tmp_path)
    study.save(tmp_path, report=False)
    assert [row["vary.conservative"] for row in rows_in(tmp_path)] == ["false", "true"]
    for row, conservative in zip(study.rows(), (False, True), strict=True):
        expected = ddopt.solve(ddopt.load(PAPER, n=4, conservative=conservative))
        assert row["objective"] == pytest.approx(expected.objective)
