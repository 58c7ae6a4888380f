"""Figures of where a result's uncertainty comes from: by method, by source and by stage."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from mcuq.base.rounding import percent, significant
from mcuq.report.origin_tables import KINDS, SourceNote, measure, ranked_shares
from mcuq.report.picture import (
    BLUE,
    FAINT,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    WIDTH,
    Picture,
    bars,
    heading,
    label,
    logarithmic,
    name_axes,
    panel,
    picture,
)
from mcuq.report.result_tables import step_rounding
from mcuq.report.wording import (
    level,
    relative,
    sentences,
    with_unit,
)
from mcuq.results.records import Row
from mcuq.results.run import Result, Waterfall

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SOURCES = 6
_MOST_STEPS = 24
_LINEAR_RANGE = 100  # lengths that differ by more go on a logarithmic scale
_MUTED = "#8fa3b5"
SHADES = {  # of the sources of each kind
    "shared": (GREEN, "#8fd9b6", "#005c43", "#c9efdc", "#4f7f2f"),
    "per_run": (BLUE, "#56b4e9", "#003f66", "#b5dff5", "#6a6fc9"),
    "scatter": (ORANGE, RED, "#f5d48a", "#8a5a00", "#f0e442"),
    "": (_MUTED, "#cc79a7", GREY, "#e6bcd3", INK),
}


def _size(lines: int) -> tuple[float, float]:
    return WIDTH, 0.9 + 0.4 * max(lines, 2)


def _ladder(
    figure: "Figure",
    title: str,
    names: Sequence[str],
    lengths: Sequence[float],
    colours: Sequence[str],
    log: bool,
    spare: float = 0.3,
) -> "Axes":
    """A bar a line, from the top down, each under its name. `spare` is the room for figures, in longest bars."""
    axes = panel(figure, left=0.15, right=0.15, top=0.35, bottom=0.5)
    heading(figure, title)
    lines = range(len(names))
    longest = max(lengths)
    if log:
        start = min(length for length in lengths if length > 0) / 3
        limits = (start, longest * (longest / start) ** spare)
    else:
        start = 0
        lowest = min(0, *lengths)
        limits = (lowest * 1.05, max(longest, 0) + spare * (max(longest, 0) - lowest) or 1)
    axes.set(xlim=limits, ylim=(len(names) - 0.6, -0.75), yticks=[])
    if log:
        logarithmic(axes)
    else:
        axes.locator_params(axis="x", nbins=6)
    axes.spines["left"].set_visible(False)
    bars(
        axes, lines, [start] * len(names), [max(length, start) if log else length for length in lengths], colours, 0.36
    )
    for line, name in zip(lines, names, strict=True):
        axes.text(0, line - 0.29, label(name, 88), transform=axes.get_yaxis_transform(), size=8.5)
    return axes


def _figure_at(axes: "Axes", line: int, x: float, text: str, bold: bool = False) -> None:
    place = (max(x, 0, axes.get_xlim()[0]), line)
    weight = "bold" if bold else "normal"
    axes.annotate(text, place, (5, -0.5), textcoords="offset points", va="center", size=8.5, weight=weight)


def _scale_note(log: bool) -> str:
    return ", logarithmic scale" if log else ""


def _is_wide(lengths: Sequence[float]) -> bool:
    return max(lengths) > _LINEAR_RANGE * min((length for length in lengths if length > 0), default=float("inf"))


def waterfall_picture(result: Result, waterfall: Waterfall) -> Picture | None:
    row = result.results[waterfall.result]
    steps = waterfall.steps[-_MOST_STEPS:]
    widths = [step.half_width or 0.0 for step in steps]
    if not any(widths):
        return None
    log = _is_wide(widths)
    title = f"{label(row.label, 36)}: the interval, choice by choice"

    writers = [step_rounding(step, result.digits) for step in steps]
    texts = [
        f"{write(step.value)} ± {write(step.half_width)}".replace("-", "−")
        for step, write in zip(steps, writers, strict=True)
    ]
    dropped = [i for i in range(1, len(steps)) if 0 < widths[i] < widths[i - 1]]
    column = min(0.09 * max(map(len, texts)) + 0.1, WIDTH / 2)  # inches
    spare = column / (WIDTH - 0.3 - column)

    def draw(figure: "Figure") -> None:
        colours = [_MUTED if step.name else BLUE for step in steps]
        axes = _ladder(figure, title, [step.title or step.name for step in steps], widths, colours, log, spare)
        bars(axes, dropped, [widths[i] for i in dropped], [widths[i - 1] for i in dropped], [FAINT], 0.36)
        for line, (step, text) in enumerate(zip(steps, texts, strict=True)):
            weight = "normal" if step.name else "bold"
            axes.text(1, line, text, transform=axes.get_yaxis_transform(), ha="right", va="center", weight=weight)
            if not log and line in dropped and widths[line - 1] - widths[line] > 0.25 * max(widths):
                removed = f"removes {significant(widths[line - 1] - widths[line])}"
                axes.text((widths[line] + widths[line - 1]) / 2, line + 0.02, removed, ha="center", va="center", size=8)
        scale = _scale_note(log)
        name_axes(axes, with_unit(f"half-width of the linear {level(result)} interval", label(row.unit, 20)) + scale)

    caption = "The pale part of a bar is the width that its step removes." if dropped else ""
    if len(steps) < len(waterfall.steps):
        caption += f" The last {len(steps)} of {len(waterfall.steps)} steps."
    return picture(f"waterfall-{row.output}", title, draw, _size(len(steps)), caption.strip())


def source_name(source: str, notes: Mapping[str, SourceNote]) -> str:
    note = notes.get(source, SourceNote())
    about = note.about if note.about != source else ""
    name = label(": ".join(filter(None, [source, about])), 72)
    return f"{name} (assumed)" if note.assumed and not name.endswith("assumed)") else name


def origin_picture(row: Row, notes: Mapping[str, SourceNote]) -> Picture | None:
    shares = ranked_shares(row)
    shown = shares[:_MOST_SOURCES]
    if not shown:
        return None
    title = f"{label(row.label, 36)}: where the uncertainty comes from"
    kinds = [notes.get(entry.source, SourceNote()).kind for entry in shown]
    mixed = len(set(kinds)) > 1
    sampled = [(line, entry.interval) for line, entry in enumerate(shown) if entry.interval]

    def draw(figure: "Figure") -> None:
        from matplotlib.patches import Patch

        colours = [SHADES[kind][0] if mixed else BLUE for kind in kinds]
        names = [source_name(entry.source, notes) for entry in shown]
        axes = _ladder(figure, title, names, [100 * entry.share for entry in shown], colours, log=False)
        if sampled:
            lows, highs = ([100 * ends[side] for _, ends in sampled] for side in (0, 1))
            axes.hlines([line for line, _ in sampled], lows, highs, INK, lw=1.1)
            axes.plot([*lows, *highs], [line for line, _ in sampled] * 2, "|", color=INK, ms=5, mew=0.8)
        for line, entry in enumerate(shown):
            end = min(100 * max(entry.share, *(entry.interval or (0,))), 0.88 * axes.get_xlim()[1])
            _figure_at(axes, line, end, percent(entry.share), line == 0)
        if 100 < axes.get_xlim()[1] <= 130:
            axes.set_xticks([tick for tick in axes.get_xticks() if axes.get_xlim()[0] <= tick <= 100])
        if min(entry.share for entry in shown) < -0.01:
            axes.axvline(0, color=GREY, lw=0.7)
        name_axes(axes, f"share of the {measure(row)} (%)")
        if mixed:
            keys = [Patch(color=SHADES[kind][0], label=text) for kind, text in KINDS.items() if kind in kinds]
            axes.legend(handles=keys, loc="lower right", fontsize=8, handlelength=1, borderaxespad=0.2)

    caption = sentences(
        row.origin_summary.note if row.origin_summary else "",
        "Black marks are 95 % confidence intervals." if sampled else "",
        f"The largest {len(shown)} of {len(shares)} sources." if len(shares) > len(shown) else "",
    )
    return picture("origin", title, draw, _size(len(shown)), caption)


def stages_picture(row: Row) -> Picture | None:
    stages = row.stages[-_MOST_STEPS:]
    sizes = [100 * (stage.relative_u or 0) for stage in stages]
    if len(stages) < 3 or not any(sizes):
        return None
    log = _is_wide(sizes)
    title = f"{label(row.label, 36)}: from reading to result"

    def draw(figure: "Figure") -> None:
        colours = [RED if stage.cause else _MUTED for stage in stages]
        axes = _ladder(figure, title, [stage.name for stage in stages], sizes, colours, log)
        for line, stage in enumerate(stages):
            growth = f"  (× {significant(stage.amplification, 2)})" if stage.cause and stage.amplification else ""
            _figure_at(axes, line, sizes[line], relative(stage.relative_u) + growth, bool(stage.cause))
        name_axes(axes, "relative standard uncertainty (%)" + _scale_note(log))

    caption = "Red steps amplify the uncertainty." if any(stage.cause for stage in stages) else ""
    return picture("stages", title, draw, _size(len(stages)), caption)
