"""One solve of a batch, and the key by which it is recognised later."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from ddopt.formulations.base import Formulation
from ddopt.problem.problem import Problem
from ddopt.solving.settings import Settings
from ddopt.version import __version__


@dataclass(frozen=True, eq=False)
class Job:
    """`labels` lead its row. The problem is made on demand, so a batch never holds all at once."""

    labels: dict[str, Any]
    problem: Callable[[], Problem]
    formulation: Formulation
    settings: Settings

    def key(self) -> str:
        """A digest of all that decides the result, so that an edited case or file runs again."""
        digest = hashlib.sha256(__version__.encode())
        for part in _bytes((self.labels, self.problem(), self.formulation, self.settings)):
            digest.update(part)
        return digest.hexdigest()[:24]


def _bytes(value: Any) -> Iterator[bytes]:
    yield type(value).__name__.encode()
    if isinstance(value, np.ndarray):
        yield repr(value.shape).encode() + value.tobytes()
    elif is_dataclass(value):
        yield from _bytes([getattr(value, f.name) for f in fields(value) if f.name != "origin"])
    elif isinstance(value, Mapping):
        yield from _bytes(list(value.items()))
    elif isinstance(value, list | tuple):
        for entry in value:
            yield from _bytes(entry)
        yield b"]"
    else:
        yield repr(value).encode()
