"""A function that is the model of one study. It is in no registry: the study's document holds it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mcuq.registry.entries import Model

DOCUMENT_KEY = "function"
POSITIONAL = "element"  # starts the name of a key whose rows line up with others by their position, as in NumPy


@dataclass(frozen=True)
class Argument:
    """Where an argument's numbers come from."""

    input: str
    keys: tuple[str, ...] = ()  # those of the input; a single value has none
    rows: tuple[int, ...] | None = None  # its part of an input that holds several correlated arguments
    is_array: bool = False
    exact: tuple[tuple[int, float], ...] = ()  # the place and value of each element that such an input does not hold


@dataclass(frozen=True, eq=False)
class OwnFunction(Model):
    """`function` takes numbers in `units` by name, and returns a dict of numbers in `returns`.

    It is called on whole columns if it `reduces`, and otherwise row by row. `single` names the results that have one
    value however many rows there are.
    """

    arguments: Mapping[str, Argument] = field(default_factory=dict)
    single: frozenset[str] = frozenset()
