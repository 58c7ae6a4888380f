"""Registered functions that run as they are, because they cannot be traced. Their derivatives are numerical."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.elementwise import rebuild
from mcuq.graph.groups import Groups
from mcuq.graph.node import Operation
from mcuq.registry import Model


def _central_difference(shifted: Callable[[Any], Any], step: Any) -> Any:
    """Fourth order in the step."""
    return 8 * (shifted(step) - shifted(-step)) - (shifted(2 * step) - shifted(-2 * step))


def _step(value: Array, spread: Array) -> Array:
    """A fiftieth of the uncertainty: well above a solver's noise, and well inside what matters."""
    size = np.abs(value)
    step = np.fmax(np.where(np.isfinite(spread), spread / 50, 0), 1e-7 * size)
    step = np.where(size > step / 1000, np.minimum(step, size / 100), step)  # stay on this side of zero
    return (value + np.where(step > 0, step, 1e-7)) - value


class Call(Operation):
    """A model on arguments in its own units. The entries of a dict result are stacked along the rows."""

    def __init__(self, model: Model, names: Sequence[str], options: Mapping[str, Any], per_sample: bool) -> None:
        self.model, self.names, self.options = model, tuple(names), dict(options)
        self.entries = None if isinstance(model.returns, str) else list(model.returns)
        self.slow = per_sample
        self.forgiving = False  # set once the function is known to work on arrays
        self.elementwise = self.entries is None

    def signature(self) -> Hashable:
        return id(self.model), self.names, repr(self.options)

    def call(self, *args: Any) -> list[Any]:
        result = self.model.function(**dict(zip(self.names, args, strict=True)), **self.options)
        return [result] if self.entries is None else [result[entry] for entry in self.entries]

    def evaluate(self, *args: Array) -> Array:
        shape = np.broadcast_shapes(*(np.shape(arg) for arg in args)) if args else (1, 1)
        out = np.full((len(self.entries or [0]), *shape), np.nan)
        arrays = [np.broadcast_to(arg, shape) for arg in args]  # read-only, since other steps use the same buffers
        if not self._at_once(arrays, list(out)):
            for place in np.ndindex(shape):
                sample = [float(array[place]) for array in arrays]
                if np.isfinite(sample).all():
                    out[(slice(None), *place)] = self.attempt(*sample)[0]
        return out[0] if self.entries is None else out.reshape(-1, shape[-1])

    def _at_once(self, arrays: Sequence[Array], targets: Sequence[Array]) -> bool:
        """Call the function on whole arrays, if it takes them. Where it raises, the samples are called one by one."""
        if self.slow:
            return False
        try:
            for target, part in zip(targets, self.call(*arrays), strict=True):
                target[...] = part
        except Exception:
            if not self.forgiving:
                raise
            return False
        return True

    def attempt(self, *sample: Any) -> tuple[Any, str]:
        """The results for one sample; or NaN, and what the function raised."""
        try:
            given = sample if self.slow else [np.array(value, ndmin=1) for value in sample]
            return np.array(self.call(*given), dtype=float).reshape(len(self.entries or [0])), ""
        except Exception as error:
            return np.nan, f"{type(error).__name__}: {error}"

    def slope(self, position: int, args: Sequence[Any], result: Any) -> Any:
        step = 1e-4 * abs(args[position]) + 1e-7 * (args[position] == 0)
        return _central_difference(self._shifter(position, args), step) / (12 * step)

    def _shifter(self, position: int, args: Sequence[Any]) -> Callable[[Any], Any]:
        return lambda shift: rebuild(self, [arg + shift if at == position else arg for at, arg in enumerate(args)])

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> tuple[Array, Array, Array]:
        step = _step(args[position], spread)
        rows = np.arange(len(result))
        columns = rows % len(step)
        return rows, columns, (_central_difference(self._shifter(position, args), step) / (12 * step[columns]))[:, 0]


class GroupCall(Call):
    """A model that reduces the points of each group, which it takes along axis 0."""

    def __init__(self, model: Model, names: Sequence[str], options: Mapping[str, Any], groups: Groups) -> None:
        super().__init__(model, names, options, not model.vectorised)
        self.groups = groups
        self.elementwise = False

    def signature(self) -> Hashable:
        return super().signature(), self.groups.member.tobytes()

    def evaluate(self, *args: Array) -> Array:
        trials = max(arg.shape[1] for arg in args)
        out = np.full((len(self.entries or [0]), self.groups.count, trials), np.nan)
        for groups, rows in self.groups.buckets:
            # Read-only views. What no error reaches keeps its single trial.
            points = [np.broadcast_to(self.groups.gather(arg, rows), (*rows.shape, arg.shape[1])) for arg in args]
            found = np.empty((len(out), len(groups), trials))
            if not self._at_once(points, list(found)):
                for group, trial in np.ndindex(len(groups), trials):
                    found[:, group, trial] = self.attempt(*(p[:, group, trial % p.shape[2]] for p in points))[0]
            out[:, groups] = found
        return out.reshape(-1, trials)

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> tuple[Array, Array, Array]:
        member, count = self.groups.member, self.groups.count
        step = np.broadcast_to(_step(args[position], spread), (len(member), 1))
        place = np.empty(len(member), dtype=np.intp)
        for _, rows in self.groups.buckets:
            place[rows] = np.arange(len(rows))[:, None]
        slopes = np.empty((len(result) // count, len(member)))
        for first in range(0, place.max() + 1, 64):  # trial j moves point first + j of every group
            moved = place[:, None] == np.arange(first, min(first + 64, place.max() + 1))
            change = _central_difference(self._shifter(position, args), step * moved).reshape(len(slopes), count, -1)
            points, trials = np.nonzero(moved)
            slopes[:, points] = change[:, member[points], trials] / (12 * step[points, 0])
        rows = member + count * np.arange(len(slopes))[:, None]
        return rows.ravel(), np.tile(np.arange(len(member)) % len(args[position]), len(slopes)), slopes.ravel()
