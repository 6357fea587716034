"""The decorator `checked`, which refuses an argument whose type contradicts its annotation.

Each annotation becomes a `_Kind`: a test of values, and the words that describe it to a user.
Annotations are read generously. A NumPy scalar is a number, any iterable is a list, and whatever
NumPy can turn into numbers is an array. Shapes and ranges are left to the code that uses the value.
"""

from __future__ import annotations

import builtins
import datetime
import functools
import inspect
import reprlib
import sys
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import InitVar, dataclass, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ddopt.errors import DATE_REMEDY, InputError

# The classes that users know by other words than their names.
_CLASS_WORDS = {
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

PYOMO_REMEDY = (
    "ddopt would read it once, and miss any change. Give a number, call ddopt.build, and then set"
    " or free the model's own rate, inflow, head, data_e or data_s."
)

# NumPy would turn these into numbers of microseconds, or of whatever unit they are stored in.
_DATES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)

_Public = TypeVar("_Public", bound=Callable[..., Any])


def checked(public: _Public) -> _Public:
    """Check the arguments of a function, or of a class's constructor and its public methods.

    Where a list is wanted, a generator or a single ddopt object is handed on as one. So is a list
    of (name, value) pairs where a dictionary is, and 2.0 where a whole number is. Every other
    argument is handed on as it is.
    """
    if not inspect.isclass(public):
        return _with_checks(public, public.__name__)  # type: ignore[return-value]
    for name, member in list(vars(public).items()):
        if name == "__init__":
            setattr(public, name, _with_checks(member, public.__name__))
        elif name.startswith("_"):
            continue
        elif isinstance(member, classmethod):
            setattr(public, name, classmethod(_with_checks(member.__func__, name)))
        elif inspect.isfunction(member):
            setattr(public, name, _with_checks(member, name))
    return public


