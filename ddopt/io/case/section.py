"""A table of the case file, whose values are checked as they are read."""

from __future__ import annotations

import contextlib
import math
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ddopt.errors import InputError, suggest
from ddopt.problem.expression import Expression, Parameters, parse


@dataclass(frozen=True)
class Section:
    """`place` is its dotted name. `notes` collects what the readers had to assume."""

    entries: Mapping[str, Any]
    place: str
    parameters: Parameters
    folder: Path
    notes: list[str]
    timed: bool = False  # whether expressions may use the time t

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def name(self, key: str) -> str:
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
        for key in self.entries:
            if key not in keys:
                raise self.error(key, f"unknown key. {suggest(key, keys)}")
        return self

    def one_of(self, *keys: str) -> str:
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
        if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
            raise self.error(key, f"is {repr(value)[:60]}. Give {form}.")
        return value

    def section(self, key: str, default: Any = ...) -> Section:
        entries = self.get(key, dict, "a table of keys, as in [name] or { key = value }", default)
        return replace(self, entries=entries, place=self.name(key))

    def items(self, key: str, form: str, default: Any = ...) -> Section:
        """A list, as a section with the keys 1, 2, ..."""
        given = self.get(key, list, form, default)
        entries = {str(i): value for i, value in enumerate(given, start=1)}
        return replace(self, entries=entries, place=self.name(key))

    def choice(self, key: str, options: tuple[str, ...], default: Any = ...) -> Any:
        value = self.get(key, str, f"one of {', '.join(map(repr, options))}", default)
        if key not in self:
            return value
        if (plain := unicodedata.normalize("NFKC", value).strip().casefold()) not in options:
            raise self.error(key, f"is '{value}'. {suggest(value, options)}")
        return plain

    def path(self, key: str) -> Path:
        text: str = self.get(key, str, "a file's path, in quotes")
        return self.folder / text.replace("\\", "/")

    def scalar(self, key: str, default: Any = ...) -> float | Expression:
        """A number, or an expression that may vary in space."""
        value = self.get(key, int | float | str, "a number, or an expression in quotes", default)
        with self.blaming(key):
            if isinstance(value, str):
                expression = parse(value, self.parameters, timed=self.timed)
                if not expression.is_constant:
                    return expression
                value = float(expression())
            if not (abs(value) < 1e308 and math.isfinite(value)):
                raise InputError(f"is {value}. Give a finite number.")
        return float(value)

    def number(self, key: str, default: Any = ...) -> float:
        value = self.scalar(key, default)
        if isinstance(value, Expression):
            where = "time" if value.is_timed else "space"
            raise self.error(key, f"'{value.text}' varies in {where}. Give a constant.")
        return value

    def count(self, key: str, default: Any = ...) -> int:
        value = self.number(key, default)
        if abs(value - round(value)) > 1e-9:
            raise self.error(key, f"is {value:g}. Give a whole number.")
        return round(value)

    def numbers(self, key: str) -> list[float]:
        values = self.items(key, "a list of numbers")
        return [values.number(i) for i in values.entries]
