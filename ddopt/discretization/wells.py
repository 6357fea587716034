"""Wells, as terms of the load f.

A well of total rate Q is a set of places x_j: one point, or many on its wall or along its screen.
Those outside the mesh are left out. Each of the others takes a share w_j in proportion to the
conductivity across the mesh's last axis, along which a screen runs, and Σ w_j = 1. So

    f_i += Q Σ_j w_j v_i(x_j),   and the head in the well is Σ_j w_j u(x_j),

for the test functions v.

Within the wall that leaves the water at rest, so e and s there are nothing but the mesh's error.
The paper's pair does not mind, but a conserved flux then breaks the law in half of those cells, and
may lock. So it takes the rate from the whole bore, which by symmetry gives the same flow outside.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Bools, Floats, Ints, Sparse, as_floats
from ddopt.checked import PYOMO_REMEDY, holds_pyomo_symbol
from ddopt.core.forms import Metric
from ddopt.discretization.probes import Probes, is_inside, outside_error, value_matrix
from ddopt.discretization.space import Space
from ddopt.errors import InputError
from ddopt.mesh.locate import locate
from ddopt.mesh.mesh import Mesh
from ddopt.notes import Note, warning
from ddopt.problem.expression import parse
from ddopt.problem.well import Well

# Places along a screen, around a wall, and up a sphere: several to a cell on a fine mesh.
_SCREEN_LEVELS, _CIRCLE_PLACES, _SPHERE_ZONES = 480, 48, 24

# The bore of a well without a screen is filled with so many shrunken copies of its wall.
_BORE_RINGS = 34
# The multiples of this number have fractional parts that are evenly spread over any stretch.
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2

# A note lists at most this many wells by name, so that it stays a few lines long.
_MAX_NAMES = 10

# A place lies on a facet if its barycentric coordinate is below this, to allow for rounding.
_ON_FACET = 1e-7


@dataclass(frozen=True, eq=False)
class Wells:
    """The wells of a problem, placed in its mesh.

    shares    Σ_j w_j φ_i(x_j) by (well, node i), which averages the head
    loads     Σ_j w_j v_i(x_j) by (piece of a test function i, well), which spreads the rate
    resolved  the wells whose radius the mesh resolves. In the others the head depends on the mesh
    """

    shares: Probes
    loads: Sparse
    resolved: frozenset[str]
    notes: tuple[Note, ...]

    def load(self, rates: Mapping[str, float]) -> Floats:
        """The wells' part of f, by piece. The `rates` are in the order of the wells."""
        return np.asarray(self.loads @ np.array(list(rates.values()), dtype=float))

    def heads(self, head: Floats) -> dict[str, float]:
        """The mean head on the wall of each resolved well."""
        return {n: value for n, value in self.shares.read(head).items() if n in self.resolved}


