"""A copy of a user's function in which `math` also takes stand-ins, for tracing. The function itself is not changed."""

import math
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

from mcuq.graph.stand_in import StandIn

_SAME_NAME = ("sqrt", "cbrt", "exp", "expm1", "log", "log1p", "log2", "log10", "hypot", "erf", "erfc")
_STEPS = {
    **{name: name for name in (*_SAME_NAME, "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "fabs": "absolute",
    "pow": "power",
}
_OF_TWO = ("hypot", "atan2", "pow")
_FACTORS = {"radians": math.pi / 180, "degrees": 180 / math.pi}


def _traceable(name: str) -> Callable[..., Any]:
    def function(*args: Any) -> Any:
        stand_in = next((arg for arg in args if isinstance(arg, StandIn)), None)
        is_usual = len(args) == (2 if name in _OF_TWO else 1)
        if stand_in is None or stand_in.length is not None or not is_usual:
            return getattr(math, name)(*args)
        return stand_in * _FACTORS[name] if name in _FACTORS else stand_in.trace.apply(_STEPS[name], *args)

    return function


_TRACEABLE = {name: _traceable(name) for name in (*_STEPS, *_FACTORS)}
_BY_ID = {id(getattr(math, name)): function for name, function in _TRACEABLE.items()}
_BY_ID[id(math)] = SimpleNamespace(**(vars(math) | _TRACEABLE))  # type: ignore[assignment]


def with_traceable_math(function: Any) -> Any:
    """The function, and the others of its module that it calls, on a copy of that module's names."""
    if not isinstance(function, FunctionType):
        return function
    names: dict[str, Any] = {}

    def rebound(value: Any) -> Any:
        if not (isinstance(value, FunctionType) and value.__globals__ is function.__globals__):
            return _BY_ID.get(id(value), value)
        copy = FunctionType(value.__code__, names, value.__name__, value.__defaults__, value.__closure__)
        copy.__kwdefaults__ = value.__kwdefaults__
        copy.__dict__.update(value.__dict__)
        return copy

    names.update({name: rebound(value) for name, value in function.__globals__.items()})
    return rebound(function)
