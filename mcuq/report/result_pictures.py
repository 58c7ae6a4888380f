"""Figures of results: the intervals of an output, one result's distribution, and its convergence."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mcuq.report.curves import density, drift, intervals
from mcuq.report.origin_pictures import SHADES
from mcuq.report.origin_tables import SourceNote, measure, ranked_shares
from mcuq.report.picture import (
    BLUE,
    COLOURS,
    FAINT,
    GREEN,
    GREY,
    INK,
    ORANGE,
    SKY,
    WIDTH,
    Picture,
    bars,
    heading,
    label,
    logarithmic,
    name_axes,
    panel,
    picture,
    room,
)
from mcuq.report.wording import (
    advice,
    key_text,
    level,
    sentences,
    with_unit,
)
from mcuq.results.records import Row
from mcuq.results.rounding import row_rounding
from mcuq.results.run import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED = 40  # rows of an output that get a line and a name each
_MOST_DRAWN = 1000
_MOST_STACKED = 5  # sources with a colour each; there are so many shades of a kind
_INTERVAL_SPACING = 0.16  # between the intervals under a distribution, whose peak is 1
_COLOURS = {"symmetric": BLUE, "shortest": GREEN, "linear": ORANGE}


def _legend(axes: "Axes", columns: int) -> None:
    """In a line above the axes."""
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, fontsize=8, borderaxespad=0, columnspacing=1.2)


def _whole_ticks(axes: "Axes") -> None:
    """Values in full along x, with no offset to add in one's head, and so fewer where they are long."""
    low, high = axes.get_xlim()
    size = max(abs(low), abs(high))
    axes.ticklabel_format(axis="x", useOffset=bool(size > 1e11 * (high - low)), scilimits=(-4, 9))
    axes.locator_params(axis="x", nbins=4 if size > 1e6 or size > 1e3 * (high - low) else 6)


def output_picture(result: Result, output: str, notes: Mapping[str, SourceNote]) -> Picture | None:
    """Every row of an output with its intervals and, where the rows are few, the shares of its sources."""
    rows = [row for row in result.results if row.output == output]
    if len(rows) < 2 or not any(intervals(row) for row in rows):
        return None
    title = f"{label(output)} by {label(', '.join(rows[0].key))}, with {level(result)} intervals"
    axis = with_unit(label(output), label(rows[0].unit, 20))
    if len(rows) > _MOST_NAMED:
        step = math.ceil(len(rows) / _MOST_DRAWN)
        caption = f"One row in every {step} is drawn." if step > 1 else ""
        return picture(
            f"results-{output}", title, lambda f: _many(f, title, axis, rows, step), (2 * WIDTH, 3.2), caption
        )
    shares = [{entry.source: entry.share for entry in ranked_shares(row)} for row in rows]
    size = (2 * WIDTH if any(shares) else WIDTH, 1.2 + 0.21 * max(len(rows), 4))

    def draw(figure: "Figure") -> None:
        names = [label(key_text(row.key), 32) for row in rows]
        axes = panel(figure, room(names, 8.5) + 0.3, size[0] - WIDTH + 0.1, top=0.6, bottom=0.5)
        heading(figure, title)
        _forest(axes, rows, names)
        name_axes(axes, axis)
        if any(shares):
            beside = panel(figure, WIDTH + 0.25, 0.2, top=0.6, bottom=0.5)
            _stack(beside, shares, notes)
            beside.set(ylim=axes.get_ylim(), yticks=[])
            name_axes(
                beside, f"share of the {' or '.join(sorted({measure(row) for row in rows if ranked_shares(row)}))} (%)"
            )

    return picture(f"results-{output}", title, draw, size)


def _values(rows: Sequence[Row]) -> list[float]:
    return [np.nan if row.value is None else row.value for row in rows]


def _ends(rows: Sequence[Row], kind: str) -> np.ndarray:
    return np.array([intervals(row).get(kind, (np.nan, np.nan)) for row in rows]).T


def _forest(axes: "Axes", rows: Sequence[Row], names: Sequence[str]) -> None:
    lines = np.arange(len(rows))
    kinds = [kind for kind in ("shortest", "symmetric", "linear") if any(kind in intervals(row) for row in rows)]
    for place, kind in enumerate(kinds):
        shift = 0.22 * (place - (len(kinds) - 1) / 2)
        lows, highs = _ends(rows, kind)
        axes.hlines(lines + shift, lows, highs, _COLOURS[kind], lw=2 if shift == 0 else 1.2, label=kind)
    axes.plot(_values(rows), lines, "o", color=INK, ms=3.5, label="value")
    axes.set(ylim=(len(rows) - 0.4, -0.6), yticks=[])
    for line, name in enumerate(names):  # cheaper than ticks
        axes.text(-0.015, line, name, transform=axes.get_yaxis_transform(), ha="right", va="center", size=8.5)
    low, high = axes.get_xlim()
    if low < 0 < high:
        axes.axvline(0, color=GREY, lw=0.7, zorder=1)
    _whole_ticks(axes)
    axes.grid(axis="x")
    _legend(axes, 4)


