"""A run is recognised across releases, and only while its input is the same."""

import json
import shutil
from dataclasses import dataclass, field, fields, is_dataclass, make_dataclass, replace
from pathlib import Path

import pytest
from support import PAPER, paper, rows_in

import ddopt
from ddopt.notes import Note, as_note, warning
from ddopt.problem.expression import Expression, parse
from ddopt.report import batches
from ddopt.solving.settings import Settings
from ddopt.studies import ledger, sweep
from ddopt.studies.ledger import Job

pytestmark = pytest.mark.usefixtures("quick_batches")

ADDED = warning("added_later", "a doubt that earlier releases did not have.", subject="data")


def copy_sample(name, tmp_path):
    """A case is named after its folder, and its name is in the key."""
    return shutil.copytree(Path(__file__).with_name(name), tmp_path / name)


@pytest.fixture
def released(tmp_path):
    """Cases, and the ledger that ddopt 0.1.0 wrote for them. It is never written again."""
    return copy_sample("sweep-0.1.0", tmp_path)


def key(problem, formulation=None):
    return Job({}, lambda: problem, formulation or ddopt.Hard(), Settings()).key()


def test_half_finished_sweep_of_the_first_release_resumes(run, released, monkeypatch):
    monkeypatch.setattr(batches, "__version__", "9.9")
    before = (released / "runs.jsonl").read_text()
    status, said, errors = run(
        "sweep", released, "--vary=n=2,4", "--vary=R=0.5,2", "--out", released
    )
    assert status == 0
    assert "2 of 4 runs were already finished" in said
    assert "runs were made by ddopt 0.1.0" in errors
    after = (released / "runs.jsonl").read_text()
    assert (after[: len(before)], len(after.splitlines())) == (before, 6 + 2)
    rows = rows_in(released)
    assert [row["ddopt_version"] for row in rows] == ["0.1.0", ddopt.__version__] * 2
    assert rows[0]["seconds"] == "0.025238356000045314"
    assert "made by ddopt 0.1.0" in (released / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("case", "vary"), [("case.toml", {"n": [2], "R": [0.5, 2, 8]}), ("time.toml", {"n": [2, 3]})]
)
def test_half_finished_sweep_of_the_second_release_resumes(tmp_path, case, vary):
    folder = copy_sample("sweep-0.2.0", tmp_path)
    before = (folder / "runs.jsonl").read_text()
    rows = ddopt.sweep(folder / case, vary, out=folder).rows()
    after = (folder / "runs.jsonl").read_text()
    assert (after[: len(before)], len(after.splitlines())) == (before, 3 + 1)
    assert repr(rows[0]["seconds"]) in before


@pytest.mark.parametrize("case", ["scattered.toml", "table.toml"])
def test_runs_on_data_from_files_are_recognised(released, case):
    before = (released / "runs.jsonl").read_text()
    coarse, _ = ddopt.sweep(released / case, {"n": [2, 4]}, out=released).rows()
    assert (released / "runs.jsonl").read_text() == before
    assert set(ddopt.load(released / case, n=2).notes) <= set(coarse["notes"])


def test_run_of_the_first_release_does_not_stand_for_edited_data(released):
    with (released / "table.csv").open("a") as table:
        table.write("3,2.2\n")
    ddopt.sweep(released / "table.toml", {"n": [2]}, out=released)
    assert len((released / "runs.jsonl").read_text().splitlines()) == 6 + 1


def reword_notes(monkeypatch):
    """As a later release might: reword each note on the input, and add a warning."""

    def reworded(notes):
        return tuple(
            Note(n.code, f"{n} Reworded.", n.subject, n.warns) for n in map(as_note, notes)
        )

    def load(case, **parameters):
        problem = ddopt.load(case, **parameters)
        mesh = replace(problem.mesh, notes=reworded(problem.mesh.notes))
        return replace(problem, mesh=mesh, notes=(*reworded(problem.notes), ADDED))

    monkeypatch.setattr(sweep, "load", load)


