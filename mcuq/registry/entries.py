"""What can be registered, and the two calls that register it."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias, TypeVar

from mcuq.base.arrays import Array
from mcuq.base.messages import Notice, StudyError, listing

Range: TypeAlias = tuple[float | None, float | None]
F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False)
class Model:
    """A registered function. See `model` for the fields."""

    name: str
    function: Callable[..., Any]
    units: Mapping[str, str]
    returns: str | Mapping[str, str]
    valid: Mapping[str, Range]
    citation: str
    doc: str
    vectorised: bool = True
    reduces: bool = False
    surrogate: bool = False
    regime: Callable[..., Any] | None = None
    review: "Review | None" = None
    library: str = ""


class Use(NamedTuple):
    """One call of a model in a study."""

    model: Model
    key: str  # of the study file
    options: Mapping[str, Any]
    values: Mapping[str, Array]  # of each quantity at nominal, in the model's unit, as (rows,)
    sources: Mapping[str, frozenset[str]]  # the names of the errors that reach each quantity


Finding: TypeAlias = tuple[Use, Notice]  # a warning, and the call that it is about
Review: TypeAlias = Callable[[Sequence[Use]], Iterable[Finding]]


@dataclass(frozen=True, eq=False)
class Regression:
    """A registered form of fit. See `regression` for the fields."""

    name: str
    units: Mapping[str, str]
    returns: str
    valid: Mapping[str, Range]
    citation: str
    doc: str
    settings: Mapping[str, Any] = field(default_factory=dict)


REGISTERED: dict[str, Model | Regression] = {}


def model(
    function: F | None = None,
    *,
    units: Mapping[str, str] | None = None,
    returns: str | Mapping[str, str] = "",
    valid: Mapping[str, Range] | None = None,
    citation: str = "",
    name: str | None = None,
    vectorised: bool = True,
    reduces: bool = False,
    surrogate: bool = False,
    regime: Callable[..., Any] | None = None,
    review: Review | None = None,
    library: str = "",
) -> Any:
    """Register a function for use in equations, as `module.function` or under `name`. It is returned unchanged.

    units: the unit in which each quantity arrives. "any" takes any dimension, in SI; "like:x" and
        "difference:x" take that of argument x. Arguments left out are options: a study gives them as plain numbers
        or text. With no `units` at all, every argument is a pure number.
    returns: the unit of the result, "like:x" or "difference:x"; or a mapping of them, where the function returns
        a dict, whose entries a study reads as `f(...).entry`.
    valid: (low, high) of arguments in their own units, None for an open end. Use outside it is a warning.
    vectorised: False for a function of floats. It is called once per sample, and may raise to fail that trial.
    reduces: the function takes the points of a group along axis 0 and removes that axis; a study calls it
        with `over='key'`.
    surrogate: the function is costly and smooth, so that checked polynomials may stand in for it in the trials.
    regime: for such a function, one of the same arguments that names the regime of each sample, such as its phase.
        No polynomial or difference reaches across two regimes, and trials that change theirs draw a warning.
    review: is given all the calls in a study of the models that name it, and yields warnings about them.
    library: a module that the function imports late. A checkpoint holds its version.
    """

    def register(function: F) -> F:
        parameters = inspect.signature(function).parameters
        stated = dict.fromkeys(parameters, "") if units is None else dict(units)
        if unknown := [key for key in (*stated, *(valid or {})) if key not in parameters]:
            raise StudyError(f"model {function.__name__} has no argument {listing(unknown)}")
        full = name or f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        doc = inspect.getdoc(function) or ""
        if surrogate and (reduces or not isinstance(returns, str)):
            raise StudyError(f"model {function.__name__}: a surrogate needs one result, and no reduces=True")
        how = (vectorised, reduces, surrogate, regime, review, library)
        REGISTERED[full] = Model(full, function, stated, returns, valid or {}, citation, doc, *how)
        return function

    return register if function is None else register(function)


def regression(
    name: str,
    *,
    doc: str,
    units: Mapping[str, str],
    returns: str,
    valid: Mapping[str, Range] | None = None,
    citation: str = "",
    **settings: Any,
) -> Regression:
    """Register a form of fit, for `model = NAME` in a study's fit.

    `units` names each x in order, and `returns` is the unit of y. The fit works on numbers in these units.
    `settings` are keys of a study's fit, which the study may override: `model` and `degree`, or `formula` (in the
    names of `units`) and `start`; `weights`.
    """
    entry = REGISTERED[name] = Regression(name, dict(units), returns, valid or {}, citation, doc, settings)
    return entry
