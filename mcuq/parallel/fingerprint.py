"""Digests of data and of models' code, which tell whether two runs compute the same thing.

Checkpoints hold these digests, so the bytes that go into each, and their order, are part of the checkpoint format.
"""

import ast
import dataclasses
import functools
import hashlib
import importlib.metadata
import importlib.util
import inspect
import sys
import types
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcuq.registry import Model, Regression

_CODE_SUFFIXES = (".py", ".so", ".pyd", ".dll", ".dylib")
_PLAIN_TYPES = (type(None), bool, int, float, complex, str, bytes, range, np.generic, Path)


def digest(value: Any) -> str:
    """Equal for equal values, in any process. Order counts, except in sets."""
    return _Digester().digest(value)


class _Digester:
    """Reads values, and functions of scripts and notebooks. `modules` gathers the other code that these refer to."""

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self._open: set[int] = set()  # the ids of the containers that are being read

    def digest(self, value: Any) -> str:
        sha = hashlib.sha256()
        for chunk in self._chunks(value):
            sha.update(b"%d:%b" % (len(chunk), chunk))  # the length keeps "ab", "c" apart from "a", "bc"
        return sha.hexdigest()

    def _chunks(self, value: Any) -> Iterator[bytes]:
        if isinstance(value, _PLAIN_TYPES):
            yield repr(value).encode(errors="backslashreplace")
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield from (f"{value.dtype}{value.shape}".encode(), value.tobytes())
        elif id(value) not in self._open:  # or it holds itself
            self._open.add(id(value))
            yield b"("
            for item in self._items(value):
                yield from self._chunks(item)
            yield b")"
            self._open.remove(id(value))

    def _items(self, value: Any) -> Iterable[Any]:
        """What stands for a value that is not plain."""
        if isinstance(value, list | tuple):
            return value
        if isinstance(value, np.ndarray):
            return value.ravel().tolist()
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(self.digest, value))
        if isinstance(value, types.ModuleType):
            self.modules.add(value.__name__)
            return [value.__name__]
        if isinstance(value, types.CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_varnames
        if isinstance(value, functools.partial):
            return value.func, value.args, value.keywords
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if callable(value) and hasattr(value, "__qualname__"):
            return self._code(value)
        if dataclasses.is_dataclass(value):
            return [type(value), *(getattr(value, field.name) for field in dataclasses.fields(value))]
        if type(value).__module__.startswith("pandas") and hasattr(value, "to_dict"):
            return [value.to_dict()]
        state = getattr(value, "__dict__", None) if _has_plain_state(value) else None
        return type(value), state

    def _code(self, value: Any) -> Iterable[Any]:
        """A function or class: by name where a module's files vouch for it, and otherwise by what it holds."""
        module = getattr(value, "__module__", None) or "builtins"
        held = []
        for cell in getattr(value, "__closure__", None) or ():
            with suppress(ValueError):  # an empty cell
                held.append(cell.cell_contents)
        if module != "__main__" and module in sys.modules:
            self.modules.add(module)
            return value.__qualname__, held
        if isinstance(value, type):
            return value.__bases__, {k: v for k, v in vars(value).items() if callable(v) or not k.startswith("_")}
        if not isinstance(value, types.FunctionType):
            return [getattr(value, "__wrapped__", value.__qualname__)]
        names = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
        return value.__code__, value.__defaults__, value.__kwdefaults__, held, names


def _has_plain_state(value: Any) -> bool:
    """Loggers, locks and open libraries hold what differs from one process to the next."""
    return _top_level(type(value).__module__) not in sys.stdlib_module_names - {"types", "argparse"}


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


class Plugin(NamedTuple):
    """A file of models that was run, and cannot be imported by its module's name."""

    module: str
    file: str
    source: bytes


def plugin_of(function: Any) -> Plugin | None:
    """The plugin that a function is from, or None for one from a script or an importable module."""
    scope = getattr(inspect.unwrap(function), "__globals__", {})
    name = scope.get("__name__", "__main__")
    file = scope.get("__file__")
    if name == "__main__" or file is None or getattr(sys.modules.get(name), "__dict__", None) is scope:
        return None
    try:
        return Plugin(name, file, scope.get("__plugin_source__") or Path(file).read_bytes())
    except OSError:
        return None


def _files(package: str) -> dict[str, Path]:
    """The code files of a top-level module or package, by their names within it."""
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return {}
    if spec is None or not spec.submodule_search_locations:
        return {"": Path(spec.origin)} if spec and spec.origin and Path(spec.origin).is_file() else {}
    return {
        file.relative_to(folder).as_posix(): file
        for folder in spec.submodule_search_locations
        for file in sorted(Path(folder).rglob("*"))
        if file.suffix in _CODE_SUFFIXES and file.is_file() and not file.name.startswith(".")
    }


def package_digest(package: str) -> str:
    """Of the Python source alone, so that it is the same on any platform. It is "" for a package that is absent."""
    files = _files(package)
    texts = {name: file.read_bytes().replace(b"\r\n", b"\n") for name, file in files.items() if file.suffix == ".py"}
    return digest(texts) if files else ""


def _imports(source: bytes) -> set[str]:
    """The modules that the source imports, also inside functions, which may not have run yet."""
    modules: set[str] = set()
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                modules.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                modules.add(node.module)
    return modules


class _Survey(NamedTuple):
    """The code behind some models."""

    digests: dict[str, str]  # of each model, by its name
    user_packages: list[str]  # these are known by a digest of their files
    libraries: list[str]  # that those import; these are known by their versions


def _survey(models: Iterable[Model | Regression]) -> _Survey:
    digester = _Digester()
    digests = {}
    model_packages = set()
    for model in models:
        function = getattr(model, "function", None)
        plugin = plugin_of(function)
        if plugin is None:
            model_packages.add(_top_level(str(getattr(function, "__module__", ""))))
        else:
            digester.modules |= _imports(plugin.source)
        if isinstance(model, Model) and model.library:
            digester.modules.add(model.library)
        stated = [model.units, model.returns, getattr(model, "settings", None), getattr(model, "vectorised", None)]
        digests[model.name] = digester.digest([stated, function if plugin is None else plugin.source])
    return _Survey(digests, *_follow_imports(digester.modules, model_packages))


def _follow_imports(modules: set[str], model_packages: set[str]) -> tuple[list[str], list[str]]:
    """The user's packages and the libraries that these modules lead to.

    A package that holds a model counts as the user's wherever it is installed. A library's imports are not followed.
    """
    waiting = set(modules)
    seen = {"mcuq", "__main__", *sys.stdlib_module_names}
    user_packages = []
    libraries = []
    while waiting:
        name = _top_level(waiting.pop())
        if name in seen:
            continue
        seen.add(name)
        if name not in model_packages and _is_library(name):
            libraries.append(name)
        elif files := _files(name):
            user_packages.append(name)
            waiting.update(*(_imports(file.read_bytes()) for file in files.values() if file.suffix == ".py"))
    return sorted(user_packages), sorted(libraries)


def _top_level(module: str) -> str:
    return module.partition(".")[0]


def _is_library(name: str) -> bool:
    with suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(name):
            place = spec.origin or next(iter(spec.submodule_search_locations or ()), "")
            return not {"site-packages", "dist-packages"}.isdisjoint(Path(place).parts)
    return False


def _version(library: str) -> str:
    try:
        return importlib.metadata.version(library)
    except importlib.metadata.PackageNotFoundError:  # it is distributed under another name
        return package_digest(library)


def imported_packages(models: Iterable[Model]) -> dict[str, str]:
    """The digest of each package of models and their helpers that a worker must import for itself."""
    return {name: package_digest(name) for name in _survey(models).user_packages}


def describe_models(models: Iterable[Model | Regression]) -> dict[str, str]:
    """A digest or version of all the code behind these models, under words that name it to the user."""
    survey = _survey(models)
    parts = {f"the model {name}": value for name, value in survey.digests.items()}
    for package in survey.user_packages:
        parts[f"the module {package}"] = digest({name: file.read_bytes() for name, file in _files(package).items()})
    return parts | {f"the version of {name}": _version(name) for name in survey.libraries}
