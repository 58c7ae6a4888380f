"""Origin by stage: the chain from a reading to a result, and the steps that amplify its relative uncertainty.

The chain is the path through the graph that carries most of the result's variance. Each step back takes the
argument with the largest covariance with the result, so an error that cancels later is not followed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcuq.base.rounding import significant
from mcuq.compiler.program import WIDE_TRIAL, Output, Program
from mcuq.expressions.quantity import Quantity
from mcuq.fitting.fit import Fit
from mcuq.graph.elementwise import apply
from mcuq.graph.node import Node
from mcuq.graph.rows import take
from mcuq.methods.run.linear import coverage_factor
from mcuq.results.records import Row, Stage, labelled, number

AMPLIFIED = 1.3  # growth in relative uncertainty that wants a reason
NEAR_ZERO = 5  # standard uncertainties within which a divisor counts as small
_WIDER_K = 1.25  # growth in the coverage factor that wants a reason, if it exceeds that of the uncertainty
_ALL_ROWS = 40  # results up to which every one gets its stages
_POWERS = ("power", "square", "exp", "expm1", "exprel", "multiply", "sinh", "cosh")


@dataclass(frozen=True)
class _Hop:
    """One row of a node on the path. `elasticity` is d ln(it) / d ln(the hop before), its argument `position`."""

    node: Node
    row: int
    position: int = 0
    elasticity: float = 1.0

    @property
    def kind(self) -> str:
        """The name of the operation."""
        return getattr(self.node.operation, "name", "")


@dataclass(frozen=True)
class _Spread:
    """The linear uncertainty of one row of a node."""

    relative: float  # u / |value|
    by_source: dict[str, float]  # relative variance
    k: float
    dof: float


class _Link(NamedTuple):
    """One row of one argument of a node. Links compare by their covariance first."""

    covariance: float  # with the result, of what passes this way
    position: int  # of the argument
    row: int
    slope: float


def add_stages(program: Program, rows: Sequence[Row], headline: int, coverage: float) -> list[Row]:
    """The rows with stages: all if there are few, or else the headline and the least certain of each output."""
    staged = list(rows)
    for output in program.outputs:
        numbers = range(len(rows))[program.spans[output.name]]
        if len(rows) > _ALL_ROWS:
            worst = max(numbers, key=lambda i: (rows[i].linear.u or 0) / (abs(rows[i].value or 0) or math.inf))
            chosen = {worst, headline} & set(numbers)
        else:
            chosen = set(numbers)
        for i in sorted(chosen):
            if rows[i].linear.u:
                with np.errstate(all="ignore"):
                    chain = stages(program, output, int(output.index.shown[i - numbers[0]]), coverage)
                staged[i] = replace(rows[i], stages=chain)
    return staged


def _path(program: Program, node: Node, row: int) -> list[_Hop]:
    """From a draw to this row of the node. It prefers readings to a fit's scatter."""
    linearisation = program.linearisation
    result = take(node, np.array([row]))
    readings = [name for name in node.leaves if not program.sources[name].fit]
    sources = readings if linearisation.covariance_with(result, result, readings)[0] > 0 else list(node.leaves)
    hops = []
    adjoint = 1.0  # the derivative of the result by the current row, along the path so far
    while node.args and all(arg.rows <= WIDE_TRIAL for arg in node.args):  # no single row of a long log matters
        best = _Link(-math.inf, 0, 0, 0.0)
        for position, slopes in linearisation.slopes(node).items():
            entries = slopes[[row]].tocoo()
            covariances = linearisation.covariance_with(node.args[position], result, sources)
            carried = adjoint * entries.data * covariances[entries.col]
            if len(carried):
                at = int(np.nan_to_num(carried, nan=-np.inf).argmax())
                best = max(best, _Link(float(carried[at]), position, int(entries.col[at]), float(entries.data[at])))
        if not best.slope:
            break
        arg = node.args[best.position]
        elasticity = float(abs(best.slope * arg.value[best.row, 0] / node.value[row, 0]))
        hops.append(_Hop(node, row, best.position, elasticity))
        node = arg
        row = best.row
        adjoint *= best.slope
    return [_Hop(node, row), *reversed(hops)]


def _spread(program: Program, node: Node, row: int, coverage: float) -> _Spread:
    variances = program.linearisation.variances(take(node, np.array([row])))
    size = np.abs(node.value[row % node.rows, 0])
    by_source = dict(zip(variances.sources, (variances.part[:, 0] / size**2).tolist(), strict=True))
    dof = float(variances.dof[0])
    return _Spread(float(np.sqrt(variances.total[0]) / size), by_source, float(coverage_factor(dof, coverage)), dof)


def _centre(fit: Fit) -> Quantity:
    """The curve at the middle of each group's points, which stands for the fit."""
    groups = fit.points.groups
    graph = fit.context.graph
    middle = [graph.constant(groups.total(values[:, 0]) / groups.sizes) for values in fit.points.values[1:]]
    curve = graph.constant(0) + fit.form.curve(*(parameter.node for parameter in fit.working_parameters), *middle)[0]
    return Quantity(apply("exp", curve) if fit.form.log_y else curve, fit.by)


