"""Hand a user's options to IPOPT, which is strict about their types.

Options often come as text, and IPOPT cannot be asked for an option's type. So each value is tried
as an integer, a real number and a string, until one is accepted.
"""

from __future__ import annotations

import io
import numbers
from collections.abc import Mapping
from typing import Any, TypeAlias

from ddopt.errors import InputError

Options: TypeAlias = Mapping[str, Any]

# The option that names a file of further options.
OPTION_FILE = "option_file_name"

# For a model with a `scaling_factor` suffix. Its residuals are relative, so `tol` can be tight. By
# default IPOPT relaxes each bound by 1e-8, and its answer may violate it by as much.
SCALED_SETTINGS: dict[str, Any] = {"tol": 1e-10, "bound_relax_factor": 0.0}


def options_text(options: Options) -> str:
    """As on a solver's command line."""
    return " ".join(f"{name}={value}" for name, value in options.items())


def set_users_options(problem: Any, options: Options) -> None:
    """Set each option on a `cyipopt.Problem`, as the type that it takes, or refuse it."""
    if not options:
        return
    from pyomo.common.tee import capture_output

    refused = None
    # IPOPT prints a complaint at every wrong guess.
    with capture_output(io.StringIO(), capture_fd=True):
        for name, given in options.items():
            if not any(_accepts(problem, name, candidate) for candidate in _candidates(given)):
                refused = f"{name}={given}"
    if refused:
        raise InputError(
            f"IPOPT does not accept the option {refused}: the name is unknown, or the value is"
            " outside its range. Check both against IPOPT's list of options."
        )


def _candidates(given: Any) -> list[str | int | float]:
    """The value in each of IPOPT's types that can hold it."""
    if isinstance(given, bool):
        return ["yes" if given else "no"]
    try:
        number = float(given)
    except (TypeError, ValueError):
        return [str(given)]
    candidates: list[str | int | float] = [number]
    if number.is_integer() and abs(number) < 2**31:  # IPOPT's integers have 32 bits
        candidates.insert(0, int(number))
    if not isinstance(given, numbers.Real):
        candidates.append(str(given))
    return candidates


def _accepts(problem: Any, name: str, candidate: str | int | float) -> bool:
    try:
        problem.add_option(name, candidate)
    except TypeError:
        return False
    return True