@pytest.mark.parametrize(
    ("sample", "case", "vary"),
    [
        ("sweep-0.1.0", "case.toml", {"n": [2, 4], "R": [0.5]}),
        ("sweep-0.1.0", "scattered.toml", {"n": [2, 4]}),
        ("sweep-0.2.0", "case.toml", {"n": [2], "R": [0.5, 2]}),
        ("sweep-0.2.0", "time.toml", {"n": [2]}),
        ("sweep-0.2.0-notes", "case.toml", {"R": [2, 0.5]}),
    ],
)
def test_earlier_release_resumes_after_notes_change(tmp_path, monkeypatch, sample, case, vary):
    folder = copy_sample(sample, tmp_path)
    before = (folder / "runs.jsonl").read_text()
    reword_notes(monkeypatch)
    rows = ddopt.sweep(folder / case, vary, out=folder).rows()
    assert (folder / "runs.jsonl").read_text() == before
    for row in rows:
        assert ADDED.summary() in row["warnings"]
        assert not {f"{note} Reworded." for note in row["notes"]} & set(row["notes"])


def test_failed_run_of_an_earlier_release_is_recognised_by_todays_notes(tmp_path):
    folder = copy_sample("sweep-0.2.0-notes", tmp_path)
    (row,) = ddopt.sweep(folder, {"R": [2]}, out=folder).rows()
    assert row["status"] == "time_limit"


def test_row_of_an_earlier_release_keeps_its_warnings_and_gains_their_codes(tmp_path):
    folder = copy_sample("sweep-0.2.0", tmp_path)
    stored = json.loads((folder / "runs.jsonl").read_text().splitlines()[1])
    (row,) = ddopt.sweep(folder, {"n": [2], "R": [0.5]}, out=folder).rows()
    assert row["notes"][-3:] == stored["notes"][-3:]  # those of the solve
    assert sorted(w["code"] for w in row["warnings"]) == ["rows_unused", "uncoded", "uncoded"]


def test_sweep_of_this_release_resumes_after_notes_change(tmp_path, monkeypatch):
    case = Path(__file__).with_name("sweep-0.2.0-notes")
    (fresh,) = ddopt.sweep(case, {"R": [1]}, out=tmp_path).rows()
    assert ddopt.sweep(case, {"R": [1]}, out=tmp_path).rows() == [fresh]
    reword_notes(monkeypatch)
    (row,) = ddopt.sweep(case, {"R": [1]}, out=tmp_path).rows()
    assert row["seconds"] == fresh["seconds"]
    (unused,) = fresh["warnings"]
    assert row["warnings"] == [unused | {"text": unused["text"] + " Reworded."}, ADDED.summary()]


def test_note_whose_cause_is_mended_goes_when_the_sweep_resumes(tmp_path, monkeypatch):
    def row_with(*notes):
        monkeypatch.setattr(sweep, "load", lambda *_, **__: replace(paper(2), notes=notes))
        (row,) = ddopt.sweep(PAPER, {"R": [1]}, out=tmp_path).rows()
        return row

    first, resumed = row_with(ADDED), row_with()
    assert (first["warnings"], resumed["warnings"]) == ([ADDED.summary()], [])
    assert resumed["seconds"] == first["seconds"]


def test_table_of_hashed_names_lists_every_class_and_field_of_the_input():
    """A new field goes in the table's `optional`. A renamed one would change every key."""
    outside = {"Benchmark", "Comparison", "Formulation", "Outline", "Result", "Sweep"}
    public = [getattr(ddopt, name) for name in set(ddopt.__all__) - outside]
    found = {
        kind.__name__: {f.name for f in fields(kind) if f.init}
        for kind in (*filter(is_dataclass, public), Expression, Settings)
    }
    found["Problem"].remove("origin")  # a case may be moved
    listed = ledger._HASHED_FIELDS.items()
    assert found == {name: {*f.always.split(), *f.optional.split()} for name, f in listed}


