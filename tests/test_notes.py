"""Warnings carry codes, which the manual lists and which survive files and time steps."""

import ast
import pickle
import re
from dataclasses import replace

from support import ROOT, grid, slab, summary_in

import ddopt
from ddopt.notes import warning


def codes_in_source(maker):
    calls = (
        node
        for path in (ROOT / "ddopt").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == maker
    )
    return {call.args[0].value for call in calls if isinstance(call.args[0], ast.Constant)}


def codes_in_tables(text):
    first_cells = re.findall(r"^\| (`.*?) \|", text, re.MULTILINE)
    return sorted(code for cell in first_cells for code in re.findall(r"`(\w+)`", cell))


def test_manual_lists_each_code_once():
    page = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
    warnings, notes = page[page.index("\n## ") :].split("## Notes that do not warn")
    assert codes_in_tables(warnings) == sorted(codes_in_source("warning"))
    assert codes_in_tables(notes) == sorted(codes_in_source("Note"))


def named(warnings):
    return [(found.code, found.subject) for found in warnings]


def test_warnings_keep_their_codes_in_files_and_pickles(tmp_path):
    sides = {"left": ddopt.Head(1), "top": ddopt.Head(0)}
    result = ddopt.solve(ddopt.Problem(grid(2, 2), ddopt.Darcy(1), sides, storage=1))
    result.save(tmp_path)
    clash, storage = result.notes
    assert "storage" in storage
    assert summary_in(tmp_path)["warnings"] == [
        {"code": "heads_clash", "subject": "left", "text": clash}
    ]
    for again in (result, ddopt.load_result(tmp_path), pickle.loads(pickle.dumps(result))):
        assert named(again.warnings) == [("heads_clash", "left")]
        assert again.notes == result.notes


def test_users_own_warning_is_kept_without_a_code():
    problem = replace(slab(ddopt.Darcy(1)), notes=("Warning: a guess.", "From the survey."))
    (found,) = ddopt.solve(problem).warnings
    assert (found.code, found.text) == ("uncoded", "Warning: a guess.")


def test_steps_merge_notes_by_code_and_subject_and_not_by_their_digits():
    square = grid(2, 4)
    names = {"side1": "left", "side2": "right", "top": "top"}
    sides = {name: square.boundaries[side] for name, side in names.items()}
    heads = {"side1": "t*(t <= 2)", "side2": "1*(t > 2)", "top": 0}
    problem = ddopt.Problem(
        ddopt.Mesh(square.nodes, square.cells, sides),
        ddopt.Darcy(1),
        {name: ddopt.Head(head) for name, head in heads.items()},
        storage=1e-6,
        time=ddopt.Time(3, 3, initial=0.0),
        notes=(
            "File 1.",
            "File 2.",
            warning("gap", "in K", "k.csv"),
            warning("gap", "in S", "k.csv"),
        ),
    )
    result = ddopt.solve(problem)
    clashes = [found for found in result.warnings if found.code == "heads_clash"]
    assert [found.subject for found in clashes] == ["side1", "side2"]
    assert clashes[0].endswith("(At t = 1; so in 2 of 3 steps.)")
    assert clashes[1].endswith("(At t = 3; so in 1 of 3 steps.)")
    assert set(problem.notes) <= set(result.notes)
