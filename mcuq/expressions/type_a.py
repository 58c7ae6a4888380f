"""`type_a`: the mean of some rows, with an error from their scatter in place of the errors that differ between them."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing
from mcuq.expressions.angles import note_mean, on_one_branch
from mcuq.expressions.arguments import arguments, grouping
from mcuq.expressions.averaged import Averaged, autocorrelation_notices
from mcuq.expressions.context import Context
from mcuq.expressions.drift import note_drift
from mcuq.expressions.kept_errors import kept_mean
from mcuq.expressions.occasions import Occasions
from mcuq.expressions.pilot import has_nominal
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import Expression
from mcuq.expressions.ties import Series
from mcuq.expressions.type_a_error import type_a_error
from mcuq.graph.groups import Groups
from mcuq.graph.index import Index
from mcuq.graph.rows import spread_to
from mcuq.sources.autocorrelation import Scatter, scatter_of
from mcuq.sources.reach import Reach, reaches

_MOST_TRACED = 200_000  # draws of a replaced source, up to which a result's use of them is checked
_LONGEST_TEXT = 40  # characters of the argument in the name of the source
_IMPROBABLE = 0.01  # the level at which rows scatter less than their stated errors
_FAR_BELOW = 0.5  # and the fraction of those errors below which that matters
_RECURRING = 0.5  # of a Type A variance: errors that recur in other groups draw a warning if they explain this much


def type_a(scope: Scope, tree: Expression) -> Quantity:
    context = scope.context
    usage = "x, by='key', independent=false, simultaneous=true"
    (argument,) = arguments(tree, usage, 1, "over", "by", "independent", "simultaneous")
    earlier_means = len(context.plain_means)
    given = scope.lower(argument)
    if not has_nominal(context, given.node):
        raise StudyError("type_a() cannot be taken of an unknown or of a fit's parameter in its formula.")
    options = (_flag(scope, tree, "independent", False), _simultaneous(scope, tree))
    asked, groups = grouping(scope, tree, given.index)
    index, member = given.index.group(sorted(asked.keys))  # one order of the groups, however their keys are listed
    x = on_one_branch(context, given, groups)
    for averaged in context.averaged:
        if averaged.argument is x.node and averaged.options == options and averaged.has_rows(x.index, member):
            break
    else:
        averaged = _evaluate(context, argument.text, x, index, Groups(member, x.index.written), options)
        context.averaged.append(averaged)
    averaged.calls.append((context.key, context.plain_means[earlier_means:]))
    for code, message in averaged.notices:
        context.warn(code, f"in {averaged.name}, {message}")
    mean = context.on(averaged.mean, asked)
    note_mean(context, mean, given, x)
    note_drift(context, argument.text, x, asked)
    return x.with_node(mean, asked)


def _flag(scope: Scope, tree: Expression, name: str, default: bool) -> bool:
    value = next((scope.literal(value) for keyword, value in tree.keywords if keyword == name), default)
    if not isinstance(value, bool):
        raise StudyError(f"{name} of type_a must be true or false, but is {value!r}.")
    return value


def _simultaneous(scope: Scope, tree: Expression) -> bool | str:
    """True or false, or the key of a table that tells simultaneous channels apart."""
    value = next((scope.literal(value) for keyword, value in tree.keywords if keyword == "simultaneous"), True)
    if not isinstance(value, bool | str) or value == "":
        raise StudyError(f"simultaneous of type_a must be true or false, or the key of the channels, but is {value!r}.")
    return value


def _evaluate(
    context: Context, text: str, x: Quantity, index: Index, groups: Groups, options: tuple[bool, bool | str]
) -> Averaged:
    """A new mean with its source. `index` has a row for each of the groups."""
    if len(single := np.flatnonzero(groups.sizes < 2)):
        raise StudyError(
            f"type_a needs two rows to find a scatter, but {text} has one{index.where(single)}. Add rows, leave that "
            "group out, or take the mean with a stated error."
        )
    if len(bad := np.flatnonzero(~np.isfinite(x.nominal))):
        raise StudyError(f"type_a needs finite numbers, but {text} is not one{x.index.where(bad)}.")
    independent, simultaneous = options
    scatter = scatter_of(x.nominal, groups, independent)
    node = spread_to(x.node, len(x.index))
    along = set(x.index.keys) - set(index.columns)
    reached = [r for r in reaches(context.linearisation, node, x.index, groups) if not _is_flat_noise(r, along)]
    kept = kept_mean(context, node, index, groups, reached, scatter.u)
    # Readings that are all equal say nothing of their errors, so those that were stated stand.
    u = np.where(scatter.s > 0, scatter.u, kept.replaced)
    name = _free_name(context, text, index)

    series = Series(x.nominal, Occasions.of(x.index, index, groups.member), index, scatter)
    error = type_a_error(context, name, series, simultaneous, u, x.unit.difference())
    notices = (
        *error.notices,
        *autocorrelation_notices(scatter, index, "independent=true"),
        *_low_scatter(scatter, index, kept.replaced, kept.undithered),
        *_recurring(scatter, reached),
    )
    return Averaged(
        name=name,
        argument=x.node,
        rows=x.index,
        options=options,
        scatter=scatter,
        occasions=error.occasions,
        parts=error.parts,
        sources=error.sources,
        has_too_many_channels=error.has_too_many_channels,
        replaced={r.source.name: _replaced(r, groups.count) for r in reached if r.source.size <= _MOST_TRACED},
        mean=x.with_node(kept.node + error.node, index),
        u=u,
        whole_u=np.hypot(u, context.linearisation.uncertainty(kept.node)),
        notices=notices,
    )


def _is_flat_noise(reach: Reach, along: set[str]) -> bool:
    """Whether a source has a draw for each row of a group, but no slope in any, as noise has in `x > 2`.

    The scatter holds it like any noise. With no slopes to tell by, it would pass for an error that the rows share.
    """
    has_slopes = len(reach.draw) or (reach.by_pivots is not None and reach.by_pivots.count_nonzero())
    return not has_slopes and along <= set(reach.source.index.keys)


def _replaced(reach: Reach, count: int) -> sparse.csr_array:
    """A 1 for each draw that a group's scatter replaces whole, as (groups, draws)."""
    whole = reach.kept == 0
    return sparse.csr_array((np.ones(whole.sum()), (reach.group[whole], reach.draw[whole])), (count, reach.source.size))


