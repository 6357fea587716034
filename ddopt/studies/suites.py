"""Seeded random problems, for benchmarks and for tests of robustness."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ddopt.algebra.factors import Factors
from ddopt.arrays import Floats, times
from ddopt.data.darcy import Darcy
from ddopt.data.field import Field
from ddopt.discretization.discretize import discretize
from ddopt.mesh.grids import box, rectangle
from ddopt.mesh.mesh import Mesh
from ddopt.problem.boundary import Flux, Head
from ddopt.problem.problem import Problem

# Dimension, degree, and the material points in one block of the grid.
_ELEMENTS = ((2, 0, 2), (2, 1, 6), (2, 2, 12), (3, 0, 6), (3, 1, 24))


@dataclass(frozen=True)
class Instance:
    """A Darcy solution plus Gaussian noise, on a perturbed grid with random boundary conditions.

    size      blocks along each axis
    noise     the norm of the noise over that of the solution
    contrast  the ratio of the largest to the least conductivity, which varies smoothly
    tensor    whether the conductivity is anisotropic, with random axes
    units     factors on length, head and conductivity; the problem is otherwise the same
    """

    size: int
    noise: float
    dimension: int = 2
    degree: int = 0
    contrast: float = 1.0
    tensor: bool = False
    seed: int = 0
    units: tuple[float, float, float] = (1.0, 1.0, 1.0)

    @property
    def name(self) -> str:
        parts = [
            f"{self.dimension}D",
            f"n={self.size}",
            f"k={self.degree}",
            f"noise={self.noise:.3g}",
        ]
        if self.contrast != 1:
            parts.append(f"contrast={self.contrast:.3g}")
        if self.tensor:
            parts.append("tensor")
        return " ".join(parts)

    def problem(self) -> Problem:
        """The data are e + σL⁻ᵀξ and s + σLη, where (e, s) is Darcy's solution and K = LLᵀ.

        ξ and η are standard normal at each material point, and σ follows from `noise`.
        """
        random, dim = np.random.default_rng(self.seed), self.dimension
        length, head, conductivity = self.units
        mesh = self._mesh(random)
        metric = conductivity * self._metric(mesh, random)
        flux = conductivity * head / length
        boundary: dict[str, Head | Flux] = {"left": Head(head)}
        # Beside a second fixed side, a different head would make the solution singular.
        boundary["right"] = (
            Head(0.0) if random.random() < 0.6 else Flux(flux * random.uniform(0.2, 1))
        )
        if random.random() < 0.5:
            boundary["top"] = Flux(flux * random.uniform(-0.5, 0.5))
        exact = Problem(
            replace(mesh, nodes=length * mesh.nodes),
            Darcy(metric),
            boundary,
            source=flux / length * random.choice([0.0, random.uniform(-3, 3)]),
            reaction=conductivity / length**2 * random.choice([0.0, 10 ** random.uniform(-1, 1)]),
            degree=self.degree,
            name=self.name,
        )
        discretization = discretize(exact)
        equations, by_point = discretization.equations, discretization.material.metric
        state, weights = Factors(equations, by_point).darcy_state(equations), equations.weights
        density = weights @ by_point.energy_density(state.e, state.s) / weights.sum()
        spread = self.noise * math.sqrt(density / dim)
        root = np.linalg.cholesky(by_point.conductivity)
        in_e, in_s = spread * random.standard_normal((2, *state.e.shape))
        e = state.e + times(by_point.resistivity, times(root, in_e))
        return replace(exact, data=Field(e, state.s + times(root, in_s), metric))

    def _mesh(self, random: np.random.Generator) -> Mesh:
        """A grid on the unit square or cube, with its nodes moved too little to invert a cell."""
        dim = self.dimension
        grid = (rectangle if dim == 2 else box)([1.0] * dim, [self.size] * dim)
        movable = (grid.nodes > 0) & (grid.nodes < 1)
        shift = random.uniform(-0.15, 0.15, grid.nodes.shape) / self.size
        return replace(grid, nodes=grid.nodes + movable * shift)

    def _metric(self, mesh: Mesh, random: np.random.Generator) -> Floats:
        """K = contrast^level times one tensor. The level is a sum of waves, scaled to [−½, ½]."""
        waves = np.sin(
            mesh.centroids @ random.normal(0, 5, (mesh.dim, 4)) + random.uniform(0, 7, 4)
        )
        level = waves.sum(axis=1)
        level = (level - level.min()) / (np.ptp(level) or 1.0) - 0.5
        axes, _ = np.linalg.qr(random.standard_normal((mesh.dim, mesh.dim)))
        principal = 10 ** random.uniform(-0.5, 0.5, mesh.dim)
        shape = (axes * principal) @ axes.T if self.tensor else np.eye(mesh.dim)
        return np.asarray((self.contrast**level)[:, None, None] * shape)


def random_instance(seed: int, *, points: int = 600) -> Instance:
    """Any dimension and degree, with noise from 0.1 to 3 and each unit over twelve decades.

    It has up to about so many material `points`.
    """
    random = np.random.default_rng([1, seed])
    dimension, degree, per_block = _ELEMENTS[seed % len(_ELEMENTS)]
    largest = max(2, int((points / per_block) ** (1 / dimension)))
    length, head, conductivity = (10 ** random.uniform(-6, 6, 3)).tolist()
    return Instance(
        size=int(random.integers(max(2, largest // 2), largest + 1)),
        noise=float(0.1 * 30 ** random.random()),
        dimension=dimension,
        degree=degree,
        contrast=float(random.choice([1.0, 10 ** random.uniform(0, 6)])),
        tensor=bool(random.random() < 0.5),
        seed=seed,
        units=(length, head, conductivity * 1e-6),
    )


SUITES = {
    "quick": (Instance(8, 0.5), Instance(8, 2.0), Instance(3, 1.0, dimension=3)),
    "standard": (
        *(Instance(size, noise) for size in (12, 24) for noise in (0.5, 1.0, 3.0)),
        Instance(48, 0.5),
        Instance(16, 1.0, contrast=1e3, tensor=True),
        Instance(16, 1.0, contrast=1e6),
        Instance(10, 1.0, degree=1),
        Instance(7, 1.0, degree=2),
        Instance(6, 1.0, dimension=3),
        Instance(6, 2.0, dimension=3, contrast=1e3, tensor=True),
        Instance(3, 1.0, dimension=3, degree=1),
    ),
}
