"""What each run of a planned fit tells of its p parameters, and what the parameters mean for the criterion."""

from dataclasses import dataclass, replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, located
from mcuq.fitting.fit import Fit
from mcuq.methods.plan import layouts
from mcuq.methods.plan.campaign import Campaign
from mcuq.methods.plan.exchange import Problem, moments
from mcuq.methods.plan.region import Region
from mcuq.methods.plan.runs import Runs

GENERAL_CRITERIA = ("D", "I")  # any other criterion is the result whose variance is to be least

_NO_NOISE = 1e-24  # of the mean square of y: a standard deviation of 1e-12 of y is rounding
_LEAST_SQUARE = 1e-270  # stands in for that mean square where y is 0, and leaves the product above underflow


@dataclass(frozen=True)
class Information:
    """A design problem, and in its coordinates the totals of two sets of runs, each as (2, groups, p, p)."""

    problem: Problem
    made: Array  # of the runs already made
    proposed: Array  # of the runs that were proposed


def information(region: Region, proposed: Runs | None = None) -> Information:
    """The design problem of a region, for the groups that get new runs.

    One fit is compiled to all the runs that matter, in this order: the candidates, the quadrature nodes of the
    I criterion, the proposed runs, and the runs already made.
    """
    criterion = region.section.criterion
    name = str(region.section.fit)
    cube, runs = region.candidates
    candidates = slice(len(runs))
    if criterion == "I":
        nodes, node_weights = layouts.quadrature(len(region.axes))
        runs = runs + region.runs_at(nodes)
    first_proposed = len(runs)
    if proposed is not None:
        runs = runs + proposed
    first_made = len(runs)
    if region.experiment.measured and len(region.made):
        runs = runs + region.made
    runs = runs.numbered(region.by)
    if np.unique(cube, axis=1).shape[1] < region.parameters:
        raise StudyError(region.singular(f"{cube.shape[1]} settings", "Give more levels"), "plan.design.levels")
    results = [] if criterion in GENERAL_CRITERIA else [criterion]
    with located("plan.design.criterion"):
        campaign = Campaign.of(region.truth, runs, results, [name])
    fit = campaign.predict().fits[name]

    # The fit's arrays go by point. From here on they go by run.
    rows = runs.rows_of(fit.points.index)
    assert rows is not None
    order = np.argsort(rows)
    slopes = fit.curve_slopes()[order]
    weights = fit.solution.weights[order]
    variances = _true_variances(fit, order, candidates)
    shape = (len(region.groups), cube.shape[1])  # (groups, candidates)
    fit_groups, group = _groups(fit.points.groups.member[order], shape)

    # Coordinates in which the candidates' mean information is the identity keep every matrix well conditioned.
    # With √w f = Q R over a group's candidates, they are f R⁻¹. The variances are scaled to make w v about 1.
    weighted = (slopes * np.sqrt(weights)[:, None])[candidates].reshape(*shape, -1)
    bases = np.linalg.inv(np.linalg.qr(weighted / np.sqrt(shape[1]), mode="r"))
    slopes = np.einsum("ik,ikl->il", slopes, bases[group])
    variances = variances / np.median(variances[candidates] * weights[candidates])

    loss = None
    if criterion == "I":
        # The mean of f fᵀ over the range, which gives the mean variance of the curve.
        at_nodes = slopes[candidates.stop : first_proposed].reshape(shape[0], len(node_weights), -1)
        loss = np.einsum("c,gck,gcl->gkl", node_weights, at_nodes, at_nodes)
    elif results:
        # The sum of c cᵀ over the result's rows, for its gradients c, which gives the sum of their variances.
        gradients = np.einsum("rgk,gkl->rgl", _gradients(campaign, fit)[:, fit_groups], bases)
        loss = np.einsum("rgk,rgl->gkl", gradients, gradients)
        if not loss.any():
            cause = f"{criterion} does not rest on {name}, in the groups that get new runs"
            raise StudyError(f'{cause}. Name a result that does, or "D" or "I".', "plan.design.criterion")
    problem = Problem(
        slopes[candidates].reshape(*shape, -1),
        weights[candidates].reshape(shape),
        variances[candidates].reshape(shape),
        loss,
    )
    terms = moments(slopes, weights, variances)
    return Information(
        problem,
        made=_totals(terms, np.arange(first_made, len(runs)), group, shape[0]),
        proposed=_totals(terms, np.arange(first_proposed, first_made), group, shape[0]),
    )


def _true_variances(fit: Fit, order: Array, candidates: slice) -> Array:
    """The variance of each run about the curve. Where no noise is stated or seen, it is as the weights imply."""
    variances = fit.noise.variance[order]
    mean_square = max(np.mean(fit.points.values[0] ** 2), _LEAST_SQUARE)
    if variances[candidates].min() > _NO_NOISE * mean_square:
        return variances
    return 1 / fit.solution.weights[order]


def _groups(member: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """The fit's number for each group of the design, and the design's group of each run, or -1 for none.

    `member` is the fit's group of each run. The first runs are the candidates, of shape (groups, candidates).
    """
    fit_groups = member[: shape[0] * shape[1]].reshape(shape)[:, 0]
    listed = fit_groups.tolist()
    in_design = np.array([listed.index(number) if number in listed else -1 for number in range(member.max() + 1)])
    return fit_groups, in_design[member]


def _totals(terms: Array, rows: Array, group: Array, groups: int) -> Array:
    """The terms (2, runs, p, p) of these rows, summed in each group to (2, groups, p, p)."""
    return np.stack([terms[:, rows[group[rows] == number]].sum(axis=1) for number in range(groups)], axis=1)


def _gradients(campaign: Campaign, fit: Fit) -> Array:
    """The derivatives of the campaign's one output by the fit's working parameters, as (rows, groups, p).

    With a scatter of 1 at every point, the output's sensitivities to that source are its derivatives by each y.
    A change of the parameters moves each y by its slopes, and the fit follows exactly; so the chain rule sums
    those derivatives times the slopes over each group.
    """
    curve = campaign.curves[fit.name]
    unit_scatter = replace(curve, deviation=np.ones(len(curve.index)))
    program = replace(campaign, curves={**campaign.curves, fit.name: unit_scatter}).predict()
    probed = program.fits[fit.name]
    source = probed.scatter_source
    (node,) = program.nodes
    gradients = np.zeros((probed.points.groups.count, node.rows, len(probed.form.names)))
    if source in node.leaves:
        by_point = program.linearisation.by_source(node, [source])[source].toarray().T  # (points, rows)
        np.add.at(gradients, probed.points.groups.member, by_point[:, :, None] * probed.curve_slopes()[:, None, :])
    return gradients.swapaxes(0, 1)
