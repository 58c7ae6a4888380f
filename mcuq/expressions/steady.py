"""steady: the windows in which some channels keep within stated tolerances on drift and noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing, suggest
from mcuq.expressions import windowing
from mcuq.expressions.log import Clock, Log
from mcuq.expressions.plateaus import LEAST_ROWS, Lines, Stretches, lines_through, plateaus_of, stretches_of
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.expressions.selection import on_window_of
from mcuq.expressions.syntax import Expression
from mcuq.expressions.window import PLATEAU
from mcuq.expressions.windowing import keyword
from mcuq.units.unit import PURE, Unit

_USAGE = "steady(x, time=t, duration='10 min', drift='0.05 K/min', noise='0.2 K')"
_KEYWORDS = ("time", "duration", "drift", "noise", "pick", "over", "by")
_PICKS = ("all", "first", "last", "longest")
_FRACTIONS = ("%", "percent", "ppm")


@dataclass(frozen=True)
class _Tolerance:
    """The most drift or noise that a stretch of one channel may have."""

    kind: str  # "drift" or "noise"
    channel: str
    limits: Array  # (runs,), in SI
    unit: Unit
    is_rate: bool  # a drift is a slope, and not the change over the duration
    is_relative: bool  # to the mean of the stretch

    def measure(self, lines: Lines, duration: float) -> Array:
        """The figure of each stretch that the limit holds for."""
        figure = lines.noise if self.kind == "noise" else np.abs(lines.slope) * (1 if self.is_rate else duration)
        return figure / np.abs(lines.level) if self.is_relative else figure

    def shown(self, value: float) -> str:
        return f"{value / self.unit.factor:.3g} {self.unit.text}".rstrip()


class _Channel(NamedTuple):
    values: Array  # (steps, series): a series for each label of the keys that are read together. NaN where none is
    tolerances: list[_Tolerance]


def steady(scope: Scope, tree: Expression) -> Quantity:
    """The first channel, where all the channels are steady."""
    stated = _duration_of(tree)
    pick = _pick_of(scope, tree)
    first, *others = (windowing.settled(scope, arg) for arg in tree.args)
    for other in others:
        first = on_window_of(scope, first, other)
    length = windowing.settled(scope, stated)
    limits = {kind: _limits_of(scope, tree, kind) for kind in ("drift", "noise") if keyword(tree, kind)}
    by_run = [length, *(limit for listed in limits.values() for _, limit in listed)]
    log = windowing.logs_of(scope, tree, first.index, by_run)
    if pick == "all" and PLATEAU in log.index.columns:
        raise StudyError(f"{tree.args[0].text[:200]} has a key or column {PLATEAU} already. Choose one with pick.")
    durations = windowing.positive_by_run(scope, length, stated.text, log)
    clock = windowing.clock_of(scope, tree, length, stated.text, log)
    if clock is None:
        durations = windowing.whole_rows(durations, stated.text, log) - 1  # n rows are n - 1 steps from end to end
    channels = []
    drawn: dict[str, Quantity] = {}
    for place, (arg, x) in enumerate(zip(tree.args, (first, *others), strict=True)):
        tolerances = [_tolerance(scope, kind, arg.text, x, *limits[kind][place], log, clock) for kind in limits]
        channels.append(_Channel(windowing.by_step(scope.context, x, arg.text, log), tolerances))
        drawn.setdefault(arg.text, x)
    plateau = _Search(log, clock, durations, channels).plateaus(pick)[log.step]
    if pick != "all":
        windowing.require_all_runs(tree, log, plateau > 0)
    return windowing.cut(scope, tree, log, drawn, plateau > 0, clock, plateau if pick == "all" else None)


def _duration_of(tree: Expression) -> Expression:
    for name, _ in tree.keywords:
        if name not in _KEYWORDS:
            raise StudyError(f'steady has no argument "{name}".{suggest(name, _KEYWORDS)}')
    stated = keyword(tree, "duration")
    if not tree.args or stated is None or not (keyword(tree, "drift") or keyword(tree, "noise")):
        raise StudyError(f"steady needs a channel, a duration, and a drift or a noise or both, as in {_USAGE}.")
    return stated


def _pick_of(scope: Scope, tree: Expression) -> str:
    stated = keyword(tree, "pick")
    pick = "all" if stated is None else str(scope.literal(stated))
    if pick not in _PICKS:
        raise StudyError(f'steady cannot pick "{pick}".{suggest(pick, _PICKS)}')
    return pick


def _limits_of(scope: Scope, tree: Expression, kind: str) -> list[tuple[str, Quantity]]:
    """The text and the value of a tolerance for each channel. One may stand for all."""
    stated = dict(tree.keywords)[kind]
    items = stated.args if stated.kind == "list" else (stated,) * len(tree.args)
    if len(items) != len(tree.args):
        raise StudyError(f"{kind} lists {len(items)} tolerances for {len(tree.args)} channels. Give one for each.")
    return [(item.text, windowing.settled(scope, item)) for item in items]


def _tolerance(
    scope: Scope, kind: str, channel: str, x: Quantity, text: str, limit: Quantity, log: Log, clock: Clock | None
) -> _Tolerance:
    """The unit of a limit says what it limits."""
    if limit.unit.offset:  # a tolerance is a difference, as an error is
        limit = limit.with_node(limit.node - limit.zero(limit.unit)).as_difference()
    is_relative = _is_fraction(limit.unit) and not _is_fraction(x.unit)
    wanted = PURE if is_relative else x.unit
    may_be_rate = kind == "drift" and clock is not None
    is_rate = not limit.unit.matches(wanted)
    if is_rate and not (may_be_rate and clock and limit.unit.matches(wanted / clock.unit)):
        rate = ", either as it is or per unit of time" if may_be_rate else ""
        raise StudyError(
            f"the {kind} {text} is {limit.unit.described}, but {channel} is {x.unit.described}. "
            f"Give it in the unit of the channel or in %{rate}."
        )
    if is_relative and x.is_absolute and x.unit.offset:
        raise StudyError(f"a {kind} in % is unclear for {channel}, which is in {x.unit.text}. Give it in K.")
    limits = windowing.positive_by_run(scope, limit, text, log)
    return _Tolerance(kind, channel, limits, limit.unit, is_rate, is_relative)


def _is_fraction(unit: Unit) -> bool:
    return any(symbol in _FRACTIONS for symbol, _ in unit.terms)


@dataclass(frozen=True)
class _Search:
    """With no clock, the steps count as the time."""

    log: Log
    clock: Clock | None
    durations: Array  # (runs,)
    channels: list[_Channel]

    def plateaus(self, pick: str) -> Array:
        """For each step, the number of its plateau within its run, counted from 1; or 0."""
        log = self.log
        number = np.zeros(log.sizes.sum(), dtype=np.intp)
        failures = {}
        for run, start in enumerate(log.starts.tolist()):
            steps = log.steps_of(run)
            time = self.clock.steps[steps] if self.clock else np.arange(float(log.sizes[run]))
            found = self._of_run(run, steps, time)
            if isinstance(found, str):
                failures[run] = found
                continue
            for count, (first, last) in enumerate(_picked(found, time, pick), 1):
                number[start + first : start + last + 1] = count
        if failures:
            run, *rest = sorted(failures, key=lambda run: log.runs.position[run])
            more = f" There is none{log.runs.where(rest)} either." if rest else ""
            raise StudyError(f"there is no steady state{log.runs.where([run])}. {failures[run]}{more}")
        return number

    def _of_run(self, run: int, steps: slice, time: Array) -> list[tuple[int, int]] | str:
        """The plateaus of one run, or the reason why it has none."""
        duration = self.durations[run]
        slack = self.clock.slack if self.clock else 0.0
        stretches = stretches_of(time, duration, slack)
        if not len(stretches.first):
            return self._too_short(time, duration)
        figures = [
            figure for channel in self.channels for figure in _figures(channel, steps, time, stretches, duration)
        ]
        tolerances = [tolerance for channel in self.channels for tolerance in channel.tolerances]
        excess = np.max([figure / t.limits[run] for figure, t in zip(figures, tolerances, strict=True)], axis=0)
        if (passed := excess <= 1).any():
            return plateaus_of(time, duration, slack, Stretches(stretches.first[passed], stretches.last[passed]))
        best = excess.argmin()
        ends = (self.log.place_of_step(steps.start + rows[best]) for rows in stretches)
        found = (
            f"a {t.kind} of {t.shown(figure[best])} in {t.channel} (limit {t.shown(t.limits[run])})"
            for figure, t in zip(figures, tolerances, strict=True)
        )
        return (
            f"The best stretch, from {' to '.join(ends)}, has {listing(found, len(figures))}. "
            "Widen the tolerances, change the duration, or leave out the run."
        )

    def _too_short(self, time: Array, duration: float) -> str:
        if self.clock is None:
            return f"The duration is {duration + 1:.0f} rows. It must be from {LEAST_ROWS} to the log's {len(time)}."
        wanted = self.clock.span(duration)
        if time[-1] - time[0] < duration:
            return f"The log lasts only {self.clock.span(time[-1] - time[0])}, but the duration is {wanted}."
        return f"No stretch of {wanted} has {LEAST_ROWS} rows with no pause of over half that time. Lengthen it."


def _figures(channel: _Channel, steps: slice, time: Array, stretches: Stretches, duration: float) -> Array:
    """As (tolerances, stretches), for the worst series of a channel. What cannot be computed is infinite."""
    worst = np.zeros((len(channel.tolerances), len(stretches.first)))
    for series in channel.values[steps].T:
        lines = lines_through(time, series, stretches)
        worst = np.maximum(worst, [tolerance.measure(lines, duration) for tolerance in channel.tolerances])
    return np.where(np.isnan(worst), np.inf, worst)


def _picked(plateaus: list[tuple[int, int]], time: Array, pick: str) -> list[tuple[int, int]]:
    if pick == "longest":  # of equals the latest, which has had most time to settle
        return [max(reversed(plateaus), key=lambda rows: time[rows[1]] - time[rows[0]])]
    return {"all": plateaus, "first": plateaus[:1], "last": plateaus[-1:]}[pick]
