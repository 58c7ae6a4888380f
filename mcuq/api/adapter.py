"""A user's function behind the one form in which the engine calls it: numbers in by name, a dict of numbers out."""

import dataclasses
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcuq.api.traced_math import with_traceable_math
from mcuq.base.arrays import Array
from mcuq.graph.stand_in import StandIn


def is_pint(value: Any) -> bool:
    return "pint" in sys.modules and isinstance(value, sys.modules["pint"].facets.plain.PlainQuantity)


def _is_pandas(value: Any, kind: str) -> bool:
    return "pandas" in sys.modules and isinstance(value, getattr(sys.modules["pandas"], kind))


def has_own_form(value: Any) -> bool:
    """Whether a function could tell this sequence of numbers from an array of floats."""
    is_whole = isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "iub"
    return is_whole or isinstance(value, list | tuple) or _is_pandas(value, "Series")


def _fresh(option: Any) -> Any:
    """A copy of a table or container, since the function may change it in place."""
    if isinstance(option, np.ndarray) or _is_pandas(option, "DataFrame") or _is_pandas(option, "Series"):
        return option.copy()
    if type(option) is dict:
        return {key: _fresh(item) for key, item in option.items()}
    return type(option)(map(_fresh, option)) if type(option) in (list, tuple) else option


def _in_form(values: Array, form: Any) -> Any:
    """The numbers as the user held them. Whole numbers stay whole while no error moves them."""
    if form is None or values.shape != (len(form),):
        return values
    own = np.asarray(form)
    if own.dtype.kind in "iub" and np.array_equal(own, values):
        values = own.copy()
    if _is_pandas(form, "Series"):
        return type(form)(values, index=form.index, name=form.name)
    if isinstance(form, np.ndarray):
        return values
    return form._make(values.tolist()) if hasattr(form, "_make") else type(form)(values.tolist())


@dataclass(frozen=True)
class Adapter:
    function: Callable[..., Any]
    name: str
    options: Mapping[str, Any]  # arguments that are no quantities, and go in as they are
    positional: tuple[str, ...]  # the parameters that cannot be given by name
    integers: frozenset[str]  # the arguments that were given as exact whole numbers
    quantity: Any = None  # the class of the user's pint quantities
    pint_arguments: Mapping[str, Any] = field(default_factory=dict)  # the pint unit of each that goes in as one
    pint_results: Mapping[str, Any] = field(default_factory=dict)
    forms: Mapping[str, Any] = field(default_factory=dict)  # the user's own list, Series or array of an argument
    labels: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)  # of a column that goes by their numbers
    code: Any = None  # for a checkpoint, which knows a module's functions by name: two lambdas have the same

    def results(self, numbers: Mapping[str, Any]) -> dict[str, Any]:
        """What the function returns, by name. Text beside numbers, such as the name of a regime, is left out."""
        arguments = {name: _fresh(option) for name, option in self.options.items()}
        for name, value in numbers.items():
            if name in self.labels:
                chosen = np.array(self.labels[name])[np.asarray(value).astype(np.intp)]
                value = chosen if chosen.ndim else chosen.item()
            elif isinstance(value, np.ndarray):
                value = _in_form(value.copy(), self.forms.get(name))  # the function may change it in place
            elif name in self.integers and isinstance(value, float) and value.is_integer():
                value = int(value)
            arguments[name] = self.quantity(value, self.pint_arguments[name]) if name in self.pint_arguments else value
        leading = [arguments.pop(name) for name in self.positional if name in arguments]
        is_traced = any(isinstance(value, StandIn) for value in numbers.values())
        function = with_traceable_math(self.function) if is_traced else self.function
        results = self._named(function(*leading, **arguments))
        return {name: result for name, result in results.items() if not isinstance(result, str)} or results

    def _named(self, result: Any) -> dict[str, Any]:
        if isinstance(result, float):
            return {self.name: result}
        if isinstance(result, Mapping) or _is_pandas(result, "DataFrame"):
            return {str(key): value for key, value in result.items()}
        if _is_pandas(result, "Series") and all(isinstance(label, str) for label in result.index):
            return dict(result.items())
        if isinstance(result, tuple):
            names = getattr(result, "_fields", None) or [f"{self.name}_{n}" for n in range(1, len(result) + 1)]
            return dict(zip(names, result, strict=True))
        if dataclasses.is_dataclass(result):
            return {entry.name: getattr(result, entry.name) for entry in dataclasses.fields(result)}
        return {self.name: result}

    def __call__(self, /, **numbers: Any) -> dict[str, Any]:
        results = self.results(numbers)
        for name, unit in self.pint_results.items():
            results[name] = self.quantity(results[name]).m_as(unit)
        return results
