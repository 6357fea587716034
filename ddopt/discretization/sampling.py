"""Evaluate the user's coefficients at given places, and refuse bad ones by name.

A coefficient is a number, an expression, a function of the coordinates, or an array with a row for
each cell. Throughout, `what` is its name in error messages, and `x` holds positions by (axis, cell,
point) within the mesh's `cells`.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from ddopt.arrays import Floats, Ints, as_floats
from ddopt.checked import PYOMO_REMEDY, holds_pyomo_symbol
from ddopt.errors import InputError
from ddopt.mesh.mesh import Mesh
from ddopt.problem.coefficient import Scalar, Tensor, Vector
from ddopt.problem.expression import TIME_REMEDY, Expression, evaluate_together, parse

# A coefficient is sampled once for each batch of cells, but parsed only once.
_parse = functools.lru_cache(maxsize=256)(parse)


def scalar(what: str, value: Scalar, mesh: Mesh, cells: Ints, x: Floats) -> Floats:
    """A scalar coefficient's values by (cell, point)."""
    if isinstance(value, str) or callable(value):
        return _finite_values(what, _call(what, value, x), x)
    array = _as_numbers(what, value)
    if array.ndim > 1:
        raise InputError(f"{what}: has shape {array.shape}. Give one number for each cell.")
    if array.ndim == 1:
        array = cell_rows(what, array, mesh, cells)[:, None]
    return _finite_values(what, array, x)


def vectors(named: dict[str, Vector], mesh: Mesh, cells: Ints, x: Floats) -> list[Floats]:
    """Each vector's values by (axis, cell, point). Terms that expressions share are found once."""
    parts = {what: _components(what, value, mesh, cells, x) for what, value in named.items()}
    flat = [(what, part) for what, components in parts.items() for part in components]
    expressions = [part for _, part in flat if isinstance(part, Expression)]
    try:
        evaluated = iter(evaluate_together(expressions, list(x)))
    except InputError as error:
        raise InputError(f"{' or '.join(named)}: {error}") from None
    values = [
        _finite_values(what, next(evaluated) if isinstance(part, Expression) else part, x)
        for what, part in flat
    ]
    return list(np.reshape(values, (len(named), *x.shape)))


def tensor(what: str, value: Tensor, mesh: Mesh, cells: Ints, x: Floats) -> Floats:
    """Values by (cell, point, axis, axis). A scalar stands for its multiple of the identity."""
    dim = mesh.dim
    entries: Any = _call(what, value, x) if callable(value) else value

    def sample(entry: Any) -> Floats:
        if callable(value):
            return _finite_values(what, entry, x)
        return scalar(what, entry, mesh, cells, x)

    if isinstance(entries, np.ndarray):
        if entries.ndim == 3 and entries.shape[1:] == (dim, dim) and not callable(value):
            entries = np.moveaxis(entries, 0, -1)
        is_matrix = entries.ndim >= 2 and not (callable(value) and entries.shape == x.shape[1:])
    else:
        is_matrix = isinstance(entries, list | tuple) and any(
            isinstance(row, list | tuple | np.ndarray) for row in entries
        )
    if not is_matrix and isinstance(entries, list | tuple) and len(entries) == dim:
        raise InputError(
            f"{what}: is a list of {dim} values. Give a matrix, as in [[kx, 0], [0, ky]]."
        )
    if not is_matrix:
        return sample(entries)[..., None, None] * np.eye(dim)
    if len(entries) != dim or any(np.isscalar(row) or len(row) != dim for row in entries):
        raise InputError(f"{what}: the mesh is {dim}D. Give a number or a {dim} × {dim} matrix.")
    matrix = np.array([[sample(entry) for entry in row] for row in entries])
    return np.moveaxis(matrix, (0, 1), (2, 3))


def cell_rows(what: str, array: Floats, mesh: Mesh, cells: Ints) -> Floats:
    """The rows for `cells` of an array that has a row for each cell.

    The array may instead have a row for each cell of the mesh's file, before those were split into
    simplices. Each simplex then takes its parent's row.
    """
    in_file = len(mesh.cells) if mesh.parents is None else int(mesh.parents.max()) + 1
    if len(array) == len(mesh.cells):
        return array[cells]
    if mesh.parents is not None and len(array) == in_file:
        return array[mesh.parents[cells]]
    raise InputError(
        f"{what}: has {len(array)} rows, but the mesh has {in_file} cells."
        " Give one row for each cell, in the mesh's order."
    )


