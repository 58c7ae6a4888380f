"""Registered functions that run as they are, because they cannot be traced. Their derivatives are numerical."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.differences import STENCIL_DIVISOR, five_point_difference, step_from_spread, step_from_value
from mcuq.graph.elementwise import rebuild
from mcuq.graph.groups import Groups
from mcuq.graph.node import Node, Operation, Partials, ancestors
from mcuq.graph.rows import Take
from mcuq.graph.samples import agrees, has_imaginary_part, real_numbers, telling_samples
from mcuq.registry import Model, is_shipped
from mcuq.registry.turns import turn_of

_POINTS_AT_ONCE = 64  # points of a group that one call moves, each in its own trial. This bounds the memory
COMPLEX = "the result is complex. Return its modulus, or its real and imaginary parts as the entries of a dict."


class Attempt(NamedTuple):
    """The outcome of calling a model on one sample."""

    results: Any  # an array of (outputs,), or NaN where the model raised
    error: str  # what it raised, or COMPLEX, or nothing


def _is_complex(result: Any) -> bool:
    return not isinstance(result, float) and np.iscomplexobj(result) and bool(has_imaginary_part(result).any())


class Call(Operation):
    """A model on arguments in its own units. The entries of a dict result are stacked along the rows."""

    def __init__(self, model: Model, names: Sequence[str], options: Mapping[str, Any], per_sample: bool) -> None:
        self.model = model
        self.names = tuple(names)
        self.options = dict(options)
        self.entries = None if isinstance(model.returns, str) else list(model.returns)
        self.slow = per_sample
        self.flat = False  # the function takes vectors, and no arrays of (rows, trials)
        self.copies = False  # the function writes into its arguments, as a sort in place does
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
        checked = self.forgiving and not is_shipped(self.model)
        shape = np.broadcast_shapes(*(np.shape(arg) for arg in args))
        if self.elementwise and args and len(shape) != 2:  # inside a solver, whose samples go as the trials of one row
            return self.on_block([np.broadcast_to(arg, shape).reshape(1, -1) for arg in args], checked).reshape(shape)
        return self.on_block(args, checked)

    def on_block(self, args: Sequence[Array], checked: bool) -> Array:
        """The results, (outputs × rows, trials). With `checked`, a block whose samples affect each other is redone."""
        shape = np.broadcast_shapes(*(np.shape(arg) for arg in args)) if args else (1, 1)
        out = np.full((self.outputs, *shape), np.nan)
        arrays = [np.broadcast_to(arg, shape) for arg in args]  # read-only, since other steps use the same buffers
        if not self._at_once(arrays, list(out)) or (checked and not self._kept_apart(arrays, out)):
            for row, trial in np.ndindex(shape):
                sample = [float(array[row, trial]) for array in arrays]
                out[:, row, trial] = self.attempt(*sample).results if np.isfinite(sample).all() else np.nan
        return out[0] if self.entries is None else out.reshape(-1, shape[-1])

    def _at_once(self, arrays: Sequence[Array], targets: Sequence[Array]) -> bool:
        """Fill the targets by one call on whole arrays. False means that the samples must be called one by one."""
        if self.slow:
            return False
        if self.flat:
            arrays = [array.flatten() for array in arrays]
            targets = [target.reshape(-1) for target in targets]  # views, since the targets are contiguous
        elif self.copies:
            arrays = [array.copy() for array in arrays]
        try:
            with turn_of(self.model):  # until the results are copied, since the next call may write over them
                for target, result in zip(targets, self.call(*arrays), strict=True):
                    target[...] = real_numbers(result)
        except Exception:
            if not self.forgiving:
                raise
            return False
        return True

    def _kept_apart(self, arrays: Sequence[Array], results: Array) -> bool:
        """Whether a few telling samples give alone what they gave in the block, `results` of (outputs, rows, trials).

        Nothing is remembered from block to block, so the outcome does not depend on which worker had which block.
        """
        attempts = {}
        for position in telling_samples(self._features(arrays, results.shape[1:])):
            row, trial = divmod(position, results.shape[2])
            sample = self._sample(arrays, row, trial)
            if all(np.isfinite(value).all() for value in sample):
                attempts[row, trial] = self.attempt(*sample)
        if all(attempt.error for attempt in attempts.values()):  # it takes no single sample, so this shows nothing
            return True
        return all(
            agrees(alone, result[row], trial)
            for (row, trial), attempt in attempts.items()
            for alone, result in zip(np.broadcast_to(attempt.results, self.outputs), results, strict=True)
        )

    def _features(self, arrays: Sequence[Array], shape: tuple[int, ...]) -> Sequence[Array]:
        """Arrays of this shape, (rows, trials), at whose extremes the samples differ most."""
        return arrays

    def _sample(self, arrays: Sequence[Array], row: int, trial: int) -> list[Any]:
        return [float(array[row, trial]) for array in arrays]

    def attempt(self, *sample: Any) -> Attempt:
        """Call the model on one sample, and catch what it raises."""
        try:
            args = sample if self.slow else [np.array(value, ndmin=1) for value in sample]
            with turn_of(self.model):
                results = self.call(*args)
                numbers = np.array([real_numbers(result) for result in results], dtype=float).reshape(self.outputs)
                is_complex = any(_is_complex(result) for result in results)
                return Attempt(numbers, COMPLEX if is_complex else "")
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


class EntryCall(Call):
    """One entry of a model's dict result. It works row by row, and so may stand in a solver."""

    def __init__(self, whole: Call, number: int) -> None:
        super().__init__(whole.model, whole.names, whole.options, per_sample=whole.slow)
        self.flat, self.forgiving = whole.flat, whole.forgiving
        self.entries = None
        self.elementwise = True
        self._whole = whole
        self._number = number

    def signature(self) -> Hashable:
        return super().signature(), self._number

    def call(self, *args: Any) -> list[Any]:
        return [self._whole.call(*args)[self._number]]


