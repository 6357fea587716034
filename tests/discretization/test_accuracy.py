from dataclasses import replace

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad
from support import ELEMENTS, closed, grid, noisy

import ddopt
from ddopt.core.state import State
from ddopt.discretization import reference
from ddopt.discretization.discretize import discretize

SPACES = {
    (2, 0): skfem.ElementTriP1,
    (2, 1): skfem.ElementTriP2,
    (2, 2): skfem.ElementTriP3,
    (3, 0): skfem.ElementTetP1,
    (3, 1): skfem.ElementTetP2,
}


def skfem_basis(mesh, degree):
    kind = skfem.MeshTri if mesh.dim == 2 else skfem.MeshTet
    return skfem.Basis(
        kind(mesh.nodes.T.copy(), mesh.cells.T.copy()), SPACES[mesh.dim, degree](), intorder=8
    )


@pytest.mark.parametrize(("dim", "degree"), ELEMENTS)
@pytest.mark.parametrize("strategy", ["auto", "direct"])
def test_darcy_data_give_the_classical_solution(dim, degree, strategy):
    mesh = noisy(3 if dim == 2 else 2, dimension=dim).mesh
    conductivity = np.eye(dim) + 0.4
    basis = skfem_basis(mesh, degree)
    matrix = skfem.BilinearForm(
        lambda u, v, w: (
            dot(np.einsum("ij,j...->i...", conductivity, grad(u)), grad(v)) + (1 + w.x[0]) * u * v
        )
    ).assemble(basis)
    load = skfem.LinearForm(lambda v, w: 3 * w.x[1] * v).assemble(basis)
    right = basis.boundary(lambda x: x[0] == 1, intorder=8)
    load -= skfem.LinearForm(lambda v, w: (1 + w.x[1]) * v).assemble(right)
    left = basis.get_dofs(lambda x: x[0] == 0)
    expected = skfem.solve(*skfem.condense(matrix, load, x=2 + basis.doflocs[1] ** 2, D=left))

    sides = {"left": ddopt.Head("2 + y^2"), "right": ddopt.Flux(lambda x, y, *z: 1 + y)}
    problem = ddopt.Problem(
        mesh, ddopt.Darcy(conductivity), sides, source="3*y", reaction="1 + x", degree=degree
    )
    for formulation in (
        ddopt.Unconstrained(),
        ddopt.Hard(),
        ddopt.Penalty(3),
        ddopt.Complementarity(),
    ):
        result = ddopt.solve(problem, formulation, strategy=strategy)
        assert result.u == pytest.approx(basis.probes(result.node_positions.T) @ expected, abs=1e-7)
        assert result.s == pytest.approx(-result.e @ conductivity, abs=1e-6)
        assert result.globally_optimal


def test_poisson_value_of_scikit_fem():
    theirs = skfem.MeshTri().refined(6)
    everywhere = {"all": ddopt.Head(0, where=1)}
    problem = ddopt.Problem(
        ddopt.Mesh(theirs.p.T, theirs.t.T), ddopt.Darcy(1), everywhere, source=1
    )
    assert ddopt.solve(problem).u.max() == pytest.approx(0.073657185490792, rel=1e-12)


@pytest.mark.parametrize(("dim", "degree"), ELEMENTS)
def test_gradient_and_flux_converge_at_the_rate_k_plus_1(dim, degree):
    def gradient(*x):
        sines, cosines = np.sin(np.pi * np.array(x)), np.cos(np.pi * np.array(x))
        return np.array([np.pi * cosines[i] * np.delete(sines, i, 0).prod(0) for i in range(dim)])

    def source(*x):
        return (2 * dim * np.pi**2 + 1) * np.sin(np.pi * np.array(x)).prod(0)

    data = ddopt.Field(gradient, lambda *x: -2 * gradient(*x), 2.0)
    rule = reference.positive_rule(dim, 5)
    shapes = reference.from_material_points(dim, degree, rule.points)
    errors, sizes = [], (8, 16) if dim == 2 else (5, 10)
    for n in sizes:
        mesh = grid(dim, n)
        problem = closed(mesh, data, source=source, reaction=1.0, degree=degree)
        result = ddopt.solve(problem, ddopt.Unconstrained())
        exact = np.moveaxis(
            gradient(*np.moveaxis(rule.barycentric @ mesh.nodes[mesh.cells], -1, 0)), 0, -1
        )
        misses = [
            shapes @ f.reshape(len(mesh.cells), -1, dim) - exact for f in (result.e, -result.s / 2)
        ]
        errors.append([np.sqrt(mesh.volumes @ (m**2).sum(-1) @ rule.weights) for m in misses])
    assert np.log2(np.divide(*errors)) == pytest.approx(degree + 1, abs=0.1)


