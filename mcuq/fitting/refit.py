"""The nominal fit, its noise, and the points that each trial fits again."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.fitting.bias import NOTABLE, Bias, bias_of
from mcuq.fitting.excess import ChiSquares, Patterns, Residuals
from mcuq.fitting.generalised import GeneralisedFit, Weighed, Weighting
from mcuq.fitting.noise import (
    EXCESS,
    Noise,
    ScatterMode,
    assume_noise,
    estimate_noise,
    on_y_alone,
    with_shared_dof,
    without_chance_excess,
)
from mcuq.fitting.point_errors import PointErrors
from mcuq.fitting.points import Points
from mcuq.fitting.solution import Solution, Solver
from mcuq.fitting.tangent import Tangent
from mcuq.graph.linear_map import linear_map
from mcuq.graph.node import Node
from mcuq.sources.columns import indicator
from mcuq.study.schema import FitSection


@dataclass(frozen=True)
class Refit:
    solution: Solution
    noise: Noise
    data: list[Node]  # the estimator's arguments in a trial, before the scatter is added
    residuals: Residuals | None = None  # against the stated errors, if finding the fit gave their least χ²
    bias: Bias | None = None
    corrected: Array | None = None  # (groups,): whether that bias was taken off
    is_poisson: bool = False  # the weights are those of counts
    departs_from_classic: bool = False  # its trials may differ from those of the classic estimator


@dataclass(frozen=True)
class Choices:
    """`assumed` is the standard deviation of a scatter that a plan gives in place of the estimated one.

    If it `is_measured`, it has the mix of shapes that the fit has found in its data, and so can find again.
    """

    section: FitSection
    mode: ScatterMode
    pools: Array
    assumed: Array | None
    is_measured: bool = False


def make_refit(solver: Solver, choices: Choices) -> Refit:
    if choices.section.estimator == "classic":
        solution = solver.at_readings()
        noise = _by_moments(solver.points, solution, solver.point_variances(solution), choices)
        return Refit(solution, noise, solver.points.data)
    if solver.fixed_weights is None:
        refit = _by_errors(solver, choices, solver.first())
    else:
        refit = _by_stated_weights(solver, choices)
    return replace(refit, departs_from_classic=_departs_from_classic(solver, choices, refit))


def _departs_from_classic(solver: Solver, choices: Choices, refit: Refit) -> bool:
    points, solution, noise = solver.points, refit.solution, refit.noise
    if any(ours is not theirs for ours, theirs in zip(refit.data, points.data, strict=True)):
        return True
    if solution.estimator.modes or noise.excess is not None or noise.mode is not choices.mode:
        return True
    stated = solver.point_variances(solution)
    has_same_weights = solver.fixed_weights is not None or np.allclose(stated * solution.weights, 1)
    return not (
        has_same_weights and np.allclose(_by_moments(points, solution, stated, choices).scatter, noise.scatter, atol=0)
    )


def least_chi_square(solver: Solver, section: FitSection, solution: Solution) -> ChiSquares | None:
    """Each group's least χ² against the stated errors, whatever weights the fit has. None if a point has no error."""
    points = solver.points
    if not points.has_errors:
        return None
    try:
        if section.estimator == "classic":
            squares = solver.solve(points.covariances, solution.parameters).standardised ** 2
            return ChiSquares(points.groups.total(squares), points.groups.sizes - len(points.form.names))
        generalised = GeneralisedFit(solver.by_errors(), Weighting(np.arange(points.groups.count)))
        residuals = generalised.settle(solution)[1].residuals
        return residuals.chi_squares(residuals.fit())
    except StudyError:
        return None


def _by_moments(points: Points, solution: Solution, stated: Array, choices: Choices) -> Noise:
    noise = estimate_noise(points, solution, stated, choices.mode, choices.pools)
    return noise if choices.assumed is None else assume_noise(points, noise, choices.assumed)


def _weighting(choices: Choices, shape: str) -> Weighting:
    if choices.mode is not EXCESS:  # scatter = "residual" is the textbook's s², which knows no shared errors
        return Weighting(choices.pools, with_shared=not choices.mode.replaces_point_errors)
    if choices.assumed is not None:
        keeps_its_shape = choices.is_measured and shape == "auto"
        return Weighting(choices.pools, None if keeps_its_shape else shape, choices.assumed**2)
    return Weighting(choices.pools, shape)


def _by_stated_weights(solver: Solver, choices: Choices) -> Refit:
    """The user's weights stand. Errors that some points share are still kept out of the scatter."""
    points, section = solver.points, choices.section
    solution = solver.first()
    stated = solver.point_variances(solution)
    noise = _by_moments(points, solution, stated, choices)
    errors = PointErrors(points, points.context.linearisation, points.data)
    with_excess = replace(choices, mode=EXCESS)
    is_shaped = section.scatter_shape in ("constant", "relative")
    generalised = GeneralisedFit(solver, _weighting(with_excess, section.scatter_shape if is_shaped else "errors"))
    if choices.mode is EXCESS and choices.assumed is None:
        noise = without_chance_excess(noise, points)
    if section.scatter in (None, "excess") and (errors.has_shared or is_shaped):
        weighed = generalised.weigh(solution, scatter=noise.scatter)
        if weighed.shared.blocks and section.weights is None:  # the shared errors are all that weights could come from
            return _by_errors(solver, with_excess, solution)
        if weighed.shared.blocks or is_shaped:
            noise = _with_excess(replace(noise, mode=EXCESS), weighed)
    if noise.mode is EXCESS:
        noise = with_shared_dof(noise, points, solution)
    if not points.has_errors:
        return Refit(solution, noise, points.data)
    tangent = generalised.tangents.at(solution.parameters, generalised.read[1:])
    bias = bias_of(
        points, generalised.tangents, solution.parameters, tangent, points.covariances, solution.weights, noise.variance
    )
    data = points.data
    if (bias.of_fixed_weights.size > NOTABLE).any() and not noise.mode.replaces_point_errors:
        data = _first_order(points, _through_estimate(points, solution))
    return Refit(solution, noise, data, bias=bias)


