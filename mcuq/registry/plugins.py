"""Loading the code that registers models: installed packages, and a user's plugin files."""

import importlib
import importlib.util
import pkgutil
import sys
import types
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path

from mcuq.base.messages import StudyError

LATER_MODELS = "mcuq.fluids"  # shipped outside `models/`, of which old checkpoints hold a digest
_FOLDERS: set[str] = set()  # of plugins, which this module has put on sys.path


@cache
def load_installed() -> None:
    importlib.import_module(LATER_MODELS)  # first, so that an installed model of the same name wins
    for point in entry_points(group="mcuq.models"):
        try:
            module = point.load()
            for submodule in pkgutil.iter_modules(getattr(module, "__path__", [])):
                if not submodule.name.startswith("_"):
                    importlib.import_module(f"{module.__name__}.{submodule.name}")
        except Exception as error:
            raise StudyError(f"the installed models {point.value} failed to load: {error!r}") from error


def load_plugin(path: str | Path) -> None:
    """Run a Python file that registers models. They take the file's stem as their prefix."""
    path = Path(path)
    if path.suffix != ".py" or not path.is_file():
        raise StudyError("a plugin must be an existing .py file", file=str(path))
    load_installed()  # first, so that a plugin's name wins
    try:
        run_plugin(path.stem, str(path.absolute()), path.read_bytes())
    except Exception as error:
        raise StudyError(f"the plugin failed to load: {type(error).__name__}: {error}", file=str(path)) from error


def run_plugin(name: str, file: str, source: bytes) -> None:
    """Run a plugin as a module. `source` is what checkpoints hash, so that no stale cache can stand in for it."""
    _open_folder(Path(file).parent)
    module = types.ModuleType(name)
    vars(module).update(__file__=file, __plugin_source__=source)
    # A dataclass looks its module up while it is defined. Afterwards the module leaves sys.modules, so that its
    # functions travel to worker processes by value.
    is_listed = _is_free(name, file)
    if is_listed:
        sys.modules[name] = module
    try:
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    finally:
        if is_listed:
            sys.modules.pop(name, None)


def _is_free(name: str, file: str) -> bool:
    """Whether no other module has this name. A plugin fluids.py must not hide the library that it imports."""
    if name in sys.modules:
        return False
    spec = importlib.util.find_spec(name) if name.isidentifier() else None
    return spec is None or spec.origin in (None, file)


def _open_folder(folder: Path) -> None:
    """Let imports find the modules in a plugin's folder: after the installed ones, and before other plugins' own.

    The folder stays on the path, for imports inside functions, for worker processes and for a checkpoint's digests.
    """
    entry = str(folder)
    if entry in sys.path and entry not in _FOLDERS:
        return
    _FOLDERS.add(entry)
    others = [other for other in sys.path if other in _FOLDERS and other != entry]
    sys.path[:] = [*(other for other in sys.path if other not in _FOLDERS), entry, *others]
    importlib.invalidate_caches()
    # A module that another plugin's folder supplied must not stand in for this folder's of the same name.
    for neighbour in pkgutil.iter_modules([entry]):
        if _home(sys.modules.get(neighbour.name)) in others:
            for loaded in [loaded for loaded in sys.modules if loaded.partition(".")[0] == neighbour.name]:
                del sys.modules[loaded]


def _home(module: types.ModuleType | None) -> str:
    """The folder from which a top-level module or package was imported, or "" if it has no file."""
    file = getattr(module, "__file__", None)
    if file is None:
        return ""
    return str(Path(file).parents[1 if hasattr(module, "__path__") else 0])
