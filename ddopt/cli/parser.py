"""The flags of each command, then the flags that commands share, then readers of their values."""

from __future__ import annotations

import argparse
import functools
import math
from pathlib import Path
from typing import Any, NoReturn

from ddopt.nlp.registration import NAME
from ddopt.version import __version__

_FORMULATIONS = "unconstrained, hard, penalty, smoothed or complementarity"
_SOLVERS = f"any Pyomo solver, nl:PROGRAM or ddopt_interior; default: {NAME}"


class _Parser(argparse.ArgumentParser):
    """Takes no abbreviated flags, and reports a mistake in one line."""

    def __init__(self, **keywords: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **keywords)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ddopt: error: {message}. See `{self.prog} --help`.\n")


class _OptionsFor(argparse.Action):
    """Collects SOLVER NAME=VALUE,... as {solver: {name: value}}."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        solver, text = values
        try:
            options = dict(map(_read_assignment, _read_words(text)))
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None
        earlier = getattr(namespace, self.dest)
        setattr(namespace, self.dest, {**earlier, solver: earlier.get(solver, {}) | options})


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ddopt",
        description="Solve porous-media flow from gradient-flux data, under the second law.",
        epilog="To begin: ddopt init paper demo && ddopt compare demo."
        " Exit status: 0 solved and verified, 1 not solved, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"ddopt {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, add_flags, summary in (
        ("init", _init_flags, "write a working case to start from"),
        ("solve", _solve_flags, "solve a case in one formulation"),
        ("compare", _compare_flags, "set the hard constraint beside the penalty, with a report"),
        ("sweep", _sweep_flags, "solve a case for every combination of some parameters"),
        ("bench", _bench_flags, "benchmark formulations, strategies, solvers and options"),
        ("instances", _instances_flags, "list the benchmark's instances, or write them as cases"),
        ("export", _export_flags, "write a formulation as an AMPL .nl file"),
        ("check", _check_flags, "judge a solver's .sol file for an exported model"),
    ):
        command = subparsers.add_parser(name, help=summary, description=summary.capitalize() + ".")
        add_flags(command)
    return parser


def _init_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("template", nargs="?", metavar="TEMPLATE", help="default: paper")
    parser.add_argument("directory", nargs="?", type=Path, metavar="DIR", help="default: here")
    parser.add_argument("--list", action="store_true", help="describe the templates")


def _solve_flags(parser: argparse.ArgumentParser) -> None:
    _add_case(parser)
    _add_formulation(parser)
    _add_strategy(parser)
    _add_solver(parser)
    _add_output(parser, "NAME-results")


def _compare_flags(parser: argparse.ArgumentParser) -> None:
    _add_case(parser)
    add = parser.add_argument
    add(
        "--penalty",
        type=_read_numbers,
        metavar="R1,R2,...",
        help="default: from no effect to exact",
    )
    add("--smoothing", type=float, metavar="EPS", help="add the smoothed penalty at each R")
    add("--complementarity", action="store_true", help="add the complementarity form")
    add("--no-report", action="store_true", help="do not write report.html")
    _add_solver(parser)
    _add_save_solutions(parser)
    _add_figures(parser)
    _add_output(parser, "NAME-results")


def _sweep_flags(parser: argparse.ArgumentParser) -> None:
    _add_case(parser)
    parser.add_argument(
        "--vary", action="append", required=True, type=_read_varied, metavar="NAME=V1,V2,...",
        help="a parameter of the case, degree, conservative, R, epsilon, formulation, strategy or"
        " solver; may be repeated",
    )  # fmt: skip
    _add_formulation(parser)
    _add_strategy(parser)
    _add_solver(parser)
    _add_batch(parser)
    _add_save_solutions(parser)
    _add_figures(parser)
    _add_output(parser, "sweep-results")


def _bench_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cases", nargs="*", type=Path, metavar="CASE", help="default: the built-in suite")
    _add_set(parser)
    add(
        "--suite", choices=("standard", "quick", "porous-1"), default="standard",
        help="porous-1 is the fixed set that `ddopt instances` lists; default: standard",
    )  # fmt: skip
    add("--seed", type=int, default=0, help="of the suites standard and quick; default: 0")
    add("--max-cells", type=int, metavar="N", help="leave out larger instances")
    listed = functools.partial(add, type=_read_words, metavar="A,B,...")
    listed("--formulation", default="hard,penalty,complementarity", help="default: %(default)s")
    listed("--strategy", default="auto,direct", help="default: %(default)s")
    listed("--solver", default=NAME, help=_SOLVERS)
    add("--penalty", type=_read_numbers, default="16", metavar="R1,R2,...", help="default: 16")
    add("--smoothing", type=float, default=0.02, metavar="EPS", help="default: 0.02")
    _add_option(parser)
    add(
        "--option-set", action="append", default=[], type=_read_option_set,
        metavar="LABEL:NAME=VALUE,...", help="options to compare; may be repeated",
    )  # fmt: skip
    add(
        "--options-for", action=_OptionsFor, default={}, nargs=2,
        metavar=("SOLVER", "NAME=VALUE,..."), help="options for one solver only; may be repeated",
    )  # fmt: skip
    add("--time-limit", type=float, default=60.0, metavar="SECONDS", help="a run; default: 60")
    _add_batch(parser)
    _add_figures(parser)
    _add_output(parser, "bench-results")


def _instances_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--export", type=Path, metavar="DIR", help="write a case folder for each, and instances.csv"
    )


def _export_flags(parser: argparse.ArgumentParser) -> None:
    _add_case(parser)
    _add_formulation(parser)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE.nl", help="names go beside it"
    )
    _add_file_form(parser)


def _check_flags(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Give the flags that export was given. Exit status: 0 verified, 1 not verified."
    _add_case(parser)
    parser.add_argument("file", type=Path, metavar="FILE.sol", help="in text or binary form")
    _add_formulation(parser)
    _add_file_form(parser)
    parser.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="of ddopt's own solve, for its bound"
    )
    parser.add_argument("-o", "--output", help=argparse.SUPPRESS)  # export's flag, of no use here


def _add_file_form(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--scaled", action="store_true", help="the program in its scaled variables")
    add("--plain", action="store_true", help="no suffixes and no comments, for strict readers")
    add(
        "--pairs", choices=("products", "native"), default="products",
        help="complementarity as rows a*b <= 0 (default), or as AMPL's own pairs",
    )  # fmt: skip


def _add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE", help="a case file, or its folder")
    _add_set(parser)


def _add_set(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set", action="append", default=[], type=_read_parameter, metavar="NAME=VALUE",
        help="override a parameter of the case; may be repeated",
    )  # fmt: skip
    parser.add_argument(
        "--degree", action="append", dest="set", type=_read_degree, metavar="K",
        help="override the case's degree of the gradient and the flux",
    )  # fmt: skip
    parser.add_argument(
        "--conservative", action="append_const", dest="set", const=("mesh.conservative", True),
        help="conserve the flux in every cell; for degree 0",
    )  # fmt: skip


def _add_formulation(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--formulation",
        metavar="F",
        help=f"{_FORMULATIONS}; default: hard, or what R and EPS imply",
    )
    add(
        "--penalty", type=float, metavar="R", help="the penalty's weight, or the multiplier's bound"
    )
    add("--smoothing", type=float, metavar="EPS", help="of the smoothed penalty, in units of e.s")


def _add_strategy(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--strategy", choices=("auto", "direct"), default="auto",
        help="auto (default): continuation and presolve; direct: the program as formulated, once",
    )  # fmt: skip
    parser.add_argument("--no-presolve", action="store_true", help="keep the whole mesh throughout")


def _add_solver(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--solver", default=NAME, metavar="NAME", help=_SOLVERS)
    _add_option(parser)
    add("--time-limit", type=float, metavar="SECONDS", help="then keep the best point so far")
    add("--paths", type=int, default=1, metavar="N", help="continuation paths to try, up to 6")


def _add_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--option", action="append", default=[], type=_read_assignment, metavar="NAME=VALUE",
        help="for the solver; may be repeated",
    )  # fmt: skip


def _add_batch(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs", type=int, default=1, metavar="N", help="runs at a time; default: 1"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a running Dask cluster")


def _add_save_solutions(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--save-solutions", action="store_true", help="write each one's result files to solutions/"
    )


def _add_figures(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--figures", choices=("pdf", "svg", "png"), help="write the report's figures to figures/"
    )


def _add_output(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"default: {default}")
    parser.add_argument("--verbose", action="store_true", help="log every stage as it ends")


def _read_assignment(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise argparse.ArgumentTypeError(f"'{text}' is not of the form NAME=VALUE")
    return name, value


def _read_value(text: str) -> float | str:
    """A number, or else an expression."""
    try:
        number = float(text)
    except ValueError:
        return text
    return int(number) if math.isfinite(number) and text.isdigit() else number


def _read_parameter(text: str) -> tuple[str, float | str]:
    name, value = _read_assignment(text)
    return name, _read_value(value)


def _read_degree(text: str) -> tuple[str, int]:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"'{text}' is not a degree like 0, 1 or 2")
    return "mesh.degree", int(text)


def _read_words(text: str) -> list[str]:
    """A,B,... without repeats."""
    entries = [word.strip() for word in text.split(",")]
    if not all(entries):
        raise argparse.ArgumentTypeError(f"'{text}' has an empty entry")
    return list(dict.fromkeys(entries))


def _read_numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in _read_words(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"'{text}' is not a list of numbers like 0.5,2,8"
        ) from None


def _read_varied(text: str) -> tuple[str, list[float | str]]:
    name, values = _read_assignment(text)
    return name, list(dict.fromkeys(map(_read_value, _read_words(values))))


def _read_option_set(text: str) -> tuple[str, dict[str, str]]:
    label, colon, options = text.partition(":")
    if not (label and colon):
        raise argparse.ArgumentTypeError(f"'{text}' is not of the form LABEL:NAME=VALUE,...")
    return label, dict(map(_read_assignment, _read_words(options))) if options else {}
