"""Wells as the user gives them, and the checks on the coordinates of wells and probes."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddopt.checked import checked
from ddopt.errors import InputError


@checked
@dataclass(frozen=True, eq=False)
class Well:
    """A total `rate`, positive into the ground, that enters at a place.

    radius  spreads the rate over the well's wall, where the head in the well is then read
    screen  (bottom, top) along the mesh's last axis; `at` then gives only the other coordinates
    """

    at: Sequence[float]
    rate: float | str | Callable[..., Any]
    radius: float | None = None
    screen: Sequence[float] | None = None


def check_well(what: str, well: Well, dim: int | None = None) -> None:
    """Refuse a malformed well. Without the mesh's `dim`, one of two or three dimensions passes."""
    dim = dim or (3 if _are_numbers(well.at, 3 if well.screen is None else 2) else 2)
    if well.screen is None:
        check_place(f"{what}.at", well.at, dim, otherwise=", or one fewer and a `screen`")
    else:
        check_place(f"{what}.at", well.at, dim - 1, otherwise=", as the screen gives the last")
        if not (_are_numbers(well.screen, 2) and well.screen[0] < well.screen[1]):
            raise InputError(
                f"{what}.screen: is {well.screen!r}. Give [bottom, top], the lower one first."
            )
    radius = well.radius
    if radius is not None and not (isinstance(radius, numbers.Real) and 0 < radius < math.inf):
        raise InputError(f"{what}.radius: is {radius!r}. Give a positive number, or leave it out.")


def check_place(what: str, place: object, count: int, *, otherwise: str = "") -> None:
    """Refuse anything but `count` finite coordinates. `otherwise` extends the message's remedy."""
    if not _are_numbers(place, count):
        names = ", ".join("xyz"[:count])
        raise InputError(f"{what}: is {place!r}. Give the coordinates [{names}]{otherwise}.")


def _are_numbers(given: Any, count: int) -> bool:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        return False
    return values.shape == (count,) and bool(np.isfinite(values).all())
