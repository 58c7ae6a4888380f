"""A curve that the user writes as a formula."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import COMPARISONS, Expression
from mcuq.fitting.dimensions import parameter_units
from mcuq.fitting.forms import Form
from mcuq.graph.elementwise import apply
from mcuq.graph.subgraph import Subgraph
from mcuq.units.unit import Unit

_LOGARITHMS = ("log", "ln", "log2", "log10")
_STAIRS = ("sign", "floor", "ceil", "round")


def _added(tree: Expression) -> list[Expression]:
    """The terms of a sum that have a plus sign."""
    if tree.kind not in ("+", "-"):
        return [tree]
    return [term for part in (tree.args if tree.kind == "+" else tree.args[:1]) for term in _added(part)]


def _factors(tree: Expression) -> set[str]:
    """The names that stand in a product, a ratio or the base of a power, outside any sum."""
    if tree.kind == "name":
        return {str(tree.value)}
    if tree.kind in ("*", "/", "negate"):
        return {name for part in tree.args for name in _factors(part)}
    if tree.kind == "**" or (tree.kind == "call" and tree.value in ("sqrt", "cbrt")):
        return _factors(tree.args[0])
    return set()


def _poles(tree: Expression) -> set[str]:
    """The names that the formula divides by, or takes the logarithm of."""
    divisors = [part.args[1] for part in tree.walk() if part.kind == "/"]
    logged = [part.args[0] for part in tree.walk() if part.kind == "call" and part.value in _LOGARITHMS]
    return {name for part in (*divisors, *logged) for name in _factors(part)}


def _with_slope(tree: Expression) -> set[str]:
    """The names that stand anywhere but in a test or in a function that moves in steps."""
    if tree.kind in COMPARISONS or (tree.kind == "call" and tree.value in _STAIRS):
        return set()
    return {str(tree.value)} if tree.kind == "name" else {name for part in tree.args for name in _with_slope(part)}


def _with_limits(tree: Expression, xs: Collection[str]) -> Expression:
    """The formula with each ratio set to 0 where an x of 0 makes its divisor infinite, as in 1 / (1 + (c / x)^n).

    That is its value there in any case. But the chain rule would give its slopes as 0 times infinity, in place of 0.
    """
    tree = replace(tree, args=tuple(_with_limits(part, xs) for part in tree.args))
    if tree.kind != "/":
        return tree
    divisor = tree.args[1]
    powers = [part for part in divisor.walk() if part.kind == "**" and part.args[1].kind != "number"]
    if _poles(divisor).union(*map(_factors, powers)).isdisjoint(xs):
        return tree
    is_infinite = Expression("==", args=(Expression("call", "abs", (divisor,)), Expression("number", math.inf)))
    return Expression("call", "where", (is_infinite, Expression("number", 0.0), tree), text=tree.text)


class Formula(Form):
    """The user's formula, on SI numbers. Other quantities of the study that it names are its extras."""

    def __init__(
        self,
        scope: Scope,
        tree: Expression,
        names: Sequence[str],
        aliases: Mapping[str, int],
        x_values: Sequence[Array],
        log_y: bool,
    ) -> None:
        graph = scope.context.graph
        count = len(x_values)
        self.text, self.names, self.log_y, self._tree, self._aliases = tree.text, list(names), log_y, tree, aliases
        self.offsets = {str(term.value) for term in _added(tree) if term.kind == "name"}
        calls = [part for part in tree.walk() if part.kind == "call" and part.value in ("sin", "cos", "tan")]
        self.takes_angle = any(call.names() & set(aliases) for call in calls)
        used = {str(part.value) for part in tree.walk() if part.kind == "name"}
        if idle := [name for name in names if name not in used or name in aliases]:
            raise StudyError(f"start names {listing(idle)}, which must be a parameter of the formula and no x.")
        if not used & set(aliases):
            raise StudyError(f"the formula does not use its x. Write it as {' or '.join(aliases)}.")
        others = sorted(used - set(names) - set(aliases) - ({"pi"} - set(scope.quantities)))
        for name in others:
            if name not in scope.quantities and "." not in name:
                raise StudyError(f'"{name}" is no quantity of the study. If it is a parameter, give it a start.')
        self._others = {name: scope.read(name) for name in others}
        self.extras = list(self._others.values())
        self.arity = count + len(others)
        parameters = graph.placeholders(len(names))
        data = graph.placeholders(self.arity)
        bound = dict(zip([*names, *others], [*parameters, *data[count:]], strict=True))
        bound |= {alias: data[position] for alias, position in aliases.items()}
        local = Scope(scope.context, {name: Quantity(leaf) for name, leaf in bound.items()}, {}, unitless=True)
        with_zeros = [alias for alias, position in aliases.items() if not x_values[position].all()]
        curve = local.lower(_with_limits(tree, with_zeros)).node
        self.needs_true_zero = {aliases[name] for name in _poles(tree) if name in aliases}
        self.steps = set(names) - _with_slope(tree)
        self.curve = Subgraph([*parameters, *data], [apply("log", curve) if log_y else curve])

    def units(self, xs: Sequence[Unit], y: Unit) -> list[Unit | None]:
        known = {name: quantity.unit for name, quantity in self._others.items()}
        known |= {alias: xs[position] for alias, position in self._aliases.items()}
        return parameter_units(self._tree, self.names, known, xs[0], y)
