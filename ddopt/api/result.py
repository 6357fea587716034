"""The result that users hold, and the exception that carries one that is not solved."""

from __future__ import annotations

import os
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from ddopt.checked import checked
from ddopt.io.results import load_record, save_result
from ddopt.result import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result(Record):
    """A checked point, in the user's units. docs/results.md describes every field."""

    @checked
    def save(self, directory: str | os.PathLike[str]) -> None:
        """Write solution.vtu, summary.json and arrays.npz. `ddopt.load_result` reads them back."""
        save_result(self, directory)

    @checked
    def plot(self, field: str = "u", ax: Axes | None = None) -> Axes:
        """Map u, e, s, power, violation, multiplier, distance or misfit. In 3D, on a slice."""
        from ddopt.report.maps import plot_result  # Matplotlib is slow to import

        return plot_result(self, field, ax)

    def _repr_html_(self) -> str:
        from ddopt.report.notebook import result_html

        return result_html(self)


@checked
class NotSolvedError(RuntimeError):
    """No point passed ddopt's checks. `result` holds the best one reached, marked as such."""

    def __init__(self, result: Result) -> None:
        super().__init__(f"{result.status}: {result.message}")
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.result,)


def deliver(record: Record, *, check: bool) -> Result:
    """The record as a `Result`. With `check`, one that is not solved is raised instead."""
    result = Result(**{field.name: getattr(record, field.name) for field in fields(record)})
    if check and result.status != "solved":
        raise NotSolvedError(result)
    return result


@checked
def load_result(directory: str | os.PathLike[str]) -> Result:
    """Read back what `Result.save` or `ddopt solve` wrote to a folder."""
    return deliver(load_record(directory), check=False)
