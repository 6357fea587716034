import math

import numpy as np
import pytest

from ddopt import InputError
from ddopt.problem.expression import FUNCTIONS, parse


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2", 512),
        ("-x^2", -4),
        ("2*x**2 + y/2", 9.5),
        ("a*b", 18),
        ("1 < x <= 2 and not y > 3", 1),
        ("x > 5 or y < 0", 0),
        ("max(x, y, 2.5) + where(x > y, 10, 20)", 23),
        ("(x > 0) + (y > 0)", 2),
        ("sin(pi/2) + log(exp(x))", 3),
    ],
)
def test_arithmetic(text, value):
    assert parse(text, {"a": 3, "b": "a*x"})(np.array(2.0), np.array(3.0)) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "only numbers"),
        ("open('f')", "unknown function"),
        ("x.real", "only numbers"),
        ("[x for x in (1, 2)]", "only numbers"),
        ("lambda: 1", "only numbers"),
        ("tua", "Did you mean 'tau'"),
        ("1,5", "decimals with a point"),
        ("2 x", "cannot be read"),
        ("loop", "defined through itself"),
        ("-" * 400 + "1", "nested"),
        ("1+" * 6000 + "1", "longer than"),
    ],
)
def test_anything_else_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text, {"tau": 1, "loop": "1 + loop"})


# Values known in closed form. sinh, cosh and tanh of ln 2 are 3/4, 5/4 and 3/5.
LN2 = 0.6931471805599453
KNOWN = {
    "sin(pi/6)": 0.5,
    "cos(pi/3)": 0.5,
    "tan(pi/3)": 3**0.5,
    "asin(0.5)": math.pi / 6,
    "arcsin(-0.5)": -math.pi / 6,
    "acos(0.5)": math.pi / 3,
    "arccos(-0.5)": 2 * math.pi / 3,
    "atan(1)": math.pi / 4,
    "arctan(-1)": -math.pi / 4,
    "atan2(1, -1)": 3 * math.pi / 4,
    "arctan2(-1, 0)": -math.pi / 2,
    f"sinh({LN2})": 0.75,
    f"cosh({LN2})": 1.25,
    f"tanh({LN2})": 0.6,
    "asinh(0.75)": LN2,
    "acosh(1.25)": LN2,
    "atanh(0.6)": LN2,
    f"exp({3 * LN2})": 8,
    "log(2)": LN2,
    "ln(0.25)": -2 * LN2,
    "log2(32)": 5,
    "log10(0.001)": -3,
    "sqrt(6.25)": 2.5,
    "hypot(5, -12)": 13,
    "pow(2, 5)": 32,
    "abs(-2.5)": 2.5,
    "abs(1.5)": 1.5,
    "sign(-2.5)": -1,
    "floor(2.7)": 2,
    "floor(-2.2)": -3,
    "ceil(2.2)": 3,
    "ceil(-2.7)": -2,
    "round(2.7)": 3,
    "round(2.2)": 2,
    "min(3, -4, 2)": -4,
    "max(-4, 3, 2)": 3,
    "where(1, 5, 7)": 5,
    "where(0, 5, 7)": 7,
}


@pytest.mark.parametrize(("text", "value"), KNOWN.items())
def test_every_function_is_the_one_it_names(text, value):
    assert parse(text)() == pytest.approx(value, rel=1e-14)


def test_no_function_lacks_a_known_value():
    assert {text.split("(")[0] for text in KNOWN} == set(FUNCTIONS)


def test_huge_values_and_doubling_parameters_cost_nothing():
    assert parse("9^9^9^9")() == np.inf
    doubling = {f"p{i + 1}": f"p{i} + p{i}" for i in range(60)} | {"p0": 1}
    assert parse("p60", doubling)() == 2.0**60
