"""Axes whose numbers can be read at a glance."""

from __future__ import annotations

import math
from collections.abc import Sequence

from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator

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
