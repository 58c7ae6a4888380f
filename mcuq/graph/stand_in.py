"""What a user's function is handed while it is traced: a node that acts as a float, or as a one-dimensional array.

An `if` is given an answer, and is noted, so that the function can be called again for the other one. Anything that is
not written here raises, and the function is then called on numbers instead.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from mcuq.graph.elementwise import apply
from mcuq.graph.groups import Groups
from mcuq.graph.node import Graph, Node
from mcuq.graph.rows import reduce, spread_to, take
from mcuq.graph.running import running_sum

_TESTS = {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "logical_and", "logical_or"}
_FACTORS = {"deg2rad": np.pi / 180, "radians": np.pi / 180, "rad2deg": 180 / np.pi, "degrees": 180 / np.pi}
_MOST_TESTS = 12  # on one way through the function
_MOST_ITERATED = 200  # rows of a Python loop. Each adds its own steps to the graph


@dataclass
class Trace:
    """What one call of the function did."""

    graph: Graph
    refused: bool = False  # it asked for what a node cannot give. If it still returned, it caught the error
    across_rows: bool = False  # it did something whose outcome depends on the other rows, or on their number
    formatted: bool = False  # it wrote a number as text, which only the message of an error may do
    answers: tuple[bool, ...] = ()  # what its first `if` tests are told. Later ones are told True
    tests: list[Node] = field(default_factory=list)  # those that it asked about, in order

    def decide(self, test: Node) -> bool:
        """The answer to an `if`. A test that was asked before gets the same one again."""
        place = next((at for at, known in enumerate(self.tests) if known is test), len(self.tests))
        if place == len(self.tests):
            if place == _MOST_TESTS:  # as in a loop that runs until it converges
                self.refuse("so many tests")
            self.tests.append(test)
        return place >= len(self.answers) or self.answers[place]

    def refuse(self, what: str) -> NoReturn:
        self.refused = True
        raise TypeError(f"{what} cannot be traced")

    def of(self, value: Any) -> "StandIn":
        """Any operand as a stand-in."""
        if isinstance(value, StandIn):
            return value
        if isinstance(value, list | tuple) and any(isinstance(item, StandIn) for item in value):
            return self._stacked([self.of(item) for item in value])
        is_plain = type(value) in (list, tuple, np.ndarray, int, float, bool) or isinstance(value, np.generic)
        if not is_plain or np.ndim(value) > 1 or np.asarray(value).dtype.kind not in "biuf":
            self.refuse(type(value).__name__)
        length = len(value) if np.ndim(value) else None
        self.across_rows |= length is not None
        return StandIn(self, self.graph.constant(value), length, np.asarray(value).dtype.kind == "b")

    def _stacked(self, items: list["StandIn"]) -> "StandIn":
        if any(item.length is not None or item.node.rows > 1 for item in items):
            self.refuse("a list of arrays")
        self.across_rows = True
        node = items[0].node
        for place, item in enumerate(items[1:], 1):
            node = apply("where", self.graph.constant(np.arange(len(items)) == place), item.node, node)
        return StandIn(self, node, len(items))

    def apply(self, name: str, *values: Any) -> "StandIn":
        operands = [self.of(value) for value in values]
        lengths = {operand.length for operand in operands} - {None}
        all_tests = all(operand.is_test for operand in operands)
        if len(lengths) > 1 or (all_tests and name not in _TESTS):  # True + True is 2 in Python, and True in NumPy
            self.refuse(name)
        try:
            node = apply(name, *(operand.node for operand in operands))
        except TypeError:
            self.refuse(name)
        return StandIn(self, node, next(iter(lengths), None), name in _TESTS)


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    def method(self: "StandIn", *others: Any) -> Any:
        if any(hasattr(other, "units") for other in others):
            return NotImplemented  # a pint quantity does the step itself, on its magnitude
        return self.trace.apply(name, *others, self) if reflected else self.trace.apply(name, self, *others)

    return method


def _in_place(name: str) -> Callable[..., Any]:
    def method(self: "StandIn", other: Any) -> Any:
        if self.length is None:
            return NotImplemented  # a float is replaced, and not changed
        if self.shares_memory:
            self.trace.refuse("a step in place on a slice")
        self.node = self.trace.apply(name, self, other).node
        return self

    return method


class StandIn:
    """An array of `length` elements, or a float if that is None. A float's node may have a row for each run."""

    __array_priority__ = 16  # above NumPy's arrays, and below pint's quantities

    def __init__(self, trace: Trace, node: Node, length: int | None = None, is_test: bool = False) -> None:
        self.trace = trace
        self.node = node
        self.length = length
        self.is_test = is_test
        self.shares_memory = False  # as an array and a slice of it do

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        if any(hasattr(arg, "units") for arg in args):
            return NotImplemented
        if method != "__call__" or options:
            self.trace.refuse(ufunc.__name__)
        if ufunc.__name__ in _FACTORS:
            return self * _FACTORS[ufunc.__name__]
        if ufunc is np.matmul:
            return _dot(*map(self.trace.of, args))
        return self.trace.apply(ufunc.__name__, *args)

    def __array_function__(self, function: Any, kinds: Any, args: Any, options: Any) -> Any:
        if function not in _FUNCTIONS:
            self.trace.refuse(function.__name__)
        try:
            return _FUNCTIONS[function](self.trace.of(args[0]), *args[1:], **options)
        except (TypeError, IndexError):  # as for an option that is not written here
            self.trace.refuse(function.__name__)

    def _refuse(self, *args: Any, **options: Any) -> NoReturn:
        self.trace.refuse("a single number")

    def __getattr__(self, name: str) -> Any:
        if name in ("sum", "mean", "min", "max", "std", "var", "cumsum", "dot", "clip"):
            return lambda *args, **options: getattr(np, name)(self, *args, **options)
        if name == "size":
            return len(self)
        self.__dict__["trace"].refused |= hasattr(np.ndarray, name) and name not in ("ndim", "dtype") and name[0] != "_"
        raise AttributeError(name)

    def __format__(self, spec: str) -> str:
        self.trace.formatted = True
        return "1"

    def __bool__(self) -> bool:
        if self.length is not None:
            self.trace.refuse("the truth of an array")
        return self.trace.decide(self.node)

    def __len__(self) -> int:
        if self.length is None:
            raise TypeError("a float has no length")
        self.trace.across_rows = True
        return self.length

    def __iter__(self) -> Iterator["StandIn"]:
        if len(self) > _MOST_ITERATED:
            self.trace.refuse("a long loop")
        return (self[place] for place in range(len(self)))

    def __getitem__(self, chosen: Any) -> "StandIn":
        rows = np.arange(len(self))[chosen]
        if rows.ndim > 1 or not rows.size:
            self.trace.refuse("this choice of elements")
        part = StandIn(self.trace, take(self.node, np.atleast_1d(rows)), len(rows) if rows.ndim else None, self.is_test)
        if isinstance(chosen, slice):
            self.shares_memory = part.shares_memory = True
        return part

    # fmt: off
    __array__ = __float__ = __int__ = __index__ = __complex__ = __round__ = __setitem__ = _refuse
    __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = __invert__ = __hash__ = _refuse
    __iadd__, __isub__, __ipow__ = _in_place("add"), _in_place("subtract"), _in_place("power")
    __imul__, __itruediv__ = _in_place("multiply"), _in_place("divide")
    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __neg__, __abs__ = _operator("negative"), _operator("absolute")
    __lt__, __le__, __eq__ = _operator("less"), _operator("less_equal"), _operator("equal")
    __gt__, __ge__, __ne__ = _operator("greater"), _operator("greater_equal"), _operator("not_equal")
    __and__, __or__ = _operator("logical_and"), _operator("logical_or")
    # fmt: on


