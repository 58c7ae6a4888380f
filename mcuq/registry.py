"""The registry of models: equations and regressions with their units, validity range and citation."""

import importlib
import inspect
import pkgutil
import types
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from numpy.typing import NDArray

from mcuq.messages import StudyError, listing

Array: TypeAlias = NDArray[Any]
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


_REGISTERED: dict[str, Model | Regression] = {}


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
    """

    def register(function: F) -> F:
        parameters = inspect.signature(function).parameters
        stated = dict.fromkeys(parameters, "") if units is None else dict(units)
        if unknown := [key for key in (*stated, *(valid or {})) if key not in parameters]:
            raise StudyError(f"model {function.__name__} has no argument {listing(unknown)}")
        full = name or f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        doc = inspect.getdoc(function) or ""
        _REGISTERED[full] = Model(full, function, stated, returns, valid or {}, citation, doc, vectorised, reduces)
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
    entry = _REGISTERED[name] = Regression(name, dict(units), returns, valid or {}, citation, doc, settings)
    return entry


@cache
def _load_installed() -> None:
    for point in entry_points(group="mcuq.models"):
        try:
            module = point.load()
            for found in pkgutil.iter_modules(getattr(module, "__path__", [])):
                if not found.name.startswith("_"):
                    importlib.import_module(f"{module.__name__}.{found.name}")
        except Exception as error:
            raise StudyError(f"the installed models {point.value} failed to load: {error!r}") from error


def load_plugin(path: str | Path) -> None:
    """Run a Python file that registers models. They take the file's stem as their prefix."""
    path = Path(path)
    if path.suffix != ".py" or not path.is_file():
        raise StudyError("a plugin must be an existing .py file", file=str(path))
    _load_installed()  # first, so that a plugin's name wins
    try:
        # Kept out of sys.modules: its functions then travel to worker processes by value.
        # Compiled from the bytes that checkpoints hash, so that no stale cache can stand in for them.
        source, file = path.read_bytes(), str(path.absolute())
        module = types.ModuleType(path.stem)
        vars(module).update(__file__=file, __plugin_source__=source)
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    except Exception as error:
        raise StudyError(f"the plugin failed to load: {type(error).__name__}: {error}", file=str(path)) from error


def registered() -> dict[str, Model | Regression]:
    """Every model and regression, by name."""
    _load_installed()
    return dict(sorted(_REGISTERED.items()))


def search(words: Iterable[str]) -> list[Model | Regression]:
    """The entry of this very name, or those whose name, arguments, description or citation hold all the words."""
    known, words = registered(), list(words)
    if len(words) == 1 and words[0] in known:
        return [known[words[0]]]
    texts = {
        name: " ".join([name, *entry.units, entry.doc, entry.citation]).casefold() for name, entry in known.items()
    }
    return [known[name] for name, text in texts.items() if all(word.casefold() in text for word in words)]


def find(name: str) -> Model | Regression | None:
    """The entry of this name. The prefix may be left out where only one entry fits."""
    known = registered()
    if name in known:
        return known[name]
    matches = [full for full in known if full.endswith(f".{name}")]
    own = [full for full in matches if not is_shipped(known[full])]
    if len(own or matches) > 1:
        raise StudyError(f'"{name}" could be any of {listing(own or matches)}. Write the full name.')
    return known[(own or matches)[0]] if matches else None


def is_shipped(entry: Model | Regression) -> bool:
    return isinstance(entry, Model) and entry.function.__module__.startswith("mcuq_models.")
