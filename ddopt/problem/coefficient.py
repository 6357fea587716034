"""The forms in which a quantity that varies in space may be given."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from ddopt.arrays import Floats

# A number; an expression; a function f(x, y[, z]) of coordinate arrays; or a value for each cell.
# `Scattered` rows are such a function, for scalars, vectors and tensors alike.
Scalar: TypeAlias = float | str | Callable[..., Any] | Floats

# A Scalar for each axis; a function that returns the components; or an array with a row for each
# cell or each material point.
Vector: TypeAlias = Sequence[Scalar] | Callable[..., Any] | Floats

# A Scalar; a matrix of Scalars; a function that returns one; or a matrix for each cell.
Tensor: TypeAlias = Scalar | Sequence[Sequence[Scalar]]