def refuse_negative(what: str, values: Floats, x: Floats) -> None:
    if values.min(initial=0.0) < 0:
        index = tuple(np.argwhere(values < 0)[0])
        raise InputError(
            f"{what}: is {values[index]:g} at {place(x, index)}."
            f" Give a {what.rpartition('.')[2]} that is nowhere negative."
        )


def place(x: Floats, index: tuple[int, ...]) -> str:
    """The position `x[:, *index]` as text, for a message."""
    digits = 6 if np.abs(x).max() < 1e5 else 9  # map coordinates need more
    return "(" + ", ".join(f"{axis[index]:.{digits}g}" for axis in x) + ")"


def function_arguments(value: object) -> Mapping[str, inspect.Parameter]:
    """The arguments of a user's function by name. Any other value has none."""
    try:
        return inspect.signature(value).parameters if callable(value) else {}
    except ValueError:  # a built-in function
        return {}


def _components(what: str, value: Vector, mesh: Mesh, cells: Ints, x: Floats) -> list[Any]:
    """A vector's components: values by (cell, point), or expressions yet to be evaluated."""
    dim = mesh.dim
    if _is_rows(value, dim):
        by_cell = cell_rows(what, _as_numbers(what, value), mesh, cells)
        given = list(by_cell.T[:, :, None])
    elif callable(value):
        returned = _call(what, value, x)
        if isinstance(returned, np.ndarray) and returned.shape == (*x.shape[1:], dim) != x.shape:
            returned = np.moveaxis(returned, -1, 0)
        given = list(returned) if np.iterable(returned) else [returned]
    elif isinstance(value, str) or not np.iterable(value):
        given = [value]
    else:
        given = [
            part if isinstance(part, Expression) else scalar(what, part, mesh, cells, x)
            for part in value
        ]
    if len(given) != dim:
        raise InputError(f"{what}: has {len(given)} component(s). Give {dim}: the mesh is {dim}D.")
    return given


def _is_rows(value: Any, dim: int) -> bool:
    """Whether a vector is given as a row for each cell, rather than as an entry for each axis."""
    if hasattr(value, "ndim"):  # an array or a data frame
        return bool(value.ndim == 2)
    if not isinstance(value, list | tuple) or len(value) == dim:
        return False
    return all(np.shape(row) == (dim,) for row in value)


def _call(what: str, function: Any, x: Floats) -> Any:
    """Evaluate an expression or a function at `x`, and blame any failure on `what`."""
    try:
        values = (_parse(function) if isinstance(function, str) else function)(*x)
        if holds_pyomo_symbol(values):
            raise InputError(f"the function returns a Pyomo variable or parameter. {PYOMO_REMEDY}")
        return values
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    except (TypeError, ValueError, IndexError) as error:
        time = function_arguments(function).get("t")
        if time and time.default is time.empty:
            raise InputError(f"{what}: the function may not depend on t. {TIME_REMEDY}") from None
        raise InputError(
            f"{what}: the function failed ({error})."
            f" It must take {len(x)} NumPy arrays, one for each coordinate. The time goes only to"
            " an argument named t."
        ) from error


def _as_numbers(what: str, value: object) -> Floats:
    try:
        return as_floats(value)
    except (TypeError, ValueError):
        raise InputError(f"{what}: give a number, an expression, a function or an array.") from None


def _finite_values(what: str, value: object, x: Floats) -> Floats:
    """The value broadcast to (cell, point). One that is not finite is refused with its place."""
    array = _as_numbers(what, value)
    try:
        values = np.broadcast_to(array, x.shape[1:])
    except ValueError:
        raise InputError(
            f"{what}: got shape {array.shape} for coordinates of shape {x.shape[1:]}."
            " Return one value for each position."
        ) from None
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(values))[0])
        raise InputError(
            f"{what}: is {values[index]} at {place(x, index)}. Give a finite value everywhere."
        )
    return values