def test_unconstrained_solution_satisfies_the_five_field_system():
    mesh, k, zeta = noisy(5).mesh, 3.0, 2.0
    data_e, data_s = np.random.default_rng(0).standard_normal((2, len(mesh.cells), 2))
    problem = closed(mesh, ddopt.Field(data_e, data_s, k), source="x", reaction=zeta)
    result = ddopt.solve(problem, ddopt.Unconstrained())
    basis = skfem_basis(mesh, 0)
    inner = basis.complement_dofs(basis.get_dofs())
    u, eta = basis.interpolate(result.u), basis.interpolate(result.balance_multiplier)
    e, s, mu = (f.T[:, :, None] for f in (result.e, result.s, result.compatibility_multiplier))

    def weak(form):
        return skfem.LinearForm(form).assemble(basis)[inner]

    residuals = [
        weak(lambda v, w: zeta * eta * v - dot(mu + 0 * w.x, grad(v))),
        k * e + mu - k * data_e.T[:, :, None],
        s / k - eta.grad - data_s.T[:, :, None] / k,
        weak(lambda v, w: zeta * u * v - dot(s + 0 * w.x, grad(v)) - w.x[0] * v),
        e - u.grad,
    ]
    assert max(np.abs(residual).max() for residual in residuals) < 1e-12
    assert np.abs(result.balance_multiplier).max() > 1e-2


def test_violation_between_points_is_reported():
    assert (result := ddopt.solve(noisy(), ddopt.Unconstrained())).violation_integral > 0
    assert result.violation_between_points == result.violation_integral
    hard = ddopt.solve(noisy(3, degree=1))
    assert hard.violation_integral < 1e-9 < 1e-3 < hard.violation_between_points

    # e·s = x − ½ exactly, so its positive part has the integral 1/8.
    problem = replace(noisy(4, degree=1), mesh=grid(2, 4))
    discretization = discretize(problem)
    x = discretization.positions[:, :1]
    state = State(None, e=np.hstack([x - 0.5, x]), s=np.hstack([1 + 0 * x, 0 * x]))
    assert discretization.violation_between_points(state) == pytest.approx(1 / 8)


@pytest.mark.parametrize("degree", [0, 1])
def test_hard_solution_converges_at_the_rate_k_plus_1(degree):
    """For x < ½ the flux is at right angles to the gradient, and data pushed uphill hold it there.

    With ẽ = e + λs and s̃ = s + λe for a λ below 2, (e, s) is the one hard solution.
    """

    def exact(x, y):
        e = np.array([1 + y**2 / 2, x * y])
        return e, np.array([-e[1], e[0]]) - 4 * np.maximum(x - 0.5, 0) * e

    def pushed(x, y, which):
        pair = exact(x, y)
        return pair[which] + 3 * np.maximum(0.5 - x, 0) * pair[1 - which]

    def source(x, y):
        return -4 * (x > 0.5) * (1 + y**2 / 2 + (x - 0.5) * x)

    data = ddopt.Field(lambda x, y: pushed(x, y, 0), lambda x, y: pushed(x, y, 1), 1.0)
    rule, errors = reference.positive_rule(2, 6), []
    shapes = reference.from_material_points(2, degree, rule.points)
    for n in (4, 8):
        mesh = grid(2, n)
        sides = dict.fromkeys(mesh.boundaries, ddopt.Head("x + x*y^2/2"))
        result = ddopt.solve(ddopt.Problem(mesh, data, sides, source=source, degree=degree))
        assert result.multiplier.max() > 1
        truth = exact(*np.moveaxis(rule.barycentric @ mesh.nodes[mesh.cells], -1, 0))
        misses = [
            shapes @ field.reshape(len(mesh.cells), -1, 2) - np.moveaxis(true, 0, -1)
            for field, true in zip((result.e, result.s), truth, strict=True)
        ]
        errors.append([mesh.volumes @ (miss**2).sum(axis=-1) @ rule.weights for miss in misses])
    assert np.log2(np.divide(*errors)) / 2 == pytest.approx(degree + 1, abs=0.1)
