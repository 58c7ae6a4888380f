"""The figures of a plan."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mcuq.base.arrays import Array
from mcuq.report.picture import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    ORANGE,
    RED,
    SKY,
    Picture,
    label,
    logarithmic,
    panel,
    picture,
    room,
)
from mcuq.report.plan_sweeps import leading_source
from mcuq.report.plan_tables import titled
from mcuq.results.derived import sampled_relative_half_width
from mcuq.results.plan import Design, Sweep, SweepResult, WhatIf

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BARS = 12
_LINEAR_RANGE = 20  # half-widths that differ by more go on a logarithmic scale
_UNDEFINED = -1  # stands for a missing half-width, so that it is never the worst


def _numbers(values: Sequence[float | None]) -> Array:
    return np.array([np.nan if value is None else value for value in values], dtype=float)


def what_if_picture(row: WhatIf) -> Picture:
    gains = row.sources[:_BARS]

    def draw(figure: "Figure") -> None:
        names = [label(gain.source) for gain in gains]
        places = np.arange(len(gains))
        axes = panel(figure, left=room(names) + 0.3, top=0.65)
        axes.barh(places - 0.19, _numbers([gain.u_halved for gain in gains]), 0.38, color=SKY, label="source halved")
        axes.barh(places + 0.19, _numbers([gain.u_removed for gain in gains]), 0.38, color=BLUE, label="removed")
        axes.axvline(row.u or 0, color=INK, linewidth=1, label="now")
        if row.floor_u:
            axes.axvline(row.floor_u, color=ORANGE, linestyle="--", label="floor of the shared errors")
        axes.set_yticks(places, names)
        axes.set(ylim=(len(gains) - 0.5, -0.5), xlabel=label(titled(f"u of {row.label}", row.unit), 70))
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1.02), ncols=4, borderaxespad=0)

    title = f"The standard uncertainty of {row.label} with each source halved or removed"
    return picture(f"what-if-{row.label}", title, draw, (7, 1.3 + 0.32 * len(gains)), f"{title}.")


def _leading(series: Sequence[Mapping[str, float | None]]) -> dict[str, Array]:
    """Each name's values along a sweep, for the names that reach the largest."""
    names = dict.fromkeys(name for point in series for name in point)
    lines = {name: _numbers([point.get(name) for point in series]) for name in names}
    leaders = sorted(lines, key=lambda name: -np.nan_to_num(np.abs(lines[name])).max())[: len(COLOURS)]
    return {name: lines[name] for name in sorted(leaders)}  # by name, so that the panels agree on colours


def _line(figure: "Figure", sweep: Sweep, result: SweepResult) -> None:
    """Three panels along the one input of a sweep."""
    ((name, unit),) = sweep.units.items()
    points = result.points
    x = _numbers([point.at[name] for point in points])
    invalid = np.array([not point.linear_valid for point in points])
    relative = 100 * _numbers([point.relative_half_width for point in points])
    sampled = 100 * _numbers([sampled_relative_half_width(point) for point in points])
    top, middle, bottom = (panel(figure, 0.8, 1.9, 0.2 + 1.75 * at, 0.55 + 1.75 * (2 - at)) for at in range(3))
    top.plot(x, relative, color=BLUE, label="linear")
    top.plot(x, sampled, "o", color=INK, markersize=2.5, label="Monte Carlo")
    top.set_ylabel(f"± of {label(result.output, 16)} [%]")
    for axes, lines, factor, title in (
        (middle, _leading([point.magnification for point in points]), 1, "magnification"),
        (bottom, _leading([point.shares for point in points]), 100, "share [%]"),
    ):
        for (source, values), style in zip(lines.items(), ("-", "--", "-.", ":", "-", "--"), strict=False):
            axes.plot(x, factor * values, style, label=label(source, 20))
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.set_ylabel(title)
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    for axes in (top, middle, bottom):
        for number, at in enumerate(np.flatnonzero(invalid)):
            marked = "linear not valid" if axes is top and not number else None
            axes.axvspan(edges[at], edges[at + 1], color=RED, alpha=0.15, linewidth=0, label=marked)
        axes.set_xlim(x[0], x[-1])
        axes.grid(axis="y")
        if sweep.spacing == "log":
            logarithmic(axes, "x")
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    known = relative[np.isfinite(relative) & (relative > 0)]
    if len(known) and known.max() > _LINEAR_RANGE * known.min():
        logarithmic(top, "y")
    else:
        top.set_ylim(0, 1.08 * top.get_ylim()[1])
    bottom.set_xlabel(label(titled(name, unit)))


