"""The record of a fit: its parameters, their correlations and the chi-square test."""

import numpy as np

from mcuq.base.messages import Notice
from mcuq.compiler.program import Program
from mcuq.fitting.excess import SIGNIFICANT
from mcuq.fitting.fit import Fit
from mcuq.methods.run.fit_plots import fit_plots
from mcuq.methods.run.fit_warnings import fit_warnings
from mcuq.methods.run.linear import correlation_of
from mcuq.results.records import ChiSquare, FitGroup, FitRecord, Parameter, number

_MAX_PLOTTED = 200  # groups; nobody would look through more pictures
_STEP = 1e-6  # of a working parameter, for the central difference of the named ones


def describe_fit(program: Program, fit: Fit, coverage: float, plots: bool = True) -> tuple[FitRecord, list[Notice]]:
    """The fit's record and its warnings."""
    points, groups = fit.points, fit.points.groups
    dof = groups.sizes - len(fit.form.names)
    with np.errstate(all="ignore"):
        chi = fit.chi_squares
        parameters, correlations = _parameters(program, fit), _correlations(fit)
        spread = np.sqrt(groups.total(fit.solution.residuals**2) / dof)
        drawn = fit_plots(program, fit, coverage) if plots and groups.count <= _MAX_PLOTTED else [None] * groups.count
    record = FitRecord(
        fit.name,
        fit.form.text,
        tuple(axis.text for axis in points.xs),
        points.y.text,
        points.xs[0].quantity.shown_unit().text,
        points.y.quantity.shown_unit().text,
        fit.form.log_y,
        fit.weights,
        fit.noise.mode.name,
        fit.section.pool,
        fit.section.band,
        fit.section.description,
        None if chi is None else _test(chi.values.sum(), chi.dof.sum()),
        tuple(
            FitGroup(
                fit.by.key(g),
                int(groups.sizes[g]),
                int(dof[g]),
                parameters[g],
                correlations[g],
                number(spread[g]),
                None if chi is None else _test(chi.values[g], chi.dof[g]),
                drawn[g],
            )
            for g in fit.by.shown.tolist()
        ),
    )
    outputs = tuple(out.name for out in program.outputs if f"fits.{fit.name}" in program.needs(f"outputs.{out.name}"))
    found = fit_warnings(program, fit, record, outputs, coverage) if outputs else ()
    return record, [Notice(code, f"fits.{fit.name}: {message}", outputs) for code, message in found]


def _test(value: float, dof: int) -> ChiSquare | None:
    from scipy.special import chdtr, chdtrc

    if dof < 1:
        return None
    above, below = float(chdtrc(dof, value)), float(chdtr(dof, value))
    verdict = "consistent"
    if min(above, below) < SIGNIFICANT:
        verdict = "too_large" if above < below else "too_small"
    return ChiSquare(float(value), int(dof), above, below, float(np.sqrt(value / dof)), verdict)


def _parameters(program: Program, fit: Fit) -> list[tuple[Parameter, ...]]:
    columns = []
    for (name, quantity), known in zip(fit.parameters.items(), fit.units, strict=True):
        unit = quantity.shown_unit()
        values = (quantity.nominal - quantity.zero(unit)) / unit.factor
        us = np.broadcast_to(program.linearisation.uncertainty(quantity.node), values.shape) / unit.factor
        text = None if known is None else unit.text
        columns.append([Parameter(name, number(value), number(u), text) for value, u in zip(values, us, strict=True)])
    return list(zip(*columns, strict=True))


def _correlations(fit: Fit) -> list[tuple[tuple[float, ...], ...]]:
    """Those of the named parameters in each group, from T (JᵀWJ)⁻¹ Tᵀ, where T leads from the working ones to them."""
    working, inverse = fit.solution.parameters, fit.solution.inverse
    columns = []
    for k, direction in enumerate(np.eye(len(working))):
        size = np.where(working[k] == 0, np.sqrt(inverse[:, k, k]), np.abs(working[k]))
        step = _STEP * size * direction[:, None]
        up, down = (np.array(fit.form.public(list(working + sign * step), fit.points.frame)) for sign in (1, -1))
        columns.append((up - down) / (2 * step[k]))
    transform = np.array(columns).transpose(2, 1, 0)  # (groups, named, working)
    return [correlation_of(matrix) for matrix in transform @ inverse @ transform.transpose(0, 2, 1)]
