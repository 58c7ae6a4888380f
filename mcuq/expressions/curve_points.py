"""The rows of some quantities as the points of curves: one curve for each group, in the order written."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.expressions.angles import note_cut
from mcuq.expressions.arguments import grouping
from mcuq.expressions.calls import as_written
from mcuq.expressions.context import Context
from mcuq.expressions.gaps import gaps_of_tables, gaps_of_windows, gaps_text, previous_rows
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import Expression
from mcuq.graph.groups import Groups
from mcuq.graph.index import SCALAR, Index
from mcuq.graph.node import Node
from mcuq.graph.polylines import Spans
from mcuq.graph.rows import spread_to, take


@dataclass(frozen=True)
class CurvePoints:
    """`rows` is the index of the points, and `curves` that of the curves. `call` is the expression that asks for them.

    The points are numbered curve after curve, each in the order written; `groups.order` holds the row of each.
    """

    context: Context
    call: Expression
    rows: Index
    curves: Index
    groups: Groups

    @cached_property
    def spans(self) -> Spans:
        ends = np.cumsum(self.groups.sizes)
        return Spans(ends - self.groups.sizes, ends - 1)

    @property
    def is_grouped(self) -> bool:
        """Whether the call says how its rows form curves."""
        return any(name in ("over", "by") for name, _ in self.call.keywords)

    def by_row(self, quantity: Quantity) -> Node:
        return spread_to(self.context.on(quantity, self.rows), len(self.rows))

    def by_point(self, quantity: Quantity) -> Node:
        return take(self.by_row(quantity), self.groups.order)

    @cached_property
    def previous(self) -> Array:
        """The row before each row, whatever gap lies between. The first of a curve has itself."""
        return previous_rows(self.groups)

    @cached_property
    def window_gaps(self) -> Array:
        """Whether a gap of a window lies before each row."""
        return gaps_of_windows(self.context, self.rows, self.curves, self.previous)

    @cached_property
    def table_gaps(self) -> Array:
        """Whether rows that the table lost as it was read lie before each row, other than in a gap of a window."""
        return gaps_of_tables(self.context, self.rows, self.previous) & ~self.window_gaps

    def neighbours(self, closed: bool = False) -> tuple[Array, Array]:
        """The row that is joined to each row from before, and the one after it.

        A row at an end or at a skipped gap has itself. On a `closed` curve the two ends have each other.
        """
        own = np.arange(len(self.rows))
        before = np.where(self._skipped(closed), own, self.previous)
        later = np.flatnonzero(before != own)
        alone = np.flatnonzero(np.bincount(self.groups.member[later], minlength=len(self.curves)) == 0)
        if len(alone):
            raise StudyError(
                f"no two rows are neighbours in the log{self.curves.where(alone)}, so {self.call.value} has no step "
                "to take. To join the rows across their gaps, add gaps='bridge'."
            )
        after = own.copy()
        after[before[later]] = later
        if closed:
            first, last = (self.groups.order[end] for end in self.spans)
            before[first] = last
            after[last] = first
        return before, after

    def _skipped(self, closed: bool) -> Array:
        """Whether the step to each row is left out. Unless the call says, that is so at the gaps of windows alone."""
        stated = choice(self.call, "gaps", "skip", "bridge")
        if stated == "bridge":
            return np.zeros(len(self.rows), dtype=bool)
        if stated == "skip":
            return self.window_gaps | self.table_gaps
        if self.window_gaps.any():
            problem = f"the window has {gaps_text(self.rows, self.previous, self.window_gaps)}"
            if closed:
                raise StudyError(f"{problem}, so the loop is not closed. To join its rows, add gaps='bridge'.")
            self.context.warn(
                "curve_gap",
                f"{problem}. {self.call.value} takes no step across a gap. To confirm, add gaps='skip'; if the window "
                "only drops bad points, add gaps='bridge'.",
            )
        self.note_bridged(self.table_gaps, " To take no step there, add gaps='skip'.")
        return self.window_gaps

    def note_bridged(self, is_gap: Array, cure: str = "") -> None:
        """Warn of these gaps of a table, which the call bridges."""
        if is_gap.any():
            self.context.warn(
                "curve_gap",
                f"the table's where, exclude or drop_missing leaves {gaps_text(self.rows, self.previous, is_gap)}. "
                f"{self.call.value} joins the rows on either side. To confirm, add gaps='bridge'.{cure}",
            )

    def check_segments(self, segments: Array, what: str) -> None:
        """Refuse a result that is read inside a gap of a window. The `segments` are known by their first points."""
        is_read = np.zeros(len(self.rows), dtype=bool)
        is_read[self.groups.order[segments + 1]] = True
        if (is_gap := is_read & self.window_gaps).any():
            raise StudyError(
                f"{what} where the window has {gaps_text(self.rows, self.previous, is_gap)}. Use the whole log, or "
                "add gaps='bridge' to take a straight line across the gap."
            )
        self.note_bridged(is_read & self.table_gaps)

    def note_cut(self, y: Quantity) -> None:
        """Warn where y is an angle that jumps by a turn along a curve."""
        note_cut(self.context, y.with_node(self.context.on(y, self.rows), self.rows), self.groups)

    def directions(self, x: Quantity, name: str, *, strict: bool, cure: str = "") -> Array:
        """1 for each curve along which x rises, and -1 where it falls. If `strict`, x may not stand still either."""
        member = self.groups.member
        values = self.by_row(x).value[:, 0]
        before = self.previous
        steps = np.sign(values - values[before])
        directions = np.where(self.groups.total(np.nan_to_num(steps)) < 0, -1, 1)  # as most of the steps go
        is_wrong = steps == -directions[member]
        if strict:
            is_wrong |= (steps == 0) & (before != np.arange(len(before)))
        if not is_wrong.any():
            return directions
        row = int(self.groups.order[is_wrong[self.groups.order].argmax()])
        if not self.is_grouped and len(self.rows.keys) > 1:
            cure = f" For one curve in each {self.rows.keys[0]}, add by='{self.rows.keys[0]}'.{cure}"
        raise StudyError(
            f"{name} is out of order{self.curves.where([member[row]])}: it goes from {shown(x, values[before[row]])} "
            f"at {self.rows.name(before[row])} to {shown(x, values[row])} at {self.rows.name(row)}. "
            f"{self.call.value} needs it to rise or to fall throughout{', with no value twice' if strict else ''}, "
            f"in the order written. Sort the rows, or leave that one out.{cure}"
        )


def curve_points(scope: Scope, call: Expression, *quantities: Quantity, each: Index = SCALAR) -> CurvePoints:
    """The curves that a call's `over` or `by` makes of these quantities, once for each further key of `each`."""
    context = scope.context
    rows = context.join(*(quantity.index for quantity in quantities))
    if scope.unitless and not rows.keys:
        raise StudyError(f"a formula works point by point, so {call.value} cannot stand in it. Put it in x or y.")
    curves, groups = grouping(scope, call, rows)
    finer = context.join(rows, each)
    if finer is not rows:
        curves, member = finer.group([*curves.keys, *(key for key in finer.keys if key not in rows.keys)])
        groups = Groups(member)
    single = np.flatnonzero(groups.sizes < 2)
    if len(single):
        raise StudyError(f"{call.value} needs at least two rows, but has one{curves.where(single)}.")
    context.curves.append((str(call.value), finer, groups.member))
    return CurvePoints(context, call, finer, curves, as_written(context, str(call.value), finer, groups))


def shown(like: Quantity, value: float) -> str:
    """An SI value in the unit of a quantity, for a message."""
    unit = like.shown_unit()
    return f"{(value - like.zero(unit)) / unit.factor + 0.0:.12g} {unit.text}".rstrip()


def choice(call: Expression, keyword: str, *choices: str) -> str | None:
    """The text that a call gives for an option, which must be one of these."""
    given = dict(call.keywords).get(keyword)
    if given is not None and (given.kind != "text" or given.value not in choices):
        raise StudyError(f"{keyword} of {call.value} must be {' or '.join(map(repr, choices))}, but is {given.text}.")
    return None if given is None else str(given.value)