def _map(figure: "Figure", sweep: Sweep, result: SweepResult) -> None:
    """The first two inputs of a grid, at the worst of any others."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    names = list(sweep.units)
    points = result.points
    x, y = (np.unique([point.at[name] for point in points]) for name in names[:2])
    relative = np.nan_to_num(_numbers([point.relative_half_width for point in points]), nan=_UNDEFINED)
    cells = relative.reshape(len(x), len(y), -1)  # (x, y, points of the other inputs)
    # (x, y): the index of each cell's worst point in `points`.
    worst = cells.argmax(axis=2) + cells.shape[2] * np.arange(len(x) * len(y)).reshape(len(x), len(y))
    invalid = np.array([not point.linear_valid for point in points]).reshape(cells.shape).any(axis=2)
    leaders = [leading_source(point) for point in points]
    sources = [name for name, _ in Counter(leaders[at] for at in worst.ravel()).most_common(len(COLOURS))]
    numbers = _numbers([sources.index(name) if name in sources else None for name in leaders])
    left = panel(figure, 0.7, 4.2, 0.4, 0.9)
    right = panel(figure, 4.6, 0.2, 0.4, 0.9)
    mesh = left.pcolormesh(
        x, y, np.where(relative < 0, np.nan, 100 * relative)[worst].T, cmap="Blues", shading="nearest"
    )
    figure.colorbar(mesh, panel(figure, 3.4, 3.98, 0.4, 0.9))
    colours = ListedColormap(list(COLOURS))
    right.pcolormesh(x, y, numbers[worst].T, cmap=colours, vmin=-0.5, vmax=len(COLOURS) - 0.5, shading="nearest")
    patches = [Patch(color=colour, label=label(name, 12)) for name, colour in zip(sources, COLOURS, strict=False)]
    right.legend(handles=patches, loc="upper left", bbox_to_anchor=(0, -0.2), ncols=3, fontsize=8)
    if invalid.any():
        across, up = np.nonzero(invalid)
        left.plot(x[across], y[up], "x", color=RED, label="linear not valid")
        left.legend(loc="upper left", bbox_to_anchor=(0, -0.2))
    left.set(title=f"± of {label(result.output, 20)} [%]", ylabel=label(titled(names[1], sweep.units[names[1]])))
    right.set_title("leading source")
    for axes in (left, right):
        axes.set_xlabel(label(titled(names[0], sweep.units[names[0]])))
        if sweep.spacing == "log":
            axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
            logarithmic(axes, "x")
            logarithmic(axes, "y")


def sweep_picture(sweep: Sweep, result: SweepResult) -> Picture:
    name = f"sweep-{sweep.name}-{result.label}"
    title = f"The relative uncertainty of {result.label} over the range"
    if len(sweep.units) == 1:
        caption = f"{title}, the magnification of each input's relative error, and each source's share of the variance."
        return picture(name, title, lambda figure: _line(figure, sweep, result), (7, 5.7), caption)
    caption = f"{title}{', at the worst of the other inputs' if len(sweep.units) > 2 else ''}."
    return picture(name, title, lambda figure: _map(figure, sweep, result), (7.5, 3.7), caption)


def _present(axes: "Axes", design: Design) -> None:
    if design.present_points:
        present = np.array(design.present_points)
        y = present[:, 1] if len(design.factors) > 1 else np.zeros(len(present))
        axes.plot(present[:, 0], y, "x", color=ORANGE, clip_on=False, zorder=3, label="runs made")


def design_picture(design: Design, name: str) -> Picture:
    several = len(design.factors) > 1
    counts = Counter(point[:2] if isinstance(point, tuple) else (point,) for point in design.points)
    places = np.array(list(counts))
    runs = np.array(list(counts.values()))

    def draw(figure: "Figure") -> None:
        from matplotlib.ticker import MaxNLocator

        axes = panel(figure, top=0.45)
        if several:
            axes.plot(places[:, 0], places[:, 1], "o", color=BLUE, markersize=7, label="new runs")
            for place, count in zip(places.tolist(), runs.tolist(), strict=True):
                axes.annotate(f"×{count}" if count > 1 else "", place, (5, 4), textcoords="offset points")
            axes.set_ylabel(label(titled(design.factors[1], design.units[1])))
            axes.margins(0.08)
        else:
            axes.vlines(places[:, 0], 0, runs, color=BLUE)
            axes.plot(places[:, 0], runs, "o", color=BLUE, label="new runs")
            axes.update_datalim([(end, 0) for end in design.range[0]])
            axes.set(ylim=(0, 1.15 * runs.max()), ylabel="runs")
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        _present(axes, design)
        axes.autoscale_view(scaley=several)
        axes.set_xlabel(label(titled(design.factors[0], design.units[0])))
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1.02), ncols=2, borderaxespad=0)

    title = "Where to measure" + (", in the first two factors" if len(design.factors) > 2 else "")
    return picture(name, title, draw, (5.5, 4) if several else (7, 2.6), f"{title}.")
