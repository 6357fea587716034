"""Other solvers, with POUNCE behind a script that behaves as the `ipopt` of some release."""

import os
import shutil
import sys
import sysconfig
import time

import pyomo.environ as pyo
import pytest
from pyomo.common import Executable

from ddopt.nlp.external import run_external

SCRIPT = """#!/bin/sh
[ "$1" = -v ] && echo "Ipopt {version} (Linux), ASL(20190605)" && exit 0
echo "$@" > "{folder}/arguments"
for word in "$@"; do
  case "${{word%%=*}}" in {unknown})
    printf 'Ipopt {version}:\\nUnknown keyword "%s"\\n' "${{word%%=*}}"; exit 1
  esac
done
"{pounce}" "$@"
if [ -n "{ending}" ]; then
  answer="${{1%.nl}}.sol"
  {{ echo "Ipopt {version}: {ending}"; tail -n +2 "$answer"; }} > "$answer.new"
  mv "$answer.new" "$answer"
fi
"""


@pytest.fixture
def install_ipopt(tmp_path, monkeypatch):
    if sys.platform == "win32":
        pytest.skip("the stand-in for ipopt is a shell script")

    def install(version, unknown, ending=""):
        pounce = shutil.which("pounce", path=sysconfig.get_path("scripts"))
        text = SCRIPT.format(
            version=version, unknown=unknown, ending=ending, folder=tmp_path, pounce=pounce
        )
        (tmp_path / "ipopt").write_text(text)
        (tmp_path / "ipopt").chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        Executable("ipopt").rehash()

    yield install
    monkeypatch.undo()
    Executable("ipopt").rehash()


def model():
    """Two scaled blocks with suffixes of their own. Each x ends at its size, with dual −2/size."""
    m = pyo.ConcreteModel()
    m.part = pyo.Block([1, 1000])
    for size, part in m.part.items():
        part.x = pyo.Var(initialize=0.0)
        part.cap, part.off = pyo.Constraint(expr=part.x <= size), pyo.Constraint(expr=part.x <= 0)
        part.off.deactivate()
        part.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
        part.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        part.scaling_factor.update([(part.x, 1 / size), (part.cap, 5 / size)])
    m.objective = pyo.Objective(expr=sum((p.x / size - 2) ** 2 for size, p in m.part.items()))
    return m


@pytest.mark.parametrize(
    ("version", "unknown", "sent"),
    [("3.12.13", "max_wall_time", "max_cpu_time"), ("3.14.11", "tolerance", "max_wall_time")],
)
def test_time_limit_is_an_option_that_the_release_knows(
    install_ipopt, tmp_path, version, unknown, sent
):
    install_ipopt(version, unknown)
    m = model()
    outcome = run_external(m, "ipopt", {}, {}, time.monotonic() + 100)
    assert (outcome.termination, outcome.note, outcome.version) == ("converged", "", version)
    assert f"{sent}=" in (tmp_path / "arguments").read_text()
    for size, part in m.part.items():
        assert (part.x.value, part.dual[part.cap]) == pytest.approx((size, -2 / size))


@pytest.mark.parametrize("name", ["ipopt", "pounce", "nl:ipopt"])
def test_the_solvers_own_message_is_kept(install_ipopt, name, capfd):
    install_ipopt("3.14.11", "tolerance")
    outcome = run_external(model(), name, {}, {"tolerance": 1})
    assert (outcome.termination, outcome.iterations) == ("solver_error", None)
    assert outcome.note.startswith(f"{name} says: ")
    assert "tolerance" in outcome.note
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("words", "ending"),
    [
        ("Maximum CPU Time Exceeded.", "time_limit"),
        ("Maximum Number of Iterations Exceeded.", "iteration_limit"),
    ],
)
def test_limits_are_told_apart_by_the_message(install_ipopt, words, ending):
    install_ipopt("3.12.13", "max_wall_time", words)
    outcome = run_external(model(), "ipopt", {}, {"max_iter": 1})
    assert (outcome.termination, outcome.iterations) == (ending, 1)
    assert outcome.note.startswith(f"ipopt says: Ipopt 3.12.13: {words}")
