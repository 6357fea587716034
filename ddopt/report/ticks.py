"""Axes whose numbers can be read at a glance."""

from __future__ import annotations

import math

from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

# Coordinates of more digits than this are measured from a round value near them, where they can be.
_DIGITS = 4


def label_logarithmic(axis: Axis) -> None:
    """Plain numbers on a short axis, and powers of ten on a long one.

    Matplotlib's own labels, such as 2 × 10⁰, run into each other, and are slow to typeset.
    """
    low, high = sorted(axis.get_view_interval())
    steps = (1, 2, 5) if high < 30 * low else (1, 3) if high < 100 * low else (1,)
    locator = LogLocator(subs=steps, numticks=7)
    axis.set_major_locator(MaxNLocator(4) if high < 3 * low else locator)
    axis.set_minor_locator(NullLocator())
    plain = high < 1e4 and low > (1e-4 if len(steps) > 1 else 5e-3)
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}" if plain else _power(x)))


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
    factor, _, exponent = f"{value:.2e}".partition("e")
    lead = "" if float(factor) == 1 else f"{float(factor):g}×"
    return f"{lead}10{str(int(exponent)).translate(_RAISED)}"
