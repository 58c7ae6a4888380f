"""What the parts of the compiler share while they build one Program."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager

from mcuq.base.arrays import Array
from mcuq.base.messages import located
from mcuq.expressions.averaged import Averaged
from mcuq.expressions.plain_means import PlainMean
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.window import Windows
from mcuq.graph.index import SCALAR, Index, join
from mcuq.graph.node import Graph, Node
from mcuq.graph.rows import take
from mcuq.graph.surrogate import Surrogate
from mcuq.registry import Model, Regression
from mcuq.registry.entries import Use
from mcuq.sources.copula import Copula
from mcuq.sources.linearisation import Linearisation
from mcuq.sources.measured import Measured
from mcuq.sources.source import Source
from mcuq.tables.times import Epoch


class Context:
    """The graph, the sources, and the warnings by the key of the study file that drew them."""

    def __init__(self, student_t: bool) -> None:
        self.student_t = student_t
        self.graph = Graph()
        self.sources: dict[str, Source] = {}
        self.copulas: list[Copula] = []
        self.linearisation = Linearisation(self.sources, self.copulas)
        self.measured: list[Measured] = []  # the inputs that have many readings
        self.averaged: list[Averaged] = []  # the means of `type_a`
        self.curves: list[tuple[str, Index, Array]] = []  # the calls along curves: name, rows, and each row's curve
        self.plain_means: list[PlainMean] = []
        self.roundings: dict[tuple, Source] = {}  # the errors of resolution that their rows share, by source and rows
        self.models: dict[str, Model | Regression] = {}
        self.model_uses: dict[tuple[str, str], Use] = {}  # of models with a review, by key and text
        self.surrogates: dict[Hashable, tuple[str, Surrogate]] = {}  # each with its key, by its call and arguments
        self.warnings: dict[tuple[str, str, str], None] = {}  # (key, code, message), in order
        self.means_of_phases: dict[int, tuple[Node, Node]] = {}  # by a mean's id: its rows as given, and as averaged
        self.jumps: set[int] = set()  # the ids of differences of phases that lie on opposite sides of the cut
        self.windows = Windows()
        self.epoch: Epoch | None = None  # from which the tables count their dates
        self.key = ""
        self._joins: dict[tuple[Index, Index], tuple[Index, str]] = {}
        self._lookups: dict[tuple[Index, Index], Array] = {}

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Errors and warnings inside belong to this key."""
        outer = self.key
        self.key = key
        try:
            with located(key):
                yield
        finally:
            self.key = outer

    def warn(self, code: str, message: str) -> None:
        self.warnings[self.key, code, message] = None

    def withdraw(self, key: str, code: str) -> None:
        """Drop a warning that a later step has dealt with."""
        self.warnings = {warning: None for warning in self.warnings if warning[:2] != (key, code)}

    @contextmanager
    def quiet(self) -> Iterator[None]:
        """Drop the warnings of a dry run."""
        kept = dict(self.warnings)
        try:
            yield
        finally:
            self.warnings = kept

    def number(self, value: float) -> Quantity:
        return Quantity(self.graph.constant(value))

    def join(self, *indexes: Index) -> Index:
        """The index of arithmetic among quantities with these indexes."""
        joined = SCALAR
        for index in indexes:
            if (joined, index) not in self._joins:
                self._joins[joined, index] = join(*self.windows.narrowed(joined, index))
            joined, note = self._joins[joined, index]
            if note:
                self.warn("unmatched_rows", note)
        return joined

    def lookup(self, source: Index, target: Index) -> Array:
        """The row of `source` for each row of an index that it was joined into."""
        if (source, target) not in self._lookups:
            self._lookups[source, target] = source.lookup(target)
        return self._lookups[source, target]

    def on(self, quantity: Quantity, index: Index) -> Node:
        """The quantity's node with the rows of an index that it was joined into."""
        if quantity.node.rows == 1:
            return quantity.node
        return take(quantity.node, self.lookup(quantity.index, index))

    def align(self, *quantities: Quantity) -> tuple[Index, list[Node]]:
        """The joined index, and each quantity's node on it."""
        index = self.join(*(quantity.index for quantity in quantities))
        return index, [self.on(quantity, index) for quantity in quantities]
