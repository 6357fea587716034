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


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_is_the_one_it_names(name):
    function, count = FUNCTIONS[name]
    value = 1.5 if name == "acosh" else 0.4
    assert parse(f"{name}({', '.join([str(value)] * count)})")() == function(*[value] * count)


def test_huge_values_and_doubling_parameters_cost_nothing():
    assert parse("9^9^9^9")() == np.inf
    doubling = {f"p{i + 1}": f"p{i} + p{i}" for i in range(60)} | {"p0": 1}
    assert parse("p60", doubling)() == 2.0**60