def _reduced(name: str, x: StandIn, axis: int | None = None) -> StandIn:
    if axis not in (None, 0, -1):
        raise TypeError("a column has one axis")
    return StandIn(x.trace, reduce(name, x.node, Groups(np.zeros(len(x), dtype=np.intp))))


def _sum(x: StandIn, axis: int | None = None) -> StandIn:
    return _reduced("add", x, axis)


def _mean(x: StandIn, axis: int | None = None, weights: Any = None) -> StandIn:
    return _sum(x, axis) / len(x) if weights is None else _sum(x * weights, axis) / _sum(x.trace.of(weights))


def _variance(x: StandIn, axis: int | None = None, *, ddof: float = 0) -> StandIn:
    return _sum((x - _mean(x, axis)) ** 2) / (len(x) - ddof)


def _dot(a: StandIn, b: Any) -> StandIn:
    if len(a) != len(a.trace.of(b)):
        raise TypeError("the lengths differ")
    return _sum(a * b)


def _diff(x: StandIn) -> StandIn:
    return x[1:] - x[:-1]


def _trapezoid(y: StandIn, x: Any = None, dx: Any = 1.0) -> StandIn:
    return _sum((y[1:] + y[:-1]) * (dx if x is None else _diff(y.trace.of(x)))) / 2


def _cumsum(x: StandIn) -> StandIn:
    return StandIn(x.trace, running_sum(spread_to(x.node, len(x)), np.arange(len(x))), len(x))


def _polyfit(x: StandIn, y: Any, deg: int) -> StandIn:
    """Least squares: a straight line in closed form, or any degree as a fixed matrix times y where x is exact."""
    y = x.trace.of(y)
    if deg == 1:
        about_mean = x - _mean(x)
        slope = _dot(about_mean, y - _mean(y)) / _dot(about_mean, about_mean)
        return x.trace.of([slope, _mean(y) - slope * _mean(x)])
    if x.node.leaves or len(x) > _MOST_ITERATED:
        raise TypeError("the matrix is not fixed, or is too large")
    return x.trace.of([_dot(y, row) for row in np.polyfit(x.node.value[:, 0], np.eye(len(x)), deg)])


def _polyval(coefficients: StandIn, x: Any) -> Any:
    total: Any = 0.0 * coefficients.trace.of(x)
    for coefficient in coefficients:  # Horner's rule
        total = total * x + coefficient
    return total


def _clip(x: StandIn, low: Any, high: Any) -> Any:
    above = x if low is None else x.trace.apply("maximum", x, low)
    return above if high is None else x.trace.apply("minimum", above, high)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: lambda test, a, b: test.trace.apply("where", test, a, b),
    np.clip: _clip,
    np.sum: _sum,
    np.mean: _mean,
    np.average: _mean,
    **dict.fromkeys((np.min, np.amin), lambda x, axis=None: _reduced("minimum", x, axis)),
    **dict.fromkeys((np.max, np.amax), lambda x, axis=None: _reduced("maximum", x, axis)),
    np.var: _variance,
    np.std: lambda x, axis=None, *, ddof=0: _variance(x, axis, ddof=ddof) ** 0.5,
    np.dot: _dot,
    np.diff: _diff,
    np.cumsum: _cumsum,
    np.trapezoid: _trapezoid,
    np.polyfit: _polyfit,
    np.polyval: _polyval,
}
