import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from support import grid, slab

import ddopt
from ddopt.algebra.ldl import Ldl


def indefinite(seed):
    """Symmetric, with a zero on half of the diagonal, and rows that differ by eight decades."""
    random = np.random.default_rng(seed)
    pairs = sp.kron(
        sp.random_array((40, 40), density=0.08, random_state=random), np.ones((2, 2))
    ).toarray()
    matrix = pairs * random.standard_normal((80, 80)) + np.kron(np.eye(40), [[0, 1], [0, 0]])
    matrix = matrix + matrix.T
    np.fill_diagonal(matrix, np.tile([0, 1], 40) * random.standard_normal(80))
    return matrix, 10 ** random.uniform(-2, 2, 80)


@pytest.mark.parametrize("seed", range(5))
def test_signs_are_those_of_the_dense_eigenvalues(seed):
    matrix, scale = indefinite(seed)
    matrix = matrix + seed * np.eye(80) / 2
    factors = Ldl(sp.csr_array(scale[:, None] * matrix * scale))
    assert factors.positive_eigenvalues() == np.sum(np.linalg.eigvalsh(matrix) > 0)


def test_signs_of_another_matrix_are_not_accepted():
    factors = Ldl(sp.diags_array([1.0, 2.0, 3.0]))
    factors._lower = sp.diags_array([1.0, -2.0, 3.0], format="csc")
    assert factors.positive_eigenvalues() is None


FORK = """
import multiprocessing, ddopt
sides = {"left": ddopt.Head(1), "right": ddopt.Head(0)}
def flow(k):
    problem = ddopt.Problem(ddopt.rectangle([1, 1], [3, 3]), ddopt.Darcy(k), sides)
    return round(ddopt.solve(problem).boundary_flux["right"], 9)
flow(1.0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.map_async(flow, [2.0, 3.0]).get(30))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forking is safe on Linux only")
def test_a_fork_after_a_solve_can_solve():
    done = subprocess.run([sys.executable, "-c", FORK], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[2.0, 3.0]"


def test_reaction_is_not_lost_in_a_very_conductive_lens():
    """From a contrast of 1e7 on, the lens is a perfect conductor to seven digits."""
    mesh = grid(2, 12)
    lens = (np.abs(mesh.centroids - 0.5) < 0.25).all(axis=1)
    problems = (slab(ddopt.Darcy(np.where(lens, k, 1.0)), mesh, reaction=1) for k in (1e7, 1e12))
    mild, extreme = (ddopt.solve(problem).boundary_flux["right"] for problem in problems)
    assert extreme == pytest.approx(mild, rel=1e-6)
