"""Elementwise functions and their derivatives. Both work on arrays and on nodes."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.branches import TURN, apply_on_branch, can_unwrap, note_unwrapped
from mcuq.graph.node import Node, Operation

# Below this |x|, the derivative of exprel is taken from its series. The closed form would lose over four digits to
# cancellation, and the first term that the series leaves out, x³ / 30, is under 1e-13 of it.
_EXPREL_SERIES = 1e-4
_PSI_STEP = 1e-5  # of x, for a central difference: about the cube root of a rounding, which balances its two errors


def _test(ufunc: np.ufunc) -> Callable[[Array, Array], Array]:
    """A comparison as 0 or 1. A failed trial stays failed."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, ufunc(a, b))


def _where(condition: Array, a: Array, b: Array) -> Array:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, a, b))


def _strong_multiply(a: Array, b: Array) -> Array:
    """a b, but 0 wherever either is 0, even if the other is infinite or NaN."""
    with np.errstate(invalid="ignore"):
        return np.where((a == 0) | (b == 0), 0.0, a * b)


def _unwrap(angle: Array, centre: Array) -> Array:
    """The angle plus the whole turns that bring it nearest to the centre."""
    return angle + TURN * np.rint((centre - angle) * (1 / TURN))


def _exprel(x: Array) -> Array:
    """(exp(x) - 1) / x, with its limit 1 at zero."""
    ratio = np.expm1(x) / x
    np.copyto(ratio, 1.0, where=x == 0)
    return ratio


def _special(name: str) -> Callable[[Array], Array]:
    """A function of scipy.special, which is imported only when it is called."""

    def function(x: Array) -> Array:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return function


def _exprel_slope(x: Any, y: Any) -> Any:
    return np.where(abs(x) < _EXPREL_SERIES, 0.5 + x / 3 + x * x / 8, (np.exp(x) - y) / x)


def _psi_slope(x: Any, y: Any) -> Any:
    return (apply("psi", x * (1 + _PSI_STEP)) - apply("psi", x * (1 - _PSI_STEP))) / (2 * _PSI_STEP * x)


def _zero(*args: Any) -> float:
    return 0.0


_TESTS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "logical_and", "logical_or")
# The functions that are not plain NumPy ufuncs.
_OTHERS: dict[str, Callable[..., Array]] = {
    **{name: _test(getattr(np, name)) for name in _TESTS},
    **{name: _special(name) for name in ("erf", "erfc", "gamma", "psi")},
    "where": _where,
    "exprel": _exprel,
    "unwrap": _unwrap,
    "strong_multiply": _strong_multiply,
}
# One derivative an argument, each from the arguments and the result y.
_SLOPES: dict[str, tuple[Callable[..., Any], ...]] = {
    "add": (lambda a, b, y: 1.0, lambda a, b, y: 1.0),
    "subtract": (lambda a, b, y: 1.0, lambda a, b, y: -1.0),
    "multiply": (lambda a, b, y: b, lambda a, b, y: a),
    "strong_multiply": (lambda a, b, y: b, lambda a, b, y: a),
    "divide": (lambda a, b, y: 1 / b, lambda a, b, y: -y / b),
    # At a = 0 the logarithm is taken of 1, so that the derivative by the exponent is 0 and not NaN.
    "power": (lambda a, b, y: b * a ** (b - 1), lambda a, b, y: y * np.log(a + (a == 0))),
    "negative": (lambda x, y: -1.0,),
    "square": (lambda x, y: 2 * x,),
    "reciprocal": (lambda x, y: -y * y,),
    "sqrt": (lambda x, y: 0.5 / y,),
    "cbrt": (lambda x, y: 1 / (3 * y * y),),
    "exp": (lambda x, y: y,),
    "expm1": (lambda x, y: y + 1,),
    "exprel": (_exprel_slope,),
    "log": (lambda x, y: 1 / x,),
    "log1p": (lambda x, y: 1 / (1 + x),),
    "log2": (lambda x, y: 1 / (x * np.log(2)),),
    "log10": (lambda x, y: 1 / (x * np.log(10)),),
    "sin": (lambda x, y: np.cos(x),),
    "cos": (lambda x, y: -np.sin(x),),
    "tan": (lambda x, y: 1 + y * y,),
    "arcsin": (lambda x, y: 1 / np.sqrt(1 - x * x),),
    "arccos": (lambda x, y: -1 / np.sqrt(1 - x * x),),
    "arctan": (lambda x, y: 1 / (1 + x * x),),
    "sinh": (lambda x, y: np.cosh(x),),
    "cosh": (lambda x, y: np.sinh(x),),
    "tanh": (lambda x, y: 1 / np.cosh(x) ** 2,),
    "arcsinh": (lambda x, y: 1 / np.sqrt(x * x + 1),),
    "arccosh": (lambda x, y: 1 / np.sqrt(x * x - 1),),
    "arctanh": (lambda x, y: 1 / (1 - x * x),),
    "arctan2": (lambda a, b, y: b / (a * a + b * b), lambda a, b, y: -a / (a * a + b * b)),
    "unwrap": (lambda angle, centre, y: 1.0, _zero),
    "hypot": (lambda a, b, y: a / y, lambda a, b, y: b / y),
    "absolute": (lambda x, y: np.sign(x),),
    # Arguments that tie share the derivative equally.
    "minimum": (lambda a, b, y: (1 - np.sign(a - b)) / 2, lambda a, b, y: (1 + np.sign(a - b)) / 2),
    "maximum": (lambda a, b, y: (1 + np.sign(a - b)) / 2, lambda a, b, y: (1 - np.sign(a - b)) / 2),
    "erf": (lambda x, y: 2 / np.sqrt(np.pi) * np.exp(-x * x),),
    "erfc": (lambda x, y: -2 / np.sqrt(np.pi) * np.exp(-x * x),),
    "gamma": (lambda x, y: y * apply("psi", x),),
    "psi": (_psi_slope,),
    "where": (_zero, lambda c, a, b, y: (c != 0) * 1.0, lambda c, a, b, y: (c == 0) * 1.0),
    **dict.fromkeys(("sign", "floor", "ceil", "rint"), (_zero,)),
    **dict.fromkeys(_TESTS, (_zero, _zero)),
}
# Powers that products and roots give more quickly than the general function does.
_POWERS: dict[float, Callable[[Node], Node]] = {
    -1: lambda x: apply("reciprocal", x),
    0.5: lambda x: apply("sqrt", x),
    1.5: lambda x: x * apply("sqrt", x),
    2: lambda x: apply("square", x),
    3: lambda x: apply("square", x) * x,
    4: lambda x: apply("square", x) * apply("square", x),
}


