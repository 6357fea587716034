"""Read the .sol file in which an AMPL solver answers, in its text or its binary form.

Both forms hold, in this order: the solver's message; the word "Options" with some integers, whose
last four count the constraints, duals, variables and values; the duals; the values; and a code for
how the solver ended. The suffixes that may follow are not read.
"""

from __future__ import annotations

import codecs
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ddopt.arrays import Floats
from ddopt.errors import InputError

_OPTIONS = "Options"

# If the second option is this, a tolerance follows the four counts. It counts as two options.
_WITH_TOLERANCE = 3

# The binary form is a series of records, each between two copies of its length in four bytes.
# By the first record, the order of the bytes.
_BYTE_ORDERS = {struct.pack(f"{order}i6si", 6, b"binary", 6): order for order in "<>"}

# By the hundreds of the solver's code. Any other is a failure.
_TERMINATIONS = {
    0: "converged",
    1: "acceptable",
    2: "infeasible",
    3: "diverging",
    4: "iteration_limit",  # or any other limit
}


@dataclass(frozen=True, eq=False)
class SolFile:
    """A solver's answer, in the order and the units of the .nl file that it was given.

    `constraints` and `variables` are the sizes of that model. `duals` and `values` are empty if the
    solver gave none, and `code` is None if it did not say how it ended.
    """

    message: str
    constraints: int
    variables: int
    duals: Floats
    values: Floats
    code: int | None

    @property
    def termination(self) -> str:
        if self.code is None:
            return "unknown"
        return _TERMINATIONS.get(self.code // 100, "solver_error")


def read_sol(path: Path) -> SolFile:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    order = next((o for start, o in _BYTE_ORDERS.items() if content.startswith(start)), None)
    try:
        return _from_binary(content, order) if order else _from_text(content)
    except InputError as error:
        raise InputError(
            f"{path}: {error}. Give the .sol file as `SOLVER model.nl -AMPL` writes it."
        ) from None


def _from_text(content: bytes) -> SolFile:
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
    lines = [line.strip() for line in text.splitlines()]
    if _OPTIONS not in lines:
        raise InputError(f"has no line '{_OPTIONS}', so it is not a solver's answer")
    start = lines.index(_OPTIONS) + 1
    entries = ((number, line) for number, line in enumerate(lines[start:], start + 1) if line)

    (count,) = _take_counts(entries, 1, "options")
    has_tolerance = _take(entries, min(count, 2), "options")[1:].tolist() == [_WITH_TOLERANCE]
    _take(entries, count - (4 if has_tolerance else 2), "options")
    constraints, duals, variables, values = _take_counts(entries, 4, "counts")
    _check_counts(constraints, duals, variables, values)
    if has_tolerance:
        _take(entries, 1, "tolerances")
    found = _take(entries, duals, "duals"), _take(entries, values, "values")

    number, line = next(entries, (0, ""))
    words = line.split()
    if not words and not text.endswith("\n"):
        raise InputError("is cut short, perhaps in the middle of its last number")
    if words and words[0] not in ("objno", "suffix"):
        raise InputError(f"line {number}: '{line[:40]}' follows the {values} values it declares")
    has_code = len(words) == 3 and words[0] == "objno" and words[2].lstrip("-").isdecimal()
    message = "\n".join(lines[: start - 1]).replace("\b", "").strip()
    return SolFile(message, constraints, variables, *found, int(words[2]) if has_code else None)


def _take(entries: Iterator[tuple[int, str]], count: int, what: str) -> Floats:
    """The next `count` numbers, from lines that come with their own numbers."""
    found = []
    for _, (number, line) in zip(range(count), entries, strict=False):
        if line.startswith("objno"):
            break
        try:
            found.append(float(line))
        except ValueError:
            raise InputError(f"line {number}: '{line[:40]}' is not a number") from None
    if len(found) < count:
        raise InputError(f"is cut short: it has {len(found)} of its {count} {what}")
    return np.array(found)


def _take_counts(entries: Iterator[tuple[int, str]], count: int, what: str) -> list[int]:
    found = _take(entries, count, what).tolist()
    if not all(number >= 0 and number.is_integer() for number in found):
        raise InputError(f"its {what} after '{_OPTIONS}' are not all whole numbers")
    return [int(number) for number in found]


def _from_binary(content: bytes, order: str) -> SolFile:
    records = _records(content, order)
    next(records)  # the word "binary"
    message = b"\n".join(iter(lambda: next(records, b""), b"")).decode(errors="replace")
    header, duals, values, ending = (next(records, b"") for _ in range(4))
    try:
        if not header.startswith(_OPTIONS.encode()):
            raise ValueError
        count, _, second = struct.unpack_from(f"{order}3i", header, len(_OPTIONS))
        count -= 2 * (second == _WITH_TOLERANCE)
        counts = struct.unpack_from(f"{order}4i", header, len(_OPTIONS) + 4 * (1 + count))
        found = [np.frombuffer(record, f"{order}f8").astype(float) for record in (duals, values)]
    except (struct.error, ValueError):
        raise InputError("is a damaged binary file") from None
    _check_counts(*counts)
    if [len(numbers) for numbers in found] != [counts[1], counts[3]]:
        raise InputError(f"is cut short: it has {len(found[1])} of its {counts[3]} values")
    code = struct.unpack(f"{order}2i", ending)[1] if len(ending) == 8 else None
    message = message.replace("\b", "").strip()
    return SolFile(message, counts[0], counts[2], duals=found[0], values=found[1], code=code)


def _records(content: bytes, order: str) -> Iterator[bytes]:
    start = 0
    while start < len(content):
        marker = content[start : start + 4]
        end = start + 4 + int.from_bytes(marker, "little" if order == "<" else "big")
        if content[end : end + 4] != marker:
            raise InputError("is a binary file that is cut short or damaged")
        yield content[start + 4 : end]
        start = end + 4


def _check_counts(constraints: int, duals: int, variables: int, values: int) -> None:
    if duals not in (0, constraints) or values not in (0, variables):
        raise InputError(
            f"declares {duals} duals for {constraints} constraints and {values} values for"
            f" {variables} variables, where each should have all or none"
        )
