"""Wells: each adds its rate to f, shared among nodes by weights that sum to 1."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ddopt.arrays import Floats, Ints, as_floats
from ddopt.core.forms import Metric
from ddopt.discretization.probes import Probes, is_inside, outside_error, value_matrix
from ddopt.discretization.space import Space
from ddopt.errors import InputError
from ddopt.mesh.locate import locate
from ddopt.notes import Note
from ddopt.problem.expression import parse
from ddopt.problem.well import Well

# Places along a screen, around a wall, and up a sphere: several to a cell on a fine mesh.
_LEVELS, _AROUND, _ZONES = 480, 48, 24


@dataclass(frozen=True, eq=False)
class Wells:
    """A row of `shares` spreads a well's rate, and also averages the head in it.

    `resolved` names the wells whose radius the mesh resolves, so that this head has a meaning.
    """

    shares: Probes
    resolved: frozenset[str]
    notes: tuple[Note, ...]

    def load(self, rates: Mapping[str, float]) -> Floats:
        return np.asarray(self.shares.matrix.T @ np.array(list(rates.values()), dtype=float))

    def heads(self, head: Floats) -> dict[str, float]:
        return {n: value for n, value in self.shares.read(head).items() if n in self.resolved}


def place_wells(space: Space, wells: Mapping[str, Well], metric: Metric) -> Wells:
    """Along a wall or a screen the rate goes by the conductivity, as it does in layers."""
    mesh = space.mesh
    if not wells:
        return Wells(Probes((), sp.csr_array((0, len(space.coordinates)))), frozenset(), ())
    walls = [_wall(well) for well in wells.values()]
    found = locate(mesh, np.concatenate([wall.reshape(-1, mesh.dim) for wall in walls]))
    inside, values = is_inside(mesh, found), value_matrix(space, found)
    ends = np.cumsum([wall[..., 0].size for wall in walls])
    rows, fine = [], {}
    for (name, well), wall, end in zip(wells.items(), walls, ends, strict=True):
        own = np.arange(end - wall[..., 0].size, end)
        if (dry := ~inside[own].reshape(wall.shape[:2]).any(axis=1)).any():
            level = wall[dry.argmax()]
            raise _refusal(f"wells.{name}", space, level)
        own = own[inside[own]]
        weights = _conductivity(space, metric, found.cells[own])
        rows.append(sp.csr_array(weights[None] / weights.sum()) @ values[own])
        if well.radius is not None:
            fine[name] = _width(space, well, found.cells[own]) <= (space.degree + 1) * well.radius
    coarse = [name for name in fine if not fine[name]]
    notes = [
        Note(
            "well_not_resolved",
            f"The cells at the well(s) {', '.join(coarse[:10])}{', ...' * (len(coarse) > 10)} are"
            " wider than the radius, so the head in them is not reported. Their rates are exact.",
        )
    ] * bool(coarse)
    shares = Probes(tuple(wells), sp.vstack(rows, format="csr"))
    return Wells(shares, frozenset(fine).difference(coarse), tuple(notes))


def well_rates(wells: Mapping[str, Well]) -> dict[str, float]:
    return {name: _rate(f"wells.{name}.rate", well) for name, well in wells.items()}


def _rate(what: str, well: Well) -> float:
    try:
        given = parse(well.rate) if isinstance(well.rate, str) else well.rate
        rate = as_floats(given() if callable(given) else given)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"{what}: give a number, or in time a function of t ({error}).") from None
    if rate.ndim or not np.isfinite(rate):
        raise InputError(f"{what}: is {rate}. Give one finite number, the well's total.")
    return float(rate) + 0.0  # a pump that is off has no sign


def _wall(well: Well) -> Floats:
    """Evenly spread places by (level of the screen, place at that level, axis)."""
    at = np.asarray(well.at, dtype=float)
    around = at[None] if well.radius is None else at + well.radius * _directions(len(at))
    if well.screen is None:
        return around[None]
    bottom, top = well.screen
    levels = bottom + (top - bottom) * (np.arange(_LEVELS) + 0.5) / _LEVELS
    wall = np.empty((_LEVELS, len(around), len(at) + 1))
    wall[..., :-1], wall[..., -1] = around, levels[:, None]
    return wall


def _directions(dim: int) -> Floats:
    """Unit vectors with a mean of 0. None lies in a plane of symmetry, where meshes often end."""
    if dim == 1:
        return np.array([[-1.0], [1.0]])
    if dim == 2:
        angles = (np.arange(_AROUND) + 0.5) * (2 * math.pi / _AROUND)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    # Zones of equal height on a sphere have equal areas.
    ring = _directions(2)
    heights = np.repeat((np.arange(_ZONES) + 0.5) * (2 / _ZONES) - 1, len(ring))[:, None]
    return np.hstack([np.tile(ring, (_ZONES, 1)) * np.sqrt(1 - heights**2), heights])


def _conductivity(space: Space, metric: Metric, cells: Ints) -> Floats:
    """By cell: the metric's mean across the last axis, which is that of a screen."""
    across = metric.conductivity[space.points_of(cells), :-1, :-1]
    return np.asarray(np.einsum("pii->p", across).reshape(len(cells), -1).mean(axis=1))


def _width(space: Space, well: Well, cells: Ints) -> float:
    """The largest extent of these cells along an axis, leaving out that of a screen."""
    corners = space.mesh.nodes[space.mesh.cells[cells], : len(well.at)]
    return float(np.ptp(corners, axis=1).max())


def _refusal(what: str, space: Space, level: Floats) -> InputError:
    """For the places of one level, none of which is in the mesh."""
    centre = level.mean(axis=0)
    if is_inside(space.mesh, locate(space.mesh, [centre]))[0]:
        return InputError(f"{what}.radius: the well's wall lies outside the mesh. Reduce it.")
    return outside_error(what, space.mesh, centre)
