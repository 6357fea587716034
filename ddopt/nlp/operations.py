"""The smooth operations with their derivatives, in forms that overflow only if the result does."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddopt.arrays import Floats


@dataclass(frozen=True)
class Operation:
    """A function v of the arrays a, or a and b. Its derivatives take v, then the arguments."""

    value: Callable[..., Any]
    slopes: tuple[Callable[..., Any], ...]  # by argument
    curvatures: dict[tuple[int, int], Callable[..., Any]]  # by pair of arguments, unless zero


def _unary(
    value: Callable[..., Any], slope: Callable[..., Any], curvature: Callable[..., Any]
) -> Operation:
    return Operation(value, (slope,), {(0, 0): curvature})


def _times(factor: Floats, other: Floats) -> Floats:
    """A product in which zero prevails, as in the derivative 0 · a⁻¹ of a⁰ at a = 0."""
    return np.where(factor == 0, 0.0, factor * other)


def _root(a: Floats) -> Floats:
    """√|1 − a²|, without the cancellation near 1 and the overflow of the square."""
    return np.asarray(np.sqrt(np.abs(1 - a)) * np.sqrt(np.abs(1 + a)))


_LN10 = np.log(10.0)

# By the name that Pyomo gives an expression's node.
OPERATIONS = {
    "prod": Operation(
        np.multiply, (lambda v, a, b: b, lambda v, a, b: a), {(0, 1): lambda v, a, b: 1.0}
    ),
    "div": Operation(
        np.divide,
        (lambda v, a, b: 1 / b, lambda v, a, b: -v / b),
        {(0, 1): lambda v, a, b: -1 / b / b, (1, 1): lambda v, a, b: 2 * v / b / b},
    ),
    "pow": Operation(
        np.power,
        (lambda v, a, b: _times(b, a ** (b - 1)), lambda v, a, b: _times(v, np.log(a))),
        {
            (0, 0): lambda v, a, b: _times(b * (b - 1), a ** (b - 2)),
            (0, 1): lambda v, a, b: _times(a ** (b - 1), 1 + b * np.log(a)),
            (1, 1): lambda v, a, b: _times(v, np.log(a) ** 2),
        },
    ),
    "exp": _unary(np.exp, lambda v, a: v, lambda v, a: v),
    "log": _unary(np.log, lambda v, a: 1 / a, lambda v, a: -1 / a / a),
    "log10": _unary(np.log10, lambda v, a: 1 / a / _LN10, lambda v, a: -1 / a / a / _LN10),
    "sqrt": _unary(np.sqrt, lambda v, a: 0.5 / v, lambda v, a: -0.25 / v / a),
    "sin": _unary(np.sin, lambda v, a: np.cos(a), lambda v, a: -v),
    "cos": _unary(np.cos, lambda v, a: -np.sin(a), lambda v, a: -v),
    "tan": _unary(np.tan, lambda v, a: 1 + v * v, lambda v, a: 2 * v * (1 + v * v)),
    "asin": _unary(np.arcsin, lambda v, a: 1 / _root(a), lambda v, a: a / _root(a) ** 3),
    "acos": _unary(np.arccos, lambda v, a: -1 / _root(a), lambda v, a: -a / _root(a) ** 3),
    "atan": _unary(
        np.arctan, lambda v, a: 1 / (1 + a * a), lambda v, a: -2 * (a / (1 + a * a)) / (1 + a * a)
    ),
    "sinh": _unary(np.sinh, lambda v, a: np.cosh(a), lambda v, a: v),
    "cosh": _unary(np.cosh, lambda v, a: np.sinh(a), lambda v, a: v),
    "tanh": _unary(np.tanh, lambda v, a: np.cosh(a) ** -2, lambda v, a: -2 * v * np.cosh(a) ** -2),
    "asinh": _unary(
        np.arcsinh,
        lambda v, a: 1 / np.hypot(1, a),
        lambda v, a: -np.tanh(v) * np.hypot(1, a) ** -2,
    ),
    "acosh": _unary(
        np.arccosh, lambda v, a: 1 / _root(a), lambda v, a: -(a / _root(a)) * _root(a) ** -2
    ),
    "atanh": _unary(np.arctanh, lambda v, a: _root(a) ** -2, lambda v, a: 2 * a * _root(a) ** -4),
}
