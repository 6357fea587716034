"""One table of the case file, whose values are checked as they are read.

Every error names its key in full, as in `mesh.rectangle.cells`. A method's `default` is used if the
key is absent; without one, the key is required.
"""

from __future__ import annotations

import contextlib
import datetime
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ddopt.errors import DATE_REMEDY, InputError, suggest
from ddopt.problem.expression import Expression, Parameters, parse

# An expression such as 0.3 / 0.1 misses a whole number by rounding only.
_WHOLE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Section:
    """A TOML table, with what is needed to interpret it.

    entries     its keys and raw values
    place       its dotted name, or "" for the whole file
    parameters  the case's [parameters], which expressions may use
    folder      where relative paths start
    notes       collects what the readers had to assume. All sections of a file share this list
    timed       whether expressions may use the time t
    holds_times whether its numbers are times, so that 2024-12-31 is a date and not a sum
    """

    entries: Mapping[str, Any]
    place: str
    parameters: Parameters
    folder: Path
    notes: list[str]
    timed: bool = False
    holds_times: bool = False

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def name(self, key: str) -> str:
        """The key's full dotted name."""
        return ".".join(filter(None, (self.place, key)))

    def error(self, key: str, message: str) -> InputError:
        return InputError(f"{self.name(key)}: {message}")

    @contextlib.contextmanager
    def blaming(self, key: str) -> Iterator[None]:
        """Put the key's name before any error from the block."""
        try:
            yield
        except InputError as error:
            raise self.error(key, str(error).removeprefix(f"{key}: ")) from None

    def allow(self, *keys: str) -> Section:
        """Refuse any key but these. Returns the section, so that calls can be chained."""
        for key in self.entries:
            if key not in keys:
                raise self.error(key, f"unknown key. {suggest(key, keys)}")
        return self

    def one_of(self, *keys: str) -> str:
        """The one of these keys that is given. None, or several, is an error."""
        given = [key for key in keys if key in self]
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise self.error("", f"give exactly one of {', '.join(keys)}; it has {found}.")
        return given[0]

    def get(self, key: str, kind: Any, form: str, default: Any = ...) -> Any:
        """The raw value, if it is of the Python type `kind`, which `form` puts in words."""
        if key not in self:
            if default is ...:
                raise self.error(key, f"is missing. Give {form}.")
            return default
        value = self.entries[key]
        if isinstance(value, datetime.date | datetime.time) and isinstance(0.0, kind):
            raise self.error(key, f"{value} is a date or a time of day. {DATE_REMEDY}")
        if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
            raise self.error(key, f"is {repr(value)[:60]}. Give {form}.")
        return value

    def section(self, key: str, default: Any = ...) -> Section:
        form = "a table of keys, as in [name] or { key = value }"
        entries = self.get(key, dict, form, default=default)
        return replace(self, entries=entries, place=self.name(key))

    def items(self, key: str, form: str, default: Any = ...) -> Section:
        """A list, as a section with the keys 1, 2, ..."""
        given = self.get(key, list, form, default=default)
        entries = {str(i): value for i, value in enumerate(given, start=1)}
        return replace(self, entries=entries, place=self.name(key))

    def choice(self, key: str, options: tuple[str, ...], default: Any = ...) -> Any:
        """One of the `options`, which the user may write in any case."""
        value = self.get(key, str, f"one of {', '.join(map(repr, options))}", default=default)
        if key not in self:
            return value
        plain = unicodedata.normalize("NFKC", value).strip().casefold()
        if plain not in options:
            raise self.error(key, f"is '{value}'. {suggest(value, options)}")
        return plain

    def path(self, key: str) -> Path:
        text: str = self.get(key, str, "a file's path, in quotes")
        return self.folder / text.replace("\\", "/")

    def scalar(self, key: str, default: Any = ...) -> float | Expression:
        """A number, or an expression that may vary in space."""
        form = "a number, or an expression in quotes"
        value = self.get(key, int | float | str, form, default=default)
        with self.blaming(key):
            if isinstance(value, str):
                expression = parse(
                    value, self.parameters, timed=self.timed, is_time=self.holds_times
                )
                if not expression.is_constant:
                    return expression
                value = float(expression())
            if not abs(value) < 1e308:  # also true of NaN, and of an integer too large for a float
                raise InputError(f"is {value}. Give a finite number.")
        return float(value)

    def number(self, key: str, default: Any = ...) -> float:
        """A number, or an expression that is constant."""
        value = self.scalar(key, default)
        if isinstance(value, Expression):
            where = "time" if value.depends_on_time else "space"
            raise self.error(key, f"'{value.text}' varies in {where}. Give a constant.")
        return value

    def count(self, key: str, default: Any = ...) -> int:
        """A whole number, or an expression that gives one up to rounding."""
        value = self.number(key, default)
        if abs(value - round(value)) > _WHOLE_TOLERANCE:
            raise self.error(key, f"is {value:g}. Give a whole number.")
        return round(value)

    def numbers(self, key: str) -> list[float]:
        values = self.items(key, "a list of numbers")
        return [values.number(i) for i in values.entries]

    def vector(self, key: str) -> list[float | Expression]:
        """A number or an expression for each axis."""
        components = self.items(key, "a list with an entry for each axis")
        return [components.scalar(i) for i in components.entries]

    def without(self, *keys: str) -> Section:
        return replace(self, entries={k: v for k, v in self.entries.items() if k not in keys})