def place_wells(space: Space, wells: Mapping[str, Well], metric: Metric) -> Wells:
    """Locate the wells in the mesh, and compute their shares."""
    mesh = space.mesh
    if not wells:
        no_shares = Probes((), sp.csr_array((0, len(space.coordinates))))
        return Wells(no_shares, sp.csr_array((space.tests.piece_count, 0)), frozenset(), ())
    heights = mesh.nodes[:, -1].min(), mesh.nodes[:, -1].max()
    walls = [_wall_places(well, heights) for well in wells.values()]
    found = locate(mesh, np.concatenate([wall.reshape(-1, mesh.dim) for wall in walls]))
    inside, values = is_inside(mesh, found), value_matrix(space, found)
    ends = np.cumsum([wall[..., 0].size for wall in walls])
    rows, loads, resolved, unresolved, notes = [], [], [], [], []
    for (name, well), wall, end in zip(wells.items(), walls, ends, strict=True):
        own = np.arange(end - wall[..., 0].size, end)
        level_inside = np.asarray(inside[own].reshape(wall.shape[:2]).any(axis=1))
        if not level_inside.any():
            raise _outside_well_error(f"wells.{name}", space, wall[len(wall) // 2])
        if well.screen is not None:
            notes += _about_clipping(name, well.screen, wall[:, 0, -1], level_inside)
        is_kept = inside[own]
        own = own[is_kept]
        weights = _conductivity_across_last_axis(space, metric, found.cells[own])
        rows.append(_mean(values[own], weights))
        sources = values[own]
        if space.conservative and well.radius is not None:
            bore = _bore_places(mesh, well, wall)[:, is_kept]
            sources = value_matrix(space, locate(mesh, bore.reshape(-1, mesh.dim)))
            weights = np.tile(weights, len(bore))
        loads.append(_mean(point_loads(space, metric, sources), weights))
        if well.radius is not None:
            if _cell_width(space, well, found.cells[own]) <= (space.degree + 1) * well.radius:
                resolved.append(name)
            else:
                unresolved.append(name)
    if unresolved:
        notes.append(_unresolved_note(unresolved))
    shares = Probes(tuple(wells), sp.vstack(rows, format="csr"))
    return Wells(shares, sp.vstack(loads, format="csr").T, frozenset(resolved), tuple(notes))


def _mean(by_place: Sparse, weights: Floats) -> Sparse:
    """The weighted mean of the rows, as a matrix of one row."""
    return sp.csr_array(weights[None] / weights.sum()) @ by_place


def point_loads(space: Space, metric: Metric, values: Sparse) -> Sparse:
    """v(x) by (place x, piece of a test function), from the `values` φ(x) by (place, node).

    The test functions of facets jump, so a place on a facet or at a node is shared among the cells
    that hold it. Each takes in proportion to Σ φ_i(x) ∫K∇φ_i·∇φ_i, which is what a cone of head at
    its node i would drive through it. So a clay beside a sand gets next to nothing.
    """
    if not space.conservative:
        return values
    nodes, count = space.cell_nodes, values.shape[0]
    starts = np.arange(0, nodes.size + 1, nodes.shape[1])
    shape = len(nodes), len(space.coordinates)
    incidence = sp.csr_array((np.ones(nodes.size), nodes.ravel(), starts), shape=shape)
    support = sp.csr_array(values > _ON_FACET, dtype=float)
    met = (support @ incidence.T).tocoo()
    holds = met.data == support.sum(axis=1)[met.row]
    places, cells = met.row[holds], met.col[holds]

    basis = values[np.repeat(places, nodes.shape[1]), nodes[cells].ravel()].reshape(len(cells), -1)
    basis /= basis.sum(axis=1, keepdims=True)
    slopes = space.slopes(cells)[:, 0]
    stiffness = ((metric.conductivity[cells] @ slopes) * slopes).sum(axis=1)
    shares = space.weights[cells] * (basis * stiffness).sum(axis=1)
    shares /= np.bincount(places, shares)[places]
    loads = shares[:, None] * space.tests.from_basis(basis)
    at = np.repeat(places, nodes.shape[1]), space.tests.cell_pieces[cells].ravel()
    return sp.csr_array((loads.ravel(), at), shape=(count, space.tests.piece_count))


def _wall_places(well: Well, heights: tuple[float, float]) -> Floats:
    """Evenly spread places by (level of the screen, place at that level, axis).

    A screen is cut to the mesh's least and greatest `heights`, unless nothing of it would remain.
    """
    at = np.asarray(well.at, dtype=float)
    around = at[None] if well.radius is None else at + well.radius * _directions(len(at))
    if well.screen is None:
        return around[None]
    bottom, top = well.screen
    if bottom < heights[1] and top > heights[0]:
        bottom, top = max(bottom, heights[0]), min(top, heights[1])
    levels = bottom + (top - bottom) * (np.arange(_SCREEN_LEVELS) + 0.5) / _SCREEN_LEVELS
    wall = np.empty((_SCREEN_LEVELS, len(around), len(at) + 1))
    wall[..., :-1], wall[..., -1] = around, levels[:, None]
    return wall


def _bore_places(mesh: Mesh, well: Well, wall: Floats) -> Floats:
    """Places that fill the bore evenly, by (copy, the place of the `wall` it comes from, axis).

    Each level of each copy is shrunk by a factor of its own. A place that would leave the mesh, as
    where the bore is a hole in it, stays on the wall.
    """
    copies = _BORE_RINGS if well.screen is None else 1
    volumes = np.arange(1, copies * len(wall) + 1) * _GOLDEN_RATIO % 1
    factors = volumes.reshape(copies, -1, 1, 1) ** (1 / len(well.at))
    centres = wall.mean(axis=1, keepdims=True)
    within = (centres + factors * (wall - centres)).reshape(copies, -1, mesh.dim)
    inside = is_inside(mesh, locate(mesh, within.reshape(-1, mesh.dim)))
    return np.where(inside.reshape(copies, -1, 1), within, wall.reshape(-1, mesh.dim))


def _directions(dim: int) -> Floats:
    """Unit vectors with a mean of 0. None lies in a plane of symmetry, where meshes often end."""
    if dim == 1:
        return np.array([[-1.0], [1.0]])
    if dim == 2:
        angles = (np.arange(_CIRCLE_PLACES) + 0.5) * (2 * math.pi / _CIRCLE_PLACES)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    # Zones of equal height on a sphere have equal areas.
    ring = _directions(2)
    zones = (np.arange(_SPHERE_ZONES) + 0.5) * (2 / _SPHERE_ZONES) - 1
    heights = np.repeat(zones, len(ring))[:, None]
    return np.hstack([np.tile(ring, (_SPHERE_ZONES, 1)) * np.sqrt(1 - heights**2), heights])


def _conductivity_across_last_axis(space: Space, metric: Metric, cells: Ints) -> Floats:
    """By cell: the mean trace of K without the last axis, along which a screen runs."""
    across = metric.conductivity[space.points_of(cells), :-1, :-1]
    return np.asarray(np.einsum("pii->p", across).reshape(len(cells), -1).mean(axis=1))


def _cell_width(space: Space, well: Well, cells: Ints) -> float:
    """The largest extent of these cells along an axis, leaving out that of a screen."""
    corners = space.mesh.nodes[space.mesh.cells[cells], : len(well.at)]
    return float(np.ptp(corners, axis=1).max())


def _about_clipping(
    name: str, screen: Sequence[float], levels: Floats, inside: Bools
) -> list[Note]:
    """A note if only some of a screen is in the mesh, as judged at its evenly spread `levels`.

    Most of it outside suggests that its ends are depths, or in another unit, so that is a warning.
    """
    bottom, top = screen
    share = inside.sum() * (levels[1] - levels[0]) / (top - bottom)
    if share > 1 - 1 / (2 * _SCREEN_LEVELS):
        return []
    text = (
        f"wells.{name}: {1 - share:.1%} of its screen from {bottom:.9g} to {top:.9g} lies outside"
        " the mesh. The part inside takes the whole rate."
    )
    if share >= 1 / 2:
        return [Note("screen_clipped", text, subject=name)]
    remedy = "Give its ends as elevations in the mesh's unit, and only the rate of this part."
    return [warning("screen_mostly_outside", f"{text} {remedy}", subject=name)]


def _unresolved_note(names: list[str]) -> Note:
    listed = ", ".join(names[:_MAX_NAMES]) + (", ..." if len(names) > _MAX_NAMES else "")
    return Note(
        "well_not_resolved",
        f"The cells at the well(s) {listed} are wider than the radius, so the head in them is not"
        " reported. Their rates are exact.",
    )


def _outside_well_error(what: str, space: Space, level: Floats) -> InputError:
    """The error for one level of a well's wall, none of whose places is in the mesh."""
    centre = level.mean(axis=0)
    if is_inside(space.mesh, locate(space.mesh, [centre]))[0]:
        return InputError(f"{what}.radius: the well's wall lies outside the mesh. Reduce it.")
    return outside_error(what, space.mesh, centre)


def well_rates(wells: Mapping[str, Well]) -> dict[str, float]:
    """Each well's rate as one finite number. Any time t must have been filled in."""
    return {name: _rate(f"wells.{name}.rate", well) for name, well in wells.items()}


def _rate(what: str, well: Well) -> float:
    try:
        given = parse(well.rate) if isinstance(well.rate, str) else well.rate
        value = given() if callable(given) else given
        if holds_pyomo_symbol(value):
            raise InputError(f"the function returns a Pyomo variable or parameter. {PYOMO_REMEDY}")
        rate = as_floats(value)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"{what}: give a number, or in time a function of t ({error}).") from None
    if rate.ndim or not np.isfinite(rate):
        raise InputError(f"{what}: is {rate}. Give one finite number, the well's total.")
    return float(rate) + 0.0  # adding 0 turns −0 into 0
