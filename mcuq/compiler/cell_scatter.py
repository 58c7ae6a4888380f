"""The steps of a workbook that need the uncertainties of their points: medians, and the scatter of means and lines."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mcuq.compiler.line_scatter import draws
from mcuq.compiler.workbook import Range, Result, SheetModel
from mcuq.expressions.plain_means import FAR_BEYOND, LEVEL, PlainMean
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.syntax import parse
from mcuq.graph.groups import Groups
from mcuq.graph.index import build
from mcuq.graph.node import Node
from mcuq.graph.rows import spread_to, take
from mcuq.graph.stack import gather
from mcuq.sheets import Area
from mcuq.sheets.places import areas_of, named
from mcuq.sheets.terms import Term, ancestors

if TYPE_CHECKING:
    from mcuq.compiler.cell_steps import CellCompiler

_NO_ERRORS = 1e4  # a larger ratio is that of points whose only errors are shared
_PRODUCTS = ("SUMPRODUCT", "MMULT")  # with which a line is written out
_SUMS = (*_PRODUCTS, "SUM", "SUMSQ", "SUMIF", "SUMIFS")  # or a mean
_MOST_LISTED = 6  # areas in the list that a warning offers


def _cure(terms: Sequence[Term]) -> str:
    areas = areas_of(term.cell for term in terms)
    stated = "[" + ", ".join(f'"{area}"' for area in areas) + "]" if len(areas) <= _MOST_LISTED else "true"
    return f"set scatter = {stated} in [workbook]"


def _readings(compiler: "CellCompiler", batch: Sequence[Term]) -> tuple[Quantity, list[str]]:
    """The arguments of these terms as one quantity, and the keys that tell the terms apart."""
    node, groups = compiler.all_arguments(batch)
    labels = {"cell": [batch[at].cell.address for at in groups.member], "reading": (groups.places() + 1).tolist()}
    by = ["cell"] if len(batch) > 1 else []
    index, rows = build([*by, "reading"], {key: labels[key] for key in (*by, "reading")})
    return Quantity(take(node, rows), index), by


def _by_function(compiler: "CellCompiler", batch: Sequence[Term], x: Quantity, text: str) -> Node:
    """A function of the study's own language, of an x that its messages call by the cells."""
    call = parse(text)
    call = replace(call, args=(replace(call.args[0], text=named((term.cell for term in batch), 1)),))
    result = compiler.scope.child({"x": x}).lower(call)
    if len(batch) == 1:
        return result.node
    return take(result.node, np.array([result.index.rows[(term.cell.address,)] for term in batch]))


def _median(compiler: "CellCompiler", batch: Sequence[Term]) -> Node:
    x, by = _readings(compiler, batch)
    return _by_function(compiler, batch, x, "median(x, by='cell')" if by else "median(x)")


def _channel(compiler: "CellCompiler", term: Term) -> Node:
    """The mean of a column or a row, with the keys that make its readings simultaneous with those beside them."""
    placed = sorted(zip(compiler.model.pairing.points[term].cells, term.args, strict=True), key=lambda pair: pair[0])
    cells = [cell for cell, _ in placed]
    area = Area(*cells[0], cells[-1].row, cells[-1].column)
    index = compiler.model.index(Range(area, cells))
    node = compiler.gathered([placed[at][1] for at in index.shown.argsort()])
    return _by_function(compiler, [term], Quantity(spread_to(node, len(cells)), index), "type_a(x)")


def _type_a(compiler: "CellCompiler", batch: Sequence[Term]) -> Node:
    is_channel = np.array([compiler.model.pairing.is_channel(term) for term in batch])
    nodes = [_channel(compiler, batch[at]) for at in np.flatnonzero(is_channel).tolist()]
    which = np.where(is_channel, np.cumsum(is_channel) - 1, len(nodes))
    if others := [batch[at] for at in np.flatnonzero(~is_channel).tolist()]:
        x, by = _readings(compiler, others)
        grouping = "by='cell', " if by else ""
        nodes.append(_by_function(compiler, others, x, f"type_a(x, {grouping}simultaneous=false)"))
    return gather(nodes, which, np.where(is_channel, 0, np.cumsum(~is_channel) - 1))