def input_of_every_kind():
    """Each class that a key can hold, with each of its fields away from the default."""
    line, pairs = [0.0, 1.0, 2.0], [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]]
    return [
        ddopt.Problem(
            ddopt.Mesh(pairs, [[0, 1, 2]], {"a": [[0, 1]]}, {"b": [0]}, parents=[0], merge=False),
            ddopt.Darcy(2.0),
            {"a": ddopt.Head(1.0, where="x < 1")},
            source=parse("2*x"),
            reaction=3.0,
            thickness=4.0,
            storage=5.0,
            time=ddopt.Time(1.0, 2, growth=2.0, initial=0.0, save_every=2),
            wells={"c": ddopt.Well([0.25, 0.25], 1.0, radius=0.125)},
            probes={"d": [0.5, 0.25]},
            degree=1,
            regions={"b": ddopt.Field([1.0, 0.0], [2.0, 0.0], 3.0)},
            exact=ddopt.Exact("x", ["1", "0"], ["2", "0"]),
            name="all",
        ),
        ddopt.Problem(
            ddopt.Mesh(pairs, [[0, 1, 2]]),
            ddopt.Table(line, line, 2.0, interpolate=True),
            observed=[
                ddopt.Observed(
                    pairs,
                    error=0.5,
                    head=line,
                    gradient=pairs,
                    flux=pairs,
                    radius=1.0,
                    name="e",
                    lines=[2, 3, 4],
                )
            ],
        ),
        ddopt.Table(range(20), range(20), fit="surface"),
        ddopt.Points(pairs * 20, pairs * 20, 2.0, fit="surface"),
        ddopt.Scattered(pairs, line, interpolation="mean", name="f"),
        ddopt.Flux(1.0, where="y < 1"),
        ddopt.River(1.0, 2.0, where="y > 0"),
        ddopt.Time(times=[1.0, 2.0]),
        ddopt.Well([0.0, 0.0], 1.0, screen=[0.0, 1.0]),
        ddopt.Unconstrained(),
        ddopt.Hard(),
        ddopt.Penalty(2.0),
        ddopt.Smoothed(2.0, 0.5),
        ddopt.Complementarity(4.0),
        Settings("direct", "other", {"tol": 0.5}, time_limit=1.0, presolve=False, paths=2),
    ]


def test_key_is_the_one_that_the_second_release_computed():
    """If this fails, finished runs would be repeated. Mend the code, and never the key."""
    problem, *others = input_of_every_kind()
    job = Job({"all": others}, lambda: problem, ddopt.Hard(), Settings())
    assert job.key() == "f4580bb355e5be07e93e2653"


def test_added_field_counts_only_away_from_its_default(monkeypatch):
    table = ddopt.Table([0, 1], [0, 1])
    added = [("smooth", bool, False), ("marks", dict, field(default_factory=dict))]
    later = make_dataclass("Table", added, bases=(ddopt.Table,), frozen=True, eq=False)
    later.__module__ = ddopt.Table.__module__
    same = later(**{f.name: getattr(table, f.name) for f in fields(table)})
    tables = [same, replace(same, smooth=True), replace(same, marks={"a": 1})]
    keys = [key(replace(paper(2), data=table))]
    listed = ledger._HASHED_FIELDS["Table"]._replace(optional="fit smooth marks")
    monkeypatch.setitem(ledger._HASHED_FIELDS, "Table", listed)
    keys += [key(replace(paper(2), data=data)) for data in tables]
    assert keys[0] == keys[1]
    assert len(set(keys)) == 3


def test_code_and_values_of_the_user_count():
    def source(factor):
        return lambda x, y: factor * x

    def own(factor):
        @dataclass(frozen=True)
        class Own(ddopt.Penalty):
            def cost(self, power):
                return factor * self.R * power.clip(0)

        return Own

    one, again, two = (key(replace(paper(2), source=source(factor))) for factor in (1, 1, 2))
    assert one == again != two
    one, again, *others = (key(paper(2), own(f)(R)) for f, R in ((1, 1), (1, 1), (2, 1), (1, 2)))
    assert one == again not in others
