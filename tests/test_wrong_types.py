"""Every argument of every public callable refuses what it cannot use, and takes what it can."""

import inspect
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import EXAMPLES, slab

import ddopt

# Users receive these, and never make them.
RETURNED = {"Result", "Comparison", "Sweep", "Benchmark"}

STRANGER = ddopt.balance(0.1)

# Each value, and the words of an annotation under which it may be right.
SAMPLES = [
    (None, "None"),
    (2.5, "float|Scalar|Tensor"),
    ("text", "str|Scalar|Tensor|Case"),
    ([1.5, 2.5], "Sequence|Floats|Ints|Scalar|Vector|Tensor|Corners"),
    ([STRANGER], None),
    ({"name": STRANGER}, "Mapping"),
    (STRANGER, None),
    (ddopt.Head(1), None),
]


def public_callables():
    """Each with what stands before its arguments: a method's `self`, which is never reached."""
    for name in sorted(set(ddopt.__all__) - {"__version__", "InputError"}):
        public = getattr(ddopt, name)
        if not inspect.isclass(public):
            yield pytest.param(public, [], id=name)
            continue
        for member, method in inspect.getmembers(public, inspect.isroutine):
            made = member == "__init__" and name not in RETURNED
            own = getattr(method, "__module__", None) or ""
            if own.startswith("ddopt") and (made or not member.startswith("_")):
                before = [] if inspect.ismethod(method) else [None]
                yield pytest.param(method, before, id=f"{name}.{member}")


def outermost(annotation):
    while "[" in annotation:
        annotation = re.sub(r"\[[^][]*\]", "", annotation)
    return annotation


@pytest.mark.parametrize(("function", "before"), list(public_callables()))
def test_wrong_type_is_refused_by_name(function, before):
    """If this fails for a new name, decorate it with `ddopt.checked.checked`."""
    for parameter in list(inspect.signature(function).parameters.values())[len(before) :]:
        for value, right in SAMPLES:
            if right and re.search(rf"\b({right})\b", outermost(str(parameter.annotation))):
                continue
            by_position = parameter.kind is parameter.POSITIONAL_ONLY
            arguments, keywords = ([value], {}) if by_position else ([], {parameter.name: value})
            with pytest.raises(ddopt.InputError, match=rf": {parameter.name}\b.* is .+\. Give \w"):
                function(*before, *arguments, **keywords)


def test_message_says_what_to_give():
    problem = slab(ddopt.Darcy(1))
    result = ddopt.solve(problem)
    calls = {
        "distance_to: other is of the type Field. Give a ddopt.Result.": (
            lambda: result.distance_to(ddopt.Field([1, 0], [-1, 0]))
        ),
        "solve: formulation is the class Hard itself. Give a formulation, such as ddopt.Hard()": (
            lambda: ddopt.solve(problem, ddopt.Hard)
        ),
        "Problem: boundary.left is 1. Give a ddopt.Head": (
            lambda: ddopt.Problem(problem.mesh, problem.data, {"left": 1})
        ),
        "solve: check is 'no'. Give True or False.": lambda: ddopt.solve(problem, check="no"),
        "values has 2 rows": lambda: result.cell_means([1, 2]),
    }
    for words, call in calls.items():
        with pytest.raises(ddopt.InputError, match=re.escape(words)):
            call()
    with pytest.raises(TypeError, match="unexpected keyword argument 'chek'"):
        ddopt.solve(problem, chek=False)


def test_what_serves_as_a_number_a_list_or_an_array_is_taken():
    mesh = ddopt.rectangle(pd.Series([1.0, 1.0]), np.array([2.0, 2.0]), origin=range(2))
    rows = pd.DataFrame({"a": np.linspace(0, 2, 21)}, index=range(5, 26)).convert_dtypes()
    table = ddopt.Table(rows["a"], (3 * a for a in rows["a"]), np.float32(3), np.True_)
    sides = {"left": ddopt.Head(np.array(1.0)), "right": ddopt.Head(Decimal(0))}
    problem = ddopt.Problem(mesh, table, sides, degree=np.int64(0), name=np.str_("slab"))
    result = ddopt.solve(problem, options=[("max_iter", 50)], presolve=0)
    assert result.boundary_flux["right"] == pytest.approx(3)

    weights = (weight for weight in np.array([1, 2]))
    comparison = ddopt.compare(ddopt.load(Path(EXAMPLES, "paper"), n=np.int32(2)), weights)
    assert [penalty.formulation.R for penalty in comparison.penalties] == [1, 2]

    corners = np.array([[0, 0], [3, 0], [3, 3], [0, 3]])
    outline = ddopt.Outline(pd.DataFrame(corners), ("south", None, "", "west"))
    holed = ddopt.polygon(outline, 1, holes=[corners / 3 + 1])
    assert holed.volumes.sum() == pytest.approx(8)
    assert set(holed.boundaries) == {"south", "west"}


def test_a_whole_float_is_a_count_and_a_list_of_rows_is_an_array():
    rows = ddopt.Field([[-1, 0]] * 32, pd.DataFrame([[3, 0]] * 32), 3)
    assert ddopt.solve(slab(rows), paths=2.0).boundary_flux["right"] == pytest.approx(3)
