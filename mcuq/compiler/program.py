"""The compiled study: error draws in, outputs out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import Notice
from mcuq.compiler.inputs import Input
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.fitting.fit import Fit
from mcuq.graph.index import Index, Label
from mcuq.graph.node import Node, ancestors
from mcuq.registry import Model, Regression
from mcuq.sources.copula import Copula
from mcuq.sources.linearisation import Linearisation
from mcuq.sources.sampler import Sampler
from mcuq.sources.source import Source
from mcuq.study.schema import Settings
from mcuq.units.unit import Unit

_ROUNDING_MARGIN = 16  # on the first-order bound, which counts one rounding a step, where a fit or a sum makes many
WIDE_TRIAL = 2**16  # numbers in one step, beyond which a single trial fills a cache, and trials go one at a time


@dataclass(frozen=True, eq=False)
class Output:
    """`node` holds the numbers in `unit`, one row for each of the index, in the user's order."""

    name: str
    quantity: Quantity
    unit: Unit
    node: Node
    description: str = ""

    @property
    def index(self) -> Index:
        return self.quantity.index


@dataclass(frozen=True, eq=False)
class Program:
    """The results of a study are the rows of its outputs, end to end; every method numbers them so.

    `quantities` holds the inputs and equations, each after those that it needs. `uses` says which inputs, equations
    and fits each key of the study file ("equations.W", "fits.fan", "outputs.W") names directly.
    """

    scope: Scope
    settings: Settings
    inputs: Mapping[str, Input]
    quantities: Mapping[str, Quantity]
    fits: Mapping[str, Fit]
    outputs: tuple[Output, ...]
    uses: Mapping[str, tuple[str, ...]]
    notices: tuple[Notice, ...]
    is_condensed: bool = False  # whether `condense` has changed how its trials go through long logs
    cells: Mapping[str, Quantity] = field(default_factory=dict)  # a workbook's formulas, as "workbook.Runs!C2:C9"

    @property
    def sources(self) -> Mapping[str, Source]:
        """Every source of the study, needed or not."""
        return self.scope.context.sources

    @property
    def copulas(self) -> list[Copula]:
        return self.scope.context.copulas

    @property
    def models(self) -> Mapping[str, Model | Regression]:
        """The registered models and regressions that it uses."""
        return self.scope.context.models

    @property
    def linearisation(self) -> Linearisation:
        return self.scope.context.linearisation

    @cached_property
    def nodes(self) -> list[Node]:
        return [output.node for output in self.outputs]

    @cached_property
    def sampler(self) -> Sampler:
        """Draws the sources that the outputs need."""
        return self.sampler_of(self.nodes)

    def sampler_of(self, nodes: Sequence[Node]) -> Sampler:
        """Draws the sources that these nodes need."""
        return Sampler(self.sources, self.copulas, (name for node in nodes for name in node.leaves))

    @cached_property
    def nominal(self) -> Array:
        """Each result at the nominal inputs."""
        return np.concatenate([node.value[:, 0] for node in self.nodes])

    @cached_property
    def rounding(self) -> Array:
        """For each result, a generous bound on what rounding alone can make of errors that cancel."""
        return _ROUNDING_MARGIN * np.concatenate([self.linearisation.rounding(node) for node in self.nodes])

    @cached_property
    def slow(self) -> bool:
        """Whether a trial calls Python once per sample."""
        return any(node.operation is not None and node.operation.slow for node in ancestors(self.nodes))

    @cached_property
    def width(self) -> int:
        """The numbers that a trial has in its widest step, or in its draws."""
        drawn = sum(source.size for source in self.sources.values() if not source.fit)
        return max(drawn, len(self.nominal), *(node.rows for node in ancestors(self.nodes)))

    @cached_property
    def effort(self) -> int:
        """The rough cost of a trial, in drawn numbers."""
        return self.width + sum(node.operation.effort(node.rows) for node in ancestors(self.nodes) if node.operation)

    @cached_property
    def spans(self) -> dict[str, slice]:
        """The results of each output."""
        ends = np.cumsum([node.rows for node in self.nodes]).tolist()
        return {out.name: slice(end - out.node.rows, end) for out, end in zip(self.outputs, ends, strict=True)}

    def results(self) -> Iterator[tuple[Output, dict[str, Label]]]:
        """The output and key of each result."""
        for output in self.outputs:
            for row in output.index.shown.tolist():
                yield output, output.index.key(row)

    def needs(self, key: str) -> list[str]:
        """The keys of the study file that this one rests on, itself included."""
        return needs(self.uses, key)


def needs(uses: Mapping[str, tuple[str, ...]], key: str) -> list[str]:
    """The key and then all that it rests on, nearest first."""
    reached = [key]
    seen = {key}
    for step in reached:  # the list grows as it is walked
        new = [used for used in dict.fromkeys(uses.get(step, ())) if used not in seen]
        reached += new
        seen.update(new)
    return reached
