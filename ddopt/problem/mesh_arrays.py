"""Check the arrays that a mesh is made of."""

from __future__ import annotations

import numpy as np

from ddopt.arrays import Floats, Ints
from ddopt.errors import InputError

# No site is this large in any unit, and powers of larger coordinates would overflow.
_LARGEST = 1e30


def checked_nodes(values: object) -> Floats:
    try:
        nodes = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError("mesh: the nodes must be an array of coordinates.") from None
    if nodes.ndim != 2 or nodes.shape[1] not in (2, 3):
        raise InputError(f"mesh: nodes have shape {nodes.shape}. Give a row (x, y[, z]) each.")
    if not (good := (np.abs(nodes) < _LARGEST).all(axis=1)).all():
        raise InputError(
            f"mesh: node {good.argmin()} has a coordinate that is not finite, or beyond"
            f" {_LARGEST:g}. Correct it."
        )
    return nodes


def checked_numbers(what: str, values: object, count: int, width: int | None) -> Ints:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"mesh: {what} must have rows of one length.") from None
    if array.size == 0:
        return np.empty((0,) if width is None else (0, width), dtype=np.int64)
    if array.dtype.kind not in "iu" or array.shape[1:] != (() if width is None else (width,)):
        form = "a list of cell numbers" if width is None else f"rows of {width} node numbers"
        raise InputError(f"mesh: {what} must be {form}, not {array.dtype} of shape {array.shape}.")
    if array.min() < 0 or array.max() >= count:
        raise InputError(f"mesh: {what} holds a number outside 0 to {count - 1}. Count from 0.")
    return array.astype(np.int64)
