"""Refuse an argument of the wrong type, as its annotation defines that."""

from __future__ import annotations

import functools
import inspect
import reprlib
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from typing import Any, TypeVar

from ddopt.annotations import Kind, evaluate, kind_of
from ddopt.errors import InputError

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
