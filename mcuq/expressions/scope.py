"""From an expression's tree to a quantity."""

from collections import ChainMap
from collections.abc import Mapping, MutableMapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from mcuq import registry
from mcuq.base.messages import StudyError, suggest
from mcuq.expressions import arithmetic, degrees
from mcuq.expressions.context import Context
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.syntax import Expression, parse
from mcuq.registry.own import OwnFunction

# A study that calls a user's model must keep its meaning when mcuq gains a function of that name. So only the functions
# of the first release go before a registered model: these, and the mathematical ones. Never add to this list.
_BEFORE_MODELS = frozenset(
    {"mean", "sum", "std", "min", "max", "count", "where", "at"}
    | {"quantity", "magnitude", "uncertainty", "nominal", "average", "invert"}
)
# What other tools call the built-in functions, and how to write each here.
_OTHER_NAMES = {
    **dict.fromkeys(("trapz", "trapezoid", "trapezium", "integral", "simpson", "simps", "area"), "integrate(y, x)"),
    **dict.fromkeys(("cumsum", "cumtrapz", "cumulative_trapezoid", "cumulative_sum"), "cumulative(y, x)"),
    **dict.fromkeys(("interpolate", "interp1", "interp1d", "lookup", "vlookup", "lerp"), "interp(x0, x, y)"),
    **dict.fromkeys(("difference", "ediff1d"), "diff(x)"),
    **dict.fromkeys(("gradient", "derivative"), "diff(y) / diff(x)"),
    **dict.fromkeys(("cross", "crossover", "zero_crossing", "threshold"), "crossing(x, y, level)"),
    **dict.fromkeys(("fmod", "modulo", "rem", "remainder"), "mod(x, period)"),
    "nanmedian": "median(x)",
}


class Curve(Protocol):
    """A fit, as expressions use it."""

    @property
    def parameters(self) -> Mapping[str, Quantity]: ...

    def parameter(self, name: str) -> Quantity: ...

    def predict(self, *xs: Quantity) -> Quantity: ...

    def average(self, low: Quantity, high: Quantity) -> Quantity: ...

    def invert(self, y: Quantity) -> Quantity: ...


@dataclass(frozen=True)
class Scope:
    """The names that an expression may use. In a `unitless` scope every quantity is its SI number."""

    context: Context
    quantities: MutableMapping[str, Quantity]
    fits: Mapping[str, Curve]
    unitless: bool = False
    function: OwnFunction | None = None  # the study's own, which no registry holds

    def child(self, bound: dict[str, Quantity]) -> "Scope":
        """A scope in which these names hide any others of the same spelling."""
        return replace(self, quantities=ChainMap(bound, self.quantities))

    def read(self, text: str) -> Quantity:
        return self.lower(parse(text))

    def lower(self, tree: Expression) -> Quantity:
        """The quantity that an expression stands for. Its steps are added to the graph."""
        match tree.kind:
            case "number":
                return self.context.number(float(tree.value))
            case "name":
                return self._name(str(tree.value))
            case "negate":
                return arithmetic.negate(self.lower(tree.args[0]))
            case "call":
                return self._call(tree, None)
            case "attribute":
                return self._call(tree.args[0], str(tree.value))
            case "text" | "list":
                raise StudyError(f"{tree.text} is no quantity. Write names without quotes or square brackets.")
        a, b = map(self.lower, tree.args)
        if tree.kind in ("*", "/"):
            a, b = map(degrees.as_factor, (a, b), tree.args)
        try:
            return arithmetic.binary(self.context, tree.kind, a, b)
        except StudyError as error:
            raise StudyError(f'in "{tree.text[:200]}": {error.problem}') from None

    def literal(self, tree: Expression) -> Any:
        """A plain number, text or list, as labels and options are written."""
        if tree.kind == "list":
            return [self.literal(item) for item in tree.args]
        if tree.kind == "text":
            return tree.value
        if tree.kind == "name" and tree.value not in self.quantities:
            if str(tree.value).lower() in ("true", "false"):
                return str(tree.value).lower() == "true"
            raise StudyError(f"put the text {tree.text} in single quotes: '{tree.text}'.")
        quantity = self.lower(tree)
        if quantity.node.leaves or quantity.index.keys or not quantity.unit.is_pure:
            raise StudyError(f"{tree.text} must be a plain number or text in quotes.")
        number = float(quantity.nominal[0])
        return int(number) if number.is_integer() else number

    def curve(self, tree: Expression) -> Curve:
        if tree.kind != "name" or tree.value not in self.fits:
            raise StudyError(f'"{tree.text}" is not a fit.{suggest(tree.text, self.fits)}')
        return self.fits[str(tree.value)]

    def _name(self, name: str) -> Quantity:
        if name in self.quantities:
            return self.quantities[name]
        head, _, parameter = name.partition(".")
        if head in self.fits and parameter:
            return self.fits[head].parameter(parameter)
        if head in self.fits:
            raise StudyError(f"{name} is a fit. Write {name}(x), or {name}.{next(iter(self.fits[head].parameters))}.")
        if name == "pi":
            return self.context.number(np.pi)
        raise StudyError(f'"{name}" is not an input or an equation.{suggest(name, self.quantities)}')

    def _call(self, tree: Expression, entry: str | None) -> Quantity:
        """A call of a fit; or else of a function of the first release, a model, or a later function."""
        # These come late, since they lower their arguments through a scope.
        from mcuq.expressions.calls import call_model
        from mcuq.expressions.functions import FUNCTIONS, MATHEMATICAL
        from mcuq.expressions.own_function import call_function

        name = str(tree.value)
        if self.function is not None and name == self.function.name:
            return call_function(self, self.function, entry)
        if name in self.quantities and (name in MATHEMATICAL or name not in FUNCTIONS) and not registry.find(name):
            raise StudyError(f"{name} is a quantity of this study, not a function. Write a product with *.")
        if name not in self.fits and name not in MATHEMATICAL and name not in _BEFORE_MODELS:
            model = registry.find(name)
            if isinstance(model, registry.Model):
                return call_model(self, model, tree, entry)
            if name not in FUNCTIONS and model is not None:
                raise StudyError(f'{name} is a regression. Use it in a fit, as model = "{name}".')
            if name not in FUNCTIONS:
                usage = _OTHER_NAMES.get(name.rpartition(".")[2].lower())
                known = [*self.fits, *FUNCTIONS, *registry.registered()]
                hint = f' Did you mean "{usage}"?' if usage else suggest(name, known)
                raise StudyError(
                    f'there is no function or model "{name}".{hint} '
                    "`mcuq models` lists the models; --plugin FILE.py adds your own."
                )
        if entry is not None:
            raise StudyError(f"{name}(...) has one result, so .{entry} means nothing.")
        if name not in self.fits:
            return FUNCTIONS[name](self, tree)
        if tree.keywords:
            raise StudyError(f"{name}(...) takes its x values in order, without names.")
        return self.fits[name].predict(*map(self.lower, tree.args))
