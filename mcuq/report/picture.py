"""A matplotlib figure in the reports' style, as SVG and PNG. Neither pyplot nor the user's settings take part."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from mcuq.report.escaping import one_line, visible

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart. page.css has the same.
BLUE, ORANGE, GREEN, RED, SKY, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7"
COLOURS = (BLUE, ORANGE, GREEN, RED, SKY, PURPLE)
INK, GREY, FAINT = "#1c2733", "#5f6b78", "#e3e7eb"
WIDTH = 6.25  # inches: two figures fit side by side on a page, and one across a paper

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "text.color": INK,
    "text.parse_math": False,  # a user's $ is a dollar sign
    "svg.fonttype": "none",
    "svg.hashsalt": "mcuq",  # the same result gives the same bytes
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.7,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # fixed, which saves measuring every label
    "axes.formatter.limits": (-4, 6),
    "grid.color": FAINT,
    "legend.frameon": False,
    "legend.loc": "upper right",
    "lines.linewidth": 1.4,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
}


@dataclass(frozen=True)
class Picture:
    """A finished figure. `name` is the stem of its files, and `title` says what it shows to one who cannot see it."""

    name: str
    title: str
    caption: str
    svg: str
    png: bytes


def picture(
    name: str, title: str, draw: Callable[["Figure"], object], size: tuple[float, float] = (7, 3.5), caption: str = ""
) -> Picture:
    """Let `draw` fill a figure of `size` inches."""
    import matplotlib as mpl
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    defaults = {key: value for key, value in dict.items(mpl.rcParamsDefault) if key not in ("backend", "interactive")}
    style: Any = defaults | _STYLE | {"axes.prop_cycle": cycler(color=COLOURS)}
    svg = io.StringIO()
    png = io.BytesIO()
    with mpl.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")  # SVG has them
        figure = Figure(figsize=size)
        draw(figure)
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
        figure.savefig(png, format="png", dpi=150, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return Picture(name, title, caption, visible(svg.getvalue()), png.getvalue())


def label(text: str, width: int = 40, lines: int = 1) -> str:
    """A user's text for a figure: wrapped, cut short, and free of characters that SVG forbids."""
    text = one_line(text)
    wrapped = [text] if lines == 1 else textwrap.wrap(text, width) or [""]
    last = " ".join(wrapped[lines - 1 :]) if len(wrapped) >= lines else wrapped[-1]
    return "\n".join(
        [*wrapped[: min(lines, len(wrapped)) - 1], last if len(last) <= width else last[: width - 1] + "…"]
    )


def room(labels: Iterable[str], size: float = 9) -> float:
    """About the width in inches of the longest label."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    lines = sorted((line for text in labels for line in text.split("\n")), key=len)[-3:]
    font = FontProperties(family="DejaVu Sans", size=size)
    with warnings.catch_warnings(action="ignore"):
        return max((text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines), default=0) / 72


def panel(figure: "Figure", left: float = 0.8, right: float = 0.2, top: float = 0.4, bottom: float = 0.55) -> "Axes":
    """Axes at these margins, in inches, from the figure's edges. It costs far less than automatic layout."""
    width, height = figure.get_size_inches()
    return figure.add_axes((left / width, bottom / height, 1 - (left + right) / width, 1 - (top + bottom) / height))


def logarithmic(axes: "Axes", which: str = "x") -> None:
    """A logarithmic scale with plain labels: matplotlib's own are mathtext, which is switched off."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = sorted(axis.get_view_interval())
    densest = 0 if high < 5 * low else 2 if high < 300 * low else -1
    for factors in [tuple(range(1, 10)), (1, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)][densest:]:
        locator = LogLocator(subs=factors, numticks=9)
        if which == "y" or _labels_fit(axes, [tick for tick in locator.tick_values(low, high) if low <= tick <= high]):
            break
    axis.set_major_locator(locator)
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))
    axis.set_minor_locator(NullLocator())


def _tick(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= value < 1e8 else f"{value:g}"


def _labels_fit(axes: "Axes", ticks: Sequence[float]) -> bool:
    """Whether neighbours on a logarithmic x axis leave a gap between their labels."""
    low, high = sorted(axes.get_xlim())
    inches = axes.bbox.width / axes.figure.dpi / math.log(high / low)
    return all(
        inches * math.log(right / left) > (room([_tick(left)]) + room([_tick(right)])) / 2 + 0.08
        for left, right in pairwise(ticks)
    )


def heading(figure: "Figure", text: str) -> None:
    """A title at the top left."""
    width, height = figure.get_size_inches()
    figure.text(0.15 / width, 1 - 0.23 / height, text, size=10, weight="bold")


def bars(
    axes: "Axes",
    lines: Iterable[float],
    starts: Iterable[float],
    ends: Iterable[float],
    colours: Sequence[str],
    height: float = 0.7,
) -> None:
    """Horizontal bars as one artist. They leave the limits of the axes alone."""
    from matplotlib.collections import PolyCollection

    half = height / 2
    corners = [
        [(start, y - half), (end, y - half), (end, y + half), (start, y + half)]
        for y, start, end in zip(lines, starts, ends, strict=True)
    ]
    axes.add_collection(PolyCollection(corners, facecolors=colours, linewidths=0), autolim=False)


def name_axes(axes: "Axes", x: str = "", y: str = "") -> None:
    """Axis labels at fixed places, which saves measuring every tick label: `y` goes at the figure's left edge."""
    figure = axes.figure
    box = axes.get_position()
    width = figure.bbox.width / figure.dpi
    height = figure.bbox.height / figure.dpi
    axes.set(xlabel=x, ylabel=y)
    axes.xaxis.set_label_coords(0.5, -0.3 / (height * box.height))
    axes.yaxis.set_label_coords((0.28 / width - box.x0) / box.width, 0.5)
