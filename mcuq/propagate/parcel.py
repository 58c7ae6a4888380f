"""Packing a task for another process, and unpacking it there. Parcels are never stored."""

import io
import pickle
import sys
import types
from functools import cache
from typing import Any

import cloudpickle

from mcuq import registry
from mcuq.messages import StudyError
from mcuq.propagate.fingerprint import plugin_of
from mcuq.propagate.pools import Task, WorkerError


class _Packer(cloudpickle.Pickler):
    """Notes the models that it meets. With `as_source`, a plugin's models go as the text of their file."""

    def __init__(self, file: io.BytesIO, as_source: bool) -> None:
        super().__init__(file)
        self.as_source = as_source
        self.models: list[registry.Model] = []

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, registry.Model):
            self.models.append(value)
            if self.as_source and (plugin := plugin_of(value.function)):
                return _plugin_model, (*plugin, value.name)
        return super().reducer_override(value)


@cache
def _plugin_models(name: str, file: str, source: bytes) -> dict[str, Any]:
    module = types.ModuleType(name)
    module.__file__ = file
    registry.registered()  # the installed models first, so that the plugin's names win
    exec(compile(source, file, "exec"), vars(module))
    return registry.registered()


def _plugin_model(name: str, file: str, source: bytes, model: str) -> Any:
    return _plugin_models(name, file, source)[model]


def pack(task: Task) -> tuple[bytes, list[registry.Model]]:
    """The task, and the models that it holds.

    A plugin's functions go by value. Where they hold what cannot, such as a cache or a compiled library, the worker
    runs the plugin for itself.
    """
    for as_source in (False, True):
        packer = _Packer(file := io.BytesIO(), as_source)
        try:
            packer.dump(task)
        except Exception as error:
            problem = error
        else:
            return file.getvalue(), packer.models
    raise StudyError(
        f"a model cannot be sent to other processes ({type(problem).__name__}: {problem}). Move it into a plugin file "
        "or an installed module, or use the threads backend."
    ) from problem


def unpack(parcel: bytes) -> Task:
    try:
        return pickle.loads(parcel)
    except Exception as error:
        raise WorkerError(
            f"a worker could not load the study ({type(error).__name__}: {error}). Every worker needs the modules and "
            f"files that the models use. This one runs {sys.executable}."
        ) from None


def pack_outcome(result: Any, error: Exception | None = None) -> bytes:
    """A result, or an error in a form that is sure to open again."""
    if error is None:
        return cloudpickle.dumps((result, None))
    try:
        pickle.loads(packed := cloudpickle.dumps((None, error)))
    except Exception:
        return cloudpickle.dumps((None, WorkerError(f"a worker met {type(error).__name__}: {error}")))
    return packed


def unpack_outcome(packed: bytes) -> Any:
    result, error = pickle.loads(packed)
    if error is not None:
        raise error
    return result
