import itertools
import math

import numpy as np
import pytest
from support import grid, slab

import ddopt
from ddopt.discretization import reference


def check(rule, dim, degree):
    """The mean of a monomial over the simplex is dim! Π aᵢ! / (dim + Σ aᵢ)!."""
    assert rule.barycentric.min() > 1e-9
    assert rule.weights.min() > 0
    for powers in itertools.product(range(degree + 1), repeat=dim):
        if sum(powers) <= degree:
            exact = math.prod(map(math.factorial, (dim, *powers))) / math.factorial(
                dim + sum(powers)
            )
            found = rule.weights @ np.prod(rule.points**powers, axis=1)
            assert abs(found / exact - 1) < 1e-12, powers


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_rules_are_inner_positive_and_exact_to_their_degree(dim):
    for degree in range(15):
        check(reference.rule(dim, degree), dim, degree)
    for order in range(2, 9):
        check(reference.positive_rule(dim, order), dim, 2 * order - dim)


@pytest.mark.parametrize(("dim", "degree"), [(2, 0), (2, 2), (3, 0), (3, 1)])
@pytest.mark.parametrize("test", [">", ">="])
def test_layers_that_meet_at_faces_do_not_leak(dim, degree, test):
    k = f"where({'xyz'[dim - 1]} {test} 0.5, 1000, 1)"
    rest = [0] * (dim - 1)
    problem = slab(ddopt.Field([-1, *rest], [k, *rest], k), grid(dim, 2), degree=degree)
    assert ddopt.solve(problem).boundary_flux["right"] == pytest.approx(500.5, rel=1e-9)
