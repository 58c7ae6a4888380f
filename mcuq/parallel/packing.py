"""Packing a task for another process, and unpacking it there. Parcels are never stored."""

import io
import pickle
import socket
import sys
import types
from functools import cache
from typing import Any

import cloudpickle
import numpy as np

from mcuq import registry
from mcuq.base.messages import StudyError
from mcuq.graph.node import Node
from mcuq.graph.opaque import Call
from mcuq.parallel.fingerprint import digest, plugin_of
from mcuq.parallel.pools import Task, WorkerError, perform


class _Packer(cloudpickle.Pickler):
    """Notes the models that it meets. With `as_source`, a plugin's models go as the text of their file."""

    def __init__(self, file: io.BytesIO, as_source: bool) -> None:
        super().__init__(file)
        self.as_source = as_source
        self.models: list[registry.Model] = []
        self.probes: dict[str, tuple[Call, list[float], registry.Array]] = {}  # a nominal call of each slow model

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Node) and type(call := value.operation) is Call and call.slow:
            sample = [float(arg.value[0, 0]) for arg in value.args]
            expected = value.value.reshape(len(call.entries or [0]), -1)[:, 0]
            if np.isfinite(expected).any():
                self.probes.setdefault(call.model.name, (call, sample, expected))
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
            packer.dump(list(packer.probes.values()))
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
        reader = pickle.Unpickler(io.BytesIO(parcel))
        task, probes = reader.load(), reader.load()
    except Exception as error:
        raise WorkerError(
            f"a worker could not load the study ({type(error).__name__}: {error}). Every worker needs the modules and "
            f"files that the models use. This one runs {sys.executable}."
        ) from None
    for place in range(len(probes)):
        perform(lambda number: _confirm(*probes[number]), place)
    return task


_confirmed: set[str] = set()


def _confirm(call: Call, sample: list[float], expected: registry.Array) -> None:
    """A worker imports a model afresh, so it may not have the code, state or files that gave the nominal values."""
    if (key := digest([call.model.name, sample, expected])) in _confirmed:
        return
    found, error = call.attempt(*sample)
    slack = 1e-9 * np.abs(expected[np.isfinite(expected)]).max()
    differs = not np.allclose(found, expected, 1e-5, slack, equal_nan=True)
    if differs and np.array_equal(found, call.attempt(*sample)[0], equal_nan=True):  # or the model is just noisy
        outcome = f"raises {error}" if error else f"gives {np.squeeze(found)} in place of {np.squeeze(expected)}"
        raise WorkerError(
            f"at the nominal inputs, {call.model.name} {outcome} on a worker ({socket.gethostname()}). Its code, state "
            "or files differ there. If you changed its module after importing it, restart Python."
        )
    _confirmed.add(key)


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