def _free_name(context: Context, text: str, index: Index) -> str:
    """Such as "type_a(V)", or "type_a(V) by run" for a mean of each run."""
    text = " ".join(text.split())
    if len(text) > _LONGEST_TEXT:
        text = f"{text[:_LONGEST_TEXT]}..."
    name = f"type_a({text})"
    taken = {*context.sources, *(other.name for other in context.averaged)}
    if name in taken and index.keys:
        name += f" by {listing(index.keys)}"
    candidates = (name if number == 1 else f"{name} {number}" for number in count(1))
    return next(candidate for candidate in candidates if candidate not in taken)


def _low_scatter(scatter: Scatter, index: Index, stated: Array, undithered: Array) -> Iterator[tuple[str, str]]:
    """`stated` is the u that the replaced errors would give each mean."""
    from scipy.special import chdtr

    if len(equal := np.flatnonzero((scatter.s == 0) & ~undithered)):
        outcome = "Their stated errors stand in for it." if stated[equal].all() else "Its Type A error is 0."
        yield (
            "zero_uncertainty",
            f"the rows are all equal{index.where(equal)}, so they show no scatter. {outcome} State their resolution.",
        )
    ratio = scatter.u / np.where(stated > 0, stated, np.nan)
    is_improbable = chdtr(scatter.dof, scatter.dof * ratio**2) < _IMPROBABLE / len(ratio)
    if len(low := np.flatnonzero(is_improbable & (ratio < _FAR_BELOW) & (ratio > 0))):
        yield (
            "low_scatter",
            f"the scatter gives only {ratio[low].min():.2g} of the u that the stated errors which it replaces would "
            f"give{index.where(low)}. If the rows share such an error, as they do an instrument's accuracy, state it "
            "with per = [] or in an instrument. If they agree by chance, take their mean in place of type_a.",
        )


def _recurring(scatter: Scatter, reached: Sequence[Reach]) -> Iterator[tuple[str, str]]:
    """Where a replaced error is the same in several groups, as that of each station is in every run."""
    for reach in reached:
        recurs = ~reach.is_shared & (np.bincount(reach.draw, ~reach.is_shared)[reach.draw] > 1)
        if (reach.shown[recurs].sum() > _RECURRING * (scatter.u**2).sum()) and not reach.source.fit:
            yield (
                "recurring_error",
                f"the scatter replaces {reach.source.name}, which is the same in several groups. Their Type A errors "
                "count as independent, so a mean over those groups is too certain. Average over the groups first, "
                "and take type_a of that.",
            )