def with_entries_apart(outputs: Sequence[Node], leaves: Collection[Node]) -> list[Node]:
    """The same outputs, with an `EntryCall` for each entry that they take of a model that these leaves reach."""
    names = frozenset().union(*(leaf.leaves for leaf in leaves))
    new: dict[int, Node] = {}
    for node in ancestors(outputs, lambda other: names.isdisjoint(other.leaves)):
        new[node.id] = node
        if node.operation is None or not node.args or names.isdisjoint(node.leaves):
            continue
        whole = node.args[0] if isinstance(node.operation, Take) else node
        if isinstance(whole.operation, Call) and not isinstance(whole.operation, GroupCall) and whole.operation.entries:
            entries = np.arange(whole.rows).reshape(whole.operation.outputs, -1)  # the rows of each
            taken = node.operation.rows if isinstance(node.operation, Take) else entries.ravel()
            number = taken[0] // entries.shape[1]
            if np.array_equal(taken, entries[number]):
                entry = EntryCall(whole.operation, int(number))
                new[node.id] = node.graph.apply(entry, *(new[arg.id] for arg in whole.args))
                continue
        new[node.id] = node.graph.apply(node.operation, *(new[arg.id] for arg in node.args))
    return [new[node.id] for node in outputs]


class GroupCall(Call):
    """A model that reduces the points of each group, which it takes along axis 0."""

    def __init__(self, model: Model, names: Sequence[str], options: Mapping[str, Any], groups: Groups) -> None:
        super().__init__(model, names, options, per_sample=not model.vectorised)
        self.groups = groups
        self.elementwise = False

    def signature(self) -> Hashable:
        return super().signature(), self.groups.member.tobytes(), self.groups.order.tobytes()

    def on_block(self, args: Sequence[Array], checked: bool) -> Array:
        trials = max(arg.shape[1] for arg in args)
        out = np.full((self.outputs, self.groups.count, trials), np.nan)
        for groups, rows in self.groups.buckets:
            # These are read-only views of (points, groups, trials). What no error reaches keeps its single trial.
            arrays = [np.broadcast_to(self.groups.gather(arg, rows), (*rows.shape, arg.shape[1])) for arg in args]
            results = np.empty((self.outputs, len(groups), trials))
            if not self._at_once(arrays, list(results)) or (checked and not self._kept_apart(arrays, results)):
                for group, trial in np.ndindex(len(groups), trials):
                    results[:, group, trial] = self.attempt(*self._sample(arrays, group, trial)).results
            out[:, groups] = results
        return out.reshape(-1, trials)

    def _features(self, arrays: Sequence[Array], shape: tuple[int, ...]) -> Sequence[Array]:
        return [np.broadcast_to(extreme(array, axis=0), shape) for array in arrays for extreme in (np.min, np.max)]

    def _sample(self, arrays: Sequence[Array], row: int, trial: int) -> list[Any]:
        """Copies of one group's points in one trial: (points,) for a function of one sample, else (points, 1, 1)."""
        points = [array[:, row, trial % array.shape[2]].copy() for array in arrays]
        return points if self.slow else [values.reshape(-1, 1, 1) for values in points]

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
