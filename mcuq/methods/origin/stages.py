"""Origin by stage: the chain from a reading to a result, and the steps that amplify its relative uncertainty.

The chain is the path through the graph that carries most of the result's variance. Each step back takes the
argument with the largest covariance with the result, so an error that cancels later is not followed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcuq.base.rounding import significant
from mcuq.compiler.program import Output, Program
from mcuq.expressions.quantity import Quantity
from mcuq.fitting.fit import Fit
from mcuq.graph.elementwise import apply
from mcuq.graph.node import Node
from mcuq.graph.rows import take
from mcuq.methods.run.linear import coverage_factor
from mcuq.results.records import Row, Stage, labelled, number

AMPLIFIED = 1.3  # growth in relative uncertainty that wants a reason
NEAR_ZERO = 5  # standard uncertainties within which a divisor counts as small
_ALL_ROWS = 40  # results up to which every one gets its stages
_POWERS = ("power", "square", "exp", "expm1", "exprel", "multiply", "sinh", "cosh")


@dataclass(frozen=True)
class _Hop:
    """One row of a node on the path. `elasticity` is d ln(it) / d ln(the hop before), its argument `position`."""

    node: Node
    row: int
    position: int = 0
    elasticity: float = 1.0


@dataclass(frozen=True)
class _Spread:
    relative: float
    parts: dict[str, float]  # relative variance, by source
    k: float
    dof: float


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
        for i in (i for i in sorted(chosen) if rows[i].linear.u):
            with np.errstate(all="ignore"):
                found = stages(program, output, int(output.index.shown[i - numbers[0]]), coverage)
            staged[i] = replace(rows[i], stages=found)
    return staged


def _path(program: Program, node: Node, row: int) -> list[_Hop]:
    """From a draw to this row of the node. It prefers readings to a fit's scatter."""
    linearisation = program.linearisation
    result = take(node, np.array([row]))
    readings = [name for name in node.leaves if not program.sources[name].fit]
    sources = readings if linearisation.covariance_with(result, result, readings)[0] > 0 else list(node.leaves)
    hops, adjoint = [], 1.0
    while node.args:
        best = (-math.inf, 0, 0, 0.0)
        for position, slopes in linearisation.slopes(node).items():
            own = slopes[[row]].tocoo()
            carried = adjoint * own.data * linearisation.covariance_with(node.args[position], result, sources)[own.col]
            if len(carried):
                at = int(np.nan_to_num(carried, nan=-np.inf).argmax())
                best = max(best, (float(carried[at]), position, int(own.col[at]), float(own.data[at])))
        _, position, column, slope = best
        if not slope:
            break
        arg = node.args[position]
        hops.append(_Hop(node, row, position, float(abs(slope * arg.value[column, 0] / node.value[row, 0]))))
        node, row, adjoint = arg, column, adjoint * slope
    return [_Hop(node, row), *reversed(hops)]


def _spread(program: Program, node: Node, row: int, coverage: float) -> _Spread:
    variances = program.linearisation.variances(take(node, np.array([row])))
    size = np.abs(node.value[row % node.rows, 0])
    parts = dict(zip(variances.sources, (variances.part[:, 0] / size**2).tolist(), strict=True))
    dof = float(variances.dof[0])
    return _Spread(float(np.sqrt(variances.total[0]) / size), parts, float(coverage_factor(dof, coverage)), dof)


def _centre(fit: Fit) -> Quantity:
    """The curve at the middle of each group's points, which stands for the fit."""
    groups, graph = fit.points.groups, fit.context.graph
    middle = [graph.constant(groups.total(values[:, 0]) / groups.sizes) for values in fit.points.values[1:]]
    curve = graph.constant(0) + fit.form.curve(*(part.node for part in fit.working_parameters), *middle)[0]
    return Quantity(apply("exp", curve) if fit.form.log_y else curve, fit.by)


def stages(program: Program, output: Output, row: int, coverage: float) -> tuple[Stage, ...]:
    """The stages of one row of an output."""
    needed = program.needs(f"outputs.{output.name}")
    keys = {name: f"{'inputs' if name in program.inputs else 'equations'}.{name}" for name in program.quantities}
    named = {
        q.node.id: (keys[name], q) for name, q in reversed(list(program.quantities.items())) if keys[name] in needed
    }
    named.setdefault(output.quantity.node.id, (f"outputs.{output.name}", output.quantity))
    fits = {id(fit.solution.estimator): fit for fit in program.fits.values()}
    found: list[Stage] = []
    before: _Spread | None = None
    since: list[_Hop] = []
    for hop in _path(program, output.quantity.node, row % output.quantity.node.rows):
        since.append(hop)
        if fit := fits.get(id(hop.node.operation)):
            key, quantity, at = f"fits.{fit.name}", _centre(fit), hop.row % len(fit.by)
        elif hop.node.id in named:
            (key, quantity), at = named[hop.node.id], hop.row
        else:
            continue
        spread = _spread(program, quantity.node, at, coverage)
        growth = number(np.divide(spread.relative, before.relative) or None) if before else None
        cause, reason = _explain(program, key, fit, since, before, spread, growth or 0)
        label = labelled(key.partition(".")[2], quantity.index.key(at) if quantity.node.rows > 1 else {})
        found.append(Stage(label, number(spread.relative), growth, cause, reason))
        before, since = spread, []
    return tuple(found)


def _explain(
    program: Program, key: str, fit: Fit | None, hops: list[_Hop], before: _Spread | None, now: _Spread, growth: float
) -> tuple[str, str]:
    """The code and the words for what a step does to the uncertainty; empty where it does little."""
    kinds = [getattr(hop.node.operation, "name", "") for hop in hops]
    for hop, kind in zip(hops, kinds, strict=True):
        if kind == "reciprocal" or (kind == "divide" and hop.position == 1):
            divisor = hop.node.args[hop.position]
            distance = 1 / np.float64(_spread(program, divisor, hop.row % divisor.rows, 0.95).relative)
            if distance < NEAR_ZERO:
                return (
                    "small_denominator",
                    f"it divides by a number only {distance:.2g} standard uncertainties from zero",
                )
    if before and now.k / before.k > max(1.25, growth):
        return "few_dof", f"it rests on {now.dof:.2g} degrees of freedom, which make the coverage factor {now.k:.3g}"
    if before is None or growth < AMPLIFIED:
        return "", ""
    elasticity = math.prod(hop.elasticity for hop in hops)
    joined = max(now.parts, key=lambda name: now.parts[name] - before.parts.get(name, 0))
    extrapolates = any(at == key and code == "extrapolation" for at, code, _ in program.scope.context.warnings)
    if extrapolates and fit is None:
        return "extrapolation", "it uses a fit beyond the range of its data"
    if fit is not None and program.sources[joined].fit:
        return "scatter", "the points scatter about the curve by more than their errors"
    if elasticity >= AMPLIFIED and fit is None:
        more = f", and {joined} joins in" if growth > AMPLIFIED * elasticity else ""
        steepest = max(range(len(hops)), key=lambda i: hops[i].elasticity)
        if kinds[steepest] in ("add", "subtract"):
            size = hops[steepest].elasticity
            return (
                "difference",
                f"it is a difference of near-equal numbers, {significant(size, 2)} times smaller than they are{more}",
            )
        if kinds[steepest] in _POWERS or hops[steepest].elasticity < AMPLIFIED:
            return "exponent", f"it has a steep exponent: 1 % in the step before makes {elasticity:.3g} % here{more}"
        return "steep", f"it is steep here: 1 % in the step before makes {elasticity:.3g} %{more}"
    return "other_errors", f"further errors join, above all {joined}"
