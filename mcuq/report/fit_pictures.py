"""The figure of a fit: data, curve, band and residuals."""

from typing import TYPE_CHECKING

import numpy as np

from mcuq.records import FitGroup, FitRecord, Key, labelled
from mcuq.report.picture import BLUE, GREY, INK, SKY, WIDTH, Picture, heading, label, panel, picture
from mcuq.report.result_tables import with_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_OTHERS = 40
_VECTOR_POINTS = 300  # more go into the SVG as an image
_PALE = "#c3ccd5"


def leading_group(fit: FitRecord, key: Key) -> FitGroup:
    """The group that a result with this key belongs to, or else the first."""
    return next((group for group in fit.groups if group.key.items() <= key.items()), fit.groups[0])


def fit_axes(fit: FitRecord) -> tuple[str, str]:
    return with_unit(label(fit.x[0]), label(fit.x_unit, 20)), with_unit(label(fit.y, 18), label(fit.y_unit, 14))


def fit_picture(fit: FitRecord, group: FitGroup, level: str) -> Picture | None:
    """One group in full, over the others in grey."""
    plot = group.plot
    if plot is None:
        return None
    others = [other.plot for other in fit.groups if other is not group and other.plot]
    others = others if len(others) <= _MOST_OTHERS else []
    title = f"Fit {label(labelled(fit.name, group.key), 60)}"
    x, y, u_x, u_y, fitted = map(np.array, (plot.x, plot.y, plot.u_x, plot.u_y, plot.fitted))
    dense = len(x) + sum(len(other.x) for other in others) > _VECTOR_POINTS

    def draw(figure: "Figure") -> None:
        upper = panel(figure, left=0.9, top=0.6, bottom=1.5)
        lower = panel(figure, left=0.9, top=2.6, bottom=0.5)
        heading(figure, title)
        if others:
            xs, ys, on = (np.concatenate([getattr(o, name) for o in others]) for name in ("x", "y", "fitted"))
            curve = (np.concatenate([[*getattr(o, name), np.nan] for o in others]) for name in ("band_x", "band_y"))
            upper.plot(*curve, color=_PALE, lw=0.6, zorder=1)
            upper.plot(xs, ys, ".", color=_PALE, ms=4, zorder=1, rasterized=dense, label="other groups")
            lower.plot(xs, ys - on, ".", color=_PALE, ms=4, zorder=1, rasterized=dense)
        if plot.band_x:
            middle, half = np.array(plot.band_y), np.array(plot.band_half_width)
            upper.plot(plot.band_x, middle, color=BLUE, label="fit")
            upper.fill_between(
                plot.band_x, middle - half, middle + half, color=SKY, alpha=0.4, lw=0, label=f"{level} band"
            )
            lower.fill_between(plot.band_x, -half, half, color=SKY, alpha=0.4, lw=0)
        else:
            upper.plot(x, fitted, "x", color=BLUE, ms=5, rasterized=dense, label="fitted")
        lower.axhline(0, color=BLUE, lw=0.8)
        for axes, heights in ((upper, y), (lower, y - fitted)):
            gap = np.full(len(x), np.nan)
            across = np.c_[x, x, gap, x - u_x, x + u_x, gap].ravel()
            up = np.c_[heights - u_y, heights + u_y, gap, heights, heights, gap].ravel()
            axes.plot(across, up, color=GREY, lw=0.8, rasterized=dense)
            axes.plot(x, heights, "o", color=INK, ms=3.5 if len(x) < 100 else 1.5, rasterized=dense, label="data ± u")
        x_name, y_name = fit_axes(fit)
        upper.set(xticks=[], ylabel=y_name)
        lower.set(xlim=upper.get_xlim(), xlabel=x_name, ylabel="residual")
        upper.locator_params(axis="y", nbins=5)
        lower.locator_params(axis="y", nbins=3)
        lower.locator_params(axis="x", nbins=6)
        lower.yaxis.set_major_formatter("{x:.3g}")
        upper.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, fontsize=8, borderaxespad=0)

    caption = "The bars are each point's own standard uncertainty."
    caption += " The band is linear, from all sources." * bool(plot.band_x)
    return picture(f"fit-{fit.name}", title, draw, (WIDTH, 4), caption)
