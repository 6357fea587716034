"""What a report is: sections of text, tables and named figures. Nothing is drawn until asked."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ddopt.studies.folders import distinct, plain_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WIDTH = 4.2  # inches, at type of 10 pt: legible across a phone, and three abreast on a desktop


@dataclass(frozen=True)
class Table:
    headings: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Plot:
    """A figure, which `draw` puts on any axes.

    name    of its file, and by which Python asks for it
    height  in inches, at the width WIDTH
    frame   the axes' left, bottom, width and height in inches; without it, they fit their labels
    """

    name: str
    caption: str
    draw: Callable[[Axes], object]
    height: float = 3.2
    frame: tuple[float, float, float, float] | None = None


@dataclass(frozen=True)
class Section:
    """Shown in this order. A `folded` table opens from its title."""

    title: str
    text: Sequence[str] = ()
    points: Sequence[str] = ()
    tables: Sequence[Table] = ()
    plots: Sequence[Plot] = ()
    folded: Sequence[tuple[str, Table]] = ()


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    sections: Sequence[Section]

    @property
    def plots(self) -> dict[str, Plot]:
        """Every figure, under a name of its own that suits a file."""
        plots = [plot for section in self.sections for plot in section.plots]
        return dict(zip(distinct(plain_name(plot.name) for plot in plots), plots, strict=True))


def number(value: float | None, digits: int = 3) -> str:
    return "–" if value is None else f"{value:.{digits}g}"


def percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]
