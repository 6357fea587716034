"""Draw a report's figure for the page, as a file for a journal, or on a user's axes.

The colours and ticks that all figures share are here too. Images and files are drawn without
pyplot, so that a user's own figures and backend are left alone.
"""

from __future__ import annotations

import io
import itertools
import logging
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator

from ddopt.errors import InputError, suggest
from ddopt.report.content import FIGURE_WIDTH, Plot

# Okabe and Ito's colours, which can be told apart with any colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P")

# Outside these powers of ten, a linear axis shows its numbers with a common factor.
PLAIN_POWERS = (-2, 4)

_PAGE_DPI = 140
_PRINT_DPI = 600

# A file has the page's layout at this scale: 85 mm wide, a journal's column, with type of 8 pt.
_COLUMN_SCALE = 0.8

# Matplotlib's settings that shrink with the figure, in points.
_SCALED_STYLE = {
    "font.size": 10,
    "legend.fontsize": 9,
    "lines.linewidth": 1.5,
    "lines.markersize": 5.5,
    "axes.labelpad": 4,
    "xtick.major.size": 3.5,
    "xtick.major.pad": 3.5,
    "ytick.major.size": 3.5,
    "ytick.major.pad": 3.5,
}

# A report starts from Matplotlib's defaults, and leaves only these of the user's settings: the
# fonts, since the default one lacks many scripts, and the backend, which it does not use.
_USERS_SETTINGS = ("font.family", "font.serif", "font.sans-serif", "font.monospace", "backend")

_FIXED_STYLE = {
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "ddopt",  # the same figure gives the same file
    "axes.titley": 1.0,  # the layout is made here
}

_MARGIN = 0.06  # inches around a figure

# However long the labels are, they get at most these shares of the figure.
_MAX_SIDE, _MAX_BOTTOM, _MAX_TOP = 0.35, 0.6, 0.2

_MAX_LOG_TICKS = 6
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class ReportFigure(Figure):
    """A figure whose size and resolution are final, so a fine mesh can be painted as pixels."""


def for_page(plot: Plot) -> bytes:
    """The PNG image for report.html."""
    file = io.BytesIO()
    with _report_style(scale=1.0):
        canvas: Any = _drawn_figure(plot, scale=1.0, dpi=_PAGE_DPI).canvas
        canvas.print_png(file, pil_kwargs={"compress_level": 3})  # quicker, and hardly larger
    return file.getvalue()


def for_print(plot: Plot, form: str) -> bytes:
    """A file of the format `form`, as wide as a journal's column."""
    file = io.BytesIO()
    with _report_style(scale=_COLUMN_SCALE):
        figure = _drawn_figure(plot, scale=_COLUMN_SCALE, dpi=_PRINT_DPI)
        figure.savefig(file, format=form, dpi=_PRINT_DPI, metadata={"Title": plot.caption})
    return file.getvalue()


def on_axes(plots: Mapping[str, Plot], name: str, ax: Axes | None) -> Axes:
    """Draw the figure of this name, in the user's own style."""
    if not isinstance(name, str) or name not in plots:
        raise InputError(f"There is no figure {name!r}. {suggest(str(name), plots)}")
    ax = given_or_new_axes(ax)
    plots[name].draw(ax)
    return ax


