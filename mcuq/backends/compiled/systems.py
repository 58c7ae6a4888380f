"""Equations that are solved together, in generated code, row after row. The decisions are those of `graph.newton`.

Only the search from the nominal solution is compiled. NumPy takes a trial that it leaves unsolved or solves far off.
"""

from collections.abc import Sequence

import numpy as np

from mcuq.backends.compiled.frame import Frame, Mark, Rows, Stored
from mcuq.backends.compiled.operations import evaluate, has_elementwise_code
from mcuq.backends.compiled.values import MASK, Value, is_finite, where
from mcuq.graph import newton
from mcuq.graph.systems import System


def has_code(system: System) -> bool:
    return system.equations.count <= newton.LARGEST_TRACED and has_elementwise_code(system.equations.linearised)


def solve(frame: Frame, system: System, args: Sequence[Rows], out: Stored) -> None:
    """Write the unknowns of every row."""
    count = system.equations.count
    with frame.routine.each(0, system.rows) as row:
        given = [arg.get(row) for arg in args]
        conditions = newton.Conditions(
            start=[frame.numbers(start).get(row) for start in system.start],
            low=given[:count],
            high=given[count : system.first_known],
            sizes=[frame.numbers(size).get(row) for size in system.sizes],
            orientation=frame.numbers(system.orientation).get(row),
        )
        for place, unknown in enumerate(_search(frame, system, conditions, given[system.first_known :])):
            out.set(row + place * system.rows, unknown)


def _search(frame: Frame, system: System, conditions: newton.Conditions, knowns: Sequence[Value]) -> list[Value]:
    """Steps until every lane has finished. A lane keeps the solution that it finished with."""
    routine, equations = frame.routine, system.equations
    search = newton.mapped(routine.variable, newton.begin(conditions))
    found = [routine.variable(np.nan) for _ in conditions.start]
    searching = routine.variable(routine.literal(True, MASK))
    step = routine.variable(routine.integer(1))
    with routine.repeat() as go_on_if:
        before = newton.mapped(lambda variable: variable.value, search)
        residuals, jacobian = equations.split(evaluate(frame, equations.linearised, *before.x, *knowns))
        after = newton.advance(before, conditions, residuals, jacobian, equations.noise)
        newton.mapped(lambda variable, value: setattr(variable, "value", value), search, after.search)
        for variable, value in zip(found, after.solution, strict=True):
            variable.value = where(searching.value & ~after.is_far, value, variable.value)
        searching.value &= after.unfinished
        go_on_if(searching.value.any() & (step.value < newton.TRIAL_STEPS))
        step.value += 1
    frame.mark(~is_finite(found[0].value), Mark.UNFINISHED)
    return [variable.value for variable in found]
