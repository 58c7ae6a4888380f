"""The standard deviations that a simulated campaign estimates from its own readings.

The measured s stands for the true σ, as the measured scatter of a fit does. A campaign's errors are then normal, and
its own s is σ √(χ² / ν), independently of them. Simultaneous readings share one χ² and keep their correlation, which
gives the variance of any linear result of them its right distribution.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.program import Program
from mcuq.graph.index import SCALAR, Index
from mcuq.methods.plan.compiling import Changes
from mcuq.methods.plan.experiment import Experiment
from mcuq.methods.plan.sections import error_section, repeats_of
from mcuq.sources.feeds import Feed, t_scale
from mcuq.sources.sampler import Sampler
from mcuq.sources.shapes import Normal, Student
from mcuq.sources.source import Source


def has_estimate_for_each_row(source: Source) -> bool:
    """Whether each draw of a source rests on an estimate of its own, as with a column of `dof`."""
    return source.estimate is not None and len(source.estimate.dof) == source.size > 1


def estimated_afresh(experiment: Experiment, program: Program, changes: Changes) -> list[str]:
    """The sources whose u comes from Type A readings, from repeats among the campaign's runs, or from each row's s.

    The u of a new instrument is stated, and repeats in another table are an earlier study that no campaign makes again.
    """
    names = []
    for entry in program.inputs.values():
        own_tables = {entry.reading.table, experiment.runs and experiment.runs.name}
        for use in entry.errors:
            source = program.sources[use.source]
            if use.source in changes.u or source.estimate is None:
                continue
            section = error_section(experiment.spec, program, use.source)
            pooled = repeats_of(section)
            if pooled is not None and section.dof is None:
                columns = [pooled.repeats] if isinstance(pooled.repeats, str) else pooled.repeats
                tables = {
                    name
                    for name, table in experiment.tables.items()
                    if pooled.data in (None, name) and any(map(table.has, columns))
                }
                if tables <= own_tables:
                    names.append(use.source)
            elif section.readings is not None or (
                has_estimate_for_each_row(source) and isinstance(source.shape, Normal)
            ):
                names.append(use.source)
    return list(dict.fromkeys(names))


def draw_deviations(program: Program, names: Collection[str], feed: Feed, size: int) -> dict[str, tuple[Index, Array]]:
    """The s of so many campaigns over the true σ, by source and as (campaigns, rows)."""
    by_estimate: dict[str, Array] = {}  # each (estimates, campaigns)
    ratios = {}
    for name in names:
        source = program.sources[name]
        estimate = source.estimate
        assert estimate is not None
        if estimate.name not in by_estimate:
            by_estimate[estimate.name] = 1 / t_scale(feed, estimate, size)
        drawn = by_estimate[estimate.name]
        if len(drawn) == 1:
            ratios[name] = (SCALAR, drawn.T)
        else:
            ratios[name] = (source.index, drawn[np.asarray(source.estimate_rows)].T)
    return ratios


def sampler_of_errors(program: Program, names: Collection[str], estimated: Collection[str]) -> Sampler:
    """Draws these sources. The `estimated` ones have their true σ, so they are not drawn as t."""
    sources = {name: _with_known_u(source) if name in estimated else source for name, source in program.sources.items()}
    copulas = [replace(copula, sources=tuple(sources[name] for name in copula.names)) for copula in program.copulas]
    return Sampler(sources, copulas, names)


def _with_known_u(source: Source) -> Source:
    shape = Normal() if isinstance(source.shape, Student) else source.shape  # a copula makes the t the shape itself
    return replace(source, shape=shape, student_t=False)
