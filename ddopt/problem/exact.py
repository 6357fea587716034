"""A known solution, against which results are measured."""

from __future__ import annotations

from dataclasses import dataclass

from ddopt.checked import checked
from ddopt.errors import InputError
from ddopt.problem.coefficient import Scalar, Vector


@checked
@dataclass(frozen=True, eq=False)
class Exact:
    """The true u, e and s, or some of them. They give each result's `error`, and change no more."""

    head: Scalar | None = None
    gradient: Vector | None = None
    flux: Vector | None = None

    def __post_init__(self) -> None:
        if self.head is None and self.gradient is None and self.flux is None:
            raise InputError("exact: is empty. Give any of head, gradient and flux.")