def _stack(axes: "Axes", shares: Sequence[dict[str, float]], notes: Mapping[str, SourceNote]) -> None:
    """Negative shares stack to the left of zero."""
    from matplotlib.patches import Patch

    sources = dict.fromkeys(source for row in shares for source in row)
    ranked = sorted(sources, key=lambda source: -sum(abs(row.get(source, 0)) for row in shares))
    named = ranked[:_MOST_STACKED]
    rest = ranked[_MOST_STACKED:]
    layers = [(label(source, 14), [row.get(source, 0) for row in shares]) for source in named]
    if rest:
        layers.append(("others", [sum(row.get(source, 0) for source in rest) for row in shares]))
    kinds = [notes.get(source, SourceNote()).kind for source in named]
    colours = [SHADES[kind][kinds[:i].count(kind)] for i, kind in enumerate(kinds)]
    colours = colours if len(set(kinds)) > 1 else list(COLOURS[:_MOST_STACKED])
    right = np.zeros(len(shares))
    left = np.zeros(len(shares))
    keys = []
    for (name, layer), colour in zip(layers, [*colours[: len(named)], "#b8c2cc"], strict=False):
        lengths = 100 * np.array(layer)
        starts = np.where(lengths < 0, left, right)
        bars(axes, range(len(shares)), starts, starts + lengths, [colour])
        right = right + np.maximum(lengths, 0)
        left = left + np.minimum(lengths, 0)
        keys.append((Patch(color=colour), name))
    axes.set_xlim(left.min(), max(100, right.max()))
    axes.spines["left"].set_visible(False)
    style = {"fontsize": 8, "borderaxespad": 0, "handlelength": 1, "columnspacing": 1, "handletextpad": 0.4}
    axes.legend(*zip(*keys, strict=True), loc="lower left", bbox_to_anchor=(0, 1), ncols=6, **style)


def _many(figure: "Figure", title: str, axis: str, rows: Sequence[Row], step: int) -> None:
    axes = panel(figure, left=0.95, top=0.6, bottom=0.5)
    heading(figure, title)
    places = np.arange(1, len(rows) + 1, step)
    drawn = rows[::step]
    sampled = rows[0].monte_carlo is not None
    kind = "symmetric" if sampled else "linear"
    lows, highs = _ends(drawn, kind)
    axes.vlines(places, lows, highs, SKY, lw=min(3, 500 / len(drawn)), label=kind)
    if sampled:
        axes.plot(np.tile(places, 2), _ends(drawn, "shortest").ravel(), "_", color=GREEN, ms=3, label="shortest")
    axes.plot(places, _values(drawn), ".", color=INK, ms=4 if len(drawn) < 300 else 1.5, label="value")
    axes.set_xlim(0, len(rows) + 1)
    name_axes(axes, "row of the table", axis)
    _legend(axes, 3)


def distribution_picture(result: Result, row: Row) -> Picture | None:
    shape = density(row)
    if shape is None:
        return None
    title = f"{label(row.label, 48)}: distribution"
    write = row_rounding(row, result.digits)
    ends = intervals(row)

    def draw(figure: "Figure") -> None:
        axes = panel(figure, left=0.3, right=0.3, top=0.35, bottom=0.5)
        heading(figure, title)
        if shape.bars.size:
            edges = np.linspace(*shape.binned, shape.bars.size + 1)
            axes.stairs(shape.bars, edges, fill=True, color=SKY, alpha=0.6, label="Monte Carlo")
        if shape.curve.size:
            axes.plot(np.linspace(shape.low, shape.high, shape.curve.size), shape.curve, color=ORANGE, label="linear")
        for line, (kind, (low, high)) in enumerate(ends.items(), 1):
            axes.plot([low, high], [-_INTERVAL_SPACING * line] * 2, "|-", color=_COLOURS[kind], lw=2, mew=1.5)
            middle = np.clip(((low + high) / 2 - shape.low) / (shape.high - shape.low), 0.3, 0.7)
            text = f"{level(result)} {kind} {write.interval((low, high))}"
            axes.text(
                middle, 0.04 - _INTERVAL_SPACING * line, text, transform=axes.get_yaxis_transform(), ha="center", size=8
            )
        if row.value is not None:
            axes.plot([row.value] * 2, [0, 1.04], ":", color=INK, lw=1, label="value")
        axes.axhline(0, color=GREY, lw=0.5)
        axes.set(xlim=(shape.low, shape.high), ylim=(-_INTERVAL_SPACING * len(ends) - 0.08, 1.05), yticks=[])
        name_axes(axes, with_unit(label(row.output), label(row.unit, 20)))
        _whole_ticks(axes)
        axes.spines["left"].set_visible(False)
        right_is_fuller = shape.bars[-9:].sum() > shape.bars[:9].sum() + 1  # the bars that a legend would cover
        axes.legend(fontsize=8, loc="upper left" if right_is_fuller else "upper right")

    caption = sentences(advice(row) if row.verdict else "", "The tails run on beyond the figure." if shape.cut else "")
    return picture("distribution", title, draw, (WIDTH, 3.2), caption)


def convergence_picture(row: Row) -> Picture | None:
    history = drift(row)
    if history is None:
        return None
    trials, lines = history
    title = f"{label(row.label, 48)}: convergence"
    tolerance = row.verdict and row.verdict.tolerance

    def draw(figure: "Figure") -> None:
        axes = panel(figure, left=0.95, right=0.35, top=0.6, bottom=0.5)
        heading(figure, title)
        for name, line in lines.items():
            axes.plot(trials, line, label=name)
        if tolerance:
            axes.axhspan(-tolerance, tolerance, color=FAINT, lw=0, zorder=0, label="tolerance")
        axes.set_xlim(trials[0], trials[-1])
        name_axes(axes, "trials", with_unit("estimate − final", label(row.unit, 14)))
        axes.locator_params(axis="y", nbins=5)
        axes.yaxis.set_major_formatter("{x:.3g}")
        logarithmic(axes)
        _legend(axes, 5)

    caption = "The ends are those of the symmetric interval. The tolerance is half a unit in the last digit of u."
    return picture("convergence", title, draw, (WIDTH, 3.2), caption)
