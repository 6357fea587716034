"""The benchmark's named set: its bytes, its stored values, and its export."""

import csv
import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import script

import ddopt
from ddopt.studies import collection
from ddopt.studies.best_known import stored_values
from ddopt.studies.collection import MEMBERS
from ddopt.studies.recipes import Channel

SCRIPT = script("examples/benchmarks/best_known.py")


def test_every_instance_has_its_checksum_and_consistent_values():
    assert len({member.name for member in MEMBERS}) == len(MEMBERS) == 36
    for member in MEMBERS:
        files = member.files()
        digest = hashlib.sha256(b"".join(files[name] for name in sorted(files))).hexdigest()
        assert digest[:16] == member.checksum
        assert member.name.endswith(f"-{member.recipe.cells}")

    values, names = stored_values(), SCRIPT.built_in_instances()
    assert set(values) == {(name, R) for name in names for R in (None, SCRIPT.PENALTY)}
    for name in names:
        hard, penalty = values[name, None], values[name, SCRIPT.PENALTY]
        assert hard.unconstrained < penalty.lower_bound <= penalty.best_known
        assert penalty.best_known - penalty.tolerance <= hard.best_known
        assert hard.lower_bound <= hard.best_known
        assert not hard.proved or hard.best_known - hard.lower_bound <= hard.tolerance


def test_instance_that_comes_out_otherwise_is_refused():
    changed = replace(MEMBERS[0], recipe=replace(MEMBERS[0].recipe, noise=0.70001))
    with pytest.raises(ddopt.InputError, match="checksum"):
        changed.problem()


def test_noise_is_standard_and_independent_around_the_flow():
    rows = Channel(50, 2.0).files("any")["data.csv"].splitlines()[1:]
    noise = (np.loadtxt(rows, delimiter=",") - [-1, 0, 1, 0]) / 2
    # Three standard errors of 5,000 samples are 0.04 for a mean, and 0.06 for a variance.
    assert noise.mean(axis=0) == pytest.approx(np.zeros(4), abs=0.04)
    assert np.cov(noise.T) == pytest.approx(np.eye(4), abs=0.06)


@pytest.mark.parametrize(
    ("name", "unconstrained", "hard"),
    [
        ("bump-weak-512", 10.77902297, 10.79536808),
        ("bump-strong-512", 1076.4692025, 1077.4637545),
        ("bump-mid-2048", 182.42368265, 182.50807322),
        ("conserved-bump-2048", 1150.5430927, 1150.5432647),
    ],
)
def test_stored_values_are_those_of_an_independent_solver(name, unconstrained, hard):
    known = stored_values()[name, None]
    assert (known.unconstrained, known.best_known) == pytest.approx((unconstrained, hard), rel=1e-9)


@pytest.mark.parametrize(
    "name",
    [
        *("noise-low-128", "noise-mid-128", "cube-mid-162", "degree1-128", "layers-1e6-288"),
        *("si-units-288", "conserved-cube-162", "bump-degree1-128", "2D n=8 k=0 noise=0.5"),
    ],
)
def test_proved_values_are_computed_again(name):
    for new in SCRIPT.compute(SCRIPT.built_in_instances()[name]()):
        stored = stored_values()[name, new.penalty]
        assert SCRIPT.differences(new, stored) == []
        assert new.proved
        assert stored.proved
        assert SCRIPT.differences(new, replace(stored, best_known=1.00001 * new.best_known))


@pytest.mark.parametrize("name", ["noise-high-128", "conserved-high-128", "eddy-200", "rest-128"])
def test_default_solve_ends_between_the_stored_values(name):
    result, known = ddopt.solve(ddopt.instances()[name]), stored_values()[name, None]
    cost = known.best_known - known.unconstrained
    assert result.unconstrained_objective == pytest.approx(known.unconstrained, rel=1e-12)
    assert known.best_known - known.tolerance <= result.objective <= known.best_known + cost / 200
    assert result.lower_bound == pytest.approx(known.lower_bound, abs=cost / 200)


def test_instances_are_a_mapping_that_makes_nothing_unasked(monkeypatch):
    monkeypatch.setattr(collection, "load", None)
    problems = ddopt.instances()
    assert (len(problems), "eddy-200" in problems, problems.get("eddy")) == (36, True, None)
    with pytest.raises(KeyError, match="eddy-200"):
        problems["eddy-20"]


def test_export_gives_the_same_problems_and_replaces_nothing_of_the_users(run, monkeypatch):
    few = [member for member in MEMBERS if member.name in ("tensor-288", "patches-cube-384")]
    monkeypatch.setattr(collection, "MEMBERS", few)
    assert [run("instances", "--export=set")[0] for _ in range(2)] == [0, 0]
    with Path("set/instances.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == [member.name for member in few]
    for row in rows:
        problem = ddopt.load(Path("set", row["name"]))
        assert (len(problem.mesh.cells), problem.notes) == (int(row["cells"]), ())
        found = ddopt.solve(problem, ddopt.Unconstrained()).objective
        assert found == pytest.approx(float(row["unconstrained"]), rel=1e-12)
        assert f"{float(row['best_known']):.10g}" in run("instances")[1]

    for name in ("instances.csv", "tensor-288/case.toml"):
        mine = Path(name.replace("/", "-"), name)
        mine.parent.mkdir(parents=True)
        mine.write_text("mine")
        status, _, errors = run("instances", "--export", mine.parts[0])
        assert (status, "will not be replaced" in errors, mine.read_text()) == (2, True, "mine")
        assert [path for path in Path(mine.parts[0]).rglob("*") if path.is_file()] == [mine]
