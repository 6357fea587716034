import contextlib
import io
import math
import signal

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pyomo.opt import TerminationCondition as Condition

import ddopt
from ddopt.nlp import ipopt
from ddopt.nlp.compiled import Compiled
from ddopt.nlp.external import find_solver

OPTIMUM = [1.0, 4.74299963, 3.82114998, 1.37940829]


def solve(model, **keywords):
    return pyo.SolverFactory("ddopt_ipopt").solve(model, **keywords)


def ending(model, **keywords):
    return solve(model, **keywords).solver.termination_condition


def hs71(sign=1):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    a, b, c, d = m.x.values()
    m.objective = pyo.Objective(expr=sign * (a * d * (a + b + c) + c), sense=sign)
    m.product = pyo.Constraint(expr=a * b * c * d >= 25)
    m.sphere = pyo.Constraint(expr=a**2 + b**2 + c**2 + d**2 == 40)
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT))
    return m


def line(start=1.0, **keywords):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=start, **keywords)
    return m


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("scaled", [False, True])
def test_hock_schittkowski_71_with_its_multipliers(sign, scaled):
    m = hs71(sign)
    if scaled:
        m.scaling_factor = pyo.Suffix()
        m.scaling_factor.update([(m.x[0], 3.0), (m.x[2], 0.5), (m.sphere, 0.1), (m.objective, 7.0)])
    pyo.assert_optimal_termination(solve(m))
    assert [x.value for x in m.x.values()] == pytest.approx(OPTIMUM, rel=1e-7)
    assert pyo.value(m.objective) == pytest.approx(sign * 17.0140173, rel=1e-7)
    multipliers = [m.dual[m.product], m.dual[m.sphere], m.ipopt_zL_out[m.x[0]]]
    assert multipliers == pytest.approx([sign * 0.55229366, sign * -0.16146857, sign * 1.08787123])


@pytest.mark.parametrize("sign", [1, -1])
def test_multipliers_are_those_that_pyomo_reads_from_an_ampl_solver(sign):
    ours, theirs = hs71(sign), hs71(sign)
    for m in (ours, theirs):
        m.x[1].setub(4.5)
    solve(ours)
    find_solver("pounce").solve(theirs)
    for read in (
        lambda m: m.dual[m.product],
        lambda m: m.ipopt_zL_out[m.x[0]],
        lambda m: m.ipopt_zU_out[m.x[1]],
    ):
        assert abs(read(theirs)) > 1e-2
        assert read(ours) == pytest.approx(read(theirs), rel=1e-5)


def test_exp_and_sqrt():
    m = line()
    m.y = pyo.Var(initialize=9.0)  # the first full step would leave the domain of sqrt
    m.objective = pyo.Objective(expr=pyo.exp(m.x) - 2 * m.x + m.y - 2 * pyo.sqrt(m.y))
    assert ending(m) == Condition.optimal
    assert (m.x.value, m.y.value) == pytest.approx((math.log(2), 1))


def test_fixed_variables_deactivated_parts_and_mutable_parameters():
    m = line()
    m.y = pyo.Var(within=pyo.Integers, initialize=1)
    m.y.fix()
    m.unused = pyo.Var()
    m.p = pyo.Param(initialize=2.0, mutable=True)
    m.objective = pyo.Objective(expr=(m.x - m.p * m.y) ** 2)
    m.cap = pyo.Constraint(expr=m.x <= m.p - 1)
    m.part = pyo.Block()
    m.part.cap = pyo.Constraint(expr=m.x <= 0.5)
    solver, found = pyo.SolverFactory("ddopt_ipopt"), []
    for change in (
        int,
        m.part.deactivate,
        lambda: m.p.set_value(5),
        m.cap.deactivate,
        lambda: m.y.fix(3),
    ):
        change()
        solver.solve(m)
        found.append(m.x.value)
    assert found == pytest.approx([0.5, 1, 4, 5, 15])
    assert m.unused.value is None


def test_load_solutions_later():
    m = hs71()
    results = solve(m, load_solutions=False)
    assert [x.value for x in m.x.values()] == [1, 5, 5, 1]
    assert len(m.dual) == 0
    m.solutions.load_from(results)
    assert [x.value for x in m.x.values()] == pytest.approx(OPTIMUM)
    assert m.dual[m.product] == pytest.approx(0.55229366)
    assert m.ipopt_zL_out[m.x[0]] == pytest.approx(1.08787123)


def test_tee_and_logfile(capfd, tmp_path):
    solve(hs71(), options={"tol": 1, "max_cpu_time": "100"})
    assert capfd.readouterr().out == ""
    solve(hs71(), tee=True, logfile=tmp_path / "log", options={"max_cpu_time": 100})
    said = capfd.readouterr().out
    assert "EXIT: Optimal Solution Found" in said
    assert "EXIT: Optimal Solution Found" in (tmp_path / "log").read_text()


def test_tee_writes_to_the_stream_and_not_to_its_descriptor(tmp_path):
    """A notebook's stream names the server's terminal as its descriptor."""
    with (tmp_path / "terminal").open("w") as terminal:
        cell = type("Cell", (io.StringIO,), {"fileno": lambda _: terminal.fileno()})()
        for stream in (cell, terminal):
            with contextlib.redirect_stdout(stream), contextlib.redirect_stderr(stream):
                solve(hs71(), tee=True)
    assert cell.getvalue().count("EXIT") == (tmp_path / "terminal").read_text().count("EXIT") == 1


