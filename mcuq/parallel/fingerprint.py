"""Digests of data and of models' code, which tell whether two runs compute the same thing."""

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
from typing import Any

import numpy as np

from mcuq.registry import Model, Regression

_CODE = (".py", ".so", ".pyd", ".dll", ".dylib")
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, np.generic, Path)


def digest(value: Any) -> str:
    """Equal for equal values, in any process. Order counts, but in sets."""
    return _Reader().digest(value)


class _Reader:
    """Reads values, and functions of scripts and notebooks. `modules` gathers the other code that these refer to."""

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self._open: set[int] = set()

    def digest(self, value: Any) -> str:
        found = hashlib.sha256()
        for part in self._parts(value):
            found.update(b"%d:%b" % (len(part), part))
        return found.hexdigest()

    def _parts(self, value: Any) -> Iterator[bytes]:
        if isinstance(value, _PLAIN):
            yield repr(value).encode(errors="backslashreplace")
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield from (f"{value.dtype}{value.shape}".encode(), value.tobytes())
        elif id(value) not in self._open:  # or it holds itself
            self._open.add(id(value))
            yield b"("
            for item in self._items(value):
                yield from self._parts(item)
            yield b")"
            self._open.remove(id(value))

    def _items(self, value: Any) -> Iterable[Any]:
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
        return type(value), getattr(value, "__dict__", None) if _has_plain_state(value) else None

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
    return type(value).__module__.partition(".")[0] not in sys.stdlib_module_names - {"types", "argparse"}


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def plugin_of(function: Any) -> tuple[str, str, bytes] | None:
    """The module name, file and source of the plugin that a function is from."""
    scope = getattr(inspect.unwrap(function), "__globals__", {})
    name, file = scope.get("__name__", "__main__"), scope.get("__file__")
    if name == "__main__" or file is None or getattr(sys.modules.get(name), "__dict__", None) is scope:
        return None
    try:
        return name, file, scope.get("__plugin_source__") or Path(file).read_bytes()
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
        if file.suffix in _CODE and file.is_file() and not file.name.startswith(".")
    }


def package_digest(package: str) -> str:
    """Of the Python source alone, so that it is the same on any platform. It is "" for a package that is absent."""
    files = _files(package)
    texts = {name: file.read_bytes().replace(b"\r\n", b"\n") for name, file in files.items() if file.suffix == ".py"}
    return digest(texts) if files else ""


def _imports(source: bytes) -> set[str]:
    """Those inside functions too, which may not have run yet."""
    found: set[str] = set()
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                found.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                found.add(node.module)
    return found


def _survey(models: Iterable[Model | Regression]) -> tuple[dict[str, str], list[str], list[str]]:
    """A digest of each model, the packages of the user's own code behind them, and the libraries that these import."""
    reader, digests, homes = _Reader(), {}, set()
    for model in models:
        function = getattr(model, "function", None)
        if plugin := plugin_of(function):
            reader.modules |= _imports(plugin[2])
        else:
            homes.add(str(getattr(function, "__module__", "")).partition(".")[0])
        stated = [model.units, model.returns, getattr(model, "settings", None), getattr(model, "vectorised", None)]
        digests[model.name] = reader.digest([stated, plugin[2] if plugin else function])
    waiting, seen, own, libraries = set(reader.modules), {"mcuq", "__main__", *sys.stdlib_module_names}, [], []
    while waiting:
        if (name := waiting.pop().partition(".")[0]) in seen:
            continue
        seen.add(name)
        if name not in homes and _is_library(name):
            libraries.append(name)
        elif files := _files(name):
            own.append(name)
            waiting.update(*(_imports(file.read_bytes()) for file in files.values() if file.suffix == ".py"))
    return digests, sorted(own), sorted(libraries)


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
    return {name: package_digest(name) for name in _survey(models)[1]}


def describe_models(models: Iterable[Model | Regression]) -> dict[str, str]:
    """A digest or version of all the code behind these models, under words that name it to the user."""
    digests, own, libraries = _survey(models)
    found = {f"the model {name}": value for name, value in digests.items()}
    for package in own:
        found[f"the module {package}"] = digest({name: file.read_bytes() for name, file in _files(package).items()})
    return found | {f"the version of {name}": _version(name) for name in libraries}
