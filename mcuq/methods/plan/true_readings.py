"""The readings that would put the points of a fit on its true curve.

A fit takes the errors of its points at their fitted values. A planned point that copies a noisy reading must have its
errors at the curve too, or the prediction differs from the run that follows.
"""

from collections.abc import Mapping

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.program import Program
from mcuq.fitting.adjustment import Adjustment
from mcuq.fitting.points import Points
from mcuq.graph.index import Index
from mcuq.methods.plan.sections import error_section
from mcuq.study.schema import FitSection, StudyFile

_MOST_STEPS = 20  # of Newton's method, which takes one where y is linear in the readings


def steps_to_curve(points: Points, section: FitSection, curve: Array) -> dict[str, Array]:
    """What takes the readings behind these points onto a curve, in SI and by input. The fit's own adjustment finds it.

    A fit with stated weights, or by the classic estimator, takes its errors at the readings, and so moves none.
    """
    if not points.has_errors or section.weights not in (None, "uncertainty") or section.estimator == "classic":
        return {}
    adjustment = Adjustment(points)
    target = np.array([curve, *(node.value[:, 0] for node in points.data[1:])])
    for _ in range(_MOST_STEPS):
        before = adjustment.errors
        if adjustment.move_to(target) is before:
            break
    return {key.removeprefix("inputs."): steps for key, steps in adjustment.shifts.items() if steps.any()}


def moves_of(study: StudyFile, program: Program, steps: Mapping[str, Array]) -> dict[str, tuple[Index, Array]]:
    """These steps in the unit of each input, for the inputs whose errors keep their meaning at another reading."""
    if program.scope.context.averaged:  # type_a finds its u in the scatter of the readings
        return {}
    moves = {}
    for name, in_si in steps.items():
        entry = program.inputs[name]
        reading = entry.reading
        if reading.bounded is not None or len(in_si) != len(reading.numbers.index):
            continue
        if any(error_section(study, program, use.source).limits is not None for use in entry.errors):
            continue
        move = in_si / reading.unit.factor
        if entry.section.counts:
            move = np.maximum(move, -reading.numbers.nominal)
        moves[name] = (reading.numbers.index, move)
    return moves
