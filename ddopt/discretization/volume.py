"""The integrals over cells in the balance equation: (ζu, v) and ⟨q, v⟩."""

from __future__ import annotations

import numbers

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Floats, Sparse
from ddopt.discretization import reference, sampling
from ddopt.discretization.space import Space, chunks
from ddopt.problem.coefficient import Scalar


def mass_matrix(space: Space, what: str, coefficient: Scalar) -> Sparse:
    """(ζu, v) for the coefficient ζ, exact if that and the thickness are constant.

    Its rule has positive weights, so that the matrix is never indefinite.
    """
    dim, degree = space.mesh.dim, space.degree
    constant = all(isinstance(given, numbers.Real) for given in (coefficient, space.thickness))
    if isinstance(coefficient, numbers.Real) and coefficient == 0:
        return sp.csr_array((len(space.coordinates),) * 2)
    rule = reference.positive_rule(dim, degree + (3 if constant else 5))
    values, _ = reference.basis(dim, degree + 1, rule.points)
    products = np.einsum("q,qi,qj->qij", rule.weights, values, values).reshape(len(values), -1)
    local = []
    for cells in chunks(np.arange(len(space.mesh.cells))):
        x = space.positions(rule, cells)
        zeta = sampling.scalar(what, coefficient, space.mesh, cells, x)
        sampling.refuse_negative(what, zeta, x)
        local.append((zeta * space.measure(cells, x)) @ products)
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
        local.append((q * rule.weights * space.measure(cells, x)) @ values)
    return space.scatter(np.concatenate(local))
