"""Packing a task for another process, and unpacking it there. A packed task is a pickle, and is never stored."""

import io
import pickle
import socket
import sys
from functools import cache, partial
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from mcuq import registry
from mcuq.base.arrays import Array
from mcuq.graph.node import Node
from mcuq.graph.opaque import Call, EntryCall, GroupCall
from mcuq.parallel.fingerprint import Plugin, digest, plugin_of
from mcuq.parallel.pools import Task, Unsendable, WorkerError, perform
from mcuq.registry.plugins import run_plugin

# A worker's model must repeat the nominal result this well. That leaves room for a solver's own tolerance.
_REPEAT_RTOL = 1e-5
_REPEAT_ATOL = 1e-9  # as a fraction of the largest entry, for those near zero


class _NominalCall(NamedTuple):
    """One call of a slow model at the nominal inputs, which each worker repeats."""

    call: Call
    arguments: list[float]
    expected: Array  # (entries,)


class _Packer(cloudpickle.Pickler):
    """Notes the models that it meets. With `as_source`, a plugin's models go as the text of their file."""

    def __init__(self, file: io.BytesIO, as_source: bool) -> None:
        super().__init__(file)
        self.as_source = as_source
        self.models: list[registry.Model] = []
        self.nominal_calls: dict[str, _NominalCall] = {}  # by the model's name

    def _note_nominal_call(self, node: Node) -> None:
        call = node.operation
        if not isinstance(call, Call) or isinstance(call, EntryCall | GroupCall) or not call.slow:
            return
        arguments = [float(arg.value[0, 0]) for arg in node.args]
        expected = node.value.reshape(len(call.entries or [0]), -1)[:, 0]  # each entry, at the first row
        if np.isfinite(expected).any():
            self.nominal_calls.setdefault(call.model.name, _NominalCall(call, arguments, expected))

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Node):
            self._note_nominal_call(value)
        if isinstance(value, registry.Model):
            self.models.append(value)
            plugin = plugin_of(value.function) if self.as_source else None
            if plugin is not None:
                return _plugin_model, (plugin, value.name)
        return super().reducer_override(value)


@cache
def _plugin_models(plugin: Plugin) -> dict[str, Any]:
    """Run a plugin's source on a worker, once, and give the models that are then registered."""
    registry.registered()  # the installed models first, so that the plugin's names win
    run_plugin(plugin.module, plugin.file, plugin.source)
    return registry.registered()


def _plugin_model(plugin: Plugin, model: str) -> Any:
    return _plugin_models(plugin)[model]


def pack(task: Task) -> tuple[bytes, list[registry.Model]]:
    """The task, and the models that it holds.

    A plugin's functions go by value. Where they hold what cannot, such as a cache or a compiled library, the worker
    runs the plugin for itself.
    """
    for as_source in (False, True):
        file = io.BytesIO()
        packer = _Packer(file, as_source)
        try:
            packer.dump(task)
            packer.dump(list(packer.nominal_calls.values()))
        except Exception as error:
            problem = error
        else:
            return file.getvalue(), packer.models
    raise Unsendable(
        f"a model cannot be sent to other processes ({type(problem).__name__}: {problem}). Move it into a plugin file "
        "or an installed module, or use the threads backend."
    ) from problem


def unpack(packed_task: bytes) -> Task:
    """The task, once its slow models have shown that they give the same here."""
    try:
        reader = pickle.Unpickler(io.BytesIO(packed_task))
        task = reader.load()
        nominal_calls = reader.load()
    except Exception as error:
        raise WorkerError(
            f"a worker could not load the study ({type(error).__name__}: {error}). Every worker needs the modules and "
            f"files that the models use. This one runs {sys.executable}."
        ) from None
    for number in range(len(nominal_calls)):
        perform(partial(_confirm, nominal_calls), number)  # as a task, in case the model calls sys.exit
    return task


_confirmed: set[str] = set()


def _confirm(nominal_calls: list[_NominalCall], number: int) -> None:
    """A worker imports a model afresh, so it may not have the code, state or files that gave the nominal values."""
    call, arguments, expected = nominal_calls[number]
    key = digest([call.model.name, arguments, expected])
    if key in _confirmed:
        return
    result, error = call.attempt(*arguments)
    atol = _REPEAT_ATOL * np.abs(expected[np.isfinite(expected)]).max()
    differs = not np.allclose(result, expected, rtol=_REPEAT_RTOL, atol=atol, equal_nan=True)
    # A model that does not even repeat itself here is noisy, which is no fault of the worker.
    if differs and np.array_equal(result, call.attempt(*arguments)[0], equal_nan=True):
        outcome = f"raises {error}" if error else f"gives {np.squeeze(result)} in place of {np.squeeze(expected)}"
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
        packed = cloudpickle.dumps((None, error))
        pickle.loads(packed)
    except Exception:
        return cloudpickle.dumps((None, WorkerError(f"a worker met {type(error).__name__}: {error}")))
    return packed


def unpack_outcome(packed: bytes) -> Any:
    result, error = pickle.loads(packed)
    if error is not None:
        raise error
    return result
