"""Taking the rows of long logs out of the trials, once the whole study is compiled and every use of them is known.

A source with a draw for each row of a log mostly reaches the results through a few means. It is then replaced by a
source of the same name with a draw for each mean, and draws that reach no result are dropped. Every method sees the
smaller program. The long inputs and equations keep their nominal values, and their own, older leaves.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import Notice, listing
from mcuq.compiler.program import WIDE_TRIAL, Program
from mcuq.graph.index import Index
from mcuq.graph.labels import Labels, numbered
from mcuq.graph.node import Leaf, Node, ancestors
from mcuq.graph.reductions import Term, rewrite, terms_of
from mcuq.graph.sharing import LONG
from mcuq.sources.linearisation import Linearisation
from mcuq.sources.shapes import Normal, Shape
from mcuq.sources.source import COMPONENT, Source
from mcuq.sources.summed import FewerDraws, fewer_draws, largest_share

_COSTLY_ROWS = 20_000  # in one step of a trial: 1e5 trials then take most of a minute
_SECONDS_A_NUMBER = 2e-9  # to draw or compute one, on one core; right to a factor of about three
_TRIALS_QUOTED = 100_000


def condensed(program: Program) -> Program:
    """The program with its long reductions rewritten. It shares the graph with the given one, which is spent."""
    if not any(node.rows >= LONG and node.leaves for node in program.scope.context.graph.nodes):
        return program
    with np.errstate(all="ignore"):
        for fit in program.fits.values():
            _ = fit.chi_squares  # it moves each reading onto the curve, and is kept
        reductions, needed_whole = _survey(_roots(program))
        terms = [term for _, of_node in reductions for term in of_node]
        for family in _families(program):
            if family[0].size >= LONG and needed_whole.isdisjoint(source.name for source in family):
                _condense(program, family, terms)
        rewritten = [(node, of_node) for node, of_node in reductions if _gains(of_node)]
        for node, of_node in rewritten:
            rewrite(node, of_node)
    is_condensed = bool(rewritten) or any(source.stated for source in program.sources.values())
    if is_condensed:
        context = program.scope.context
        context.linearisation = Linearisation(context.sources, context.copulas)
    is_condensed |= program.width > WIDE_TRIAL
    return replace(program, is_condensed=is_condensed, notices=(*program.notices, *_costly_trials(program)))


def _roots(program: Program) -> list[Node]:
    """The nodes whose trials or derivatives some method may ask for."""
    roots = [node for output in program.outputs for node in (output.node, output.quantity.node)]
    for fit in program.fits.values():
        roots += [*fit.points.data, *(parameter.node for parameter in fit.working_parameters)]
        roots += [axis.quantity.node for axis in (fit.points.y, *fit.points.xs)]
    for entry in program.inputs.values():
        if any(program.sources[name].mixes_rows for name in entry.quantity.node.leaves):
            roots.append(entry.quantity.node)  # the uncertainty of its rows needs all its draws
    return roots


def _survey(roots: Sequence[Node]) -> tuple[list[tuple[Node, list[Term]]], set[str]]:
    """The long reductions behind some nodes with their terms, and the sources that are used in any other way."""
    reductions = []
    needed_whole = set()
    seen: set[int] = set()
    waiting = list(roots)
    while waiting:
        node = waiting.pop()
        if node.id in seen or not node.leaves:
            continue
        seen.add(node.id)
        if isinstance(node.operation, Leaf):
            needed_whole.add(node.operation.name)
        elif terms := terms_of(node):
            reductions.append((node, terms))
            waiting += [term.base for term in terms if not term.is_long_leaf]
        else:
            waiting += node.args
    return reductions, needed_whole


def _gains(terms: Sequence[Term]) -> bool:
    return any(term.is_cheaper for term in terms) or all(term.base.rows < LONG for term in terms)


def _families(program: Program) -> list[Sequence[Source]]:
    """The sources of the inputs. Those that are correlated row by row go together, and stay so if treated alike."""
    correlated = {name for copula in program.copulas for name in copula.names}
    alone = [[source] for name, source in program.sources.items() if name not in correlated and not source.fit]
    return [*alone, *(copula.sources for copula in program.copulas if copula.latent.ndim == 2)]


def _condense(program: Program, family: Sequence[Source], terms: Sequence[Term]) -> None:
    """Give some sources fewer draws, and put those in the terms that use them."""
    uses = [(source, term) for source in family for term in terms if term.base is source.leaf]
    masks = [
        (fit.points.per_point, source.name)
        for fit in program.fits.values()
        for source in family
        if source.name in fit.points.per_point
    ]
    # Draws that share an estimate of u are scaled alike, and so is their sum. Those of a fit's points stay apart.
    kinds = [source.estimate_rows for source in family if source.estimate_rows is not None]
    kinds += [per_point[name].astype(np.intp) for per_point, name in masks]
    share = min(largest_share(source.shape) for source in family)
    if share < np.inf and len(family) > 1:
        share = 0.0  # the correlation of the sums would not be that of the copula's normal scores
    fewer = fewer_draws(family[0].size, [term.matrix for _, term in uses], kinds, share)
    if fewer is None:
        return
    for source in family:
        _replace_draws(source, fewer)
    for per_point, name in masks:
        per_point[name] = per_point[name][fewer.examples]
    for (source, term), matrix in zip(uses, fewer.uses, strict=True):
        term.base, term.matrix, term.is_cheaper = source.leaf, matrix, True


def _replace_draws(source: Source, fewer: FewerDraws) -> None:
    source.stated = copy.copy(source)
    source.leaf = source.leaf.graph.leaf(source.name, np.zeros(len(fewer.examples)))
    if source.estimate_rows is not None:
        source.estimate_rows = source.estimate_rows[fewer.examples]
    if fewer.are_sums:
        source.student_t = source.is_scaled  # a bounded error with degrees of freedom does not become a t
        source.shape = Normal()
        source.index = _index_of_sums(source.index, fewer)
    else:
        source.shape = _shape_of(source, fewer.used)
        source.index = source.index.subset(fewer.used)


def _shape_of(source: Source, draws: Array) -> Shape:
    """The shape of some draws. A parameter that differs between draws is a column of (draws, 1)."""
    shape = copy.copy(source.shape)
    for name, value in vars(source.shape).items():
        if isinstance(value, np.ndarray) and value.shape == (source.size, 1):
            setattr(shape, name, value[draws])
    return shape


def _index_of_sums(index: Index, fewer: FewerDraws) -> Index:
    """The labels that the draws in each sum have in common, such as their run, and the number of the sum."""
    example_of_cell = np.empty(fewer.cells.max() + 1, dtype=np.intp)
    example_of_cell[fewer.cells] = fewer.examples
    common = {
        name: column.at(fewer.examples)
        for name, column in index.coded.items()
        if np.array_equal(column.codes[fewer.used], column.codes[example_of_cell][fewer.cell_of_old])
    }
    keys = [key for key in index.keys if key in common] or list(common)
    numbers = np.arange(len(fewer.examples))
    position = numbered([index.position[fewer.examples], numbers], len(numbers))
    return Index((COMPONENT, *keys), {COMPONENT: Labels.of(numbers), **common}, position, index.table)


def _costly_trials(program: Program) -> list[Notice]:
    """A note where every trial still has to go through a long log."""
    steps = [node for node in ancestors(program.nodes) if node.leaves and node.rows >= _COSTLY_ROWS]
    drawn = [node.operation.name for node in steps if isinstance(node.operation, Leaf)]
    if not steps:
        return []
    minutes = math.ceil(_SECONDS_A_NUMBER * _TRIALS_QUOTED * sum(node.rows for node in steps) / 60)
    errors = f", with the errors {listing(drawn, 3)} drawn for each" if drawn else ""
    message = (
        f"every trial goes through {max(node.rows for node in steps):,} rows{errors}, so {_TRIALS_QUOTED:,} trials "
        f"take roughly {minutes} min on one core. Means of readings, and of their sums and differences, cost "
        "nothing. Where it changes little, apply a nonlinear equation to the means and not to each row. Otherwise "
        "choose a window, or run fewer trials."
    )
    return [Notice("costly_trials", message)]
