"""The code and the commands of the manual, run as a reader would run them."""

import contextlib
import importlib.util
import io
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import EXAMPLES, ROOT, write_case

import ddopt

NUMBER = r"\d+(?:\.\d+)?(?:e[-+]\d+)?"


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks_of(page):
    """Each block's language and code, and the name under which the text before it has it saved."""
    for before, language, code in re.findall(
        r"(.*?)^```(\w*)\n(.*?)^```", text_of(page), re.S | re.M
    ):
        saved = re.findall(r"[Ss]ave\s+this\s+as\s+`(.+?)`", before)
        yield language, code, saved[-1] if saved else None


def commands_in(code):
    lines = code.replace("\\\n", " ").splitlines()
    parts = (part for line in lines for part in line.split("&&"))
    return [words for part in parts if (words := shlex.split(part, comments=True))]


def check_that_ci_runs(words):
    """CI installs further extras, and keeps its environment and the site in another folder."""
    script = text_of(".ci/run").replace("$environment/site", "build/site")
    in_ci = commands_in(script.replace("$environment", ".venv"))
    if words[:2] == ["pip", "install"]:
        (installed,) = (command[-1] for command in in_ci if command[:2] == words[:2])
        (wanted,) = (word for word in words[2:] if word != "-e")
        assert re.fullmatch(r"\.(\[[a-z,]+\])?", wanted)
        assert set(re.findall(r"\w+", wanted)) <= set(re.findall(r"\w+", installed))
    else:
        assert words in in_ci


def check_printed(shown, said):
    """Each line, with its numbers to within the last digits, which differ between machines."""
    said = " ".join(said.split())
    for line in shown.splitlines():
        pattern = f"({NUMBER})".join(map(re.escape, re.split(NUMBER, " ".join(line.split()))))
        assert (found := re.search(pattern, said)), f"{line!r} is not in {said!r}"
        numbers = [float(number) for number in re.findall(NUMBER, line)]
        assert [float(number) for number in found.groups()] == pytest.approx(numbers, 1e-7, 0)


def follow(page, run):
    """Do what each block says, in order. Give the names that the page's Python leaves."""
    names, said = {}, ""
    for language, code, file in blocks_of(page):
        if file:
            Path(file).write_text(code, encoding="utf-8")
            if language == "python":
                subprocess.run([sys.executable, file], check=True)
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(code, names)
            said = printed.getvalue()
        elif language == "text":
            check_printed(code, said)
        else:
            assert language == "sh", f"{page} has a block that no test runs: {code}"
            for words in commands_in(code):
                if words[0] == "ddopt":
                    status, said, errors = run(*words[1:])
                    assert status == 0, errors
                elif words[0] == "pounce":
                    subprocess.run(words, check=True, capture_output=True)
                else:
                    check_that_ci_runs(words)
    for arguments in re.findall(r"`ddopt ([^`]+)`", text_of(page)):
        if " " in arguments:  # else it is a command's name
            assert run(*shlex.split(arguments))[0] == 0
    return names


@pytest.fixture
def clone(run):
    """The examples in the working folder, with the paper's on a coarser mesh to save time."""
    case = shutil.copytree(EXAMPLES, Path("examples")) / "paper" / "case.toml"
    text, count = re.subn(r"(?m)^n = 100\b", "n = 8", case.read_text(encoding="utf-8"))
    assert count == 1
    case.write_text(text, encoding="utf-8")


@pytest.mark.usefixtures("clone")
def test_readme(run):
    assert follow("README.md", run)["result"].globally_optimal
    for folder in ("paper-results", "my-case-results", "bench-results"):
        assert Path(folder, "report.html").is_file()


def test_tutorial(run):
    follow("docs/tutorials/compare.md", run)
    assert Path("hard/solution.vtu").is_file()
    report = Path("survey-results/report.html").read_text(encoding="utf-8")
    page = text_of("docs/tutorials/compare.md")
    table = page.partition("| Section | Look for |\n|---|---|\n")[2]
    sections = re.findall(r"(?m)^\| (.+?) \|", table.partition("\n\n")[0])
    assert sections
    assert [section for section in sections if f">{section}" not in report] == []


def test_model_tutorial(run):
    assert follow("docs/tutorials/model.md", run)["result"].globally_optimal
    assert Path("capped/report.html").is_file()


def test_benchmark_tutorial(run, monkeypatch):
    # The program itself, which pip's script would take two seconds to start.
    folder = Path(importlib.util.find_spec("pounce").origin).with_name("bin")
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
    follow("docs/tutorials/benchmark.md", run)
    assert Path("bench-results/figures/solver-profile.pdf").is_file()
    report = Path("bench-results/report.html").read_text(encoding="utf-8")
    for words in ("Solvers on equal terms", "said optimal", "true, low accuracy", "true, high"):
        assert words in report
        assert words in text_of("docs/tutorials/benchmark.md")


def test_contributing_asks_for_what_ci_runs():
    commands = [words for _, code, _ in blocks_of("CONTRIBUTING.md") for words in commands_in(code)]
    assert commands
    for words in commands:
        check_that_ci_runs(words)


@pytest.mark.usefixtures("clone")
@pytest.mark.parametrize("page", ["python", "modelling", "observations", "time", "warnings"])
def test_python_of_a_page(page):
    names = {}
    for language, code, _ in blocks_of(f"docs/{page}.md"):
        if language == "python":
            exec(code, names)
    assert names["result"].status == "solved"


def test_example_of_the_bridge():
    assert follow("docs/bridge.md", run=None)["model"].x.value == pytest.approx(math.log(2))


def case_of(page):
    return next(code for language, code, _ in blocks_of(page) if language == "toml")


def test_site_is_the_same_as_a_case_and_in_python(tmp_path):
    names = {"ddopt": ddopt}
    (code,) = (code for _, code, _ in blocks_of("docs/python.md") if "ddopt.River" in code)
    exec(code, names)
    from_case = ddopt.solve(ddopt.load(write_case(tmp_path, case_of("docs/site.md"))))
    from_python = ddopt.solve(names["site"])
    assert from_case.budget == pytest.approx(from_python.budget)
    assert from_case.well_heads["north"] == pytest.approx(from_python.well_heads["north"])


def test_case_of_the_reference(tmp_path):
    result = ddopt.solve(ddopt.load(write_case(tmp_path, case_of("docs/case-file.md"))))
    assert set(result.boundary_flux) >= {"left", "drain"}
    assert not result.warnings


def test_polygon_of_the_guide(tmp_path):
    case = case_of("docs/meshes.md") + '[data]\nkind = "darcy"\nconductivity = 1\n'
    mesh = ddopt.load(write_case(tmp_path, case)).mesh
    assert set(mesh.boundaries) == {"river", "lake", "well", "drain"}
    assert mesh.volumes[mesh.regions["clay"]].sum() == pytest.approx(50)
