"""The two exceptions that ddopt raises on purpose."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ddopt.result import Result


class InputError(ValueError):
    """The input cannot be used. The message names the place, the cause and the remedy."""


class NotSolvedError(RuntimeError):
    """No point passed ddopt's checks. `result` holds the best one reached, marked as such."""

    def __init__(self, result: Result) -> None:
        super().__init__(f"{result.status}: {result.message}")
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.result,)


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for a misspelt name: the nearest known one, and the choice."""
    names = sorted(known)
    if not names:
        return "None is defined."
    close = difflib.get_close_matches(name, names, n=1)
    choice = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return (f"Did you mean '{close[0]}'? " if close else "") + f"Choose from: {choice}."


# A result's notes say what was assumed. Those that begin like this put the answer in doubt.
WARNING = "Warning: "
