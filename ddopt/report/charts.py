"""Curves and scatter plots."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from ddopt.arrays import Floats, dot, times
from ddopt.report.ticks import label_logarithmic, literal
from ddopt.studies.bench import Score

# Okabe and Ito's colours, told apart with any colour blindness. Markers and dashes differ too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P")
_DASHES = ("-", "--")

_MAX_DOTS = 5000
MAX_LEGEND = 12


def phase_plane(
    ax: Axes, e: Floats, s: Floats, tolerance: float = 0.0, metric: Floats | None = None
) -> None:
    """The gradient's size against the flux along it, whose product is e·s.

    A `metric` that varies or has directions measures the size. Many pairs are thinned evenly, and
    the violations apart from the others.
    """
    labels = ["gradient |e|", "flux along e, e·s / |e|"]
    x = np.sqrt(dot(e, e))
    if metric is not None and not np.allclose(metric / metric[0, 0, 0], np.eye(e.shape[1])):
        x = np.sqrt(dot(times(metric, e), e))
        labels = ["gradient √(Ke·e)", "flux along e, e·s / √(Ke·e)"]
    y = dot(e, s) / np.where(x > 0, x, 1)
    breaks = x * y > tolerance
    for chosen, colour, marker in ((~breaks, COLOURS[0], "."), (breaks, COLOURS[1], "x")):
        some = np.random.default_rng(0).permutation(np.flatnonzero(chosen))[:_MAX_DOTS]
        ax.plot(x[some], y[some], marker, color=colour, ms=3, mew=0.6, alpha=0.6)
    span = (max(y.max(), 0) - min(y.min(), 0)) or 1.0
    low, high = min(y.min(), 0) - 0.04 * span, max(y.max(), 0) + 0.14 * span
    ax.axhspan(0, high, color=COLOURS[1], alpha=0.1, lw=0)
    ax.axhline(0, color=COLOURS[1], lw=0.8)
    ax.text(0.98, 0.97, "forbidden: e·s > 0", transform=ax.transAxes, ha="right", va="top")
    ax.set(xlabel=labels[0], ylabel=labels[1], ylim=(low, high), xlim=(0, None))
    ax.ticklabel_format(scilimits=(-2, 4))
    ax.locator_params(nbins=5)


def performance_profile(ax: Axes, scores: Sequence[Score], among: Sequence[Score]) -> None:
    """Dolan and Moré's: the share of instances solved within a factor of the best time.

    `among` are all the benchmark's scores, which decide the axis.
    """
    finite = [ratio for score in among for ratio in score.ratios if np.isfinite(ratio)]
    end = 1.5 * max([2.0, *finite])
    for i, score in enumerate(scores):
        steps = np.sort(score.ratios[np.isfinite(score.ratios)])
        shares = np.arange(len(steps) + 1) / score.runs
        ax.step(
            [1, *steps, end], [*shares, shares[-1]], where="post",
            label=literal(score.configuration),
            color=COLOURS[i // 2 % len(COLOURS)], ls=_DASHES[i % 2],
        )  # fmt: skip
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(1, end), ylim=(0, 1.03))
    ax.set(xlabel="time over that of the fastest success", ylabel="share of instances")
    below = ax.transAxes + ScaledTranslation(
        0, -3.2 * ax.xaxis.label.get_fontproperties().get_size() / 72, ax.figure.dpi_scale_trans
    )
    ax.legend(loc="upper center", bbox_to_anchor=(0.45, 0), bbox_transform=below, frameon=False)


def curves(
    ax: Axes,
    series: Mapping[str, Sequence[tuple[float | str, float]]],
    across: str,
    label: str,
    *,
    logarithmic: bool = False,
) -> None:
    """Lines through (x, y) pairs. An axis is `logarithmic` also if its values span decades."""
    xs, ys = ([pair[i] for pairs in series.values() for pair in pairs] for i in (0, 1))
    numeric = not any(isinstance(x, str) for x in xs)
    styles = zip(itertools.cycle(COLOURS), itertools.cycle(MARKERS))
    for (name, pairs), (colour, marker) in zip(series.items(), styles, strict=False):
        shown = sorted(pairs) if numeric else [(literal(str(x)), y) for x, y in pairs]
        if shown:
            ax.plot(*zip(*shown, strict=True), marker=marker, color=colour, label=literal(name))
    for values, name, axis in (
        (xs if numeric else [], "xscale", ax.xaxis),
        (ys, "yscale", ax.yaxis),
    ):
        sizes = np.array(values, dtype=float)
        if sizes.size and sizes.min() > 0 and (logarithmic or sizes.max() >= 16 * sizes.min()):
            ax.set(**{name: "log"})
            label_logarithmic(axis)
    ax.set(xlabel=literal(across), ylabel=literal(label))
    if numeric and ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=5)
    if ax.get_yscale() == "linear":
        ax.locator_params(axis="y", nbins=5)
    if not numeric and len(set(xs)) * max(len(str(x)) for x in xs) > 36:  # letters across a plot
        ax.tick_params(axis="x", labelrotation=30)
        for text in ax.get_xticklabels():
            text.set(ha="right", rotation_mode="anchor")
    if any(series) and len(series) <= MAX_LEGEND:
        ax.legend(ncols=1 + (len(series) > 6 and max(map(len, series)) < 16))