def _with_checks(function: Callable[..., Any], title: str) -> Callable[..., Any]:
    """Wrap one function. `title` is its name in error messages."""

    @functools.cache  # and not before the first call, so that importing costs nothing
    def declared() -> tuple[inspect.Signature, dict[str, _Kind]]:
        signature = inspect.signature(function)
        return signature, {
            name: _kind_of(_evaluate(parameter.annotation, function.__module__))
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


def _accepted(what: str, value: Any, kind: _Kind) -> Any:
    """The value to pass on, converted as `checked` describes. A wrong one raises an error."""
    if isinstance(value, Iterator) and kind.allows([]):
        value = list(value)
    if kind.allows(value):
        if isinstance(value, float | np.floating) and kind.allows(2) and not kind.allows(2.5):
            return int(value)
        return value
    if holds_pyomo_symbol(value):
        raise InputError(f"{what} holds a Pyomo variable or parameter. {PYOMO_REMEDY}")
    if is_dataclass(value) and kind.allows([value]):
        return [value]
    if _are_named_pairs(value) and kind.allows(dict(value)):
        return dict(value)
    if kind.entry and isinstance(value, dict) and kind.allows({}):
        for key, held in value.items():  # to name the wrong entry in the error
            _accepted(f"{what}.{key}", held, kind.entry)
    if _holds_dates(value):
        raise InputError(f"{what} is given as dates or durations. {DATE_REMEDY}")
    raise InputError(f"{what} is {_describe(value)}. Give {kind.words}.")


def _are_named_pairs(value: Any) -> bool:
    pairs = list(value.items()) if hasattr(type(value), "items") else value  # a pandas Series
    return isinstance(pairs, list | tuple) and all(
        isinstance(pair, list | tuple) and len(pair) == 2 and isinstance(pair[0], str)
        for pair in pairs
    )


def _describe(value: Any) -> str:
    if inspect.isclass(value):
        return f"the class {value.__name__} itself"
    if isinstance(value, str | int | float | list | tuple | dict | None):
        return reprlib.repr(value)
    return f"of the type {type(value).__name__}"


class _Unimported:
    """Stands for a class that its module imports only for the type checker."""


class _Namespace(dict[str, Any]):
    """A module's names, in which any that is missing becomes an `_Unimported` class."""

    def __missing__(self, name: str) -> Any:
        return vars(builtins).get(name) or type(name, (_Unimported,), {})


def _evaluate(annotation: str, module: str) -> Any:
    """The type that an annotation names. Its text is from ddopt's source, never from a user."""
    return eval(annotation, {}, _Namespace(vars(sys.modules[module])))


@dataclass(frozen=True)
class _Kind:
    """What an annotation allows: in `words` for a message, and as the test `allows`."""

    words: str
    allows: Callable[[Any], bool]
    entry: _Kind | None = None  # the kind of the entries, for a list or a dictionary


def _kind_of(hint: Any) -> _Kind:
    """What a type hint allows. Pyomo's symbols could pass for functions, numbers or lists."""
    kind = _translated(hint)
    if hint is Any:
        return kind
    return replace(kind, allows=lambda value: not _is_pyomo_symbol(value) and kind.allows(value))


def _translated(hint: Any) -> _Kind:
    """Translate a type hint, recursing into unions, lists and dictionaries."""
    origin, parts = typing.get_origin(hint) or hint, typing.get_args(hint)
    if hint is Any:
        return _Kind("any value", lambda value: True)
    if isinstance(hint, InitVar):
        return _kind_of(hint.type)
    if origin in (types.UnionType, typing.Union):
        return _any_of([_kind_of(part) for part in parts])
    if origin in (Mapping, dict):
        return _dictionary_of(_kind_of(parts[1]))
    if origin in (Sequence, Iterable, list, tuple):
        return _list_of(_kind_of(parts[0]))
    if origin in _NUMERIC:
        return _NUMERIC[origin]
    if hasattr(origin, "__value__"):  # an alias, as newer NumPy's NDArray is
        return _kind_of(origin.__value__)
    name = origin.__name__
    words = _CLASS_WORDS.get(name, f"a ddopt.{name}")
    if issubclass(origin, _Unimported):
        return _Kind(words, lambda value: name in [base.__name__ for base in type(value).__mro__])
    if typing.Protocol in origin.__bases__:
        members = [member for member in vars(origin) if not member.startswith("_")]
        return _Kind(words, lambda value: all(hasattr(value, member) for member in members))
    return _Kind(words, lambda value: isinstance(value, origin))


def _any_of(kinds: list[_Kind]) -> _Kind:
    *first, last = dict.fromkeys(kind.words for kind in kinds)
    # An array is judged at once, and a list entry by entry.
    quickest_first = sorted(kinds, key=lambda kind: kind.entry is not None)
    conjunction = ", or " if len(first) > 1 else " or "
    return _Kind(
        ", ".join(first) + conjunction + last if first else last,
        lambda value: any(kind.allows(value) for kind in quickest_first),
        quickest_first[-1].entry,
    )


def _dictionary_of(entry: _Kind) -> _Kind:
    def allows(value: Any) -> bool:
        return isinstance(value, Mapping) and all(map(entry.allows, value.values()))

    return _Kind(f"a dictionary (for each name {entry.words})", allows, entry)


def _list_of(entry: _Kind) -> _Kind:
    def allows(value: Any) -> bool:
        if isinstance(value, Iterator):  # to look at it would use it up
            return True
        listed = np.iterable(value) and not isinstance(value, str | bytes | Mapping)
        return listed and all(map(entry.allows, value))

    return _Kind(f"a list (each entry {entry.words})", allows, entry)


def _is_number(value: Any) -> bool:
    if isinstance(value, (str, *_DATES)) or not hasattr(type(value), "__float__"):
        return False
    return not np.ndim(value) and not (isinstance(value, np.ndarray) and _holds_dates(value))


def _is_array(value: Any) -> bool:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return value.ndim > 0
    try:
        return np.asarray(value, dtype=float).ndim > 0 and not _holds_dates(value)
    except (TypeError, ValueError, OverflowError):
        return False


def _is_pyomo_symbol(value: Any) -> bool:
    """Whether it is a variable, a mutable parameter or an expression in them, indexed or not."""
    if hasattr(type(value), "is_potentially_variable"):
        return not value.is_constant()
    if hasattr(type(value), "is_component_type") and value.is_indexed():
        return any(map(_is_pyomo_symbol, value.values()))
    return False


def holds_pyomo_symbol(value: Any) -> bool:
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        value = value.tolist()
    if isinstance(value, list | tuple):
        return any(map(holds_pyomo_symbol, value))
    return _is_pyomo_symbol(value)


def _holds_dates(value: Any) -> bool:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return False
    if array.dtype.kind == "O":
        return any(isinstance(entry, _DATES) for entry in array.flat)
    return array.dtype.kind in "mM"


_NUMERIC = {
    bool: _Kind("True or False", lambda value: _is_number(value) and value in (0, 1)),
    int: _Kind("a whole number", lambda value: _is_number(value) and value % 1 == 0),
    float: _Kind("a number", _is_number),
    np.ndarray: _Kind("an array of numbers", _is_array),
}