def _check_mean(compiler: "CellCompiler", batch: Sequence[Term]) -> Node:
    x, by = _readings(compiler, batch)
    index, member = x.index.group(by)
    cure = f"If they are repeats of one quantity, {_cure(batch)}. If they truly differ, as stations do, u is right."
    context = compiler.context
    context.plain_means.append(PlainMean(context.key, "this AVERAGE", x, index, Groups(member), cure))
    return context.graph.constant(0)


def _sums_of_squares(compiler: "CellCompiler", batch: Sequence[Term]) -> list[tuple[float, float]]:
    """For each line: Σ r² of its residuals, and the Σ u²(r) that the stated errors of x and y would give on average."""
    residuals, groups = compiler.all_arguments(batch)
    u = compiler.context.linearisation.uncertainty(residuals)
    return list(zip(groups.total(residuals.value[:, 0] ** 2), groups.total(u**2), strict=True))


def _check_line(compiler: "CellCompiler", batch: Sequence[Term]) -> Node:
    from scipy.special import chdtri

    ratios = {}
    for term, (seen, expected) in zip(batch, _sums_of_squares(compiler, batch), strict=True):
        dof = term.detail[0]
        if seen > expected * max(FAR_BEYOND**2, chdtri(dof, LEVEL / len(batch)) / dof):
            ratios[term] = np.sqrt(seen / expected)
    if ratios:
        worst = max(ratios.values())
        how = f"{'up to ' if len(ratios) > 1 else ''}{worst:.3g} times as much as their errors explain"
        with compiler.context.at(compiler.key(ratios)):
            compiler.context.warn(
                "unexplained_scatter",
                f"the points scatter about this fit {how if worst < _NO_ERRORS else 'with no errors of their own'}. "
                f"Its u comes from the stated errors alone. To take the scatter in, {_cure(list(ratios))}.",
            )
    return compiler.graph.constant(0)


def _excess(compiler: "CellCompiler", batch: Sequence[Term]) -> Node:
    """The standard deviation that each point needs beyond its errors: σ² = (Σ r² - Σ u²(r)) / ν.

    With no stated errors it is LINEST's own. It is kept from the study as written, since a better instrument in a plan
    does not make the points scatter more.
    """
    (term,) = batch
    if term not in compiler.model.excess:
        ((seen, expected),) = _sums_of_squares(compiler, batch)
        beyond = max(seen - expected, 0.0)
        compiler.model.excess[term] = np.sqrt(beyond / term.detail[0]), beyond / seen
    return compiler.graph.constant(compiler.model.excess[term][0])


def of_result(model: SheetModel, result: Result) -> Iterator[tuple[str, str]]:
    """The codes and messages for an output whose scatter is not taken in as the study asks."""
    points, book = model.calculation.points, model.book
    if points:
        yield from model.pairing.notices(result.numbers)
    if model.calculation.marks.scatter is not True:
        return
    used = [points[term] for term in ancestors(result.numbers) if term in points]
    # Beside a mean or a line, a plain SUM is mostly a total. What only works out their points is in their scatter.
    functions = _PRODUCTS if used else _SUMS
    rest = result.behind - model.calculation.behind(cell for each in used for cell in each.cells)
    sums = [
        cell
        for cell in rest
        if cell in book.formulas
        and any(tree.kind == "call" and tree.value in functions for tree in book.tree(book.original(cell)).walk())
    ]
    if sums or not points:
        where = f"in the sums of {named(sums)}" if sums else f"behind {result.place.area}"
        yield (
            "unexplained_scatter",
            f"scatter = true finds no mean or line with scatter {where}, so only the stated errors count there. If "
            "one is worked out by hand, write it with AVERAGE, SLOPE, INTERCEPT or LINEST.",
        )


STEPS: dict[str, Callable[["CellCompiler", Sequence[Term]], Node]] = {
    "median": _median,
    "type_a": _type_a,
    "mean": _check_mean,
    "residuals": _check_line,
    "excess": _excess,
    "draw": draws,
}
