"""The recipes that write the benchmark's instances as case files, byte for byte alike everywhere.

NumPy does not promise that its random numbers stay the same, and sin, exp or a mesh generator may
differ in the last bit between machines. So the meshes are grids, the noise comes from the hash
function SHAKE-128, and the data take only + − × ÷, which IEEE 754 fixes to the bit. A formula with
other functions stays text in the case file.

Published results refer to these bytes. Never change them: add an instance, or a new set.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ddopt.arrays import Floats, Ints

_CASE_FILE, _DATA_FILE, _CONDUCTIVITY_FILE = "case.toml", "data.csv", "conductivity.csv"

# The sum of twelve uniform numbers has the variance 1, and is close to normal (Irwin and Hall).
_TERMS = 12
_LEVELS = 2**16  # of each uniform number

_CHECKSUM_DIGITS = 16  # 64 bits: no change goes unnoticed by chance

_EDDY_RADIUS = 0.3  # as a share of the side
_PATCHES = 4  # along each axis; also the number of layers, and of strips of which one is the wall


@dataclass(frozen=True)
class Channel:
    """Flow from left to right through a square or a cube, with noise on the data of every cell:

        ẽ = g(−x̂ + σξ),   s̃ = gK(x̂ + ση),   ξ and η about standard normal.

    blocks        along each axis, each of 2 triangles or 6 tetrahedra
    noise         σ
    ground        how K varies: in "layers" along the flow, as a "wall" across it, or in "patches"
    decades       log₁₀ of the largest K over the least
    shear         the off-diagonal entry of K over the diagonal one, in 2D
    eddy          the angular speed of a rigid rotation that is added to s̃/gK in a central disc
    heads         on the left and the right; the other sides are walls
    reaction      ζ, as an expression
    length        of a side
    conductivity  the largest K
    """

    blocks: int
    noise: float
    dimension: int = 2
    degree: int = 0
    conservative: bool = False
    ground: Literal["layers", "wall", "patches"] = "layers"
    decades: int = 0
    shear: float = 0.0
    eddy: float = 0.0
    heads: tuple[float, float] = (1.0, 0.0)
    reaction: str = "0"
    length: float = 1.0
    conductivity: float = 1.0

    @property
    def cells(self) -> int:
        return math.factorial(self.dimension) * int(self.blocks**self.dimension)

    def files(self, name: str) -> dict[str, str]:
        """The case's files by their names. `name` also seeds the noise."""
        conductivity = self._conductivity(name)
        files = {_CASE_FILE: self._case(name), _DATA_FILE: self._data(name, conductivity)}
        if self.decades:
            files[_CONDUCTIVITY_FILE] = _table(["k"], conductivity[:, None])
        return files

    def _case(self, name: str) -> str:
        shape = "rectangle" if self.dimension == 2 else "box"
        size, cells = [self.length] * self.dimension, [self.blocks] * self.dimension
        metric = repr(self.conductivity)
        if self.decades:
            metric = f'{{ file = "{_CONDUCTIVITY_FILE}", column = "k" }}'
        elif self.shear:
            coupling = repr(self.shear * self.conductivity)
            metric = f"[[{metric}, {coupling}], [{coupling}, {metric}]]"
        return _CHANNEL.format(
            name=name,
            grid=f"{shape} = {{ size = {size}, cells = {cells} }}",
            elements=_elements(self.degree, self.conservative),
            reaction=self.reaction,
            heads=self.heads,
            metric=metric,
            file=_DATA_FILE,
        )

    def _data(self, name: str, conductivity: Floats) -> str:
        """ẽ and s̃, with a row for each cell."""
        dim = self.dimension
        # A drop below 1 weakens the flow and not the noise, so the flow sinks into the noise.
        drop = self.heads[0] - self.heads[1]
        slope = np.full(self.cells, max(drop, 1.0) / self.length)
        if self.ground == "wall":  # the same flux passes everywhere, and the wall takes the drop
            slope = slope * _PATCHES * conductivity.min() / conductivity
        along = np.zeros(dim)
        along[0] = min(drop, 1.0)
        in_e, in_s = self.noise * _normal(name, (2, self.cells, dim))
        flux = along + in_s + self._eddy()
        if self.shear:
            flux = flux + self.shear * flux[:, ::-1]
        columns = [slope[:, None] * (in_e - along), (slope * conductivity)[:, None] * flux]
        headings = [letter + axis for letter in "es" for axis in "xyz"[:dim]]
        return _table(headings, np.hstack(columns))

    def _block_of_cell(self) -> Ints:
        """By cell and axis, the index of its block. Blocks count x first."""
        number = np.arange(self.cells) // math.factorial(self.dimension)
        axes = range(self.dimension)
        return np.column_stack([number // self.blocks**axis % self.blocks for axis in axes])

    def _conductivity(self, name: str) -> Floats:
        """K by cell."""
        strip = self._block_of_cell() * _PATCHES // self.blocks
        if self.ground == "layers":
            level = strip[:, 1] % 2 * self.decades
        elif self.ground == "wall":
            level = (strip[:, 0] == 1) * self.decades
        else:
            by_patch = _uniform(f"{name} patches", (_PATCHES,) * self.dimension)
            level = (by_patch % (self.decades + 1))[tuple(strip.T)]
        powers_of_ten = np.array([float(10**n) for n in range(self.decades + 1)])
        return np.asarray(self.conductivity / powers_of_ten[level])

    def _eddy(self) -> Floats:
        """ω(−y, x) within the disc, where (x, y) leads from the middle to the block's centre."""
        block = self._block_of_cell()
        x, y = ((block[:, :2] + 0.5) / self.blocks - 0.5).T
        speed = self.eddy * (x * x + y * y < _EDDY_RADIUS * _EDDY_RADIUS)
        flux = np.zeros(block.shape)
        flux[:, 0], flux[:, 1] = -speed * y, speed * x
        return flux


@dataclass(frozen=True)
class Bump:
    """The paper's example, whose flux runs uphill along a bump. `tau` is the perturbation's size.

    It does not read the template `paper`, which may change.
    """

    blocks: int
    tau: float
    degree: int = 0
    conservative: bool = False

    @property
    def cells(self) -> int:
        return 2 * self.blocks**2

    def files(self, name: str) -> dict[str, str]:
        elements = _elements(self.degree, self.conservative)
        return {_CASE_FILE: _BUMP.format(name=name, n=self.blocks, tau=self.tau, elements=elements)}


def checksum(files: Mapping[str, str]) -> str:
    """The first digits of the SHA-256 of all the files, joined in the order of their names."""
    joined = "".join(files[name] for name in sorted(files))
    return hashlib.sha256(joined.encode()).hexdigest()[:_CHECKSUM_DIGITS]


def _table(headings: list[str], values: Floats) -> str:
    """CSV with six digits. Python rounds them itself, and alike on every machine."""
    rows = (",".join(f"{value:.6g}" for value in row) for row in values.tolist())
    return "\n".join([",".join(headings), *rows, ""])


def _uniform(seed: str, shape: tuple[int, ...]) -> Ints:
    """Whole numbers from 0 to below `_LEVELS`."""
    stream = hashlib.shake_128(seed.encode()).digest(2 * math.prod(shape))
    return np.frombuffer(stream, "<u2").astype(np.int64).reshape(shape)


def _normal(seed: str, shape: tuple[int, ...]) -> Floats:
    """Mean 0 and variance 1. The sum is of whole numbers, so its order does not matter."""
    sums = _uniform(seed, (*shape, _TERMS)).sum(axis=-1)
    return np.asarray((sums - _TERMS * (_LEVELS - 1) // 2) / _LEVELS)


def _elements(degree: int, conservative: bool) -> str:
    return "conservative = true" if conservative else f"degree = {degree}"


_CHANNEL = """\
name = "{name}"

[mesh]
{grid}
{elements}

[equation]
reaction = "{reaction}"

[boundary]
left = {{ head = {heads[0]} }}
right = {{ head = {heads[1]} }}

[data]
kind = "field"
conductivity = {metric}
file = "{file}"
"""

_BUMP = """\
name = "{name}"

[parameters]
tau = {tau}
ex = "pi*cos(pi*x)*sin(pi*y)"
ey = "pi*sin(pi*x)*cos(pi*y)"
bump = "50*exp(-((x - 0.5)^2 + (y - 0.5)^2)/0.15^2)"

[mesh]
rectangle = {{ size = [1, 1], cells = [{n}, {n}] }}
{elements}

[equation]
source = "(2*pi^2 + 1)*sin(pi*x)*sin(pi*y)"
reaction = 1

[boundary]
left = {{ head = 0 }}
right = {{ head = 0 }}
bottom = {{ head = 0 }}
top = {{ head = 0 }}

[data]
kind = "field"
conductivity = 1
gradient = ["ex + tau*sin(10*pi*x)*sin(10*pi*y)", "ey + tau*cos(10*pi*x)*cos(10*pi*y)"]
flux = [
    "-ex + tau*cos(3*pi*x)*sin(3*pi*y) + tau*bump*ex",
    "-ey + tau*sin(3*pi*x)*cos(3*pi*y) + tau*bump*ey",
]
"""
