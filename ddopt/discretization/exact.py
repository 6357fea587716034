"""Relative L² errors of u, e and s: against an exact solution, or against a finer mesh's.

The norm is ‖f‖² = ∫ b |f|², with the thickness b.

In each cell, an exact field f is its L² projection p onto the computed field's degree, plus a
remainder that is orthogonal to all such polynomials. So ‖f − f_h‖² = ‖p − f_h‖² + ‖f − p‖², and f
is integrated only once, however many solutions f_h are measured against it.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.discretization import reference, sampling
from ddopt.discretization.floating import FloatingPart
from ddopt.discretization.space import Space, chunks, make_space
from ddopt.mesh.locate import barycentric, locate
from ddopt.mesh.mesh import Mesh
from ddopt.problem.problem import Exact


@dataclass(frozen=True, eq=False)
class _Projected:
    """One exact field f, reduced to its projection p and two norms.

    values        the coefficients of p, by (cell, basis function, component)
    mass          ∫_T b φ_i φ_j / |T| by (cell, i, j). One cell stands for all if b is constant
    rest_squared  ‖f − p‖²
    norm_squared  ‖f‖²
    """

    values: Floats
    mass: Floats
    rest_squared: float
    norm_squared: float


@dataclass(frozen=True, eq=False)
class ExactErrors:
    """Measures solutions against the exact `fields` that were given, named u, e and s."""

    space: Space
    floating: Sequence[FloatingPart]
    fields: dict[str, _Projected]

    def errors(self, **computed: Floats) -> dict[str, float]:
        """‖f − f_h‖ / ‖f‖ by name, for u by node and for e and s by material point."""
        return {n: self._error(n, values) for n, values in computed.items() if n in self.fields}

    def _error(self, name: str, computed: Floats) -> float:
        exact, volumes = self.fields[name], self.space.mesh.volumes
        by_cell = computed[self.space.cell_nodes] if name == "u" else computed
        difference = by_cell.reshape(exact.values.shape) - exact.values
        if name == "u":
            # A floating part's head is known only up to a constant, so its mean error is removed.
            for part in self.floating:
                cells = np.isin(self.space.cell_nodes[:, 0], part.nodes)
                integrals = (volumes[:, None] * exact.mass.sum(axis=1))[cells]
                difference[cells] -= np.average(difference[cells, :, 0], weights=integrals)
        squares = np.einsum("cia,cia->c", difference, exact.mass @ difference)
        return _relative_norm(volumes @ squares + exact.rest_squared, exact.norm_squared)


def prepare_exact_errors(
    exact: Exact | None, space: Space, floating: Sequence[FloatingPart]
) -> ExactErrors:
    """Project the exact solution's fields onto the space, cell by cell."""
    if exact is None:
        return ExactErrors(space, floating, {})
    mesh = space.mesh
    # The square of the head's error begins at degree 2k + 4. Two more catch its next terms.
    rule = reference.rule(mesh.dim, max(reference.FINE_DEGREE, 2 * space.degree + 6))
    shapes = _shape_functions(space, rule.points)
    uniform = isinstance(space.thickness, numbers.Real)
    pieces: dict[str, list[_Projected]] = {}
    for cells in chunks(np.arange(len(mesh.cells))):
        x = space.positions(rule, cells)
        weights = space.thickness_at(cells, x)[: 1 if uniform else None] * rule.weights
        for name, values in _sample_exact(exact, space, cells=cells, x=x):
            piece = _project(values, shapes[name], weights=weights, volumes=mesh.volumes[cells])
            pieces.setdefault(name, []).append(piece)
    fields = {
        name: _Projected(
            values=np.concatenate([part.values for part in parts]),
            mass=parts[0].mass if uniform else np.concatenate([part.mass for part in parts]),
            rest_squared=sum(part.rest_squared for part in parts),
            norm_squared=sum(part.norm_squared for part in parts),
        )
        for name, parts in pieces.items()
    }
    return ExactErrors(space, floating, fields)


def _sample_exact(
    exact: Exact, space: Space, cells: Ints, x: Floats
) -> Iterator[tuple[str, Floats]]:
    """Each given field by (component, cell, point)."""
    if exact.head is not None:
        head = sampling.scalar("exact.head", exact.head, mesh=space.mesh, cells=cells, x=x)
        yield "u", head[None]
    keys = {"e": "gradient", "s": "flux"}
    keys = {name: key for name, key in keys.items() if getattr(exact, key) is not None}
    if keys:
        named = {f"exact.{key}": getattr(exact, key) for key in keys.values()}
        yield from zip(keys, sampling.vectors(named, space.mesh, cells=cells, x=x), strict=True)


