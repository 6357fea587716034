"""Boundary conditions, for the head u, the flux s and the outward normal ν.

A condition holds on the mesh's boundary group that has its name in the problem. If it has a
`where`, it holds instead on the boundary facets at whose midpoint `where` is true.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from ddopt.checked import checked
from ddopt.problem.coefficient import Scalar


@checked
@dataclass(frozen=True, eq=False)
class Head:
    """u = value on the mesh's group of this name, or on the facets whose midpoint is `where`."""

    value: Scalar
    where: Scalar | None = None


@checked
@dataclass(frozen=True, eq=False)
class Flux:
    """s·ν = value, positive outwards, on the mesh's group of this name or `where`."""

    value: Scalar
    where: Scalar | None = None


@checked
@dataclass(frozen=True, eq=False)
class River:
    """s·ν = conductance·(u − head), on the mesh's group of this name or `where`."""

    head: Scalar
    conductance: Scalar
    where: Scalar | None = None


Condition: TypeAlias = Head | Flux | River
