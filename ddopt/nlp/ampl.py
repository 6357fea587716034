"""Run any program that speaks AMPL's protocol: `PROGRAM model.nl -AMPL` leaves `model.sol`.

The protocol has no option for a time limit. So at the deadline the program gets the signal of
Ctrl-C, on which many solvers write their best point, and a moment later it is killed.
"""

from __future__ import annotations

import contextlib
import functools
import math
import os
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from ddopt.errors import InputError
from ddopt.nlp.options import OPTION_FILE, Options
from ddopt.nlp.sol import SolFile, read_sol

# The solver "nl:PROGRAM" is that program.
PREFIX = "nl:"

# What a program gets after the deadline to write its point, and to tell its version.
GRACE_SECONDS = 2.0
_VERSION_SECONDS = 10.0

_OPTION_FILE_COPY = "options.opt"


@dataclass(frozen=True)
class ProgramRun:
    """What a program printed, and its `answer`. Without one, `problem` says why."""

    log: str
    answer: SolFile | None
    problem: str = ""


def find_program(program: str) -> str:
    """The full path of a program that is given by its name or its path."""
    given = str(Path(program).expanduser()) if program.startswith("~/") else program
    # pip puts a solver's executable beside Python's, which an inactive environment hides.
    found = shutil.which(given) or shutil.which(given, path=sysconfig.get_path("scripts"))
    if not found:
        raise InputError(f"The solver '{PREFIX}{program}' is not available: {_why_not(given)}")
    return str(Path(found).absolute())


def _why_not(program: str) -> str:
    """Why no program of this name or path was found, and the remedy."""
    if not Path(program).is_file():
        return (
            f"there is no such program. After {PREFIX} give the path of one program, or its name on"
            " PATH, with no arguments. A script names its interpreter in a first line with #!."
        )
    if not os.access(program, os.X_OK):
        return f"that file may not be executed. Allow it with: chmod +x {shlex.quote(program)}"
    return f"a bare name is looked for on PATH. For the file here, write {PREFIX}./{program}"


def identify(program: str) -> str:
    """The first line that the program prints for -v, which should be its name and version."""
    return _first_line(program, Path(program).stat().st_mtime_ns)


@functools.cache
def _first_line(program: str, modified: int) -> str:
    """`modified` is only for the cache, so that a program that was rebuilt is asked again."""
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(OSError):
        log, status = _call([program, "-v"], Path(folder), time.monotonic() + _VERSION_SECONDS, {})
        return log.strip().partition("\n")[0] if status == 0 else ""
    return ""


def write_problem(model: Any, file: IO[str], *, labels: bool = False, **more: Any) -> Any:
    """Write the model as it stands. Of the result, `variables` and `constraints` give the order."""
    from pyomo.repn.plugins.nl_writer import NLWriter

    return NLWriter().write(
        model, file, scale_model=False, linear_presolve=False, symbolic_solver_labels=labels, **more
    )


def run_program(model: Any, program: str, options: Options, deadline: float) -> ProgramRun:
    """Solve, and load any values and duals of the answer into the model, which must have `dual`.

    Solvers look for options in different places. So they go on the command line, and into the
    environment as PROGRAM_options. The program runs in a new folder, where it finds no others.
    """
    with tempfile.TemporaryDirectory(prefix="ddopt-") as name:
        option_file = Path(str(options.get(OPTION_FILE, "")))
        if option_file.is_file():  # a copy, since solvers would split its path at any space
            shutil.copyfile(option_file, Path(name, _OPTION_FILE_COPY))
            options = {**options, OPTION_FILE: _OPTION_FILE_COPY}
        words = [f"{option}={value}" for option, value in options.items()]
        environment = {f"{Path(program).stem}_options": " ".join(words)}
        problem = Path(name, "model.nl")
        with problem.open("w", encoding="utf-8", newline="") as file:
            written = write_problem(model, file)
        if identify(program).startswith("SCIP"):  # it silently ignores both places
            settings = "".join(f"{option} = {value}\n" for option, value in options.items())
            Path(name, "scip.set").write_text(settings, encoding="utf-8")
        command = [program, str(problem), "-AMPL", *words]
        log, status = _call(command, problem.parent, deadline, environment)
        if not problem.with_suffix(".sol").exists():
            return ProgramRun(log, None, f"It ended with the status {status} and no .sol file.")
        try:
            answer = read_sol(problem.with_suffix(".sol"))
        except InputError as error:
            return ProgramRun(log, None, str(error).replace(name + os.sep, ""))
    if answer.variables != len(written.variables):
        sizes = f"{answer.variables} variables, and the model {len(written.variables)}"
        return ProgramRun(log, None, f"Its .sol file has {sizes}.")
    for variable, value in zip(written.variables, answer.values.tolist(), strict=False):
        variable.set_value(value, skip_validation=True)
    if len(answer.duals) == len(written.constraints):
        model.dual.update(zip(written.constraints, answer.duals.tolist(), strict=True))
    return ProgramRun(log, answer)


def _call(
    command: list[str], folder: Path, deadline: float, environment: dict[str, str]
) -> tuple[str, int]:
    """What the command prints until the deadline, and its exit status.

    It stays in this process's group, so that Ctrl-C and the end of a batch reach it too.
    """
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=os.environ | environment,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(deadline - time.monotonic() if math.isfinite(deadline) else None)
        finally:
            _stop(process)
        log.seek(0)
        return log.read().decode(errors="replace"), process.wait()


def _stop(process: subprocess.Popen[bytes]) -> None:
    """End the process if it still runs, and those that it started, as it may be only a script."""
    if process.poll() is not None:
        return
    if sys.platform != "win32":
        started = list(_descendants(process.pid))
        _send(signal.SIGINT, [process.pid, *started])
        with contextlib.suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
            process.wait(GRACE_SECONDS)
        _send(signal.SIGKILL, started)
    process.kill()


def _send(number: int, processes: list[int]) -> None:
    for process in processes:
        with contextlib.suppress(OSError):  # it has ended
            os.kill(process, number)


def _descendants(parent: int) -> Iterator[int]:
    """The processes under this one. Only Linux lists them in this way; elsewhere there are none."""
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            _state, its_parent, *_ = stat.read_bytes().rpartition(b")")[2].split()
            if int(its_parent) == parent:
                yield int(stat.parent.name)
                yield from _descendants(int(stat.parent.name))
