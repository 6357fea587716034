"""The integrals over cells in the balance equation: (ζu, v) and ⟨q, v⟩."""

from __future__ import annotations

import numbers

import numpy as np

from ddopt.arrays import Floats, Sparse
from ddopt.discretization import reference, sampling
from ddopt.discretization.space import Space, chunks
from ddopt.errors import InputError
from ddopt.problem.coefficient import Scalar


def reaction_matrix(space: Space, reaction: Scalar) -> Sparse:
    """M, exact for constant ζ. Its rule has positive weights, so that M is never indefinite."""
    dim, degree = space.mesh.dim, space.degree
    rule = reference.positive_rule(dim, degree + (3 if isinstance(reaction, numbers.Real) else 5))
    values, _ = reference.basis(dim, degree + 1, rule.points)
    products = np.einsum("q,qi,qj->qij", rule.weights, values, values).reshape(len(values), -1)
    local = []
    for cells in chunks(np.arange(len(space.mesh.cells))):
        x = space.positions(rule, cells)
        zeta = sampling.scalar("equation.reaction", reaction, space.mesh, cells, x)
        if zeta.min() < 0:
            index = tuple(np.argwhere(zeta < 0)[0])
            raise InputError(
                f"equation.reaction: is {zeta[index]:g} at {sampling.place(x, index)}."
                " Give a reaction that is nowhere negative."
            )
        local.append((zeta * space.mesh.volumes[cells, None]) @ products)
    count = values.shape[1]
    return space.assemble(np.concatenate(local).reshape(-1, count, count))


def source_vector(space: Space, source: Scalar) -> Floats:
    """⟨q, v⟩ for each basis function v."""
    rule = reference.rule(space.mesh.dim, reference.FINE_DEGREE)
    values, _ = reference.basis(space.mesh.dim, space.degree + 1, rule.points)
    local = []
    for cells in chunks(np.arange(len(space.mesh.cells))):
        x = space.positions(rule, cells)
        q = sampling.scalar("equation.source", source, space.mesh, cells, x)
        local.append((q * rule.weights * space.mesh.volumes[cells, None]) @ values)
    return space.scatter(np.concatenate(local))
