"""The whole question: where, under which conditions, from which data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from ddopt.checked import checked
from ddopt.errors import InputError, suggest
from ddopt.mesh.mesh import Mesh
from ddopt.notes import Note, warnings_in
from ddopt.problem import nodata
from ddopt.problem.boundary import Condition
from ddopt.problem.coefficient import Scalar, Scattered, Vector
from ddopt.problem.data import DataSet
from ddopt.problem.observed import QUANTITIES, Observed
from ddopt.problem.time import Time
from ddopt.problem.well import Well, check_place, check_well

# The degrees k, by dimension, for which a positive rule has as many points as P_k has dimensions.
DEGREES = {2: (0, 1, 2), 3: (0, 1)}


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


@checked
@dataclass(frozen=True, eq=False)
class Problem:
    """Find u, e = ∇u and s with div s + ζu = q, such that (e, s) is nearest to the data.

    data      the data set of every cell that `regions` does not cover
    boundary  name -> condition; where entries overlap the later holds; the rest has no flow
    source    q
    reaction  ζ ≥ 0
    thickness b > 0, which weighs every integral; 2πx makes a section axisymmetric
    storage   S ≥ 0: with `time`, the equation gains S ∂u/∂t
    time      the steps of a run in time, or None for the steady state
    wells     name -> well
    probes    name -> a place at which results give the head
    degree    k: e and s have degree k, and u has degree k + 1
    conservative  whether the flux is conserved in every cell, and not only around every node
    regions   the name of a region of the mesh -> its own data set
    observed  heads, gradients and fluxes that were measured at places
    exact     the true solution, if it is known; results then carry their errors
    name      a title for results and reports
    notes     what was assumed on reading the input, repeated in every result
    origin    the file it was read from, for error messages
    """

    mesh: Mesh
    data: DataSet | None = None
    boundary: Mapping[str, Condition] = field(default_factory=dict)
    _: KW_ONLY
    source: Scalar = 0.0
    reaction: Scalar = 0.0
    thickness: Scalar = 1.0
    storage: Scalar = 0.0
    time: Time | None = None
    wells: Mapping[str, Well] = field(default_factory=dict)
    probes: Mapping[str, Sequence[float]] = field(default_factory=dict)
    degree: int = 0
    conservative: bool = False
    regions: Mapping[str, DataSet] = field(default_factory=dict)
    observed: Sequence[Observed] = ()
    exact: Exact | None = None
    name: str = "problem"
    notes: tuple[str, ...] = ()
    origin: str = ""

    def __post_init__(self) -> None:
        check_degree(self.mesh, self.degree, conservative=self.conservative)
        object.__setattr__(self, "degree", int(self.degree))
        object.__setattr__(self, "conservative", bool(self.conservative))
        nodata.check_arrays("equation", **_coefficients(self))
        self._check_site()
        object.__setattr__(self, "observed", tuple(self.observed))
        for name, condition in self.boundary.items():
            if condition.where is None and name not in self.mesh.boundaries:
                raise InputError(
                    f"boundary.{name}: the mesh has no boundary of this name."
                    f" {suggest(name, self.mesh.boundaries)} Or select its facets with `where`."
                    + _warnings_of(self.mesh, name)
                )
        for name in self.regions:
            if name not in self.mesh.regions:
                raise InputError(
                    f"data.regions.{name}: the mesh has no region of this name."
                    f" {suggest(name, self.mesh.regions)}" + _warnings_of(self.mesh, name)
                )
        if self.data is None and not self.regions:
            raise InputError("data: give a data set, such as a Field, Darcy, Points or Table.")

    def _check_site(self) -> None:
        """Refuse observations, wells and probes that do not fit the problem."""
        for observed in self.observed:
            name = observed.name or "observed"
            if self.time and observed.time is None:
                raise InputError(
                    f"{name}: the problem is in time, so each observation needs its `time`."
                )
            if not self.time and observed.time is not None:
                raise InputError(
                    f"{name}: has a `time`, but the problem is steady. Give the problem a Time,"
                    " or remove `time` from the observations."
                )
        for name, well in self.wells.items():
            check_well(f"wells.{name}", well, self.mesh.dim)
        for name, place in self.probes.items():
            check_place(f"probes.{name}", place, self.mesh.dim)

    def measured(self) -> list[Any]:
        """The data sets that consist of measured rows."""
        return [d for d in (self.data, *self.regions.values()) if d and d.measured]


def about_marks(problem: Problem) -> Iterator[Note]:
    """Warn of what may be marks for no data in its arrays. Certain ones have been refused."""

    def about(what: str, named: Mapping[str, object], *, located: bool) -> list[Note]:
        arrays = {name: v.values if isinstance(v, Scattered) else v for name, v in named.items()}
        return nodata.array_warnings(what, arrays, located=located)

    regions = {f"data.regions.{name}": data for name, data in problem.regions.items()}
    for what, data in ({"data": problem.data} | regions).items():
        if data is not None:
            # A field's vectors belong to places. Measured rows do not, and may well be zero.
            yield from about(what, vars(data), located=not data.measured)
    yield from about("equation", _coefficients(problem), located=False)
    if problem.time is not None:
        yield from about("time", {"initial": problem.time.initial}, located=False)
    for observed in problem.observed:
        readings = {quantity: getattr(observed, quantity) for quantity in QUANTITIES}
        yield from about(observed.name or "observed", readings, located=True)


def _coefficients(problem: Problem) -> dict[str, Any]:
    return {name: getattr(problem, name) for name in ("source", "reaction", "thickness", "storage")}


def _warnings_of(mesh: Mesh, name: str) -> str:
    """What the reader of the mesh said of a group that is missing."""
    return "".join(f" {note}" for note in warnings_in(mesh.notes) if name in note)


def check_degree(mesh: Mesh, degree: int, *, conservative: bool) -> None:
    if conservative and degree != 0:
        raise InputError(
            f"mesh.conservative: needs degree 0, and the degree is {degree!r}. Its test functions,"
            " one for each facet, are linear, and so balance only a flux that is constant in each"
            " cell. Set the degree to 0, or conservative to false."
        )
    if degree not in DEGREES[mesh.dim]:
        raise InputError(
            f"mesh.degree: {degree!r} is not offered in {mesh.dim}D."
            f" Choose from: {', '.join(map(str, DEGREES[mesh.dim]))}."
        )
