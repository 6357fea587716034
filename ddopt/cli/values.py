"""Read the values of flags."""

from __future__ import annotations

import argparse
import math


def assignment(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise argparse.ArgumentTypeError(f"'{text}' is not of the form NAME=VALUE")
    return name, value


def _value(text: str) -> float | str:
    """A number, or else an expression."""
    try:
        number = float(text)
    except ValueError:
        return text
    return int(number) if math.isfinite(number) and text.isdigit() else number


def parameter(text: str) -> tuple[str, float | str]:
    name, value = assignment(text)
    return name, _value(value)


def words(text: str) -> list[str]:
    entries = [word.strip() for word in text.split(",")]
    if not all(entries):
        raise argparse.ArgumentTypeError(f"'{text}' has an empty entry")
    return list(dict.fromkeys(entries))


def numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in words(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"'{text}' is not a list of numbers like 0.5,2,8"
        ) from None


def series(text: str) -> tuple[str, list[float | str]]:
    name, values = assignment(text)
    return name, list(dict.fromkeys(map(_value, words(values))))


def option_set(text: str) -> tuple[str, dict[str, str]]:
    label, colon, options = text.partition(":")
    if not (label and colon):
        raise argparse.ArgumentTypeError(f"'{text}' is not of the form LABEL:NAME=VALUE,...")
    return label, dict(map(assignment, words(options))) if options else {}
