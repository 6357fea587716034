"""Draw a report's figures: for its page, as files for a journal, or on a user's axes."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator

from ddopt.errors import InputError, suggest
from ddopt.report.content import WIDTH, Plot

# --- Axes whose numbers can be read at a glance.

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

# Coordinates of more digits than this are measured from a round value near them, where they can be.
_DIGITS = 4

_MAX_TICKS = 6  # on a logarithmic axis


class _RoundValues(Locator):
    """On a logarithmic axis, the closest round values that are not too many."""

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        if high < 3 * low:
            return list(MaxNLocator(4).tick_values(low, high))
        for factors in ((1, 2, 3, 5), (1, 2, 5), (1, 3), (1,)):
            values = [f * 10.0**p for p in powers for f in factors if low <= f * 10.0**p <= high]
            if len(values) < _MAX_TICKS:
                break
        return values[:: math.ceil(len(values) / _MAX_TICKS)]


def label_logarithmic(axis: Axis) -> None:
    """Plain numbers where they are short, and else powers of ten.

    Matplotlib's own labels, such as 2 × 10⁰, run into each other, and are slow to typeset.
    """

    def label(value: float, _: object) -> str:
        low, high = sorted(axis.get_view_interval())
        return f"{value:g}" if low > 3e-4 and high < 3e4 else _power(value)

    axis.set_major_locator(_RoundValues())
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(label))


def label_coordinate(axis: Axis, name: str, *, count: int) -> None:
    """About `count` ticks at most. Map coordinates are shown as in "x − 512,000": 0, 500, 1000."""
    low, high = axis.get_view_interval()
    step = 10.0 ** math.floor(math.log10(high - low))
    origin = math.floor(low / step + 1e-9) * step
    far = abs(low) > high - low and abs(low) >= 10**_DIGITS * min(step, 1)
    long = max(abs(low), abs(high)) >= 10**_DIGITS and (not far or high - low >= 10**_DIGITS)
    axis.set_major_locator(MaxNLocator(count - long, steps=(1, 2, 5, 10)))
    if not far:
        axis.set_label_text(name)
        return
    decimals = max(0, -round(math.log10(step)))
    axis.set_label_text(f"{name} {'−' if origin > 0 else '+'} {abs(origin):,.{decimals}f}")
    axis.set_major_formatter(
        FuncFormatter(lambda x, _: f"{round((x - origin) / step, 4) * step + 0.0:g}")
    )


def literal(text: str) -> str:
    """Keep Matplotlib from reading a user's text as a formula, or as a label to hide."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def _power(value: float) -> str:
    factor, _, exponent = f"{value:.4e}".partition("e")
    lead = "" if float(factor) == 1 else f"{float(factor):g}×"
    return f"{lead}10{str(int(exponent)).translate(_RAISED)}"


# --- Draw a report's figures: for its page, as files for a journal, or on a user's axes.

_PAGE_DPI = 140

# A file has the page's layout at this scale: 85 mm wide, a journal's column, with type of 8 pt.
_COLUMN_SCALE, _PRINT_DPI = 0.8, 600

# The sizes that are scaled, in points.
_SIZES = {
    "font.size": 10,
    "legend.fontsize": 9,
    "lines.linewidth": 1.5,
    "lines.markersize": 5.5,
    "axes.labelpad": 4,
    **{f"{axis}tick.major.{size}": 3.5 for axis in "xy" for size in ("size", "pad")},
}

_FILES = {
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "ddopt",  # the same figure gives the same file
    "savefig.bbox": "standard",
}

_MARGIN = 0.06  # inches around a figure


class Sheet(Figure):
    """A figure whose size and resolution are final, so a fine mesh can be painted as pixels."""


def for_page(plot: Plot) -> bytes:
    """A PNG image."""
    file = io.BytesIO()
    with _style(1.0), _any_glyphs():
        canvas: Any = _sheet(plot, scale=1.0, dpi=_PAGE_DPI).canvas
        canvas.print_png(file, pil_kwargs={"compress_level": 3})  # quicker, and hardly larger
    return file.getvalue()


def for_print(plot: Plot, form: str) -> bytes:
    """A file of the format `form`, as wide as a column."""
    file = io.BytesIO()
    with _style(_COLUMN_SCALE), _any_glyphs():
        sheet = _sheet(plot, scale=_COLUMN_SCALE, dpi=_PRINT_DPI)
        sheet.savefig(file, format=form, dpi=_PRINT_DPI, metadata={"Title": plot.caption})
    return file.getvalue()


def on_axes(plots: Mapping[str, Plot], name: str, ax: Axes | None) -> Axes:
    """Draw the figure of this name, in the user's own style."""
    if not isinstance(name, str) or name not in plots:
        raise InputError(f"There is no figure {name!r}. {suggest(str(name), plots)}")
    ax = given_or_new(ax)
    plots[name].draw(ax)
    return ax


def given_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.figure(layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax is {ax!r}. Give Matplotlib's axes, as from plt.subplots()[1].")
    return ax


def _style(scale: float) -> Any:
    sizes = {name: scale * size for name, size in _SIZES.items()}
    style: Any = {**sizes, **_FILES, "axes.titley": 1.0, "figure.autolayout": False}
    return matplotlib.rc_context(style | {"figure.constrained_layout.use": False})


def _any_glyphs() -> Any:
    """A name in a script that the font lacks is no fault: the caption holds the text too."""
    return warnings.catch_warnings(action="ignore", category=UserWarning)


def _sheet(plot: Plot, *, scale: float, dpi: float) -> Sheet:
    """No pyplot, so a user's figures and backend are left alone."""
    sheet = Sheet(figsize=(scale * WIDTH, scale * plot.height), dpi=dpi)
    FigureCanvasAgg(sheet)
    left, bottom, width, height = plot.frame or (0.75, 0.55, WIDTH - 0.85, plot.height - 0.7)
    ax = sheet.add_axes((left / WIDTH, bottom / plot.height, width / WIDTH, height / plot.height))
    plot.draw(ax)
    if plot.frame is None:
        _fit(sheet, ax)
    return sheet


def _fit(sheet: Sheet, ax: Axes) -> None:
    """Leave the labels just the room they need. Matplotlib's layouts take five times as long."""
    inner, outer, whole = ax.bbox.frozen(), ax.get_tightbbox(), sheet.bbox
    assert outer is not None
    margin = _MARGIN * sheet.dpi
    # However long a label is, the axes keep a part of the figure.
    left, right = (
        min(d + margin, 0.35 * whole.width) for d in (inner.x0 - outer.x0, outer.x1 - inner.x1)
    )
    bottom = min(inner.y0 - outer.y0 + margin, 0.6 * whole.height)
    top = min(outer.y1 - inner.y1 + margin, 0.2 * whole.height)
    width, height = whole.width - left - right, whole.height - bottom - top
    ax.set_position(
        (left / whole.width, bottom / whole.height, width / whole.width, height / whole.height)
    )
