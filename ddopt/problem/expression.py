"""Arithmetic expressions in x, y, z, the time t and named parameters.

Python's parser gives a syntax tree, of which only arithmetic is accepted: the text is never passed
to `eval`. The tree becomes a flat list of NumPy operations, which is evaluated on whole arrays.
"""

from __future__ import annotations

import ast
import functools
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ddopt.arrays import Floats
from ddopt.errors import DATE_REMEDY, InputError, suggest
from ddopt.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH
from ddopt.problem.instants import COMPARISONS, SWITCHES, around, switched

COORDINATES = ("x", "y", "z")
TIME = "t"

TIME_REMEDY = (
    "The time t needs [time], and may stand in sources, well rates, boundary heads and fluxes,"
    " field data and the exact solution."
)

# The functions of one argument that have NumPy's own names.
_NUMPY_FUNCTIONS = (
    "sin", "cos", "tan", "asin", "acos", "atan", "arcsin", "arccos", "arctan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
    "exp", "log", "log2", "log10", "sqrt", "abs", "sign", "floor", "ceil", "round",
)  # fmt: skip

# name: (function, number of arguments)
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _NUMPY_FUNCTIONS},
    "ln": (np.log, 1),
    "atan2": (np.arctan2, 2),
    "arctan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "pow": (np.power, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}

_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}

