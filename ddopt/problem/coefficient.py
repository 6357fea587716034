"""The forms in which a quantity that varies in space may be given.

`Scalar`, `Vector` and `Tensor` list them. One of them is `Scattered`: values at arbitrary places,
interpolated by the nearest neighbour or on a Delaunay triangulation.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ddopt.arrays import Floats, Ints, as_floats
from ddopt.checked import checked
from ddopt.errors import InputError, suggest
from ddopt.limits import MAX_ROWS
from ddopt.problem import nodata

# A number; an expression; a function f(x, y[, z]) of coordinate arrays; or a value for each cell.
# `Scattered` rows are such a function, for scalars, vectors and tensors alike.
Scalar: TypeAlias = float | str | Callable[..., Any] | Floats

# A Scalar for each axis; a function that returns the components; or an array with a row for each
# cell or each material point.
Vector: TypeAlias = Sequence[Scalar] | Callable[..., Any] | Floats

# A Scalar; a matrix of Scalars; a function that returns one; or a matrix for each cell.
Tensor: TypeAlias = Scalar | Sequence[Sequence[Scalar]]

INTERPOLATIONS = ("nearest", "linear", "mean")


@checked
@dataclass(frozen=True, eq=False, repr=False)
class Scattered:
    """Rows at places, in any order. It serves wherever a coefficient or a field's vector does.

    places         (rows, 2 or 3) coordinates
    values         a number, a vector or a matrix for each place
    interpolation  "nearest": the nearest row; "linear": between the rows, within their convex
                   hull; "mean": all the rows in each cell, which averages their noise out
    name           what notes call these rows; by default, the coefficient that they give
    """

    places: Floats
    values: Floats
    interpolation: str = "nearest"
    name: str = ""

    def __post_init__(self) -> None:
        what = self.name or "scattered"
        if self.interpolation not in INTERPOLATIONS:
            raise InputError(
                f"{what}: interpolation is {self.interpolation!r}."
                f" {suggest(str(self.interpolation), INTERPOLATIONS)}"
            )
        places = _finite_rows(what, "places", self.places)
        values = _finite_rows(what, "values", self.values)
        if places.shape[1:] not in ((2,), (3,)):
            raise InputError(
                f"{what}: places has shape {places.shape}. Give a row (x, y[, z]) each."
            )
        if len(values) != len(places):
            raise InputError(
                f"{what}: has {len(places)} places and {len(values)} values. Give one for each."
            )
        nodata.check_arrays(what, places=places, values=values)
        object.__setattr__(self, "places", places)
        object.__setattr__(self, "values", values)

    def __repr__(self) -> str:
        return f"Scattered({len(self.places)} rows, {self.interpolation})"

    def __call__(self, *coordinates: Floats) -> Floats:
        """The values at these coordinates. The components of a vector or a matrix come first."""
        if len(coordinates) != self.places.shape[1]:
            raise InputError(
                f"its places have {self.places.shape[1]} coordinates. Give {len(coordinates)}."
            )
        targets = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
        found = self.at(targets.reshape(-1, len(coordinates)))
        return np.moveaxis(found, 0, -1).reshape(self.values.shape[1:] + targets.shape[:-1])

    def at(self, targets: Floats) -> Floats:
        """A row of values for each row of `targets`."""
        rows, weights = self.stencil(targets)
        return np.asarray(np.einsum("tr,tr...->t...", weights, self.values[rows]))

    def stencil(self, targets: Floats) -> tuple[Ints, Floats]:
        """For each target, the rows that give its value, and their weights."""
        if np.shape(targets)[1:] != self.places.shape[1:]:
            raise InputError(f"targets has shape {np.shape(targets)}. Give a row for each place.")
        if self.interpolation == "mean":
            raise InputError(
                '"mean" needs cells. Here, use the interpolation "nearest" or "linear".'
            )
        nearest = self.tree.query(targets)[1][:, None]
        if self.interpolation == "nearest":
            return nearest, np.ones(nearest.shape)
        # Barycentric coordinates in the Delaunay simplex; outside the convex hull, the nearest row.
        hull, centred = self._triangulation, targets - self.places[0]
        simplex = hull.find_simplex(centred)
        maps = hull.transform[simplex]
        shares = np.einsum("tij,tj->ti", maps[:, :-1], centred - maps[:, -1])
        weights = np.column_stack([shares, 1 - shares.sum(axis=1)])
        outside = ((simplex < 0) | np.isnan(weights).any(axis=1))[:, None]
        rows = np.where(outside, nearest, hull.simplices[simplex])
        only_first = np.eye(weights.shape[1])[0]
        return rows, np.where(outside, only_first, weights)

    @functools.cached_property
    def tree(self) -> Any:
        """A k-d tree of the places."""
        from scipy.spatial import KDTree

        return KDTree(self.places)

    @functools.cached_property
    def _triangulation(self) -> Any:
        from scipy.spatial import Delaunay, QhullError

        try:
            return Delaunay(self.places - self.places[0])  # map coordinates would cost digits
        except QhullError:
            raise InputError(
                'its points are too few, or in one line or plane. Use interpolation = "nearest".'
            ) from None


def _finite_rows(what: str, name: str, given: object) -> Floats:
    array = as_floats(given)
    if array.size == 0 or len(array) > MAX_ROWS:
        raise InputError(f"{what}: {name} has shape {array.shape}. Give 1 to {MAX_ROWS:,} rows.")
    nodata.check_finite(what, name, array)
    return nodata.vouched_like(given, array)
