"""The entry point: parse the flags, run the command, and turn its end into an exit status."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence

from ddopt.cli.parser import make_parser
from ddopt.errors import InputError
from ddopt.studies.startup import prepare_process

SOLVED, NOT_SOLVED, BAD_INPUT = 0, 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    """Without `argv` this is the `ddopt` program itself, and may tune its process for speed."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy code page lacks ∫ and λ
    parser = make_parser()
    arguments, unknown = parser.parse_known_args(argv)
    if unknown:
        parser.prog += f" {arguments.command}"  # the command's help lists its flags
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    try:
        if argv is None:
            prepare_process()
        from ddopt.cli.commands import COMMANDS  # --help need not wait for it

        return SOLVED if COMMANDS[arguments.command](arguments) else NOT_SOLVED
    except InputError as error:
        print(f"ddopt: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except BrokenPipeError:  # as under `| head`; results are saved before they are printed
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        print("ddopt: interrupted.", file=sys.stderr)
    except MemoryError as error:
        detail = f" {error}." if str(error) else ""
        print(f"ddopt: out of memory.{detail} Use a coarser mesh.", file=sys.stderr)
    except OSError as error:
        print(f"ddopt: error: {error}", file=sys.stderr)
    return NOT_SOLVED
