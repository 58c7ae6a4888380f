"""A curve that the user writes as a formula."""

from collections.abc import Mapping, Sequence

from mcuq.base.messages import StudyError, listing
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import Expression
from mcuq.fitting.dimensions import parameter_units
from mcuq.fitting.forms import Form
from mcuq.graph.elementwise import apply
from mcuq.graph.subgraph import Subgraph
from mcuq.units.unit import Unit


def _added(tree: Expression) -> list[Expression]:
    """The terms of a sum that have a plus sign."""
    if tree.kind not in ("+", "-"):
        return [tree]
    return [term for part in (tree.args if tree.kind == "+" else tree.args[:1]) for term in _added(part)]


class Formula(Form):
    """The user's formula, on SI numbers. Other quantities of the study that it names are its extras."""

    def __init__(
        self, scope: Scope, tree: Expression, names: Sequence[str], aliases: Mapping[str, int], count: int, log_y: bool
    ) -> None:
        graph = scope.context.graph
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
        curve = local.lower(tree).node
        self.curve = Subgraph([*parameters, *data], [apply("log", curve) if log_y else curve])

    def units(self, xs: Sequence[Unit], y: Unit) -> list[Unit | None]:
        known = {name: quantity.unit for name, quantity in self._others.items()}
        known |= {alias: xs[position] for alias, position in self._aliases.items()}
        return parameter_units(self._tree, self.names, known, xs[0], y)
