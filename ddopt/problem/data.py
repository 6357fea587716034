"""Material data sets. `conductivity` is the metric K; without it, one is estimated."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ddopt.arrays import Floats, as_floats
from ddopt.errors import InputError
from ddopt.limits import MAX_ROWS
from ddopt.problem import nodata
from ddopt.problem.coefficient import Tensor, Vector


@dataclass(frozen=True, eq=False)
class Field:
    """One pair (ẽ(x), s̃(x)) at each place."""

    gradient: Vector
    flux: Vector
    conductivity: Tensor | None = None

    def __post_init__(self) -> None:
        nodata.check_arrays("field", **vars(self))


@dataclass(frozen=True, eq=False)
class Darcy:
    """The graph s = −Ke."""

    conductivity: Tensor

    def __post_init__(self) -> None:
        nodata.check_arrays("darcy", conductivity=self.conductivity)


@dataclass(frozen=True, eq=False)
class Points:
    """A cloud of measured pairs: `gradient` and `flux` have a row (x, y[, z]) for each."""

    gradient: Floats
    flux: Floats
    conductivity: Tensor | None = None

    def __post_init__(self) -> None:
        _check_rows(self, "points", 2, "a row of components for each pair")
        nodata.check_arrays("points", gradient=self.gradient, flux=self.flux)

    @property
    def pairs(self) -> tuple[Floats, Floats]:
        """The rows as vectors (e, s)."""
        return self.gradient, self.flux


@dataclass(frozen=True, eq=False)
class Table:
    """Magnitudes (a, b) for an isotropic medium: the pairs (a n, −b n) for every direction n.

    With `interpolate`, the straight lines between neighbouring rows belong to the set too.
    """

    gradient: Floats
    flux: Floats
    conductivity: Tensor | None = None
    interpolate: bool = False

    def __post_init__(self) -> None:
        _check_rows(self, "table", 1, "one magnitude for each row")
        nodata.check_arrays("table", gradient=self.gradient, flux=self.flux, magnitudes=True)

    @property
    def pairs(self) -> tuple[Floats, Floats]:
        """The rows as vectors (e, s) of one component, along n."""
        return self.gradient[:, None], -self.flux[:, None]


DataSet: TypeAlias = Field | Darcy | Points | Table


def _check_rows(data: Points | Table, kind: str, ndim: int, form: str) -> None:
    for name in ("gradient", "flux"):
        try:
            values = as_floats(getattr(data, name))
        except (TypeError, ValueError):
            raise InputError(f"{kind}: {name} must be numbers, {form}.") from None
        if values.ndim != ndim or values.size == 0:
            raise InputError(f"{kind}: {name} has shape {values.shape}. Give {form}.")
        if len(values) > MAX_ROWS:
            raise InputError(
                f"{kind}: {len(values):,} rows are more than the limit of {MAX_ROWS:,}. Thin them."
            )
        if not np.isfinite(values).all():
            row = np.argwhere(~np.isfinite(values))[0, 0]
            raise InputError(
                f"{kind}: {name} is not finite in row {row + 1}. Correct or remove that row."
            )
        object.__setattr__(data, name, values)
    if data.gradient.shape != data.flux.shape:
        raise InputError(
            f"{kind}: gradient has shape {data.gradient.shape} and flux {data.flux.shape}."
            " Give a flux for each gradient."
        )
