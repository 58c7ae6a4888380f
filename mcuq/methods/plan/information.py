"""What each point of a planned fit tells of the parameters, and what the parameters mean for a result."""

from dataclasses import replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.fitting.fit import Fit
from mcuq.methods.plan.campaign import Campaign


def point_terms(fit: Fit) -> tuple[Array, Array, Array]:
    """The curve's slopes by its parameters, the fit's weight, and the true variance of each point."""
    return fit.curve_slopes(), fit.noise.weights, fit.noise.variance


def gradients_of(campaign: Campaign, name: str) -> Array:
    """The results' derivatives by the fit's own parameters, as (results, groups, parameters)."""
    curve = campaign.curves[name]
    probing = {**campaign.curves, name: replace(curve, deviation=np.ones(len(curve.index)))}
    program = replace(campaign, curves=probing).predict()
    fit, (node,), source = program.fits[name], program.nodes, f"{name}.scatter"
    gradients = np.zeros((fit.points.groups.count, node.rows, len(fit.form.names)))
    if source in node.leaves:
        # A change of the parameters moves each point by its slopes, and the fit follows exactly.
        by_point = program.linearisation.by_source(node, [source])[source].toarray().T
        np.add.at(gradients, fit.points.groups.member, by_point[:, :, None] * point_terms(fit)[0][:, None, :])
    return gradients.swapaxes(0, 1)
