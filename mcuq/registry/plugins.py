"""Loading the code that registers models: installed packages, and a user's plugin files."""

import importlib
import pkgutil
import types
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path

from mcuq.base.messages import StudyError


@cache
def load_installed() -> None:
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
        # Kept out of sys.modules: its functions then travel to worker processes by value.
        # Compiled from the bytes that checkpoints hash, so that no stale cache can stand in for them.
        source = path.read_bytes()
        file = str(path.absolute())
        module = types.ModuleType(path.stem)
        vars(module).update(__file__=file, __plugin_source__=source)
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    except Exception as error:
        raise StudyError(f"the plugin failed to load: {type(error).__name__}: {error}", file=str(path)) from error
