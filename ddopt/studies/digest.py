"""A digest of a run's input that stays the same from one release to the next.

Ledgers on disk hold these digests. So a field that is added to a class counts only where it
differs from its default, and nothing else here may change.
"""

from __future__ import annotations

import contextlib
import hashlib
import inspect
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from typing import Any

import cloudpickle
import numpy as np

from ddopt.notes import Note

_SALT = b"0.1.0"

# The fields that always count, in their order: those that each class had in the first release.
_FIRST_FIELDS = {
    "Problem": "mesh data boundary source reaction degree regions name notes",
    "Mesh": "nodes cells boundaries regions parents notes",
    "Expression": "text steps",
    "Head": "value where",
    "Flux": "value where",
    "Field": "gradient flux conductivity",
    "Darcy": "conductivity",
    "Points": "gradient flux conductivity",
    "Table": "gradient flux conductivity interpolate",
    "Penalty": "R",
    "Smoothed": "R epsilon",
    "Complementarity": "R",
    "Settings": "strategy solver options time_limit presolve paths",
}


def digest(value: object, instead: Mapping[str, object]) -> str:
    """`instead` holds values that stand in for some fields, by names such as "Mesh.notes"."""
    found = hashlib.sha256(_SALT)
    for part in _bytes(value, instead):
        found.update(part)
    return found.hexdigest()[:24]


def _bytes(value: Any, instead: Mapping[str, object]) -> Iterator[bytes]:
    if isinstance(value, Note):
        value = value.text
    yield type(value).__name__.encode()
    if isinstance(value, np.ndarray):
        yield repr(value.shape).encode() + value.tobytes()
    elif is_dataclass(value) and type(value).__module__.startswith("ddopt."):
        yield from _bytes(_contents(value, instead), instead)
    elif isinstance(value, Mapping):
        yield from _bytes(list(value.items()), instead)
    elif isinstance(value, list | tuple):
        for entry in value:
            yield from _bytes(entry, instead)
        yield b"]"
    elif isinstance(value, str | int | float | None):
        yield repr(value).encode()
    elif is_dataclass(value):  # a user's own formulation, whose code decides the result too
        given = {field.name: getattr(value, field.name) for field in fields(value)}
        yield from _bytes([given, *map(_definitions, type(value).__mro__)], instead)
    else:  # such as a function, with its code and the values that it uses
        yield cloudpickle.dumps(value)
        with contextlib.suppress(OSError, TypeError):  # one of a module is pickled only by name
            yield inspect.getsource(value).encode()


def _definitions(kind: type) -> dict[str, Any]:
    """What a user's class defines. A pickle of the whole class would differ in each process."""
    if kind.__module__.partition(".")[0] in ("ddopt", "abc", "builtins"):
        return {}
    return {
        name: member.fget if isinstance(member, property) else member
        for name, member in vars(kind).items()
        if not name.startswith(("__", "_abc_"))
    }


def _contents(value: Any, instead: Mapping[str, object]) -> list[Any]:
    kind = type(value).__name__
    given = {field.name: field for field in fields(value) if field.init}
    values = {name: instead.get(f"{kind}.{name}", getattr(value, name)) for name in given}
    first = [values.pop(name) for name in _FIRST_FIELDS.get(kind, "").split()]
    added = [name for name in sorted(values) if not _is_default(given[name], values[name])]
    return [*first, *((name, values[name]) for name in added)]


def _is_default(field: Field[Any], value: Any) -> bool:
    default = field.default if field.default_factory is MISSING else field.default_factory()
    if isinstance(default, Mapping | list | tuple) and not default:
        return isinstance(value, Mapping | list | tuple) and not value
    return isinstance(value, str | int | float | None) and bool(value == default)
