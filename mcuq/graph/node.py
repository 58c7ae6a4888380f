"""The computation graph. Every array in it has the shape (rows, trials) and holds SI floats.

A node knows its nominal value from the moment it is made. Equal operations give the same node, and whatever no
error reaches is folded into a constant. Nodes take NumPy's ufuncs, so a model written for arrays can be traced.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.sharing import LONG, ArrayKey


class Partials(NamedTuple):
    """The entries of the sparse matrix of a result's derivatives by one argument. Each field is (entries,)."""

    result_rows: Array
    argument_rows: Array
    slopes: Array


class Operation:
    """What a node does to its arguments."""

    elementwise = False
    slow = False  # calls Python once per sample
    iterates = False  # searches for its result, as a root or a nonlinear fit does
    pivot_width: int | None = None  # in place of the usual one of `sources.jacobians`

    def effort(self, rows: int) -> int:
        """For a step that iterates: about how many drawn numbers it costs as much as, in one trial."""
        return 0

    def signature(self) -> Hashable:
        """Equal for two operations that do the same."""
        return id(self)

    def evaluate(self, *args: Array) -> Array:
        raise NotImplementedError

    def bind(self, args: Sequence[Array], out: Array) -> Callable[[], Any]:
        """A call that fills `out` from these buffers."""
        return lambda: np.copyto(out, self.evaluate(*args))

    def slope(self, position: int, args: Sequence[Any], result: Any) -> Any:
        """The derivative of an elementwise operation by one argument, on arrays or on nodes."""
        raise NotImplementedError

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> Partials:
        """The `Partials` by one argument at nominal. `spread` is about that argument's uncertainty, as (rows, 1)."""
        rows = np.arange(len(result))
        slope = np.broadcast_to(self.slope(position, args, result), result.shape)
        return Partials(rows, rows % len(args[position]), slope[:, 0])


class Leaf(Operation):
    """An array from outside: the standardised draws of a source, or an unknown."""

    def __init__(self, name: str) -> None:
        self.name = name


class Node:
    """One array of the computation. `leaves` names the leaves that reach it; a constant has none."""

    def __init__(self, graph: "Graph", operation: Operation | None, args: tuple["Node", ...], value: Array) -> None:
        self.graph = graph  # first, so that pickle meets the nodes in order and not by deep recursion
        self.operation = operation
        self.args = args
        self.value = value  # nominal, as (rows, 1)
        self.id = len(graph.nodes)
        leaf_name = [operation.name] if isinstance(operation, Leaf) else []
        self.leaves: frozenset[str] = frozenset(leaf_name).union(*(arg.leaves for arg in args))
        graph.nodes.append(self)

    @property
    def rows(self) -> int:
        return len(self.value)

    def equals(self, number: float) -> bool:
        """Whether the node is this one constant."""
        return not self.leaves and self.rows == 1 and self.value[0, 0] == number

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> "Node":
        from mcuq.graph.elementwise import apply  # late, since that module builds on this one

        if method != "__call__" or options:
            raise TypeError("only plain ufunc calls can be traced")
        return apply(ufunc.__name__, *args)

    def __array_function__(self, function: Any, kinds: Any, args: Any, options: Any) -> "Node":
        from mcuq.graph.elementwise import apply

        if function is not np.where or len(args) != 3:
            raise TypeError(f"{function.__name__} cannot be traced")
        return apply("where", *args)

    def __array__(self, *args: Any, **options: Any) -> Array:
        raise TypeError("a node has no single array")

    def __bool__(self) -> bool:
        raise TypeError("a node has no single truth value")

    def _with(self, ufunc: np.ufunc, *args: Any) -> "Node":
        return self.__array_ufunc__(ufunc, "__call__", *args)

    # fmt: off
    def __add__(self, other: Any) -> "Node": return self._with(np.add, self, other)
    def __radd__(self, other: Any) -> "Node": return self._with(np.add, other, self)
    def __sub__(self, other: Any) -> "Node": return self._with(np.subtract, self, other)
    def __rsub__(self, other: Any) -> "Node": return self._with(np.subtract, other, self)
    def __mul__(self, other: Any) -> "Node": return self._with(np.multiply, self, other)
    def __rmul__(self, other: Any) -> "Node": return self._with(np.multiply, other, self)
    def __truediv__(self, other: Any) -> "Node": return self._with(np.divide, self, other)
    def __rtruediv__(self, other: Any) -> "Node": return self._with(np.divide, other, self)
    def __pow__(self, other: Any) -> "Node": return self._with(np.power, self, other)
    def __rpow__(self, other: Any) -> "Node": return self._with(np.power, other, self)
    def __neg__(self) -> "Node": return self._with(np.negative, self)
    def __abs__(self) -> "Node": return self._with(np.absolute, self)
    def __lt__(self, other: Any) -> "Node": return self._with(np.less, self, other)
    def __le__(self, other: Any) -> "Node": return self._with(np.less_equal, self, other)
    def __gt__(self, other: Any) -> "Node": return self._with(np.greater, self, other)
    def __ge__(self, other: Any) -> "Node": return self._with(np.greater_equal, self, other)
    def __eq__(self, other: Any) -> Any: return self._with(np.equal, self, other)
    def __ne__(self, other: Any) -> Any: return self._with(np.not_equal, self, other)
    def __and__(self, other: Any) -> "Node": return self._with(np.logical_and, self, other)
    def __or__(self, other: Any) -> "Node": return self._with(np.logical_or, self, other)
    # fmt: on


