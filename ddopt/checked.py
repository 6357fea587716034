"""Refuse an argument of the wrong type, as its annotation defines that."""

from __future__ import annotations

import builtins
import functools
import inspect
import reprlib
import sys
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import InitVar, dataclass, is_dataclass
from typing import Any, TypeVar

import numpy as np

from ddopt.errors import InputError

# --- What an annotation allows, and how to say that to a user.
#
# An annotation is read generously: a NumPy scalar is a number, any iterable is a list, and whatever
# NumPy can turn into numbers is an array. Shapes and ranges are left to the code that uses the
# value.

# The classes that users know by other words than their names.
_WORDS = {
    "Axes": "Matplotlib's axes, as from plt.subplots()[1]",
    "BlockData": "a Pyomo model from ddopt.build",
    "Callable": "a function",
    "DataSet": "a data set (ddopt.Field, Darcy, Points or Table)",
    "Formulation": "a formulation, such as ddopt.Hard()",
    "Iterate": "the Iterate that ddopt passes",
    "NoneType": "None",
    "PathLike": "a path",
    "Result": "a ddopt.Result",
    "Region": "the Region that ddopt passes",
    "str": "a string",
}


@dataclass(frozen=True)
class Kind:
    words: str
    allows: Callable[[Any], bool]
    entry: Kind | None = None  # of a list or a dictionary


class _Unimported:
    """Stands for a class that its module imports only for the type checker."""


class _Names(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        return vars(builtins).get(name) or type(name, (_Unimported,), {})


def evaluate(annotation: str, module: str) -> Any:
    """`annotation` is from ddopt's own source, never from a user."""
    return eval(annotation, {}, _Names(vars(sys.modules[module])))


def kind_of(hint: Any) -> Kind:
    origin, parts = typing.get_origin(hint) or hint, typing.get_args(hint)
    if hint is Any:
        return Kind("any value", lambda value: True)
    if isinstance(hint, InitVar):
        return kind_of(hint.type)
    if origin in (types.UnionType, typing.Union):
        return _any_of([kind_of(part) for part in parts])
    if origin in (Mapping, dict):
        return _dictionary_of(kind_of(parts[1]))
    if origin in (Sequence, Iterable, list, tuple):
        return _list_of(kind_of(parts[0]))
    if origin in _NUMERIC:
        return _NUMERIC[origin]
    if hasattr(origin, "__value__"):  # an alias, as newer NumPy's NDArray is
        return kind_of(origin.__value__)
    name = origin.__name__
    words = _WORDS.get(name, f"a ddopt.{name}")
    if issubclass(origin, _Unimported):
        return Kind(words, lambda value: name in [base.__name__ for base in type(value).__mro__])
    if typing.Protocol in origin.__bases__:
        members = [member for member in vars(origin) if not member.startswith("_")]
        return Kind(words, lambda value: all(hasattr(value, member) for member in members))
    return Kind(words, lambda value: isinstance(value, origin))


def _any_of(kinds: list[Kind]) -> Kind:
    *first, last = dict.fromkeys(kind.words for kind in kinds)
    # An array is judged at once, and a list entry by entry.
    quickest_first = sorted(kinds, key=lambda kind: kind.entry is not None)
    return Kind(
        f"{', '.join(first)}{',' * (len(first) > 1)} or {last}" if first else last,
        lambda value: any(kind.allows(value) for kind in quickest_first),
        quickest_first[-1].entry,
    )


def _dictionary_of(entry: Kind) -> Kind:
    def allows(value: Any) -> bool:
        return isinstance(value, Mapping) and all(map(entry.allows, value.values()))

    return Kind(f"a dictionary (for each name {entry.words})", allows, entry)


def _list_of(entry: Kind) -> Kind:
    def allows(value: Any) -> bool:
        if isinstance(value, Iterator):  # to look at it would use it up
            return True
        listed = np.iterable(value) and not isinstance(value, str | bytes | Mapping)
        return listed and all(map(entry.allows, value))

    return Kind(f"a list (each entry {entry.words})", allows, entry)


def _is_number(value: Any) -> bool:
    return hasattr(type(value), "__float__") and not isinstance(value, str) and not np.ndim(value)


def _is_array(value: Any) -> bool:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return value.ndim > 0
    try:
        return np.asarray(value, dtype=float).ndim > 0
    except (TypeError, ValueError, OverflowError):
        return False


_NUMERIC = {
    bool: Kind("True or False", lambda value: _is_number(value) and value in (0, 1)),
    int: Kind("a whole number", lambda value: _is_number(value) and value % 1 == 0),
    float: Kind("a number", _is_number),
    np.ndarray: Kind("an array of numbers", _is_array),
}


# --- Refuse an argument of the wrong type, as its annotation defines that.

Public = TypeVar("Public", bound=Callable[..., Any])


def checked(public: Public) -> Public:
    """Check the arguments of a function, or of a class's constructor and its public methods.

    Where a list is wanted, a generator or a single ddopt object is handed on as one. So is a list
    of (name, value) pairs where a dictionary is. Every other argument is handed on as it is.
    """
    if not inspect.isclass(public):
        return _guarded(public, public.__name__)  # type: ignore[return-value]
    for name, member in list(vars(public).items()):
        if name == "__init__":
            setattr(public, name, _guarded(member, public.__name__))
        elif name.startswith("_"):
            continue
        elif isinstance(member, classmethod):
            setattr(public, name, classmethod(_guarded(member.__func__, name)))
        elif inspect.isfunction(member):
            setattr(public, name, _guarded(member, name))
    return public


def _guarded(function: Callable[..., Any], title: str) -> Callable[..., Any]:
    @functools.cache  # and not before the first call, so that importing costs nothing
    def declared() -> tuple[inspect.Signature, dict[str, Kind]]:
        signature = inspect.signature(function)
        return signature, {
            name: kind_of(evaluate(parameter.annotation, function.__module__))
            for name, parameter in signature.parameters.items()
            if parameter.annotation is not parameter.empty
        }

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        signature, kinds = declared()
        try:
            bound = signature.bind_partial(*arguments, **keywords)
        except TypeError:  # Python says best which argument is unknown
            return function(*arguments, **keywords)
        for name, value in bound.arguments.items():
            if signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD:
                for key, held in value.items():
                    _accepted(f"{title}: {key}", held, kinds[name])
            elif name in kinds:
                bound.arguments[name] = _accepted(f"{title}: {name}", value, kinds[name])
        return function(*bound.args, **bound.kwargs)

    return call


def _accepted(what: str, value: Any, kind: Kind) -> Any:
    if isinstance(value, Iterator) and kind.allows([]):
        value = list(value)
    if kind.allows(value):
        return value
    if is_dataclass(value) and kind.allows([value]):
        return [value]
    if _are_named_pairs(value) and kind.allows(dict(value)):
        return dict(value)
    if kind.entry and isinstance(value, dict) and kind.allows({}):
        for key, held in value.items():
            _accepted(f"{what}.{key}", held, kind.entry)
    raise InputError(f"{what} is {_shown(value)}. Give {kind.words}.")


def _are_named_pairs(value: Any) -> bool:
    pairs = list(value.items()) if hasattr(type(value), "items") else value  # a pandas Series
    return isinstance(pairs, list | tuple) and all(
        isinstance(pair, list | tuple) and len(pair) == 2 and isinstance(pair[0], str)
        for pair in pairs
    )


def _shown(value: Any) -> str:
    if inspect.isclass(value):
        return f"the class {value.__name__} itself"
    if isinstance(value, str | int | float | list | tuple | dict | None):
        return reprlib.repr(value)
    return f"of the type {type(value).__name__}"