def given_or_new_axes(ax: Axes | None) -> Axes:
    """The user's axes, or those of a new pyplot figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.figure(layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax is {ax!r}. Give Matplotlib's axes, as from plt.subplots()[1].")
    return ax


@contextmanager
def _report_style(scale: float) -> Iterator[None]:
    defaults = matplotlib.rcParamsDefault
    style: Any = {name: defaults[name] for name in defaults if name not in _USERS_SETTINGS}
    style |= {name: scale * size for name, size in _SCALED_STYLE.items()} | _FIXED_STYLE
    # Matplotlib complains, at every label, of a font or a letter that it lacks. That is no fault:
    # it takes another font, and the caption has the letters too.
    fonts_log = logging.getLogger("matplotlib.font_manager")
    with ExitStack() as stack:
        stack.callback(fonts_log.setLevel, fonts_log.level)
        fonts_log.setLevel(logging.ERROR)
        stack.enter_context(warnings.catch_warnings(action="ignore", category=UserWarning))
        stack.enter_context(matplotlib.rc_context(style))
        yield


def _drawn_figure(plot: Plot, *, scale: float, dpi: float) -> ReportFigure:
    figure = ReportFigure(figsize=(scale * FIGURE_WIDTH, scale * plot.height), dpi=dpi)
    FigureCanvasAgg(figure)
    usual_box = (0.75, 0.55, FIGURE_WIDTH - 0.85, plot.height - 0.7)  # until the labels are known
    left, bottom, width, height = plot.axes_box or usual_box
    ax = figure.add_axes(
        (left / FIGURE_WIDTH, bottom / plot.height, width / FIGURE_WIDTH, height / plot.height)
    )
    plot.draw(ax)
    if plot.axes_box is None:
        _fit_axes_to_labels(figure, ax)
    return figure


def _fit_axes_to_labels(figure: Figure, ax: Axes) -> None:
    """Leave the labels just the room they need. Matplotlib's layouts take five times as long."""
    inner, outer, whole = ax.bbox.frozen(), ax.get_tightbbox(), figure.bbox
    assert outer is not None
    margin = _MARGIN * figure.dpi
    left = min(inner.x0 - outer.x0 + margin, _MAX_SIDE * whole.width)
    right = min(outer.x1 - inner.x1 + margin, _MAX_SIDE * whole.width)
    bottom = min(inner.y0 - outer.y0 + margin, _MAX_BOTTOM * whole.height)
    top = min(outer.y1 - inner.y1 + margin, _MAX_TOP * whole.height)
    width, height = whole.width - left - right, whole.height - bottom - top
    ax.set_position(
        (left / whole.width, bottom / whole.height, width / whole.width, height / whole.height)
    )


def line_styles() -> Iterator[tuple[str, str]]:
    """A colour and a marker for each line of a figure, without end."""
    return zip(itertools.cycle(COLOURS), itertools.cycle(MARKERS))


def escaped(text: str) -> str:
    """Keep Matplotlib from reading a user's text as a formula, or as a label to hide."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def set_linear_ticks(ax: Axes, axis: Literal["both", "y"] = "both") -> None:
    """Few and short numbers, as a small figure needs."""
    ax.ticklabel_format(axis=axis, scilimits=PLAIN_POWERS)
    ax.locator_params(axis=axis, nbins=5)


def set_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers where they are short, and else powers of ten.

    Matplotlib's own labels, such as 2 × 10⁰, run into each other, and are slow to typeset.
    """

    def label(value: float, _: object) -> str:
        low, high = sorted(axis.get_view_interval())
        is_short = low > 3e-4 and high < 3e4
        return f"{value:g}" if is_short else _power_of_ten(value)

    axis.set_major_locator(_RoundLogLocator())
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(label))


class _RoundLogLocator(Locator):
    """Ticks at round multiples of the powers of ten, as dense as _MAX_LOG_TICKS allows."""

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        if high < 3 * low:  # so short a range might hold only one such multiple
            return list(MaxNLocator(4).tick_values(low, high))
        for factors in ((1, 2, 3, 5), (1, 2, 5), (1, 3), (1,)):
            values = [f * 10.0**p for p in powers for f in factors if low <= f * 10.0**p <= high]
            if len(values) < _MAX_LOG_TICKS:
                break
        return values[:: math.ceil(len(values) / _MAX_LOG_TICKS)]


def _power_of_ten(value: float) -> str:
    """As in 10⁻⁶ and 2×10⁻⁶."""
    factor, _, exponent = f"{value:.4e}".partition("e")
    lead = "" if float(factor) == 1 else f"{float(factor):g}×"
    return f"{lead}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
