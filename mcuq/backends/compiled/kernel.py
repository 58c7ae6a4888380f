"""Steps of the graph as one function of machine code.

Its outer loop takes sixteen trials at a time. Within such a pass, the steps that go row by row over the same rows share
one loop, and only what another loop needs is stored. So the code does not grow with the rows.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mcuq.backends.compiled import fits, operations, systems
from mcuq.backends.compiled.draws import Draw
from mcuq.backends.compiled.frame import Frame, Mark, Row, Rows, Single, Stored
from mcuq.backends.compiled.machine import MachineCode, machine_code
from mcuq.backends.compiled.values import INTEGER, LANES, NUMBER, Value, is_finite, where
from mcuq.base.arrays import Array, aligned
from mcuq.fitting.estimator import Estimator
from mcuq.graph.node import Operation
from mcuq.graph.schedule import Step, Values
from mcuq.graph.systems import System

_FLOAT64 = np.dtype(np.float64)
_DOUBLE = _FLOAT64.itemsize


def has_code(operation: Operation) -> bool:
    if isinstance(operation, Estimator):
        return fits.has_code(operation)
    if isinstance(operation, System):
        return systems.has_code(operation)
    return isinstance(operation, Draw) or operations.has_code(operation)


@dataclass(frozen=True)
class Work:
    """What a kernel is to do. Nodes go by their ids."""

    steps: Sequence[Step]
    inputs: Mapping[int, int]  # the rows of each array that it reads. Any other argument from outside is a constant
    outputs: Mapping[int, int]  # the rows of each array that it writes
    results: frozenset[int]  # those outputs for which it marks the trials that fail


class Kernel:
    """Its code is bound to the arrays of its `inputs` and `outputs`, and to the states of its random `streams`."""

    def __init__(self, work: Work, nominal: Values) -> None:
        writer = _Writer(work, nominal)
        self.inputs = dict(work.inputs)
        self.outputs = dict(work.outputs)
        self.streams = writer.streams
        frame = writer.frame
        self._source = frame.routine.finish()
        self._numbers = np.concatenate([[], *frame.tables[NUMBER], [0]], dtype=np.float64)
        self._integers = np.concatenate([*frame.tables[INTEGER], [0]], dtype=np.int64)
        self.scratch_rows = frame.scratch_rows

    @cached_property
    def code(self) -> MachineCode:
        return machine_code(self._source)

    def __getstate__(self) -> dict[str, Any]:
        """Another process compiles for itself."""
        return {name: value for name, value in vars(self).items() if name != "code"}

    def run(self, arrays: Values, seeds: Mapping[str, Array], marks: Array) -> None:
        """Fill the arrays of the outputs for as many trials as `marks` has bytes, and add to those marks."""
        trials = len(marks)
        if trials < LANES or (self.streams and trials % LANES):
            raise ValueError("a kernel takes whole passes")
        bound = [_readable(arrays[key], rows, trials) for key, rows in self.inputs.items()]
        bound += [_writable(arrays[key], rows, trials) for key, rows in self.outputs.items()]
        bound += [seeds[name].copy() for name in self.streams]
        bindings: list[int] = []  # the fields of each `Binding`. The origin makes many short calls, so they stay plain
        for array in bound:
            bindings += array.ctypes.data, array.strides[0] // _DOUBLE, array.shape[1] == trials
        memory = (np.array(bindings, dtype=np.int64), self._numbers, self._integers, aligned(self.scratch_rows, LANES))
        self.code(*[array.ctypes.data for array in (*memory, marks)], trials)


def _readable(array: Array, rows: int, trials: int) -> Array:
    """Machine code checks nothing, so each array is brought to the layout that the code assumes."""
    columns = LANES if array.shape[1] == 1 else trials
    if array.shape != (rows, columns):
        array = np.broadcast_to(array, (rows, columns))
    return array if _has_plain_rows(array) else np.array(array, dtype=np.float64, order="C")


def _writable(array: Array, rows: int, trials: int) -> Array:
    if array.shape != (rows, trials) or not (_has_plain_rows(array) and array.flags.writeable):
        raise ValueError("a kernel cannot write to this array")
    return array


def _has_plain_rows(array: Array) -> bool:
    row_step, trial_step = array.strides
    return trial_step == _DOUBLE and row_step % _DOUBLE == 0 and array.dtype == _FLOAT64


def _makes_all_rows(step: Step) -> bool:
    return isinstance(step.operation, Estimator | System | Draw)


def _loops(steps: Sequence[Step]) -> list[list[Step]]:
    """The steps, in the loops that they share, in order.

    A step that moves between rows needs its arguments whole, so it lies one level beyond them. Within a level, fits and
    draws go first, then the steps of one row, and then a loop for each other number of rows.
    """
    levels: dict[int, int] = {}
    loops: dict[tuple[int, int, int], list[Step]] = defaultdict(list)
    for number, step in enumerate(steps):
        beyond = 0 if step.operation.elementwise else 1
        level = levels[step.target] = max((levels[arg] + beyond for arg in step.args if arg in levels), default=0)
        loops[(level, 0, number) if _makes_all_rows(step) else (level, step.rows, 0)].append(step)
    return [loops[key] for key in sorted(loops)]


class _Writer:
    """Writes a kernel's code into its `frame`."""

    def __init__(self, work: Work, nominal: Values) -> None:
        self.frame = frame = Frame()
        self.streams: list[str] = []
        self._work = work
        self._nominal = nominal
        self._bindings = {key: number for number, key in enumerate([*work.inputs, *work.outputs])}
        self._rows: dict[int, Rows] = {}  # of the nodes that earlier loops made
        self._spare: dict[int, list[Stored]] = defaultdict(list)  # scratch memory that is free again, by its rows
        loops = _loops(work.steps)
        self._last_use = {arg: number for number, loop in enumerate(loops) for step in loop for arg in step.args}

        with frame.routine.each(0, frame.trials, LANES) as first:
            # The last pass steps back to end with the last trial, and so makes some a second time.
            frame.begin_pass(where(first + LANES > frame.trials, frame.trials - LANES, first))
            for number, loop in enumerate(loops):
                if _makes_all_rows(loop[0]):
                    self._write_whole(loop[0])
                else:
                    self._write_loop(loop, number)
                self._release(loop, number)
            frame.end_pass()

    def _argument(self, key: int) -> Rows:
        if key in self._rows:
            return self._rows[key]
        if key in self._work.inputs:
            return self.frame.bound_array(self._bindings[key], self._work.inputs[key])
        return self.frame.numbers(self._nominal[key])

    def _storage(self, rows: int) -> Stored:
        return self._spare[rows].pop() if self._spare[rows] else self.frame.scratch(rows)

    def _release(self, loop: Sequence[Step], number: int) -> None:
        for arg in dict.fromkeys(arg for step in loop for arg in step.args if self._last_use[arg] == number):
            if isinstance(stored := self._rows.pop(arg, None), Stored):
                self._spare[stored.rows].append(stored)

    def _write_loop(self, steps: Sequence[Step], number: int) -> None:
        rows = steps[0].rows
        needed_later = [step.target for step in steps if self._last_use.get(step.target, number) > number]
        stored = {key: self._storage(rows) for key in needed_later if rows > 1}
        made: dict[int, Rows] = {}
        with self.frame.routine.each(0, rows) if rows > 1 else nullcontext(0) as row:
            for step in steps:
                args = [made[arg] if arg in made else self._argument(arg) for arg in step.args]
                value = operations.row_of(self.frame, step.operation, args, row)
                made[step.target] = Single(value)
                if step.target in stored:
                    stored[step.target].set(row, value)
                self._hand_out(step, row, value)
        self._rows |= {key: stored.get(key, made[key]) for key in needed_later}

    def _write_whole(self, step: Step) -> None:
        frame = self.frame
        rows: Rows
        if isinstance(step.operation, Estimator):
            rows = self._storage(step.rows)
            args = [self._argument(arg) for arg in step.args]
            fits.refit(frame, step.operation, args, [self._nominal[arg] for arg in step.args], rows)
        elif isinstance(step.operation, System):
            rows = self._storage(step.rows)
            systems.solve(frame, step.operation, [self._argument(arg) for arg in step.args], rows)
        else:
            assert isinstance(step.operation, Draw)
            state = frame.bound_address(len(self._bindings) + len(self.streams))
            self.streams.append(step.operation.stream)
            rows = step.operation.write(frame, state, step.rows)
        self._rows[step.target] = rows
        if step.target in self._work.outputs:
            with frame.routine.each(0, step.rows) as row:
                self._hand_out(step, row, rows.get(row))

    def _hand_out(self, step: Step, row: Row, value: Value) -> None:
        if step.target in self._work.outputs:
            self.frame.bound_array(self._bindings[step.target], step.rows).set(row, value)
        if step.target in self._work.results:
            self.frame.mark(~is_finite(value), Mark.FAILED)