def _named_nodes(program: Program, output: Output) -> dict[int, tuple[str, Quantity]]:
    """The key and the quantity of each node that has a name on the way to an output. The first name counts."""
    needed = program.needs(f"outputs.{output.name}")
    named: dict[int, tuple[str, Quantity]] = {}
    for name, quantity in program.quantities.items():
        key = f"inputs.{name}" if name in program.inputs else f"equations.{name}"
        if key in needed:
            named.setdefault(quantity.node.id, (key, quantity))
    for key in needed:
        if key in program.cells:
            named.setdefault(program.cells[key].node.id, (key, program.cells[key]))
    named.setdefault(output.quantity.node.id, (f"outputs.{output.name}", output.quantity))
    return named


def stages(program: Program, output: Output, row: int, coverage: float) -> tuple[Stage, ...]:
    """The stages of one row of an output: the named quantities and the fits along its path."""
    named = _named_nodes(program, output)
    fits = {id(fit.solution.estimator): fit for fit in program.fits.values()}
    chain: list[Stage] = []
    before: _Spread | None = None
    since: list[_Hop] = []
    for hop in _path(program, output.quantity.node, row % output.quantity.node.rows):
        since.append(hop)
        fit = fits.get(id(hop.node.operation))
        if fit:
            key = f"fits.{fit.name}"
            quantity = _centre(fit)
            at = hop.row % len(fit.by)
        elif hop.node.id in named:
            key, quantity = named[hop.node.id]
            at = hop.row
        else:
            continue
        spread = _spread(program, quantity.node, at, coverage)
        growth = number(np.divide(spread.relative, before.relative) or None) if before else None
        cause, reason = _explain(program, key, fit, since, before, spread, growth or 0)
        label = labelled(key.partition(".")[2], quantity.index.key(at) if quantity.node.rows > 1 else {})
        chain.append(Stage(label, number(spread.relative), growth, cause, reason))
        before = spread
        since = []
    return tuple(chain)


def _explain(
    program: Program, key: str, fit: Fit | None, hops: list[_Hop], before: _Spread | None, now: _Spread, growth: float
) -> tuple[str, str]:
    """The code and the words for what a step does to the uncertainty; empty where it does little."""
    distance = _small_divisor(program, hops)
    if distance is not None:
        return "small_denominator", f"it divides by a number only {distance:.2g} standard uncertainties from zero"
    if before and now.k / before.k > max(_WIDER_K, growth):
        return "few_dof", f"it rests on {now.dof:.2g} degrees of freedom, which make the coverage factor {now.k:.3g}"
    if before is None or growth < AMPLIFIED:
        return "", ""
    elasticity = math.prod(hop.elasticity for hop in hops)
    joined = max(now.by_source, key=lambda name: now.by_source[name] - before.by_source.get(name, 0))
    extrapolates = any(at == key and code == "extrapolation" for at, code, _ in program.scope.context.warnings)
    if extrapolates and fit is None:
        return "extrapolation", "it uses a fit beyond the range of its data"
    if fit is not None and program.sources[joined].fit:
        return "scatter", "the points scatter about the curve by more than their errors"
    if elasticity >= AMPLIFIED and fit is None:
        more = f", and {joined} joins in" if growth > AMPLIFIED * elasticity else ""
        return _explain_steepness(hops, elasticity, more)
    return "other_errors", f"further errors join, above all {joined}"


def _small_divisor(program: Program, hops: list[_Hop]) -> float | None:
    """How many standard uncertainties from zero the first small divisor on the path is, if it has one."""
    for hop in hops:
        if hop.kind == "reciprocal" or (hop.kind == "divide" and hop.position == 1):
            divisor = hop.node.args[hop.position]
            # Only the relative uncertainty is read, so any coverage will do.
            distance = 1 / np.float64(_spread(program, divisor, hop.row % divisor.rows, 0.95).relative)
            if distance < NEAR_ZERO:
                return float(distance)
    return None


def _explain_steepness(hops: list[_Hop], elasticity: float, more: str) -> tuple[str, str]:
    """The code and the words for a step that multiplies a relative change, by its steepest operation."""
    steepest = max(hops, key=lambda hop: hop.elasticity)
    if steepest.kind in ("add", "subtract"):
        times = significant(steepest.elasticity, 2)
        return "difference", f"it is a difference of near-equal numbers, {times} times smaller than they are{more}"
    if steepest.kind in _POWERS or steepest.elasticity < AMPLIFIED:
        return "exponent", f"it has a steep exponent: 1 % in the step before makes {elasticity:.3g} % here{more}"
    return "steep", f"it is steep here: 1 % in the step before makes {elasticity:.3g} %{more}"
