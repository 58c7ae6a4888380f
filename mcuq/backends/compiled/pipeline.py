"""Steps of the graph as kernels, with NumPy called between them for the steps that have no code."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from mcuq.backends.compiled.frame import Mark
from mcuq.backends.compiled.kernel import Kernel, Work, has_code
from mcuq.backends.compiled.operations import Copy
from mcuq.base.arrays import Array, aligned
from mcuq.graph.schedule import Step, Values


def copy_step(target: int, source: int, rows: int) -> Step:
    return Step(target, Copy(), (source,), rows, frozenset(), (), ())


class Pipeline:
    """The way from the `given` arrays to the `outputs`, whose rows become the results, end to end.

    Nodes go by their ids. `nominal` has the nominal value of every node, and so its rows and the constants.
    """

    def __init__(self, steps: Sequence[Step], given: Iterable[int], outputs: Iterable[int], nominal: Values) -> None:
        # Negative ids are free, since they are those of no node.
        copies = [copy_step(-number, key, len(nominal[key])) for number, key in enumerate(outputs, 1)]
        ends = itertools.accumulate(step.rows for step in copies)
        self._spans = {step.target: slice(end - step.rows, end) for step, end in zip(copies, ends, strict=True)}
        steps = [*steps, *copies]
        rows = {key: len(nominal[key]) for key in given} | {step.target: step.rows for step in steps}
        self._constants = {arg: nominal[arg] for step in steps for arg in step.args if arg not in rows}
        self._nominal = nominal

        parts = _parts(steps)
        self._stages: list[Kernel | Step] = []
        for number, part in enumerate(parts):
            if not has_code(part[0].operation):
                self._stages += part
                continue
            made = {step.target for step in part}
            wanted = {*self._spans, *(arg for later in parts[number + 1 :] for step in later for arg in step.args)}
            work = Work(
                steps=part,
                inputs={arg: rows[arg] for step in part for arg in step.args if arg in rows and arg not in made},
                outputs={step.target: step.rows for step in part if step.target in wanted},
                results=frozenset(made.intersection(self._spans)),
            )
            self._stages.append(Kernel(work, nominal))

    @property
    def streams(self) -> list[str]:
        """The random streams that its kernels draw from."""
        return [name for stage in self._stages if isinstance(stage, Kernel) for name in stage.streams]

    @property
    def width(self) -> int:
        """The numbers that a trial has in the arrays between the stages."""
        between = [stage.outputs if isinstance(stage, Kernel) else {stage.target: stage.rows} for stage in self._stages]
        return sum(rows for outputs in between for key, rows in outputs.items() if key not in self._spans)

    def run(self, given: Values, results: Array, seeds: Mapping[str, Array], marks: Array | None = None) -> Array:
        """Fill the results (results, trials), and return the `Mark` of each trial, with any earlier `marks`."""
        trials = results.shape[1]
        marks = np.zeros(trials, dtype=np.uint8) if marks is None else marks
        arrays = self._constants | given | {key: results[span] for key, span in self._spans.items()}
        for stage in self._stages:
            if isinstance(stage, Kernel):
                arrays |= {key: aligned(rows, trials) for key, rows in stage.outputs.items() if key not in self._spans}
                stage.run(arrays, seeds, marks)
            else:
                arrays[stage.target] = self._in_numpy(stage, arrays, marks)
        return marks

    def _in_numpy(self, step: Step, arrays: Values, marks: Array) -> Array:
        """An unfinished trial holds numbers that mean nothing, which no model should see. It gets the nominal ones."""
        args = [arrays[arg] for arg in step.args]
        if (unfinished := marks & Mark.UNFINISHED).any():
            args = [
                values if key in self._constants else np.where(unfinished, self._nominal[key], values)
                for key, values in zip(step.args, args, strict=True)
            ]
        with np.errstate(all="ignore"):
            return step.operation.evaluate(*args)


def _parts(steps: Sequence[Step]) -> list[list[Step]]:
    """The steps in parts that take turns: those that have code, at even places, and those that have none."""
    places: dict[int, int] = {}
    parts: dict[int, list[Step]] = defaultdict(list)
    for step in steps:
        place = max((places.get(arg, 0) for arg in step.args), default=0)
        is_for_code = place % 2 == 0
        places[step.target] = place if is_for_code == has_code(step.operation) else place + 1
        parts[places[step.target]].append(step)
    return [parts[place] for place in sorted(parts)]
