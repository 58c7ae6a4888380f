"""Sobol indices alone, to a given tolerance, without a Monte Carlo run."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from mcuq.backends import Backends
from mcuq.base.arrays import Array
from mcuq.compiler.program import Output, Program
from mcuq.methods.origin.estimators import Estimates
from mcuq.methods.origin.factors import Factors, alike_outputs
from mcuq.methods.origin.pick_freeze import PickFreeze
from mcuq.methods.origin.screening import only_rounding
from mcuq.methods.origin.shares import source_share
from mcuq.methods.trials.loop import run_blocks
from mcuq.parallel.workers import Workers
from mcuq.results.indices import Indices
from mcuq.results.records import Key

_MOST_PAIRS = 2**20  # unless the caller sets a limit
_MOST_PAIRS_SLOW = 256
_FEWEST_PAIRS = 1024  # before sampling may stop, since the margins of a small sample can be narrow by chance
_FEWEST_PAIRS_SLOW = 128  # and the next look must agree


def sample_indices(
    program: Program, tolerance: float, shapley: bool, seed: int, max_samples: int | None, workers: Workers
) -> list[Indices]:
    """The indices of each result. See `mcuq.sobol_indices` for the arguments."""
    by_output: dict[str, list[Indices]] = {output.name: [] for output in program.outputs}
    for outputs in alike_outputs(program):
        factors = Factors(program, outputs)
        if not factors:
            for output, key in _results(outputs):
                by_output[output.name].append(Indices(output.name, key, {}, True, 0, 0, 0, seed))
            continue
        # The work grows with the inverse square of the tolerance, but the design stops as soon as that is met.
        model = Backends().for_given_draws([output.node for output in outputs], len(factors) / tolerance**2)
        design = PickFreeze(model, factors, seed, shapley)
        design.allow(max_samples or (_MOST_PAIRS_SLOW if design.slow else _MOST_PAIRS))
        with run_blocks(design, workers) as blocks:
            estimates = design.gather(blocks, partial(_enough, design, tolerance))
        for indices in _indices(outputs, design, estimates, tolerance):
            by_output[indices.output].append(indices)
    return [indices for of_output in by_output.values() for indices in of_output]


def _results(outputs: list[Output]) -> list[tuple[Output, Key]]:
    return [(output, output.index.key(row)) for output in outputs for row in output.index.shown.tolist()]


def _certain(design: PickFreeze, estimates: Estimates) -> Array:
    """Which results have no variance beyond rounding."""
    return only_rounding(design.model, design.factors, np.sqrt(estimates.variance))


def _enough(design: PickFreeze, tolerance: float, estimates: Estimates) -> bool:
    if estimates.samples < (_FEWEST_PAIRS_SLOW if design.slow else _FEWEST_PAIRS):
        return False
    return bool(((estimates.widest <= tolerance) | _certain(design, estimates)).all())


def _indices(outputs: list[Output], design: PickFreeze, estimates: Estimates, tolerance: float) -> Iterator[Indices]:
    """The record of each result, with the sources that reach it."""
    certain = _certain(design, estimates)
    widest = estimates.widest
    samples = estimates.samples
    for result, (output, key) in enumerate(_results(outputs)):
        sources = {}
        if math.isfinite(widest[result]) and not certain[result]:
            for factor, name in enumerate(design.factors.names):
                if name in output.node.leaves:
                    values = estimates.indices[:, factor, result].tolist()
                    sources[name] = source_share(name, values, estimates.margins[:, factor, result].tolist())
        converged = bool(certain[result] or widest[result] <= tolerance)
        failed = samples - int(estimates.kept[result])
        yield Indices(output.name, key, sources, converged, samples, failed, samples * design.evaluations, design.seed)
