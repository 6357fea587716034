"""What a comparison, a sweep and a benchmark have in common: a report of named figures."""

from __future__ import annotations

import abc
import functools
from typing import TYPE_CHECKING, Any

from ddopt.checked import checked

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ddopt.report.content import Plot, Report


class Study(abc.ABC):
    """A subclass describes its report in `_report`, and gains `figures` and `plot`."""

    def figures(self) -> dict[str, str]:
        """The name of each figure of the report, with its caption."""
        return {name: plot.caption for name, plot in self._plots.items()}

    @checked
    def plot(self, name: str, ax: Axes | None = None) -> Axes:
        """Draw the report's figure of this name, on your axes or on new ones."""
        plots = self._plots  # first, since it imports Matplotlib in the way that a report needs
        from ddopt.report.drawing import on_axes

        return on_axes(plots, name, ax)

    @abc.abstractmethod
    def _report(self) -> Report: ...

    @functools.cached_property
    def _plots(self) -> dict[str, Plot]:
        from ddopt.report.files import load_drawing

        load_drawing()
        return self._report().plots

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached figures: they hold functions, which cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_plots"}
