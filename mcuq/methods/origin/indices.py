"""Sobol indices alone, to a given tolerance, without a Monte Carlo run."""

import math

import numpy as np

from mcuq.backends import evaluator_of
from mcuq.compiler.program import Program
from mcuq.methods.origin.factors import Factors, alike_outputs
from mcuq.methods.origin.linear_model import FIRST, SHAPLEY, TOTAL
from mcuq.methods.origin.pick_freeze import Estimates, PickFreeze
from mcuq.methods.origin.screening import only_rounding
from mcuq.methods.trials.loop import run_blocks
from mcuq.parallel.workers import Workers
from mcuq.results.indices import Indices
from mcuq.results.records import SourceShare, interval


def sample_indices(
    program: Program, tolerance: float, shapley: bool, seed: int, max_samples: int | None, workers: Workers
) -> list[Indices]:
    """The indices of each result. See `mcuq.sobol_indices` for the arguments."""
    found: dict[str, list[Indices]] = {}
    for outputs in alike_outputs(program):
        factors = Factors(program, outputs)
        keys = [(out, out.index.key(row)) for out in outputs for row in out.index.shown.tolist()]
        if not factors:
            for output, key in keys:
                found.setdefault(output.name, []).append(Indices(output.name, key, {}, True, 0, 0, 0, seed))
            continue
        design = PickFreeze(evaluator_of([output.node for output in outputs]), factors, seed, shapley)
        design.allow(max_samples or (256 if design.model.slow else 2**20))
        estimates, certain = _sample(design, tolerance, workers)
        samples, widest = estimates.samples, estimates.widest.tolist()
        for j, (output, key) in enumerate(keys):
            exists = math.isfinite(widest[j]) and not certain[j]
            reaching = [(i, name) for i, name in enumerate(factors.names) if exists and name in output.node.leaves]
            sources = {name: _share(name, estimates, i, j) for i, name in reaching}
            converged, failed = bool(certain[j] or widest[j] <= tolerance), samples - int(estimates.kept[j])
            own = Indices(output.name, key, sources, converged, samples, failed, samples * design.evaluations, seed)
            found.setdefault(output.name, []).append(own)
    return [indices for output in program.outputs for indices in found[output.name]]


def _sample(design: PickFreeze, tolerance: float, workers: Workers) -> tuple[Estimates, list[bool]]:
    """The estimates, and which results have no variance."""
    model = design.model
    least = 32 if model.slow else 1024

    def certain(found: Estimates) -> list[bool]:
        return only_rounding(model, design.factors, np.sqrt(found.variance)).tolist()

    def enough(found: Estimates) -> bool:
        return found.samples >= least and bool(((found.widest <= tolerance) | certain(found)).all())

    with run_blocks(design, workers) as tasks:
        estimates = design.gather(tasks, enough)
    return estimates, certain(estimates)


def _share(name: str, found: Estimates, factor: int, result: int) -> SourceShare:
    values, margins = found.indices[:, factor, result].tolist(), found.margins[:, factor, result].tolist()
    ends = [interval(value - margin, value + margin) for value, margin in zip(values, margins, strict=True)]
    share, share_ends = (values[SHAPLEY], ends[SHAPLEY]) if len(values) > SHAPLEY else (None, None)
    return SourceShare(name, share, values[FIRST], values[TOTAL], share_ends, ends[FIRST], ends[TOTAL])
