"""What rounding does to the derivative of a quotient that is nearly 0/0, as (a - b) / log(a / b) is at a ≈ b.

The differential of q = n / d is (dn - q dd) / d. Its two terms cancel at a removable singularity, so a rounding error
δq moves the linear uncertainty of q by δq u(d) / |d|. That grows as 1 / d², long before the value itself suffers.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.elementwise import Function
from mcuq.graph.node import Operation
from mcuq.graph.subgraph import Subgraph

_NEAR_ZERO = 1e-3  # of its own uncertainty: a larger divisor leaves u within a thousand roundings of the value
_DIVISORS = {"divide": 1, "reciprocal": 0, "power": 0}  # the argument by which each function may divide


class Bounded(NamedTuple):
    """A nominal value with first-order bounds. Each is (rows,)."""

    value: Array
    rounding: Array  # of the value
    spread: Array  # its linear uncertainty, or more
    loss: Array  # the rounding error of that uncertainty


def divides(operation: Operation | None) -> bool:
    return isinstance(operation, Function) and operation.name in _DIVISORS


def loss_of_step(
    operation: Operation | None,
    values: Sequence[Array],
    losses: Sequence[Array],
    spread_of: Callable[[int], Array],
    rounding_of: Callable[[int | None], Array],
) -> Array | float:
    """The error that a step adds to u. The functions take the position of an argument, or None for the result."""
    if not isinstance(operation, Function):
        return 0.0
    if operation.name == "multiply":  # n · (1 / d) has the rounding of n in its slope by the huge factor
        hurt = [k for k in (0, 1) if losses[k].any()]
        return sum(np.where(losses[k] > 0, rounding_of(1 - k) * spread_of(k), 0) for k in hurt)
    if not divides(operation) or (operation.name == "power" and not (values[1] < 0).any()):
        return 0.0
    position = _DIVISORS[operation.name]
    amplification = spread_of(position) / np.abs(values[position])
    is_near = np.isfinite(amplification) & (amplification * _NEAR_ZERO > 1)
    if operation.name == "power":
        is_near = is_near & (values[1] < 0)
    return np.where(is_near, amplification * rounding_of(None), 0) if is_near.any() else 0.0


def loss_of_unknowns(residuals: Subgraph, inputs: Sequence[Bounded], jacobians: Array) -> Array:
    """|J⁻¹| times the loss of the residuals, as (unknowns, rows). `jacobians` is (rows, equations, unknowns)."""
    rows = len(jacobians)
    losses = np.array([np.broadcast_to(_as_bounded(f).loss, rows) for f in residuals.traced(_bounded, inputs)])
    hurt = np.asarray(losses.any(axis=0) & np.isfinite(jacobians).all(axis=(1, 2)))
    hurt[hurt] = np.linalg.slogdet(jacobians[hurt]).sign != 0
    losses[:, hurt] = np.einsum("rue,er->ur", np.abs(np.linalg.inv(jacobians[hurt])), losses[:, hurt])
    return losses


def _as_bounded(arg: Any) -> Bounded:
    zero = np.zeros(())
    return arg if isinstance(arg, Bounded) else Bounded(np.asarray(arg, dtype=float), zero, zero, zero)


def _bounded(operation: Operation, given: Sequence[Any]) -> Bounded:
    """One step: each bound is Σ |slope| · (argument's bound), and what the step adds."""
    args = [_as_bounded(arg) for arg in given]
    values = [arg.value for arg in args]
    value = operation.evaluate(*values)
    bounds = np.zeros((3, *np.shape(value)))
    for position, arg in enumerate(args):
        if arg.rounding.any() or arg.spread.any():
            slope = np.abs(operation.slope(position, values, value))
            for k, bound in enumerate((arg.rounding, arg.spread, arg.loss)):
                bounds[k] += np.nan_to_num(slope * bound, posinf=0)  # a branch that is not taken may be NaN
    rounding = bounds[0] + np.finfo(float).eps * np.abs(value)
    added = loss_of_step(
        operation,
        values,
        [arg.loss for arg in args],
        lambda k: args[k].spread,
        lambda k: rounding if k is None else args[k].rounding,
    )
    return Bounded(value, rounding, bounds[1], bounds[2] + added)
