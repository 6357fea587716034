"""Heads, gradients and fluxes that were measured at places on the site."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ddopt.arrays import Bools, Floats, Ints, as_floats
from ddopt.checked import checked
from ddopt.errors import InputError, suggest
from ddopt.limits import MAX_ROWS
from ddopt.problem import nodata

# Each quantity, with the letter that begins the names of its components.
QUANTITIES = {"head": "", "gradient": "e", "flux": "s"}

# No error is this large or this small in any unit, and its square would overflow.
_EXTREME = 1e100


def components_of(quantity: str, dim: int) -> list[str]:
    """Such as ["sx", "sy"] for the flux in 2D, and ["head"] for the head."""
    letter = QUANTITIES[quantity]
    return [letter + axis for axis in "xyz"[:dim]] if letter else [quantity]


@checked
@dataclass(frozen=True, eq=False, repr=False)
class Observed:
    """Readings at places. NaN, or a masked entry, was not measured.

    places          (rows, 2 or 3) coordinates
    head            a number for each place
    gradient, flux  a row of components for each place
    error           the standard deviation of a reading: a number, or one for each row; or a
                    dictionary of those by "head", "gradient", "flux" or a component such as "sx"
    time            when each was read, in a problem in time: a number, or one for each row
    radius          how far around its place a reading holds; by default, from their spacing
    name            what messages and results call these rows
    lines           each row's line in its file, by which they name it instead of its number
    """

    places: Floats
    _: KW_ONLY
    error: float | Floats | Mapping[str, float | Floats]
    head: Floats | None = None
    gradient: Floats | None = None
    flux: Floats | None = None
    radius: float | None = None
    name: str = ""
    lines: Ints | None = None
    time: float | Floats | None = None

    def __post_init__(self) -> None:
        places = _array(self.places)
        if places.shape[1:] not in ((2,), (3,)) or not 0 < len(places) <= MAX_ROWS:
            raise self._error(f"places has shape {places.shape}. Give a row (x, y[, z]) each.")
        object.__setattr__(self, "places", places)
        lost = np.flatnonzero(~np.isfinite(places).all(axis=1))
        if lost.size:
            raise self._error(f"the place in {self.where(lost[0])} is not finite. Correct it.")
        for quantity in QUANTITIES:
            given = getattr(self, quantity)
            if given is not None:
                object.__setattr__(self, quantity, self._readings(quantity, given))
        if not self.columns:
            raise self._error("nothing is measured. Give a head, a gradient or a flux.")
        if self.time is not None:
            object.__setattr__(self, "time", self._times())
        radius = self.radius
        if not (radius is None or (isinstance(radius, numbers.Real) and 0 <= radius < math.inf)):
            raise self._error(f"radius is {radius!r}. Give a length of 0 or more, or leave it out.")
        known = [*QUANTITIES, *components_of("gradient", 3), *components_of("flux", 3)]
        for key in self.error if isinstance(self.error, Mapping) else ():
            if key not in known:
                raise self._error(f"error: {key!r} is no quantity. {suggest(str(key), known)}")
        for component in self.columns:
            self.errors(component)

    def __repr__(self) -> str:
        return f"Observed({len(self.places)} rows of {', '.join(self.columns)})"

    @functools.cached_property
    def columns(self) -> dict[str, Floats]:
        """The readings by row, for each of head, ex, ..., sx, ... that has any."""
        found: dict[str, Floats] = {}
        for quantity in QUANTITIES:
            values = getattr(self, quantity)
            if values is not None:
                names = components_of(quantity, self.places.shape[1])
                found |= zip(names, values.reshape(len(values), -1).T, strict=True)
        return {name: values for name, values in found.items() if not np.isnan(values).all()}

    @functools.cached_property
    def measured(self) -> Bools:
        """By row: whether it has any reading."""
        return np.asarray(~np.isnan(list(self.columns.values())).all(axis=0))

    def errors(self, component: str) -> Floats:
        """By row, for one of `columns`."""
        given, count = self.error, len(self.places)
        if isinstance(given, Mapping):
            quantity = quantity_of(component)
            if component not in given and quantity not in given:
                raise self._error(f"error has no entry for the {quantity}. Add one.")
            given = given[component if component in given else quantity]
        errors = _array(given)
        if errors.shape not in ((), (count,)):
            raise self._error(f"error has shape {errors.shape}. Give a number, or one by row.")
        usable = (errors > 1 / _EXTREME) & (errors < _EXTREME)
        bad = np.flatnonzero(~usable & ~np.isnan(self.columns[component]))
        if bad.size:
            where = f" in {self.where(bad[0])}" if errors.ndim else ""
            value = errors[bad[0]] if errors.ndim else float(errors)
            raise self._error(
                f"the error of {component}{where} is"
                f" {'missing' if math.isnan(value) else f'{value:g}'}. Give the reading's standard"
                " deviation, above 0: for an exact one, its last digit."
            )
        return np.broadcast_to(errors, count)

    def where(self, row: int) -> str:
        """A row, for a message."""
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def _times(self) -> Floats:
        times, count = _array(self.time), len(self.places)
        if times.shape not in ((), (count,)):
            raise self._error(f"time has shape {times.shape}. Give a number, or one by row.")
        times = np.full(count, times)
        lost = np.flatnonzero(~np.isfinite(times))
        if lost.size:
            raise self._error(f"the time in {self.where(lost[0])} is not finite. Correct it.")
        return times

    def _readings(self, quantity: str, given: object) -> Floats:
        values = _array(given)
        shape = self.places.shape if QUANTITIES[quantity] else self.places.shape[:1]
        if values.shape != shape:
            raise self._error(
                f"{quantity} has shape {values.shape}. Give {shape}, with NaN where it was not"
                " measured."
            )
        if np.isinf(values).any():
            where = self.where(np.argwhere(np.isinf(values))[0, 0])
            raise self._error(f"{quantity} is infinite in {where}. Give NaN for no reading.")
        nodata.check_arrays(self.name or "observed", magnitudes=False, **{quantity: values})
        return values

    def _error(self, message: str) -> InputError:
        return InputError(f"{self.name or 'observed'}: {message}")


def _array(given: object) -> Floats:
    return nodata.vouched_like(given, as_floats(given))


def quantity_of(component: str) -> str:
    return next(quantity for quantity in QUANTITIES if component in components_of(quantity, 3))
