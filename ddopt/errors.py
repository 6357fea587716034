"""How ddopt refuses an input."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

DATE_REMEDY = (
    "Give times as numbers, in the unit of the conductivity, counted from the start of the run."
)


class InputError(ValueError):
    """The input cannot be used. The message names the place, the cause and the remedy."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for a misspelt name: the nearest known one, and the choice."""
    names = sorted(known)
    if not names:
        return "None is defined."
    close = difflib.get_close_matches(name, names, n=1)
    choice = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return (f"Did you mean '{close[0]}'? " if close else "") + f"Choose from: {choice}."