def test_warm_start_uses_the_multipliers():
    m = hs71()
    cold = solve(m).solver.iterations
    m.ipopt_zL_in, m.ipopt_zU_in = pyo.Suffix(), pyo.Suffix()
    m.ipopt_zL_in.update(m.ipopt_zL_out)
    m.ipopt_zU_in.update(m.ipopt_zU_out)
    pushes = "warm_start_bound_push=1e-9 warm_start_mult_bound_push=1e-9 mu_init=1e-9"
    assert solve(m, warmstart=True, options_string=pushes).solver.iterations <= 2 < cold


def test_termination_conditions():
    solver = pyo.SolverFactory("ddopt_ipopt")
    solver.options["max_iter"] = 1
    assert solver.solve(hs71()).solver.termination_condition == Condition.maxIterations
    assert ending(hs71(), timelimit=1e-9) == Condition.maxTimeLimit
    assert ending(hs71(), options={"max_wall_time": 1e-9}) == Condition.maxTimeLimit
    loose = {"tol": 1e-30, "acceptable_tol": 1e-2, "acceptable_iter": 1}
    assert ending(hs71(), options=loose) == Condition.feasible

    m = line()
    m.objective = pyo.Objective(expr=-m.x)
    assert ending(m) == Condition.unbounded
    m.x.value = 1
    m.row = pyo.Constraint(expr=m.x**2 <= -1)
    assert ending(m) == Condition.infeasible
    m.x.fix(0)
    assert ending(m) == Condition.infeasible
    m.row.deactivate()
    assert ending(m) == Condition.optimal

    m = line(-1.0)
    m.objective = pyo.Objective(expr=pyo.log(m.x))
    assert ending(m) == Condition.internalSolverError
    assert "'objective' or its derivative is undefined" in solve(m).solver.message
    assert m.x.value == -1


def test_return_codes_are_cyipopts():
    import ipopt_wrapper

    words = {"converged": b"successfully", "infeasible": b"infeasib", "diverging": b"diverge"}
    words |= {"iteration_limit": b"iterations", "invalid_number": b"NaN", "acceptable": b"accept"}
    assert set(ipopt_wrapper.STATUS_MESSAGES) <= set(ipopt.TERMINATIONS)
    for code, name in ipopt.TERMINATIONS.items():
        assert words.get(name, b"") in ipopt_wrapper.STATUS_MESSAGES.get(code, b"")


@pytest.mark.parametrize(("bound", "expected"), [(math.inf, 3e25), (None, 3e25), (1e25, 1e25)])
def test_bounds_are_infinite_or_not_after_scaling(bound, expected):
    m = line(0.0, bounds=(None, bound))
    m.objective = pyo.Objective(expr=(m.x - 3e25) ** 2)
    m.scaling_factor = pyo.Suffix()
    m.scaling_factor[m.x] = 1e-25
    assert ending(m) == Condition.optimal
    assert m.x.value == pytest.approx(expected)


def test_error_in_a_callback_is_raised():
    def broken(*_):
        raise KeyError("ours")

    with pytest.raises(KeyError, match="ours"):
        ipopt.run_ipopt(Compiled(hs71()), {}, {}, watch=broken)


def test_ctrl_c_keeps_the_iterate():
    def press(iteration, *_):
        if iteration == 3:
            signal.raise_signal(signal.SIGINT)

    outcome = ipopt.run_ipopt(Compiled(hs71()), {}, {}, watch=press)
    assert (outcome.termination, outcome.iterations) == ("interrupted", 3)
    assert sorted(outcome.solution.x) == pytest.approx(sorted(OPTIMUM), abs=0.2)


@pytest.mark.parametrize("load", [True, False])
def test_complementarity_pairs_are_enforced_and_left_as_they_were(load):
    m = line()
    m.y = pyo.Var(initialize=0.5)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.objective = pyo.Objective(expr=(m.x - 3) ** 2 + (m.y - 2) ** 2)
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    before = str(m.objective.expr), list(m.component_map())
    results = solve(m, load_solutions=load)
    if not load:
        m.solutions.load_from(results)
    assert (m.x.value, m.y.value) == pytest.approx((3, 0), abs=1e-6)
    assert (str(m.objective.expr), list(m.component_map())) == before
    assert m.pair.active
    assert len(m.dual) == 0

    m.x.setlb(1)
    m.y.setlb(1)
    assert ending(m) == Condition.other


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda m: m.x[2].__setattr__("domain", pyo.Integers), r"'x\[2\]' is not continuous"),
        (lambda m: m.product.set_value(abs(m.x[0]) <= 2), "'product' applies abs"),
        (lambda m: m.product.set_value(pyo.floor(m.x[0]) <= 2), "'product' applies floor"),
        (lambda m: m.objective.set_value(pyo.Expr_if(m.x[0] >= 2, 1, m.x[1])), "applies Expr_if"),
        (lambda m: m.add_component("other", pyo.Objective(expr=m.x[0])), "several active"),
        (lambda m: m.add_component("sos", pyo.SOSConstraint(var=m.x, sos=1)), "'sos' is a SOS"),
        (
            lambda m: m.add_component("c", Complementarity(expr=complements(m.x[0] == 1, m.x[1]))),
            "pair 'c'",
        ),
    ],
)
def test_refusals_name_the_component(spoil, cause):
    spoil(model := hs71())
    with pytest.raises(ddopt.InputError, match=cause):
        solve(model)


@pytest.mark.parametrize("options", [{"tolerance": 1}, {"tol": -1}, {"linear_solver": "ma57"}])
def test_bad_options(options):
    with pytest.raises(ddopt.InputError, match=next(iter(options))):
        solve(hs71(), options=options)