def _by_errors(solver: Solver, choices: Choices, first: Solution) -> Refit:
    """Generalised least squares, with its bias taken off where that matters."""
    points, mode = solver.points, choices.mode
    shape = choices.section.scatter_shape
    if shape == "auto" and not points.has_errors:
        shape = "errors"  # which is then even
    generalised = GeneralisedFit(solver, _weighting(choices, shape))
    solution, weighed = generalised.settle(first)
    tangent, errors = weighed.tangent, weighed.errors
    stated = tangent.variances(errors.per_point)
    covariances = {pair: moment * weighed.scaling for pair, moment in errors.independent.items()}
    variances = stated + weighed.scatter
    bias = bias_of(points, generalised.tangents, solution.parameters, tangent, covariances, 1 / variances, variances)
    corrected = bias.of_adjusted.size > NOTABLE
    correction = bias.in_y * corrected[points.groups.member]

    has_x_errors = len(errors.per_point) > 1
    is_poisson = generalised.adjustment.has_counts
    is_york = points.form.is_line and has_x_errors and not weighed.shared.blocks and not corrected.any()
    if is_york:  # this refit has no bias from errors in x, so each trial can make it in full
        covariances[0, 0] = covariances[0, 0] + np.maximum(weighed.variances - tangent.variances(covariances), 0) * (
            weighed.scaling == 1
        )
        solution = solver.solve(covariances, solution.parameters)
    elif corrected.any():
        solution = generalised.refit(weighed, solution.parameters, correction)

    refit_is_biased = (bias.of_fixed_weights.size > NOTABLE).any() or (has_x_errors and bool(weighed.shared.blocks))
    if mode.replaces_point_errors:
        data = points.data
    elif (refit_is_biased and not is_york) or corrected.any():
        data = _first_order(points, _along_tangent(points, errors, tangent))
    else:
        data = generalised.adjustment.resized_data()
    graph = points.context.graph
    data = [
        node + graph.constant(values - node.value) if (values != node.value).any() else node
        for node, values in zip(data, solution.values, strict=True)
    ]

    noise = estimate_noise(points, solution, stated, mode, choices.pools)
    if mode is EXCESS:
        noise = replace(noise, weights=weighed.weights)
        noise = (
            assume_noise(points, noise, choices.assumed)
            if choices.assumed is not None
            else _with_excess(noise, weighed)
        )
        noise = with_shared_dof(noise, points, solution)
    elif choices.assumed is not None:
        noise = assume_noise(points, noise, choices.assumed)
    has_chi_square = points.has_errors and generalised.weighting.with_shared
    return Refit(solution, noise, data, weighed.residuals if has_chi_square else None, bias, corrected, is_poisson)


def _with_excess(noise: Noise, weighed: Weighed) -> Noise:
    """The noise with the excess that was found under the whole covariance of the points."""
    excess, residuals, pools = weighed.excess, weighed.residuals, noise.pools
    if excess is None:
        return noise
    pool = residuals.pool_of_point
    total = np.bincount(pool, (noise.stated + weighed.scatter) * noise.weights) / np.bincount(pool)
    return replace(
        noise,
        scatter=weighed.scatter,
        multiples=Patterns(*(multiple[pools] for multiple in excess.multiples)),
        moves=on_y_alone(noise.moves, weighed.scaling == 1),
        total=total[pools],
        dof=residuals.dof,
        of_errors=excess.of_errors,
    )


def _first_order(points: Points, on_y: Node) -> list[Node]:
    """The points with their own errors taken to first order, as this change of y.

    The readings are noisy already. Noise that is added to them in full would give each trial the fit's bias a second
    time. To first order it gives none. Shared errors still act in full.
    """
    y, *rest = (points.without_own_errors(node) for node in points.data)
    return [y + on_y, *rest]


def _along_tangent(points: Points, errors: PointErrors, tangent: Tangent) -> Node:
    """What the per-point errors, at their fitted sizes, add to each residual."""
    slopes: dict[str, sparse.csr_array] = {}
    for node, gradient in zip(errors.data, tangent.gradient, strict=True):
        for name, by_draws in errors.linearisation.by_source(node, points.per_point).items():
            slopes[name] = by_draws.multiply(gradient[:, None]) + slopes.get(name, 0)
    return _of_own_draws(points, slopes)


def _through_estimate(points: Points, solution: Solution) -> Node:
    """How far the per-point errors move the curve at each point, by the law of propagation through the estimator."""
    context, groups = points.context, points.groups
    estimate = context.graph.apply(solution.estimator, *points.data)
    change = _of_own_draws(points, context.linearisation.by_source(estimate, points.per_point))
    by_group = indicator(groups.member, groups.count)
    return linear_map(
        sparse.hstack([by_group.multiply(slopes[:, None]) for slopes in solution.slopes.T], "csr"), change
    )


def _of_own_draws(points: Points, slopes: Mapping[str, sparse.csr_array]) -> Node:
    """The sum of the per-point draws of each source times their slopes, which are (rows, draws)."""
    terms = [
        linear_map(sparse.csr_array(by_draws.multiply(points.per_point[name])), points.context.sources[name].leaf)
        for name, by_draws in slopes.items()
    ]
    return sum(terms[1:], terms[0])
