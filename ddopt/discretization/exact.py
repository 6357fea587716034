"""Relative L² errors against an exact solution, by the fine rule and weighed by the thickness.

In each cell, an exact field f is a polynomial p of the computed field's degree, plus a rest that is
orthogonal to all such. So ‖f − f_h‖² = ‖p − f_h‖² + ‖f − p‖², and f is integrated only once,
however many solutions are measured against it.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.discretization import reference, sampling
from ddopt.discretization.floating import FloatingPart
from ddopt.discretization.space import Space, chunks
from ddopt.problem.exact import Exact


@dataclass(frozen=True, eq=False)
class _Projected:
    """One exact field.

    values        of p, by (cell, function, component)
    mass          by (cell, function, function): the integrals of their products, over the
                  cell's size. It has one cell for all if the thickness is a number
    rest_squared  ‖f − p‖²
    norm_squared  ‖f‖²
    """

    values: Floats
    mass: Floats
    rest_squared: float
    norm_squared: float


@dataclass(frozen=True, eq=False)
class Yardstick:
    """The exact fields that were given, by the names u, e and s."""

    space: Space
    floating: Sequence[FloatingPart]
    fields: dict[str, _Projected]

    def errors(self, **computed: Floats) -> dict[str, float]:
        """For u by node, and e and s by material point. Against a field of zero, it is absolute."""
        return {n: self._error(n, values) for n, values in computed.items() if n in self.fields}

    def _error(self, name: str, computed: Floats) -> float:
        exact, volumes = self.fields[name], self.space.mesh.volumes
        by_cell = computed[self.space.cell_nodes] if name == "u" else computed
        difference = by_cell.reshape(exact.values.shape) - exact.values
        for part in self.floating if name == "u" else ():  # its head is known up to a constant
            cells = np.isin(self.space.cell_nodes[:, 0], part.nodes)
            integrals = (volumes[:, None] * exact.mass.sum(axis=1))[cells]
            difference[cells] -= np.average(difference[cells, :, 0], weights=integrals)
        squares = np.einsum("cia,cia->c", difference, exact.mass @ difference)
        return relative_norm(volumes @ squares + exact.rest_squared, exact.norm_squared)


def relative_norm(error_squared: float, norm_squared: float) -> float:
    return math.sqrt(error_squared / (norm_squared or 1.0))


def make_yardstick(
    exact: Exact | None, space: Space, floating: Sequence[FloatingPart]
) -> Yardstick:
    if exact is None:
        return Yardstick(space, floating, {})
    mesh = space.mesh
    # The square of the head's error begins at degree 2k + 4. Two more catch its next terms.
    rule = reference.rule(mesh.dim, max(reference.FINE_DEGREE, 2 * space.degree + 6))
    shapes = shape_functions(space, rule.points)
    uniform = isinstance(space.thickness, numbers.Real)
    pieces: dict[str, list[_Projected]] = {}
    for cells in chunks(np.arange(len(mesh.cells))):
        x = space.positions(rule, cells)
        weights = space.thickness_at(cells, x)[: 1 if uniform else None] * rule.weights
        for name, values in _sample(exact, space, cells, x):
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
    return Yardstick(space, floating, fields)


def _project(values: Floats, shapes: Floats, *, weights: Floats, volumes: Floats) -> _Projected:
    """`values` are by (component, cell, point), and `weights` by (cell, point) or (1, point)."""

    def norm_squared(field: Floats) -> float:
        return float(np.einsum("acp,acp->c", field * weights, field) @ volumes)

    mass = (shapes.T * weights[:, None]) @ shapes
    nearest = np.linalg.inv(mass) @ np.moveaxis((values * weights) @ shapes, 0, -1)
    rest = values - np.moveaxis(nearest, -1, 0) @ shapes.T
    return _Projected(nearest, mass, norm_squared(rest), norm_squared(values))


def shape_functions(space: Space, points: Floats) -> dict[str, Floats]:
    """For u, e and s: by (point, function), what each of a cell's values adds at these points."""
    dim, degree = space.mesh.dim, space.degree
    of_vectors = reference.from_material_points(dim, degree, points)
    return {"u": reference.basis(dim, degree + 1, points)[0], "e": of_vectors, "s": of_vectors}


def _sample(exact: Exact, space: Space, cells: Ints, x: Floats) -> Iterator[tuple[str, Floats]]:
    """Each given field by (component, cell, point)."""
    if exact.head is not None:
        yield "u", sampling.scalar("exact.head", exact.head, space.mesh, cells, x)[None]
    keys = {"e": "gradient", "s": "flux"}
    keys = {name: key for name, key in keys.items() if getattr(exact, key) is not None}
    if keys:
        named = {f"exact.{key}": getattr(exact, key) for key in keys.values()}
        yield from zip(keys, sampling.vectors(named, space.mesh, cells, x), strict=True)