class Graph:
    """The nodes of one study, each after its arguments."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[Hashable, Node] = {}
        self._operations: list[Operation] = []  # kept alive, since a signature may be an id
        self._long_values: dict[ArrayKey, Array] = {}

    def constant(self, value: Any) -> Node:
        """The node of one number, or of a number for each row."""
        return self._constant(np.array(value, dtype=float).reshape(-1, 1))

    def _constant(self, column: Array) -> Node:
        column = self._shared(column)
        key = column.tobytes() if len(column) < LONG else ArrayKey(column)
        if key not in self._known:
            self._known[key] = Node(self, None, (), column)
        return self._known[key]

    def _shared(self, value: Array) -> Array:
        """One array for all long values that are equal, as a reading is at nominal whatever errors it has."""
        return value if len(value) < LONG else self._long_values.setdefault(ArrayKey(value), value)

    def leaf(self, name: str, nominal: Any) -> Node:
        return Node(self, Leaf(name), (), self._shared(np.array(nominal, dtype=float).reshape(-1, 1)))

    def placeholders(self, count: int) -> list[Node]:
        """So many fresh leaves of nominal value 1, on which a formula can be traced and differentiated."""
        # Each leaf adds a node, so the number of nodes makes its name unique.
        return [self.leaf(f"placeholder {len(self.nodes)}", 1.0) for _ in range(count)]

    def apply(self, operation: Operation, *args: Node) -> Node:
        """The node of an operation on these arguments. It is a constant if they all are."""
        key = (operation.signature(), *(arg.id for arg in args))
        if key not in self._known:
            with np.errstate(all="ignore"):
                value = np.asarray(operation.evaluate(*(arg.value for arg in args)), dtype=float)
            if any(arg.leaves for arg in args):
                self._known[key] = Node(self, operation, args, self._shared(value))
            else:
                self._known[key] = self._constant(np.ascontiguousarray(value).reshape(-1, 1))
            self._operations.append(operation)
        return self._known[key]

    def substitute(self, node: Node, replacements: Mapping[str, Node]) -> Node:
        """The node with the named leaves replaced."""
        from mcuq.graph.elementwise import rebuild

        new: dict[int, Node] = {}
        for old in ancestors([node], lambda other: other.leaves.isdisjoint(replacements)):
            if old.leaves.isdisjoint(replacements) or old.operation is None:
                new[old.id] = old
            elif isinstance(old.operation, Leaf):
                new[old.id] = replacements[old.operation.name]
            else:
                rebuilt = rebuild(old.operation, [new[arg.id] for arg in old.args])
                if rebuilt.rows != old.rows:
                    rebuilt = rebuilt + self.constant(np.zeros(old.rows))  # writes out a row that would broadcast
                new[old.id] = rebuilt
        return new[node.id]

    def without(self, node: Node, leaves: Iterable[str]) -> Node:
        """The node with the named leaves held at nominal."""
        held = set(leaves)
        replacements = {
            other.operation.name: self.constant(other.value)
            for other in ancestors([node])
            if isinstance(other.operation, Leaf) and other.operation.name in held
        }
        return self.substitute(node, replacements)


def ancestors(nodes: Iterable[Node], stop: Callable[[Node], bool] = lambda node: False) -> list[Node]:
    """These nodes and all that they need, each after its arguments. Nothing behind a `stop` node is visited."""
    order: list[Node] = []
    seen: set[int] = set()
    stack = [(node, False) for node in reversed(list(nodes))]
    while stack:
        node, finished = stack.pop()
        if finished:
            order.append(node)
        elif node.id not in seen:
            seen.add(node.id)
            stack.append((node, True))
            if not stop(node):
                stack.extend((arg, False) for arg in reversed(node.args))
    return order
