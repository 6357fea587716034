"""The [[observed]] tables: each names a file of readings at places, and gives their errors."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping

import numpy as np

from ddopt.arrays import Floats
from ddopt.errors import InputError
from ddopt.io.case.coefficients import FILE_KEYS, read_table
from ddopt.io.case.section import Section
from ddopt.io.tables.headings import Request
from ddopt.notes import warning
from ddopt.problem.expression import Expression
from ddopt.problem.observed import QUANTITIES, Observed, components_of, quantity_of

_ERROR = "a number, a column's heading in quotes, or those by quantity, as in { head = 0.005 }"

# An error's key in `error`, or "" for all quantities -> its value, or the heading of its column.
_Errors = dict[str, float | Expression | str]


def read_observed(top: Section, dim: int) -> list[Observed]:
    sets = top.items(
        "observed", "a table for each file, headed [[observed]] in double brackets", []
    )
    return [_observed(sets.section(i), dim) for i in sets.entries]


def _observed(section: Section, dim: int) -> Observed:
    """One table and its file. With [time], the file needs a column t."""
    section.allow(*FILE_KEYS, "error", "radius", "name")
    axes, names = list("xyz"[:dim]), {q: components_of(q, dim) for q in QUANTITIES}
    measurable = [name for parts in names.values() for name in parts]
    errors = _errors(section, [*QUANTITIES, *measurable])
    headings = {_column(key): error for key, error in errors.items() if isinstance(error, str)}
    wanted = [*measurable, *(headings if errors else ["error"])]
    places = [*axes, "t"] if section.timed else axes
    table = read_table(section, Request(places, sparse=wanted, columns=headings, located=True))
    found, file = table.values, section.path("file").name

    measured = [name for name in measurable if name in found]
    if not measured:
        raise section.error(
            "file",
            f"{file} has no measured column. Head one {', '.join(measurable)}, or map it:"
            ' columns = { head = "its heading" }.',
        )
    if not (errors or "error" in found):
        raise section.error(
            "error", f"is missing. Give the readings' standard deviation: {_ERROR}."
        )
    errors = errors or {"": "error"}
    section.notes.extend(_notes(section, errors, measured))

    def error(key: str) -> float | Floats:
        given = errors[key]
        if isinstance(given, Expression):
            return given(*(found[axis] for axis in axes))
        return found[_column(key)] if isinstance(given, str) else given

    def readings(quantity: str) -> Floats:
        absent = np.full(len(found["x"]), np.nan)
        return table.vouch_for(
            np.column_stack([found.get(name, absent) for name in names[quantity]])
        )

    return Observed(
        np.column_stack([found[axis] for axis in axes]),
        error=error("") if "" in errors else {key: error(key) for key in errors},
        head=table.vouch_for(found["head"]) if "head" in found else None,
        gradient=readings("gradient"),
        flux=readings("flux"),
        radius=section.number("radius") if "radius" in section else None,
        name=section.get("name", str, "a title in quotes", file),
        lines=table.lines,
        time=found.get("t"),
    )


def _column(key: str) -> str:
    """What `columns` and `scale` call the column of an error."""
    return f"{key}_error".lstrip("_")


def _errors(section: Section, keys: list[str]) -> _Errors:
    """The key `error`, which is one value, or a table of values by some of these `keys`."""
    given = section.get("error", int | float | str | dict, _ERROR, None)
    if given is None:
        return {}
    if not isinstance(given, dict) or "column" in given:
        return {"": _error(section, "error")}
    each = section.section("error").allow(*dict.fromkeys(keys))
    return {key: _error(each, key) for key in each.entries}


def _error(section: Section, key: str) -> float | Expression | str:
    """Text that is no expression is a heading. { column = "…" } is one in any case."""
    given = section.entries[key]
    if isinstance(given, dict):
        return str(section.section(key).allow("column").get("column", str, "a heading in quotes"))
    if isinstance(given, str):
        with contextlib.suppress(InputError):
            return section.scalar(key)
        return given
    return section.scalar(key)


def _notes(section: Section, errors: Mapping[str, object], measured: list[str]) -> list[str]:
    """On errors that may be in another unit than their readings."""
    file, scaled, notes = section.path("file").name, section.section("scale", {}), []
    quantities = list(dict.fromkeys(map(quantity_of, measured)))
    if "" in errors and len(quantities) > 1:
        notes.append(
            f"{file}: one error serves {' and '.join(quantities)}, each in its own unit. To tell"
            f" them apart, give error = {{ {', '.join(f'{q} = …' for q in quantities)} }}."
        )
    for name in measured:
        key = next((key for key in (name, quantity_of(name)) if key in errors), "")
        converted = name in scaled or quantity_of(name) in scaled
        if converted and isinstance(errors.get(key), str) and _column(key) not in scaled:
            notes.append(
                warning(
                    "errors_not_scaled",
                    f"{file}: `scale` converts the {quantity_of(name)}, but not its column of"
                    f" errors. Add {_column(key)} = … to `scale`: the same factor, or 1.",
                    subject=f"{file}: {name}",
                )
            )
    return notes
