"""No command replaces or deletes what another wrote, or the user."""

import itertools
import shutil
from pathlib import Path

import pytest
from support import PAPER, paper

import ddopt
from ddopt.cli.main import main
from ddopt.report import drawing

SMALL = (str(PAPER), "--set=n=2")
KEEP = ("--figures=svg", "--save-solutions")
COMMANDS = {
    "solve": ("solve", *SMALL),
    "compare": ("compare", *SMALL, "--penalty=1", *KEEP),
    "sweep": ("sweep", *SMALL, "--vary=tau=1,2", *KEEP),
    "bench": ("bench", *SMALL, "--formulation=hard", "--strategy=auto", "--figures=svg"),
}
STUDIES = ("compare", "sweep", "bench")


@pytest.fixture(scope="module", autouse=True)
def blank_figures():
    """Only the files matter here, and drawing takes most of the time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(drawing, "for_page", lambda plot: b"")
        patch.setattr(drawing, "for_print", lambda plot, form: plot.caption.encode())
        yield


@pytest.fixture(scope="module")
def outputs(tmp_path_factory, blank_figures):
    folder = tmp_path_factory.mktemp("outputs")
    for name, words in COMMANDS.items():
        assert main([*words, "--out", str(folder / name)]) == 0
    return folder


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(("first", "second"), list(itertools.permutations(STUDIES, 2)))
def test_study_refuses_the_folder_of_another(run, outputs, first, second):
    """Any one of the other's files is enough, as after an interruption or a tidying up."""
    kept = {"results.csv", "report.html", "runs.jsonl", "figures"}
    for name in kept & {path.name for path in (outputs / first).iterdir()}:
        source, out = outputs / first / name, Path(f"only-{name}")
        out.mkdir()
        (shutil.copytree if source.is_dir() else shutil.copy)(source, out / name)
        before = contents(out)
        status, _, errors = run(*COMMANDS[second], "--out", out)
        assert (status, contents(out)) == (2, before)
        assert f"{name}: belongs to `ddopt {first}`" in errors


@pytest.mark.parametrize("study", STUDIES)
def test_result_and_study_share_a_folder_and_each_may_be_repeated(run, outputs, study):
    shutil.copytree(outputs / study, "out")
    of_study = contents("out")
    assert run(*COMMANDS["solve"], "--out=out")[0] == 0
    assert run("export", *SMALL, "-o", "out/model.nl")[0] == run("init", "paper", "out")[0] == 0
    assert of_study.items() <= contents("out").items()
    others = {path: data for path, data in contents("out").items() if path not in of_study}
    assert run(*COMMANDS[study], "--out=out")[0] == 0
    assert others.items() <= contents("out").items()
    assert run(*COMMANDS["solve"], "--out=out")[0] == 0


def test_comparison_without_report_leaves_a_benchmark_alone(run, outputs):
    shutil.copytree(outputs / "bench", "out")
    before = contents("out")
    assert run("compare", *SMALL, "--no-report", "--out=out")[0] == 2
    with pytest.raises(ddopt.InputError, match="belongs to `ddopt bench`"):
        ddopt.compare(paper(2), [1]).save("out", report=False)
    assert contents("out") == before


def test_solve_does_not_replace_a_solution_of_a_study(run, outputs):
    shutil.copytree(outputs / "compare", "out")
    before = contents("out")
    assert run(*COMMANDS["solve"], "--out=out/solutions/hard")[0] == 2
    assert contents("out") == before


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(("solve", name) for name in ("solution.vtu", "summary.json", "arrays.npz")),
        *(("compare", name) for name in ("results.csv", "report.html", "figures/head.svg")),
        ("sweep", "solutions/notes.txt"),
        ("bench", "runs.jsonl"),
    ],
)
def test_files_of_the_user_stay(run, command, name):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("mine")
    status, _, errors = run(*COMMANDS[command], "--out=.")
    assert (status, contents(".")) == (2, {Path(name): b"mine"})
    assert "is not ddopt's own" in errors
