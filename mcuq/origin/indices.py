"""Sobol indices alone, to a given tolerance, without a Monte Carlo run."""

import math
import secrets
from contextlib import nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mcuq.messages import StudyError
from mcuq.origin.downstream import Downstream
from mcuq.origin.factors import Factors, alike_outputs
from mcuq.origin.lattice import REPLICATES
from mcuq.origin.linear_model import FIRST, SHAPLEY, TOTAL
from mcuq.origin.pick_freeze import Estimates, PickFreeze
from mcuq.origin.screening import only_rounding
from mcuq.propagate.workers import Workers
from mcuq.records import Key, SourceShare, interval

if TYPE_CHECKING:
    from mcuq.api import Study


@dataclass(frozen=True)
class Indices:
    """One result's indices by source. A result that has no variance, or whose samples nearly all fail, has none."""

    output: str
    key: Key
    sources: dict[str, SourceShare]
    converged: bool  # every 95 % interval is within the tolerance
    samples: int
    failed: int  # samples left out
    evaluations: int
    seed: int


def sobol_indices(
    study: "Study",
    *,
    tolerance: float = 0.01,
    shapley: bool = False,
    seed: int | None = None,
    max_samples: int | None = None,
    workers: int | Workers | None = None,
) -> list[Indices]:
    """The first-order and total indices of each result, sampled until every 95 % interval is within ± `tolerance`.

    With `shapley`, each source's `share` is its Shapley effect; otherwise it is None. `max_samples` defaults to 2^20,
    or to 256 for a slow model. The indices are of the variance, so those of a heavy-tailed result do not converge.
    Without `workers`, only a slow model is run in parallel.
    """
    if not isinstance(tolerance, int | float) or not 0 < tolerance < 1:
        raise StudyError(f"must be a number between 0 and 1, but is {tolerance!r}.", "tolerance")
    if max_samples is not None and (not isinstance(max_samples, int) or max_samples < 4 * REPLICATES):
        raise StudyError(f"must be a whole number from {4 * REPLICATES} up, but is {max_samples!r}.", "max_samples")
    if seed is not None and (not isinstance(seed, int) or seed < 0):
        raise StudyError(f"must be a whole number from 0 up, but is {seed!r}.", "seed")
    program = study.program
    seed = next(choice for choice in (seed, program.settings.seed, secrets.randbelow(2**31)) if choice is not None)
    pool = (
        workers if isinstance(workers, Workers) else Workers(workers) if workers is not None or program.slow else None
    )
    found: dict[str, list[Indices]] = {}
    for outputs in alike_outputs(program):
        factors = Factors(program, outputs)
        keys = [(out, out.index.key(row)) for out in outputs for row in out.index.shown.tolist()]
        if not factors:
            for output, key in keys:
                found.setdefault(output.name, []).append(Indices(output.name, key, {}, True, 0, 0, 0, seed))
            continue
        design = PickFreeze(Downstream([output.node for output in outputs]), factors, seed, shapley)
        design.allow(max_samples or (256 if design.model.slow else 2**20))
        estimates, certain = _sample(design, tolerance, pool)
        samples, widest = estimates.samples, estimates.widest.tolist()
        for j, (output, key) in enumerate(keys):
            exists = math.isfinite(widest[j]) and not certain[j]
            reaching = [(i, name) for i, name in enumerate(factors.names) if exists and name in output.node.leaves]
            sources = {name: _share(name, estimates, i, j) for i, name in reaching}
            converged, failed = bool(certain[j] or widest[j] <= tolerance), samples - int(estimates.kept[j])
            own = Indices(output.name, key, sources, converged, samples, failed, samples * design.evaluations, seed)
            found.setdefault(output.name, []).append(own)
    return [indices for output in program.outputs for indices in found[output.name]]


def _sample(design: PickFreeze, tolerance: float, pool: Workers | None) -> tuple[Estimates, list[bool]]:
    """The estimates, and which results have no variance."""
    model, numbers = design.model, range(design.tasks)
    least = 32 if model.slow else 1024

    def certain(found: Estimates) -> list[bool]:
        return only_rounding(model, design.factors, np.sqrt(found.variance)).tolist()

    def enough(found: Estimates) -> bool:
        return found.samples >= least and bool(((found.widest <= tolerance) | certain(found)).all())

    with pool.map(design.run, numbers, model.slow) if pool else nullcontext(map(design.run, numbers)) as tasks:
        estimates = design.gather(tasks, enough)
    return estimates, certain(estimates)


def _share(name: str, found: Estimates, factor: int, result: int) -> SourceShare:
    values, margins = found.indices[:, factor, result].tolist(), found.margins[:, factor, result].tolist()
    ends = [interval(value - margin, value + margin) for value, margin in zip(values, margins, strict=True)]
    share, share_ends = (values[SHAPLEY], ends[SHAPLEY]) if len(values) > SHAPLEY else (None, None)
    return SourceShare(name, share, values[FIRST], values[TOTAL], share_ends, ends[FIRST], ends[TOTAL])
