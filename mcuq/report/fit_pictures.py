"""The figure of a fit: data, curve, band and residuals."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.report.picture import (
    BLUE,
    GREY,
    INK,
    SKY,
    WIDTH,
    Picture,
    heading,
    label,
    logarithmic,
    name_axes,
    panel,
    picture,
)
from mcuq.report.wording import sentences, with_unit
from mcuq.results.records import FitGroup, FitPlot, FitRecord, Key, labelled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_OTHERS = 40
_VECTOR_POINTS = 300  # more go into the SVG as an image
_LINEAR_RANGE = 20  # values that differ by more go on a logarithmic scale, if the fit is in logarithms
_PALE = "#c3ccd5"


def leading_group(fit: FitRecord, key: Key) -> FitGroup:
    """The group that a result with this key belongs to, or else the first."""
    return next((group for group in fit.groups if group.key.items() <= key.items()), fit.groups[0])


class AxisNames(NamedTuple):
    """The labels of a fit's axes, with their units."""

    x: str
    y: str
    residual: str


def fit_axes(fit: FitRecord) -> AxisNames:
    y_unit = label(fit.y_unit, 14)
    return AxisNames(
        x=with_unit(label(fit.x[0]), label(fit.x_unit, 20)),
        y=with_unit(label(fit.y, 18), y_unit),
        residual=with_unit("residual", "%" if is_relative(fit) else y_unit),
    )


def is_relative(fit: FitRecord) -> bool:
    """A fit in logarithms weighs relative residuals. A Celsius scale, say, has no use for them."""
    plots = (group.plot for group in fit.groups if group.plot)
    offset = "deg" in fit.y_unit or "°" in fit.y_unit
    return fit.logarithmic and not offset and all(min((*p.y, *p.fitted, *p.band_y)) > 0 for p in plots)


def fit_picture(fit: FitRecord, group: FitGroup, level: str) -> Picture | None:
    """One group in full, over the others in grey."""
    plot = group.plot
    if plot is None:
        return None
    others = [other.plot for other in fit.groups if other is not group and other.plot]
    if len(others) > _MOST_OTHERS:
        others = []
    title = f"Fit {label(labelled(fit.name, group.key), 60)}"
    caption = sentences(
        "The bars are each point's own standard uncertainty." if any(plot.u_x) or any(plot.u_y) else "",
        "The band is linear, from all sources." if plot.band_x else "",
        f"The fit is against {', '.join(fit.x)}; the figure shows the first." if len(fit.x) > 1 else "",
    )
    draw = partial(_draw, title=title, fit=fit, plot=plot, others=others, level=level)
    return picture(f"fit-{fit.name}", title, draw, (WIDTH, 4), caption)


@dataclass(frozen=True)
class _Panels:
    """The data above, and the residuals below."""

    upper: "Axes"
    lower: "Axes"
    relative: bool  # residuals are in per cent of the curve
    dense: bool  # points are drawn as an image

    def scaled(self, differences: Array, curve: Array) -> Array:
        """Differences in y as the lower panel shows them."""
        return 100 * differences / curve if self.relative else differences


def _draw(figure: "Figure", title: str, fit: FitRecord, plot: FitPlot, others: list[FitPlot], level: str) -> None:
    every_y = np.concatenate([plot.y, *(other.y for other in others)])
    upper = panel(figure, left=0.9, top=0.6, bottom=1.5)
    lower = panel(figure, left=0.9, top=2.6, bottom=0.5)
    panels = _Panels(upper, lower, relative=is_relative(fit), dense=len(every_y) > _VECTOR_POINTS)
    heading(figure, title)
    if others:
        _draw_others(panels, others)
    _draw_group(panels, plot, level)

    upper.locator_params(axis="y", nbins=5)
    if panels.relative and every_y.max() > _LINEAR_RANGE * every_y.min():
        upper.set_ylim(every_y.min() / 1.6, every_y.max() * 1.6)
        logarithmic(upper, "y")
    names = fit_axes(fit)
    name_axes(upper, y=names.y)
    name_axes(lower, names.x, names.residual)
    upper.set_xticks([])
    lower.set_xlim(upper.get_xlim())
    lower.locator_params(axis="y", nbins=3)
    lower.locator_params(axis="x", nbins=6)
    lower.yaxis.set_major_formatter("{x:.3g}")
    upper.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, fontsize=8, borderaxespad=0)


def _draw_others(panels: _Panels, others: list[FitPlot]) -> None:
    x = np.concatenate([other.x for other in others])
    y = np.concatenate([other.y for other in others])
    fitted = np.concatenate([other.fitted for other in others])
    # NaN breaks the line between one group's curve and the next.
    curve_x = np.concatenate([[*other.band_x, np.nan] for other in others])
    curve_y = np.concatenate([[*other.band_y, np.nan] for other in others])
    dots: dict[str, Any] = {"color": _PALE, "ms": 4, "zorder": 1, "rasterized": panels.dense}
    panels.upper.plot(curve_x, curve_y, color=_PALE, lw=0.6, zorder=1)
    panels.upper.plot(x, y, ".", label="other groups", **dots)
    panels.lower.plot(x, panels.scaled(y - fitted, fitted), ".", **dots)


def _draw_group(panels: _Panels, plot: FitPlot, level: str) -> None:
    x, y, u_x, u_y, fitted = map(np.array, (plot.x, plot.y, plot.u_x, plot.u_y, plot.fitted))
    if plot.band_x:
        curve = np.array(plot.band_y)
        half_width = np.array(plot.band_half_width)
        scaled_half_width = panels.scaled(half_width, curve)
        band: dict[str, Any] = {"color": SKY, "alpha": 0.4, "lw": 0, "label": f"{level} band"}
        panels.upper.plot(plot.band_x, curve, color=BLUE, label="fit")
        panels.upper.fill_between(plot.band_x, curve - half_width, curve + half_width, **band)
        panels.lower.fill_between(plot.band_x, -scaled_half_width, scaled_half_width, **band)
    else:
        panels.upper.plot(x, fitted, "x", color=BLUE, ms=5, rasterized=panels.dense, label="fitted")
    panels.lower.axhline(0, color=BLUE, lw=0.8)
    _points(panels.upper, x, y, u_x, u_y, panels.dense)
    _points(panels.lower, x, panels.scaled(y - fitted, fitted), u_x, panels.scaled(u_y, fitted), panels.dense)


def _points(axes: "Axes", x: Array, y: Array, u_x: Array, u_y: Array, dense: bool) -> None:
    """All the error bars are one broken line."""
    gap = np.full(len(x), np.nan)
    across = np.c_[x, x, gap, x - u_x, x + u_x, gap]
    up = np.c_[y - u_y, y + u_y, gap, y, y, gap]
    axes.plot(across.ravel(), up.ravel(), color=GREY, lw=0.8, rasterized=dense)
    name = "data ± u" if u_x.any() or u_y.any() else "data"
    axes.plot(x, y, "o", color=INK, ms=3.5 if len(x) < 100 else 1.5, rasterized=dense, label=name)
