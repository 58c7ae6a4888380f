"""The memory that a kernel works on, during one pass over sixteen trials.

A study's numbers stand in tables beside the code, so graphs of one shape share their code.
"""

from enum import IntFlag
from typing import NamedTuple, Protocol

import numpy as np

from mcuq.backends.compiled.routine import Routine, Variable
from mcuq.backends.compiled.values import BYTES, DOUBLES, INTEGER, NUMBER, POINTER, Kind, Value, where
from mcuq.base.arrays import Array

Row = Value | int


class Mark(IntFlag):
    """What a kernel notes of a trial, in one byte."""

    UNFINISHED = 1  # a rare case that it leaves to NumPy, such as a refit that needs a more careful search
    FAILED = 2  # a result is not finite


class Binding(NamedTuple):
    """How a kernel finds an array of (rows, trials). The steps are counted in doubles."""

    address: int
    row_step: int
    trial_step: int  # 1, or 0 for sixteen columns that serve every pass


class Rows(Protocol):
    """The values of a node in this pass. One that has a single row gives it for any."""

    def get(self, row: Row) -> Value: ...


class Single(NamedTuple):
    value: Value

    def get(self, row: Row) -> Value:
        return self.value


class Table(NamedTuple):
    """Numbers or integers that are the same in every trial."""

    address: Value
    kind: Kind
    length: int

    def __call__(self, place: Row) -> Value:
        return self.address.routine.load(self.address, self.kind, 0 if self.length == 1 else place)

    def get(self, row: Row) -> Value:
        return self(row).broadcast()


class Stored(NamedTuple):
    """Rows that lie in memory, one vector after the other or with a `step` of doubles between them."""

    address: Value
    rows: int
    step: Value | None = None

    def at(self, row: Row) -> Value:
        routine = self.address.routine
        if self.rows == 1:
            return self.address
        if self.step is None:
            return routine.address(self.address, DOUBLES, row)
        return routine.address(self.address, NUMBER, self.step * row)

    def get(self, row: Row) -> Value:
        return self.address.routine.load(self.at(row), DOUBLES)

    def set(self, row: Row, value: Value) -> None:
        self.address.routine.store(value, self.at(row))


class Frame:
    """A kernel's function, and the tables and scratch memory that its code has asked for so far."""

    def __init__(self) -> None:
        self.routine = Routine("kernel", [POINTER] * 5 + [INTEGER])
        self._bindings, self._numbers, self._integers, self._scratch, self._marks, self.trials = self.routine.parameters
        self.tables: dict[Kind, list[Array]] = {NUMBER: [], INTEGER: []}
        self._lengths = {NUMBER: 0, INTEGER: 0}
        self.scratch_rows = 0
        self.first_trial = self.routine.integer(0)  # of this pass
        self._noted: Variable | None = None

    def begin_pass(self, first_trial: Value) -> None:
        self.first_trial = first_trial
        self._noted = self.routine.variable(self.routine.load(self._marks_address(), BYTES))

    def end_pass(self) -> None:
        assert self._noted is not None
        self.routine.store(self._noted.value, self._marks_address())

    def _marks_address(self) -> Value:
        return self.routine.address(self._marks, Kind("i8", 1), self.first_trial)

    def mark(self, lanes: Value, mark: Mark) -> None:
        assert self._noted is not None
        self._noted.value |= where(lanes, self.routine.literal(mark, BYTES), 0)

    def numbers(self, values: Array) -> Table:
        return self._table(self._numbers, NUMBER, np.ravel(values))

    def integers(self, values: Array) -> Table:
        return self._table(self._integers, INTEGER, np.ravel(values))

    def _table(self, base: Value, kind: Kind, values: Array) -> Table:
        table = Table(self.routine.address(base, kind, self._lengths[kind]), kind, len(values))
        self.tables[kind].append(values)
        self._lengths[kind] += len(values)
        return table

    def scratch(self, rows: int) -> Stored:
        """New working memory, which the next pass uses again."""
        stored = Stored(self.routine.address(self._scratch, DOUBLES, self.scratch_rows), rows)
        self.scratch_rows += rows
        return stored

    def bound_address(self, number: int) -> Value:
        """The address in the binding of this number."""
        return self.routine.load(self._bindings, POINTER, len(Binding._fields) * number)

    def bound_array(self, number: int, rows: int) -> Stored:
        """This pass's part of the array that has the binding of this number."""
        first = len(Binding._fields) * number
        row_step, trial_step = (self.routine.load(self._bindings, INTEGER, first + field) for field in (1, 2))
        address = self.routine.address(self.bound_address(number), NUMBER, trial_step * self.first_trial)
        return Stored(address, rows, row_step)
