"""The paper's rules (sections 4.2 and 8.2) that tie mesh and penalty to the data's error."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ddopt.checked import checked
from ddopt.errors import InputError


@dataclass(frozen=True)
class Balance:
    """The coarsest mesh size, as a share of the domain's length, and the weight R."""

    mesh_size: float
    penalty: float


@checked
def balance(data_error: float, *, degree: int = 0, leakage_order: float | None = None) -> Balance:
    """Choose h and R so that neither error exceeds that of the data: R = 1/a and h^(k+1) = a.

    data_error     a: the paper's |Ω|^½(ρ + t), divided by the norm of the solution
    degree         k, so that the elements' error is of order k + 1
    leakage_order  r, if admissible states are only recovered up to ∫(e·s)₊ ~ h^r; then also
                   h^r ≤ a². None suits a discretization that keeps the law exactly, as k = 0 does.

    The rules give orders of magnitude: the paper leaves their constants open, and here they are 1.
    """
    if not 0 < data_error < math.inf:
        raise InputError(f"data_error is {data_error!r}. Give a positive, relative error.")
    if degree < 0 or (leakage_order is not None and not leakage_order > 0):
        raise InputError("Give a degree of 0 or more, and a positive leakage_order or none.")
    size = data_error ** (1 / (degree + 1))
    if leakage_order is not None:
        size = min(size, data_error ** (2 / leakage_order))
    return Balance(size, 1 / data_error)
