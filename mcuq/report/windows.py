"""The windows of a study: a table of the rows that each took, and its logs in small multiples."""

from collections.abc import Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

from mcuq.base.messages import listing
from mcuq.report.escaping import for_html
from mcuq.report.page import Block, Fold, Markup, Section
from mcuq.report.picture import BLUE, GREY, SKY, WIDTH, Picture, heading, label, panel, picture
from mcuq.report.table import Table
from mcuq.report.wording import sentences, with_unit
from mcuq.results.records import Key
from mcuq.results.windows import LogPlot, WindowGroup, WindowRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_UNFOLDED = 12  # lines of a table that are shown without a click
_RANGES_NAMED = 3
_COLUMNS = 4  # of plots
_PLOT_HEIGHT = 1.75  # inches, with the title and the ticks
_HEAD, _FOOT = 0.3, 0.25  # inches above and below the plots
_PALE = "#9aa6b2"
_SHADES = (0.45, 0.12)  # the opacities of a window's stretches, in turn
_MOST_OUTLINED = 6  # stretches of one plot; the outlines of more would hide their shades


def window_title(window: WindowRecord) -> str:
    return " ".join(listing(window.calls, 3).split())


def window_columns(window: WindowRecord) -> list[str]:
    time = [with_unit("time since the first row", window.time_unit)] if window.groups[0].time else []
    return ["log", "rows", "of", "counted in the log", "by their labels", *time]


def window_line(group: WindowGroup) -> list[str]:
    named = group.ranges[:_RANGES_NAMED]
    places = "; ".join(" to ".join(map(str, dict.fromkeys(item.places))) for item in named)
    labels = "; ".join(_range(item.first, item.last) for item in named)
    more = f" and {group.range_count - len(named)} more ranges" if group.range_count > len(named) else ""
    time = [f"{group.time[0]:.6g} to {group.time[1]:.6g}"] if group.time else []
    return [_named(group.key) or "all", str(group.rows), str(group.log_rows), places + more, labels, *time]


def _named(key: Key) -> str:
    return ", ".join(f"{name} {value}" for name, value in key.items())


def _range(first: Key, last: Key) -> str:
    if first == last:
        return _named(first)
    return f"{_named(first)} to {_named(last) if len(last) > 1 else next(iter(last.values()))}"


def windows_section(windows: Sequence[WindowRecord]) -> Section:
    blocks: list[Block] = []
    for number, window in enumerate(windows, 1):
        lines = [window_line(group) for group in window.groups]
        table = Table(f"window-{number}", "The rows taken", window_columns(window), lines)
        blocks += [
            Markup(f"<h3>{for_html(window_title(window))}</h3>"),
            f"Taken in {listing(window.used_in)}.",
            _picture(number, window),
            Fold(f"The rows of the {len(lines)} windows", [table]) if len(lines) > _MOST_UNFOLDED else table,
        ]
    return Section("Windows", blocks)


def _picture(number: int, window: WindowRecord) -> Picture | None:
    plots = window.plots
    if not plots:
        return None
    columns = min(_COLUMNS, len(plots))
    rows = -(-len(plots) // columns)
    title = f"Logs of {label(window_title(window), 55 if columns == 1 else 110)}"
    caption = sentences(
        "Each log is grey, and its window is blue, with separate stretches in alternate shades.",
        "A long log is thinned to its highest and lowest readings.",
        f"{window.plots_left_out} more are not drawn." if window.plots_left_out else "",
    )
    size = (WIDTH * min(columns, 2), _HEAD + rows * _PLOT_HEIGHT + _FOOT)
    return picture(f"window-{number}", title, partial(_draw, title=title, plots=plots, columns=columns), size, caption)


def _draw(figure: "Figure", title: str, plots: Sequence[LogPlot], columns: int) -> None:
    heading(figure, title)
    width, height = figure.get_size_inches()
    for place, plot in enumerate(plots):
        row, column = divmod(place, columns)
        axes = panel(
            figure,
            left=column * width / columns + 0.7,
            right=(columns - 1 - column) * width / columns + 0.15,
            top=_HEAD + row * _PLOT_HEIGHT + 0.42,
            bottom=height - _HEAD - (row + 1) * _PLOT_HEIGHT + 0.25,
        )
        _draw_log(axes, plot)
    figure.text(0.5, 0.08 / height, label(plots[0].x_name, 60), ha="center")


def _draw_log(axes: "Axes", plot: LogPlot) -> None:
    # Neighbouring stretches differ in shade, since the gap between them may be narrower than a line.
    edge = 0.6 if len(plot.spans) <= _MOST_OUTLINED else 0
    for (start, end), alpha in zip(plot.spans, cycle(_SHADES)):
        axes.axvspan(start, end, facecolor=SKY, edgecolor=BLUE, alpha=alpha, lw=edge)
    for trace in plot.logs:
        axes.plot(trace.x, trace.y, color=_PALE, lw=0.7)
    for trace in plot.taken:
        # A row that is taken alone has no line, so it needs a dot.
        axes.plot(
            trace.x, trace.y, color=BLUE, lw=0.9, marker="" if len(plot.spans) == 1 < len(trace.x) else ".", ms=1.5
        )
    lines = (with_unit(label(plot.channel, 26), label(plot.unit, 10)), label(_named(plot.key), 38))
    axes.set_title("\n".join(filter(None, lines)), size=8, weight="normal", color=GREY, pad=3)
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=7.5, length=2)
    axes.yaxis.set_major_formatter("{x:.7g}")
