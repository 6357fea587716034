import pyomo.environ as pyo
import pytest
from pyscipopt import Model
from support import PAPER, noisy, paper

import ddopt
from ddopt.nlp.external import find_solver

FORMULATIONS = [
    *(ddopt.Unconstrained(), ddopt.Hard(), ddopt.Penalty(0.5)),
    *(ddopt.Smoothed(2, 0.02), ddopt.Complementarity()),
]


@pytest.mark.parametrize("formulation", FORMULATIONS, ids=lambda f: f.name)
@pytest.mark.parametrize("strategy", ["auto", "direct"])
def test_pounce_agrees_with_ipopt(formulation, strategy):
    theirs = ddopt.solve(paper(12), formulation, solver="pounce", strategy=strategy)
    assert theirs.objective == pytest.approx(
        ddopt.solve(paper(12), formulation).objective, rel=1e-9
    )
    assert theirs.stages[-1].solver == "pounce" or (strategy, formulation.limit) == ("auto", 0)


def test_pounce_in_si_units():
    problem = noisy(units=(1e3, 1e2, 1e-10))
    theirs = ddopt.solve(problem, ddopt.Penalty(1), solver="pounce")
    assert theirs.objective / ddopt.solve(problem, ddopt.Penalty(1)).objective == pytest.approx(1)


def test_users_own_call_of_pounce():
    model = ddopt.build(paper(8), ddopt.Penalty(2))
    find_solver("pounce").solve(model, options={"tol": 1e-11, "bound_relax_factor": 0})
    expected = ddopt.solve(paper(8), ddopt.Penalty(2)).objective
    assert ddopt.extract(model).objective == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("name", ["baron", "no_such_solver"])
def test_missing_solver_says_how_to_install(name):
    with pytest.raises(ddopt.InputError, match=f"'{name}' is not available. Install"):
        ddopt.solve(paper(4), solver=name)


@pytest.mark.parametrize(
    "flags", [["--formulation=hard"], ["--penalty=0.5"], ["--formulation=unconstrained"]]
)
def test_scip_solves_an_exported_file(run, flags):
    case = [PAPER, "--set=n=3", "--set=tau=2", *flags]
    assert run("export", *case, "-o", "model.nl")[0] == run("solve", *case, "--out=ours")[0] == 0
    ours = ddopt.load_result("ours")
    assert ours.violating_cells or ours.constraint_cost > 1e-3 * ours.objective
    scip = Model()
    scip.hideOutput()
    scip.readProblem("model.nl")
    for variable in scip.getVars():
        if variable.name[:2] in ("e[", "s["):
            scip.chgVarLb(variable, -200)
            scip.chgVarUb(variable, 200)
    scip.setParams({"limits/gap": 1e-6, "limits/nodes": 200})
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(ours.objective, rel=1e-5)


@pytest.mark.parametrize("more", [[], ["--scaled"], ["--pairs=native"]])
def test_export_keeps_pairs_names_and_start(run, tmp_path, more, caplog):
    flags = ["--set=n=4", "--formulation=complementarity", "-o", "m.nl", *more]
    assert run("export", PAPER, *flags)[0] == 0
    assert caplog.text == ""
    text, rows = (tmp_path / "m.nl").read_text(), (tmp_path / "m.row").read_text()
    if "--pairs=native" in more:
        assert (
            sum(line.startswith("5 ") for line in text.split("\nr")[1].split("\nb")[0].splitlines())
            == 30
        )
    else:
        assert rows.count("pair_products") == 30
    names = (tmp_path / "m.col").read_text().split()
    start = next(line for line in text.split("\nx")[1].splitlines() if line.endswith("#u[12]"))
    assert names[int(start.split()[0])] == "u[12]"
    if not more:
        assert float(start.split()[1]) == pytest.approx(pyo.value(ddopt.build(paper(4)).u[12]))
