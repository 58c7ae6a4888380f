"""The sentence and the table of a sweep, which the terminal and the page both show."""

from mcuq.base.messages import listing
from mcuq.base.rounding import percent, significant
from mcuq.report.plan_tables import rounded_by, titled
from mcuq.report.table import Number, Table
from mcuq.report.wording import loose, relative, share
from mcuq.results.plan import Sweep, SweepPoint, SweepResult


def _relative(fraction: float | None) -> Number | None:
    return None if fraction is None else Number(relative(fraction), fraction)


def leading_source(point: SweepPoint) -> str:
    """The source with the largest share, or "" where there is none."""
    return max(point.shares, key=lambda name: point.shares[name] or 0, default="")


def sweep_summary(sweep: Sweep, result: SweepResult) -> str:
    points = result.points
    widths = [point.relative_half_width for point in points if point.relative_half_width is not None]
    extent = "not defined"
    if widths:
        low = relative(min(widths))
        high = relative(max(widths))
        extent = f"{low} of its value throughout" if low == high else f"{low} to {high} of its value"
    without = f", without {listing(sweep.without)}" if sweep.without else ""
    invalid = [point for point in points if not point.linear_valid]
    validity = "The linear method is valid throughout."
    if invalid:
        spans = []
        for name, unit in sweep.units.items():
            ends = dict.fromkeys(significant(end(point.at[name] for point in invalid), 4) for end in (min, max))
            spans.append(f"{name} {' to '.join(ends)} {unit}".rstrip())
        validity = f"The linear method is not valid at {len(invalid)} of {len(points)} points, within {listing(spans)}."
    return f"The ± of {result.label} is {extent}{without}. {validity}"


def sweep_table(sweep: Sweep, result: SweepResult, most: int | None = None) -> Table:
    """With `most`, so many points evenly from the first to the last, and of the sources only the leading one."""
    points = result.points
    if most is not None and len(points) > most:
        points = tuple(points[round(step * (len(points) - 1) / (most - 1))] for step in range(most))
    inputs: list[str] = []
    sources: list[str] = []
    if most is None:
        inputs = list(dict.fromkeys(name for point in points for name in point.magnification))
        sources = list(dict.fromkeys(name for point in points for name in point.shares))
    rows = []
    for point in points:
        leader = leading_source(point)
        rows.append(
            [
                *(loose(value, 5) for value in point.at.values()),
                *(rounded_by(point.value, point.u), loose(point.half_width), _relative(point.relative_half_width)),
                f"{leader} {percent(point.shares[leader])}" if leader and point.u else "",
                "valid" if point.linear_valid else "not valid",
                share(point.gap),
                *(loose(point.magnification.get(name)) for name in inputs),
                *(share(point.shares.get(name)) for name in sources),
            ]
        )
    headers = [
        *(titled(name, unit) for name, unit in sweep.units.items()),
        titled(result.label, result.unit),
        "±",
        "relative ±",
    ]
    headers += ["leading source", "linear is", "gap"]
    headers += [*(f"magnification of {name}" for name in inputs), *(f"share of {name}" for name in sources)]
    return Table(f"sweep-{sweep.name}-{result.label}", "", headers, rows)