class Function(Operation):
    """One of the functions above."""

    elementwise = True

    def __init__(self, name: str) -> None:
        if name not in _SLOPES:
            raise TypeError(f"{name} cannot be traced")
        self.name = name

    def signature(self) -> Hashable:
        return self.name

    def evaluate(self, *args: Array) -> Array:
        return (_OTHERS.get(self.name) or getattr(np, self.name))(*args)

    def bind(self, args: Sequence[Array], out: Array) -> Callable[[], Any]:
        if self.name in _OTHERS:
            return super().bind(args, out)
        operands = [arg.reshape(()) if arg.size == 1 else arg for arg in args]  # a single number goes as a scalar
        return partial(getattr(np, self.name), *operands, out=out)

    def slope(self, position: int, args: Sequence[Any], result: Any) -> Any:
        return _SLOPES[self.name][position](*args, result)


def apply(name: str, *args: Any) -> Any:
    """A function by its NumPy name: a node if any argument is one, or else an array."""
    result = rebuild(Function(name), args)
    if name == "arctan2" and isinstance(result, Node) and can_unwrap(result):
        return unwrap(result, np.nan_to_num(result.value))
    return result


def unwrap(principal: Node, centre: Array) -> Node:
    """An angle, taken in each trial within half a turn of a centre for each row. `branches` says which steps get it."""
    node = principal.graph.apply(Function("unwrap"), principal, principal.graph.constant(centre))
    note_unwrapped(node)
    return node


def rebuild(operation: Operation, args: Sequence[Any]) -> Any:
    """Apply any operation, taking the short cuts that change no result."""
    graph = next((arg.graph for arg in args if isinstance(arg, Node)), None)
    if graph is None:
        return operation.evaluate(*(np.asarray(arg, dtype=float) for arg in args))
    if any(isinstance(arg, np.ndarray) and arg.ndim == 1 and arg.size > 1 for arg in args):
        raise TypeError("a value a row needs the shape (rows, 1)")
    nodes = [arg if isinstance(arg, Node) else graph.constant(arg) for arg in args]
    if isinstance(operation, Function) and len(nodes) == 2:
        shorter = _short_cut(operation.name, *nodes)
        if shorter is not None:
            return shorter
    return apply_on_branch(graph, operation, nodes)


def _short_cut(name: str, a: Node, b: Node) -> Node | None:
    """A cheaper node for a function of two arguments, one of which is a special constant; or else None."""
    if name in ("add", "subtract") and b.equals(0):
        return a
    if name in ("multiply", "divide", "power") and b.equals(1):
        return a
    if (name == "add" and a.equals(0)) or (name == "multiply" and a.equals(1)):
        return b
    if name == "power":
        for exponent, power in _POWERS.items():
            if b.equals(exponent):
                return power(a)
    return None