def _project(values: Floats, shapes: Floats, *, weights: Floats, volumes: Floats) -> _Projected:
    """In each cell, solve Σ_j (∫ b φ_i φ_j) p_j = ∫ b f φ_i for the projection p of f.

    The `values` of f are by (component, cell, point), the `shapes` φ by (point, function), and the
    `weights` by (cell, point) or (1, point).
    """

    def norm_squared(field: Floats) -> float:
        return float(np.einsum("acp,acp->c", field * weights, field) @ volumes)

    mass = (shapes.T * weights[:, None]) @ shapes
    nearest = np.linalg.inv(mass) @ np.moveaxis((values * weights) @ shapes, 0, -1)
    rest = values - np.moveaxis(nearest, -1, 0) @ shapes.T
    return _Projected(
        values=nearest,
        mass=mass,
        rest_squared=norm_squared(rest),
        norm_squared=norm_squared(values),
    )


class _Fields(Protocol):
    """The members of a `Result` that a comparison between meshes needs."""

    @property
    def mesh(self) -> Mesh: ...
    @property
    def degree(self) -> int: ...
    @property
    def u(self) -> Floats: ...
    @property
    def e(self) -> Floats: ...
    @property
    def s(self) -> Floats: ...
    @property
    def weights(self) -> Floats: ...


def relative_differences(coarse: _Fields, fine: _Fields) -> dict[str, float]:
    """‖coarse − fine‖ / ‖fine‖ in L², for u, e and s, integrated over the fine mesh."""
    coarse_space, fine_space = (make_space(each.mesh, each.degree) for each in (coarse, fine))
    rule = reference.rule(fine.mesh.dim, 2 * max(coarse.degree, fine.degree) + 2)
    coarse_cells = _coarse_cells(coarse.mesh, fine_space, rule)
    sizes = fine.weights.reshape(len(fine.mesh.cells), -1).sum(axis=1)  # with the thickness
    differences, norms = dict.fromkeys("ues", 0.0), dict.fromkeys("ues", 0.0)
    for cells in chunks(np.arange(len(fine.mesh.cells))):
        places = fine_space.positions(rule, cells).reshape(fine.mesh.dim, -1).T
        weights = np.outer(sizes[cells], rule.weights).ravel()
        found = _values_at(coarse, coarse_space, cells=coarse_cells[cells].ravel(), places=places)
        fine_cells = np.repeat(cells, len(rule.weights))
        wanted = _values_at(fine, fine_space, cells=fine_cells, places=places)
        for name in differences:
            differences[name] += float(weights @ ((found[name] - wanted[name]) ** 2).sum(axis=1))
            norms[name] += float(weights @ (wanted[name] ** 2).sum(axis=1))
    return {name: _relative_norm(differences[name], norms[name]) for name in differences}


def _coarse_cells(coarse: Mesh, fine: Space, rule: reference.Rule) -> Ints:
    """By (fine cell, point of the rule), the coarse cell that holds the point.

    Most points lie in the same one as their cell's centroid, so only the others are searched for.
    """
    own = locate(coarse, fine.mesh.centroids).cells
    places, corners = fine.positions(rule).transpose(1, 2, 0), coarse.nodes[coarse.cells[own]]
    coarse_cells = np.repeat(own[:, None], len(rule.weights), axis=1)
    outside = np.column_stack(
        [barycentric(corners, places[:, i]).min(axis=1) < 0 for i in range(len(rule.weights))]
    )
    if outside.any():
        coarse_cells[outside] = locate(coarse, places[outside]).cells
    return coarse_cells


def _values_at(solution: _Fields, space: Space, cells: Ints, places: Floats) -> dict[str, Floats]:
    """Each field by (place, component), where each place has its own cell."""
    mesh = space.mesh
    shapes = _shape_functions(space, barycentric(mesh.nodes[mesh.cells[cells]], places)[:, 1:])
    points = space.points_of(cells).reshape(len(cells), -1)
    local = {
        "u": solution.u[space.cell_nodes[cells]][..., None],
        "e": solution.e[points],
        "s": solution.s[points],
    }
    return {name: np.einsum("pf,pfa->pa", shapes[name], local[name]) for name in local}


def _shape_functions(space: Space, points: Floats) -> dict[str, Floats]:
    """The bases of u, e and s at these points of the reference cell, by (point, function)."""
    dim, degree = space.mesh.dim, space.degree
    of_vectors = reference.from_material_points(dim, degree, points)
    return {"u": reference.basis(dim, degree + 1, points)[0], "e": of_vectors, "s": of_vectors}


def _relative_norm(error_squared: float, norm_squared: float) -> float:
    """‖error‖ / ‖f‖, or the absolute ‖error‖ if f is zero."""
    return math.sqrt(error_squared / (norm_squared or 1.0))
