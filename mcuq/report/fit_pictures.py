"""The figure of a fit: data, curve, band and residuals."""

from typing import TYPE_CHECKING, Any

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
from mcuq.report.result_tables import with_unit
from mcuq.results.records import FitGroup, FitRecord, Key, labelled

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


def fit_axes(fit: FitRecord) -> tuple[str, str, str]:
    """The names of x, of y and of the residuals."""
    x, y = with_unit(label(fit.x[0]), label(fit.x_unit, 20)), with_unit(label(fit.y, 18), label(fit.y_unit, 14))
    return x, y, with_unit("residual", "%" if is_relative(fit) else label(fit.y_unit, 14))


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
    others = others if len(others) <= _MOST_OTHERS else []
    title, relative = f"Fit {label(labelled(fit.name, group.key), 60)}", is_relative(fit)
    x, y, u_x, u_y, fitted = map(np.array, (plot.x, plot.y, plot.u_x, plot.u_y, plot.fitted))
    every_y = np.concatenate([y, *(other.y for other in others)])
    dense = len(every_y) > _VECTOR_POINTS

    def scaled(differences: Array, curve: Array) -> Array:
        return 100 * differences / curve if relative else differences

    def draw(figure: "Figure") -> None:
        upper = panel(figure, left=0.9, top=0.6, bottom=1.5)
        lower = panel(figure, left=0.9, top=2.6, bottom=0.5)
        heading(figure, title)
        if others:
            xs, ys, on = (np.concatenate([getattr(o, name) for o in others]) for name in ("x", "y", "fitted"))
            curve = (np.concatenate([[*getattr(o, name), np.nan] for o in others]) for name in ("band_x", "band_y"))
            upper.plot(*curve, color=_PALE, lw=0.6, zorder=1)
            upper.plot(xs, ys, ".", color=_PALE, ms=4, zorder=1, rasterized=dense, label="other groups")
            lower.plot(xs, scaled(ys - on, on), ".", color=_PALE, ms=4, zorder=1, rasterized=dense)
        if plot.band_x:
            middle, half = np.array(plot.band_y), np.array(plot.band_half_width)
            band: dict[str, Any] = {"color": SKY, "alpha": 0.4, "lw": 0, "label": f"{level} band"}
            upper.plot(plot.band_x, middle, color=BLUE, label="fit")
            upper.fill_between(plot.band_x, middle - half, middle + half, **band)
            lower.fill_between(plot.band_x, -scaled(half, middle), scaled(half, middle), **band)
        else:
            upper.plot(x, fitted, "x", color=BLUE, ms=5, rasterized=dense, label="fitted")
        lower.axhline(0, color=BLUE, lw=0.8)
        _points(upper, x, y, u_x, u_y, dense)
        _points(lower, x, scaled(y - fitted, fitted), u_x, scaled(u_y, fitted), dense)
        upper.locator_params(axis="y", nbins=5)
        if relative and every_y.max() > _LINEAR_RANGE * every_y.min():
            upper.set_ylim(every_y.min() / 1.6, every_y.max() * 1.6)
            logarithmic(upper, "y")
        x_name, y_name, residual = fit_axes(fit)
        name_axes(upper, y=y_name)
        name_axes(lower, x_name, residual)
        upper.set_xticks([])
        lower.set_xlim(upper.get_xlim())
        lower.locator_params(axis="y", nbins=3)
        lower.locator_params(axis="x", nbins=6)
        lower.yaxis.set_major_formatter("{x:.3g}")
        upper.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, fontsize=8, borderaxespad=0)

    sentences = [
        "The bars are each point's own standard uncertainty." * bool(u_x.any() or u_y.any()),
        "The band is linear, from all sources." * bool(plot.band_x),
        f"The fit is against {', '.join(fit.x)}; the figure shows the first." * (len(fit.x) > 1),
    ]
    return picture(f"fit-{fit.name}", title, draw, (WIDTH, 4), " ".join(filter(None, sentences)))


def _points(axes: "Axes", x: Array, y: Array, u_x: Array, u_y: Array, dense: bool) -> None:
    """All the error bars are one broken line."""
    gap = np.full(len(x), np.nan)
    across, up = np.c_[x, x, gap, x - u_x, x + u_x, gap], np.c_[y - u_y, y + u_y, gap, y, y, gap]
    axes.plot(across.ravel(), up.ravel(), color=GREY, lw=0.8, rasterized=dense)
    name = "data ± u" if u_x.any() or u_y.any() else "data"
    axes.plot(x, y, "o", color=INK, ms=3.5 if len(x) < 100 else 1.5, rasterized=dense, label=name)
