"""Results that further runs add to, as they do to a sum over the rows. Repeats widen these and do not average them."""

from collections.abc import Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.compiler.data import label_columns, number_columns
from mcuq.compiler.program import Output, Program
from mcuq.methods.plan.compiling import PlanCompiler
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.sections import group_keys
from mcuq.methods.plan.what_if import keys_of, kinds, repeated_tables

_ROUNDING = 1e-6  # of an uncertainty


def summed_results(compiler: PlanCompiler, texts: Sequence[str]) -> set[str]:
    """Those of these results whose errors of each run grow when the table holds every run twice."""
    experiment = compiler.experiment
    if not experiment.measured:
        return set()
    spec = experiment.spec
    once = compiler.compile(texts)
    fresh = {name for name, kind in kinds(compiler, once, texts).items() if kind == "per_run"}
    groups = [*(key for fit in spec.fits.values() for key in fit.by), *group_keys(spec, texts)]
    summed = set()
    for name in sorted(repeated_tables(compiler, once, texts)):
        try:
            runs = experiment.runs or Runs.of(
                name, experiment.tables[name], number_columns(spec, name), {*label_columns(spec)}
            )
            twice = compiler.compile(texts, runs.repeated(np.arange(len(runs)), 1, groups, keep=True))
        except StudyError:  # this table takes no further rows, so its repeats are experiments of their own
            continue
        for before, after in zip(once.outputs, twice.outputs, strict=True):
            has_same_rows = keys_of(before) == keys_of(after)
            if has_same_rows and (_u(twice, after, fresh) > (1 + _ROUNDING) * _u(once, before, fresh)).any():
                summed.add(before.name)
    return summed


def _u(program: Program, output: Output, sources: set[str]) -> Array:
    """The uncertainty that these sources give. One at the level of the result's rounding counts as that level."""
    node = output.node
    part = node.graph.without(node, [name for name in node.leaves if name not in sources])
    return np.maximum(program.linearisation.uncertainty(part), _ROUNDING**2 * np.abs(node.value[:, 0]))