# Signs as a typeset page has them, and the invisible characters that are copied along. The soft
# hyphen is not among the latter: some PDFs use it for a minus sign.
MINUS_SIGNS, INVISIBLE = "−‐‑‒–", "\u200b\u200e\u200f\u2060\ufeff"
_SPELLINGS = str.maketrans(
    {"^": "**", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
    | dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys(INVISIBLE, "")
)

# A date, as in 2024-12-31, 2024-12, 31/12/2024 or 12/31/24. But 1/2/24 is half an hour in days,
# 10/24/60 is ten minutes, and 10/24/365 is ten hours in years.
_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", r"(?:0?\d|1[0-2])", r"(?:[0-2]?\d|3[01])"
_DATE = re.compile(
    rf"""(?<![\d.]) (?:
        {_YEAR} ([-/.]) {_MONTH} \1 {_DAY}
        | {_YEAR} - (?:0\d|1[0-2])
        | {_DAY} ([-/.]) {_DAY} \2 {_YEAR}
        | [0-3]\d ([-/.]) [0-3]\d \3 (?!60) \d\d
    ) (?![\d./])""",
    re.VERBOSE,
)

# The functions that relate t to another time.
_OF_TWO_TIMES = (*COMPARISONS, "subtract", "minimum", "maximum")

# One step: a constant, a coordinate's name, or (NumPy function's name, earlier steps).
# A flat list shares common terms, so parameters built on parameters cannot grow exponentially.
_Step: TypeAlias = float | str | tuple[str, tuple[int, ...]]
Parameters: TypeAlias = Mapping[str, "float | str"]


@dataclass(frozen=True)
class Expression:
    """A parsed expression. Call it with coordinate arrays: f(x, y) or f(x, y, z)."""

    text: str
    steps: tuple[_Step, ...] = field(repr=False)

    @property
    def is_constant(self) -> bool:
        return not any(isinstance(step, str) for step in self.steps)

    @property
    def depends_on_time(self) -> bool:
        return TIME in self.steps

    def at(self, t: float) -> Expression:
        """The same with this value for the time."""
        known = self._without_coordinates(t)
        steps = [float(known[i]) if i in known else step for i, step in enumerate(self.steps)]
        return Expression(self.text, tuple(steps))

    def over(self, times: Floats, *coordinates: Floats) -> Floats:
        """The values at many times, which are broadcast against the coordinates."""
        known = self._without_coordinates(times)
        values: list[Floats] = []
        for i, step in enumerate(self.steps):
            values.append(known[i] if i in known else _apply(step, values, coordinates, self.text))
        return values[-1]

    def _without_coordinates(self, times: Floats | float) -> dict[int, Floats]:
        """By index, the values of the steps that use no coordinate.

        Each is followed just before and after the times too, so that a switch that only rounding
        tells from a time happens at that time.
        """
        nearby = around(times)
        values: dict[int, Floats] = {}
        for i, step in enumerate(self.steps):
            if step == TIME:
                values[i] = nearby
            elif isinstance(step, float):
                values[i] = np.broadcast_to(step, nearby.shape)
            elif isinstance(step, tuple) and all(j in values for j in step[1]):
                name, operands = step[0], [values[j] for j in step[1]]
                with np.errstate(all="ignore"):
                    if name in SWITCHES:
                        found = switched(name, operands)
                    else:
                        found = getattr(np, name)(*operands)
                values[i] = np.asarray(found, dtype=float)
        return {i: value[1] for i, value in values.items()}

    def __call__(self, *coordinates: Floats) -> Floats:
        return evaluate_together([self], coordinates)[0]


def parse(
    text: str, parameters: Parameters | None = None, *, timed: bool = False, is_time: bool = False
) -> Expression:
    """Parse `text`. A parameter is a number, or the text of another expression.

    If `timed`, t is the time. A date is refused where it meets t, or if the whole `is_time`.
    """
    parser = _Parser(parameters or {}, timed)
    try:
        parser.add_text(text, 0)
        if is_time and parser.dates:
            raise _date_error(max(parser.dates.values(), key=len))
    except InputError as error:
        shown = text if len(text) <= 80 else text[:77] + "..."
        raise InputError(f"in the expression '{shown}': {error}") from None
    return Expression(text, tuple(parser.steps))


def _date_error(date: str) -> InputError:
    return InputError(f"{date} is a date. {DATE_REMEDY} If it is arithmetic, put spaces in it.")


def evaluate_together(
    expressions: Sequence[Expression], coordinates: Sequence[Floats]
) -> list[Floats]:
    """Evaluate several expressions at the same points, computing shared terms once."""
    index_of: dict[_Step, int] = {}
    values: list[Floats] = []
    results = []
    for expression in expressions:
        local: list[int] = []  # for each of this expression's steps, its index in `values`
        for step in expression.steps:
            key = (step[0], tuple(local[i] for i in step[1])) if isinstance(step, tuple) else step
            if key not in index_of:
                index_of[key] = len(values)
                values.append(_apply(key, values, coordinates=coordinates, text=expression.text))
            local.append(index_of[key])
        results.append(values[local[-1]])
    return results


def _apply(step: _Step, values: list[Floats], coordinates: Sequence[Floats], text: str) -> Floats:
    """The value of one step, given the `values` of those before it. `text` is for messages."""
    if isinstance(step, tuple):
        with np.errstate(all="ignore"):  # the caller refuses what is not finite, with its place
            return np.asarray(getattr(np, step[0])(*(values[i] for i in step[1])), dtype=float)
    if step == TIME:
        raise InputError(f"the expression '{text}' may not depend on t. {TIME_REMEDY}")
    if isinstance(step, str):
        axis = COORDINATES.index(step)
        if axis >= len(coordinates):
            raise InputError(
                f"the expression '{text}' uses {step}, which has no value here. Remove {step}."
            )
        return np.asarray(coordinates[axis], dtype=float)
    return np.asarray(step)


class _Parser:
    """Turns Python's syntax tree into steps, accepting arithmetic and nothing else.

    Each `add` method appends steps, and returns the index of the one that holds its result.
    """

    def __init__(self, parameters: Parameters, timed: bool) -> None:
        self.parameters, self.timed = parameters, timed
        self.steps: list[_Step] = []
        self.resolved: dict[str, int] = {}  # parameter -> the step that gives its value
        self.resolving: list[str] = []  # the parameters being expanded, to detect a cycle
        self.dates: dict[int, str] = {}  # a step -> its text, if that could be a date
        self.date_nodes: dict[ast.AST, str] = {}  # the same, before the nodes become steps

    def add_text(self, text: str, depth: int) -> int:
        if len(text) > MAX_EXPRESSION_LENGTH:
            raise InputError(
                f"it is longer than {MAX_EXPRESSION_LENGTH} characters. Split it into parameters."
            )
        source = " ".join(text.translate(_SPELLINGS).split())
        if "#" in source:
            raise InputError("'#' is not allowed. Put comments outside the quotes.")
        dates = list(_DATE.finditer(source))
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(source, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            if dates:
                raise _date_error(dates[0][0]) from None
            reason = getattr(error, "msg", "nested too deeply")
            raise InputError(
                f"it cannot be read ({reason}). Write arithmetic such as 2*sin(pi*x)."
            ) from None
        for date in dates:
            # In t - 2024-12-31 the date is no node of its own.
            if self.timed and re.search(r"\bt ?[-+] ?$", source[: date.start()]):
                raise _date_error(date[0])
        for node in ast.walk(tree) if dates else ():
            written = ast.get_source_segment(source, node) or ""
            if _DATE.fullmatch(written):
                self.date_nodes[node] = written
        return self.add_node(tree.body, depth)

    def add(self, step: float | str | tuple[Callable[..., Any], tuple[int, ...]]) -> int:
        # By name, since older NumPy functions fail to pickle while Pyomo is loaded.
        self.steps.append((step[0].__name__, step[1]) if isinstance(step, tuple) else step)
        if isinstance(step, tuple) and step[0].__name__ in _OF_TWO_TIMES:
            dates = [self.dates[i] for i in step[1] if i in self.dates]
            if dates and any(self.steps[i] == TIME for i in step[1]):
                raise _date_error(dates[0])
        return len(self.steps) - 1

    def add_node(self, node: ast.AST, depth: int) -> int:
        if depth > MAX_EXPRESSION_DEPTH:
            raise InputError(
                f"it is nested more than {MAX_EXPRESSION_DEPTH} levels deep. Simplify it."
            )

        def add_all(*children: ast.AST) -> tuple[int, ...]:
            return tuple([self.add_node(child, depth + 1) for child in children])

        def chain(function: Callable[..., Any], operands: Sequence[int]) -> int:
            return functools.reduce(lambda a, b: self.add((function, (a, b))), operands)

        match node:
            case ast.Constant(value=int() | float() as number):
                return self.add(float(number) if abs(number) < 1e308 else math.inf)
            case ast.Name(id=name):
                return self.add_name(name, depth)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                index = self.add((_OPERATORS[type(op)], add_all(left, right)))
                if node in self.date_nodes:
                    self.dates[index] = self.date_nodes[node]
                return index
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self.add((_OPERATORS[type(op)], add_all(operand)))
            case ast.BoolOp(op, operands):
                return chain(_OPERATORS[type(op)], add_all(*operands))
            case ast.IfExp(test, body, otherwise):
                return self.add((np.where, add_all(test, body, otherwise)))
            case ast.Compare(left, ops, rest) if all(type(op) in _OPERATORS for op in ops):
                sides = add_all(left, *rest)
                tests = [
                    self.add((_OPERATORS[type(op)], sides[i : i + 2])) for i, op in enumerate(ops)
                ]
                return chain(np.logical_and, tests)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in FUNCTIONS:
                    raise InputError(f"unknown function '{name}'. {suggest(name, FUNCTIONS)}")
                function, count = FUNCTIONS[name]
                if name in ("min", "max") and len(arguments) > count:
                    return chain(function, add_all(*arguments))
                if len(arguments) != count:
                    raise InputError(f"{name} takes {count} argument(s), not {len(arguments)}.")
                return self.add((function, add_all(*arguments)))
            case ast.Tuple():
                raise InputError("it holds a comma. Write decimals with a point, as in 1.5.")
        raise InputError("only numbers, names, + - * / ^ %, comparisons and functions are allowed.")

    def add_name(self, name: str, depth: int) -> int:
        if name in COORDINATES or (name == TIME and self.timed):
            return self.add(name)
        if name == "pi":
            return self.add(math.pi)
        if name not in self.parameters:
            known = [*COORDINATES, "pi", *self.parameters]
            remedy = TIME_REMEDY if name == TIME else suggest(name, known)
            raise InputError(f"unknown name '{name}'. {remedy}")
        if name in self.resolving:
            raise InputError(
                f"the parameter '{name}' is defined through itself"
                f" ({' -> '.join([*self.resolving, name])}). Give one of these a value."
            )
        if name not in self.resolved:
            value = self.parameters[name]
            self.resolving.append(name)
            if isinstance(value, str):
                self.resolved[name] = self.add_text(value, depth + 1)
            else:
                self.resolved[name] = self.add(float(value))
            self.resolving.pop()
        return self.resolved[name]
