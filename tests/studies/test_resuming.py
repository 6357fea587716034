"""A run is recognised across releases, and only while its input is the same."""

import shutil
from dataclasses import dataclass, field, fields, make_dataclass, replace
from pathlib import Path

import pytest
from support import paper, rows_in

import ddopt
from ddopt.report import batches
from ddopt.solving.settings import Settings
from ddopt.studies.ledger import Job

pytestmark = pytest.mark.usefixtures("quick_batches")


@pytest.fixture
def released(tmp_path):
    """Cases, and the ledger that ddopt 0.1.0 wrote for them. It is never written again."""
    return shutil.copytree(Path(__file__).with_name("sweep-0.1.0"), tmp_path / "sweep-0.1.0")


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
    ("case", "vary", "new_runs"),
    [("case.toml", {"n": [2], "R": [0.5, 2, 8]}, 1), ("time.toml", {"n": [2, 3]}, 1)],
)
def test_half_finished_sweep_of_the_second_release_resumes(tmp_path, case, vary, new_runs):
    folder = shutil.copytree(Path(__file__).with_name("sweep-0.2.0"), tmp_path / "sweep-0.2.0")
    before = (folder / "runs.jsonl").read_text()
    rows = ddopt.sweep(folder / case, vary, out=folder).rows()
    after = (folder / "runs.jsonl").read_text()
    assert (after[: len(before)], len(after.splitlines())) == (before, 3 + new_runs)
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


def test_added_field_counts_only_away_from_its_default():
    table = ddopt.Table([0, 1], [0, 1])
    added = [("smooth", bool, False), ("marks", dict, field(default_factory=dict))]
    later = make_dataclass("Table", added, bases=(ddopt.Table,), frozen=True, eq=False)
    later.__module__ = ddopt.Table.__module__
    same = later(**{f.name: getattr(table, f.name) for f in fields(table)})
    tables = [table, same, replace(same, smooth=True), replace(same, marks={"a": 1})]
    keys = [key(replace(paper(2), data=data)) for data in tables]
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
