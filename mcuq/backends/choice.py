"""Which back end does a piece of work. That rests on the work alone, and never on the workers or the clock."""

from collections.abc import Sequence

from mcuq.backends.interface import Evaluator
from mcuq.backends.numpy.evaluator import NumpyEvaluator
from mcuq.base.messages import StudyError, suggest
from mcuq.graph.node import Node

COMPILED = "compiled"
NUMPY = "numpy"

# What compiling costs, in numbers that NumPy computes in the same time, which is about a nanosecond each.
_WORK_TO_START = 1e8  # loading LLVM, and compiling the generators and the elementary functions
_WORK_A_STEP = 5e5  # of the graph
_WORK_A_DRAW = 4  # what a drawn number costs NumPy
_WIDEST = 2**18  # rows of a step. Sixteen lanes of a wider one would take over 32 MiB


def reference_evaluator(nodes: Sequence[Node]) -> Evaluator:
    """These nodes as a function of the draws, in NumPy."""
    return NumpyEvaluator(nodes)


class Backends:
    """Gives a method its evaluators, from the `wanted` back end or else from the quicker one."""

    def __init__(self, wanted: str | None = None) -> None:
        if wanted not in (None, COMPILED, NUMPY):
            raise StudyError(f'there is no evaluator "{wanted}".{suggest(str(wanted), [COMPILED, NUMPY])}', "evaluator")
        self.wanted = wanted
        self.used = NUMPY  # or COMPILED, once any evaluator is

    def settled(self, nodes: Sequence[Node], trials: float) -> "Backends":
        """The same, held to the back end that it chooses for so many trials of these nodes."""
        return Backends(COMPILED if self._compiles(reference_evaluator(nodes), trials) else NUMPY)

    def for_drawing(self, nodes: Sequence[Node], trials: float) -> Evaluator:
        """An evaluator that is to draw about so many trials itself. Each back end has its own random streams."""
        reference = reference_evaluator(nodes)
        return self._compiled(nodes) if self._compiles(reference, trials) else reference

    def for_given_draws(self, nodes: Sequence[Node], trials: float) -> Evaluator:
        """An evaluator that will be given about so many trials. Both back ends agree on those."""
        reference = reference_evaluator(nodes)
        compiles = _gain(reference, trials) > 0 and self._compiles(reference, trials)
        return self._compiled(nodes) if compiles else reference

    def _compiled(self, nodes: Sequence[Node]) -> Evaluator:
        from mcuq.backends.compiled.evaluator import CompiledEvaluator  # late, for the sake of short runs

        self.used = COMPILED
        return CompiledEvaluator(nodes)

    def _compiles(self, reference: Evaluator, trials: float) -> bool:
        if self.wanted == NUMPY or reference.slow or reference.width > _WIDEST:  # a slow model leaves nothing to gain
            return False
        if self.wanted is None and _gain(reference, trials) < _WORK_TO_START:
            return False
        from mcuq.backends.compiled.machine import obstacle

        if obstacle() and self.wanted:
            raise StudyError(f'no code can be compiled here, since {obstacle()}. Choose "numpy".', "evaluator")
        return not obstacle()


def _gain(reference: Evaluator, trials: float) -> float:
    """NumPy's work on these trials, less that of compiling their steps."""
    schedule = reference.schedule
    drawn = sum(len(schedule.nominal[leaf]) for leaf in schedule.leaves.values())
    searches = sum(step.operation.effort(step.rows) for step in schedule.steps)
    return trials * (reference.work() + _WORK_A_DRAW * (drawn + searches)) - _WORK_A_STEP * len(schedule.steps)
