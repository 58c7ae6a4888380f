"""Registered functions that run as they are, because they cannot be traced. Their derivatives are numerical."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.differences import STENCIL_DIVISOR, five_point_difference, step_from_spread, step_from_value
from mcuq.graph.elementwise import rebuild
from mcuq.graph.groups import Groups
from mcuq.graph.node import Operation, Partials
from mcuq.registry import Model
from mcuq.registry.turns import turn_of

_POINTS_AT_ONCE = 64  # points of a group that one call moves, each in its own trial. This bounds the memory


class Attempt(NamedTuple):
    """The outcome of calling a model on one sample."""

    results: Any  # an array of (outputs,), or NaN where the model raised
    error: str  # what it raised, or nothing


class Call(Operation):
    """A model on arguments in its own units. The entries of a dict result are stacked along the rows."""

    def __init__(self, model: Model, names: Sequence[str], options: Mapping[str, Any], per_sample: bool) -> None:
        self.model = model
        self.names = tuple(names)
        self.options = dict(options)
        self.entries = None if isinstance(model.returns, str) else list(model.returns)
        self.slow = per_sample
        self.flat = False  # the function takes vectors, and no arrays of (rows, trials)
        self.forgiving = False  # set once the function is known to work on arrays
        self.elementwise = self.entries is None

    @property
    def outputs(self) -> int:
        """How many results the model gives for one sample."""
        return len(self.entries) if self.entries else 1

    def signature(self) -> Hashable:
        return id(self.model), self.names, repr(self.options)

    def call(self, *args: Any) -> list[Any]:
        """The model's results as a list, whether it has one or several."""
        with turn_of(self.model):
            result = self.model.function(**dict(zip(self.names, args, strict=True)), **self.options)
            return [result] if self.entries is None else [result[entry] for entry in self.entries]

    def evaluate(self, *args: Array) -> Array:
        shape = np.broadcast_shapes(*(np.shape(arg) for arg in args)) if args else (1, 1)
        out = np.full((self.outputs, *shape), np.nan)
        arrays = [np.broadcast_to(arg, shape) for arg in args]  # read-only, since other steps use the same buffers
        if not self._at_once(arrays, list(out)):
            for place in np.ndindex(shape):
                sample = [float(array[place]) for array in arrays]
                if np.isfinite(sample).all():
                    out[:, *place] = self.attempt(*sample).results
        return out[0] if self.entries is None else out.reshape(-1, shape[-1])

    def _at_once(self, arrays: Sequence[Array], targets: Sequence[Array]) -> bool:
        """Fill the targets by one call on whole arrays. False means that the samples must be called one by one."""
        if self.slow:
            return False
        if self.flat:
            arrays = [array.flatten() for array in arrays]
            targets = [target.reshape(-1) for target in targets]  # views, since the targets are contiguous
        try:
            with turn_of(self.model):  # until the results are copied, since the next call may write over them
                for target, result in zip(targets, self.call(*arrays), strict=True):
                    target[...] = result
        except Exception:
            if not self.forgiving:
                raise
            return False
        return True

    def attempt(self, *sample: Any) -> Attempt:
        """Call the model on one sample, and catch what it raises."""
        try:
            args = sample if self.slow else [np.array(value, ndmin=1) for value in sample]
            with turn_of(self.model):
                return Attempt(np.array(self.call(*args), dtype=float).reshape(self.outputs), "")
        except Exception as error:
            return Attempt(np.nan, f"{type(error).__name__}: {error}")

    def _shifted(self, position: int, args: Sequence[Any], shift: Any) -> Any:
        """The result with one argument shifted, on arrays or on nodes."""
        moved = list(args)
        moved[position] = args[position] + shift
        return rebuild(self, moved)

    def _difference(self, position: int, args: Sequence[Any], step: Any) -> Any:
        return five_point_difference(partial(self._shifted, position, args), step)

    def slope(self, position: int, args: Sequence[Any], result: Any) -> Any:
        step = step_from_value(args[position])
        return self._difference(position, args, step) / (STENCIL_DIVISOR * step)

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> Partials:
        step = step_from_spread(args[position], spread)
        result_rows = np.arange(len(result))
        argument_rows = result_rows % len(step)
        slopes = self._difference(position, args, step) / (STENCIL_DIVISOR * step[argument_rows])
        return Partials(result_rows, argument_rows, slopes[:, 0])


class GroupCall(Call):
    """A model that reduces the points of each group, which it takes along axis 0."""

    def __init__(self, model: Model, names: Sequence[str], options: Mapping[str, Any], groups: Groups) -> None:
        super().__init__(model, names, options, per_sample=not model.vectorised)
        self.groups = groups
        self.elementwise = False

    def signature(self) -> Hashable:
        return super().signature(), self.groups.member.tobytes(), self.groups.order.tobytes()

    def evaluate(self, *args: Array) -> Array:
        trials = max(arg.shape[1] for arg in args)
        out = np.full((self.outputs, self.groups.count, trials), np.nan)
        for groups, rows in self.groups.buckets:
            # These are read-only views of (points, groups, trials). What no error reaches keeps its single trial.
            arrays = [np.broadcast_to(self.groups.gather(arg, rows), (*rows.shape, arg.shape[1])) for arg in args]
            results = np.empty((self.outputs, len(groups), trials))
            if not self._at_once(arrays, list(results)):
                for group, trial in np.ndindex(len(groups), trials):
                    sample = [array[:, group, trial % array.shape[2]] for array in arrays]
                    results[:, group, trial] = self.attempt(*sample).results
            out[:, groups] = results
        return out.reshape(-1, trials)

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> Partials:
        """Groups do not affect each other, so one trial moves the same point of every group at once."""
        member = self.groups.member
        points = len(member)
        step = np.broadcast_to(step_from_spread(args[position], spread), (points, 1))
        place = self.groups.places()
        largest_group = self.groups.sizes.max()
        slopes = np.empty((self.outputs, points))
        for first in range(0, largest_group, _POINTS_AT_ONCE):
            moved = place[:, None] == np.arange(first, min(first + _POINTS_AT_ONCE, largest_group))  # (points, trials)
            difference = self._difference(position, args, step * moved).reshape(self.outputs, self.groups.count, -1)
            point, trial = np.nonzero(moved)
            slopes[:, point] = difference[:, member[point], trial] / (STENCIL_DIVISOR * step[point, 0])
        result_rows = member + self.groups.count * np.arange(self.outputs)[:, None]
        argument_rows = np.tile(np.arange(points) % len(args[position]), self.outputs)
        return Partials(result_rows.ravel(), argument_rows, slopes.ravel())
