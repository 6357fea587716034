"""What a comparison, a sweep and a benchmark have in common: a report of named figures."""

from __future__ import annotations

import abc
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ddopt.errors import InputError
from ddopt.report.content import Plot, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Study(abc.ABC):
    def figures(self) -> dict[str, str]:
        """The name of each figure of the report, with its caption."""
        return {name: plot.caption for name, plot in self._plots.items()}

    def plot(self, name: str, ax: Axes | None = None) -> Axes:
        """Draw the report's figure of this name, on your axes or on new ones."""
        from ddopt.report.drawing import on_axes  # Matplotlib is slow to import

        return on_axes(self._plots, name, ax)

    @abc.abstractmethod
    def _report(self) -> Report: ...

    @functools.cached_property
    def _plots(self) -> dict[str, Plot]:
        return self._report().plots

    def __getstate__(self) -> dict[str, Any]:
        """The figures hold functions, which cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_plots"}


def as_dictionary(name: str, given: object) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise InputError(f"{name} is {given!r}. Give a dictionary with names as its keys.")
    return dict(given)


def as_list(name: str, given: Any, kind: Any, form: str) -> list[Any]:
    """One value of the `kind`, which `form` puts in words, or several."""
    try:
        values = [given] if isinstance(given, kind) else list(given)
    except TypeError:
        values = [given]
    for value in values:
        if not isinstance(value, kind):
            raise InputError(f"{name} holds {value!r}. Give a list of {form}.")
    return values
