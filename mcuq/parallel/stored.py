"""One result as a file: NumPy arrays in a zip archive, with a JSON header that says how they nest. No pickles."""

import dataclasses
import io
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mcuq.base.arrays import Array


@dataclasses.dataclass(frozen=True)
class StoredAs:
    """How a checkpoint knows the results of a task. All of this is part of the checkpoint format.

    The results must follow from the study, its settings, the seed, the `detail` and the tasks before this one.
    `records` are the dataclasses that they may hold; a file names each by its class name and its fields.
    A change to the name, the detail or those classes keeps the checkpoints of earlier releases from being read.
    """

    name: str
    detail: Any = ()
    records: tuple[type, ...] = ()


def to_bytes(value: Any, label: Mapping[str, Any]) -> bytes:
    """Numbers, text, arrays, and tuples, lists, dicts and mcuq's records of them. Anything else is a TypeError."""
    arrays: dict[str, Any] = {}
    header = json.dumps({**label, "value": _flatten(value, arrays)})
    file = io.BytesIO()
    np.savez(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)
    return file.getvalue()


def from_bytes(content: bytes, label: Mapping[str, Any], records: Iterable[type] = ()) -> Any:
    """The value, if the file has this label and the archive's checksums hold. Otherwise it raises."""
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        if archive.zip.testzip() is not None:
            raise ValueError("a checksum fails")
        header = json.loads(archive["header"].tobytes())
        tree = header.pop("value")
        if header != label:
            raise ValueError("the file belongs elsewhere")
        return _rebuild(tree, archive, {kind.__qualname__: kind for kind in records})


def _flatten(value: Any, arrays: dict[str, Any]) -> Any:
    """The value as JSON, in which each container is {tag: content}. Its arrays are moved into `arrays`."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
        name = f"array{len(arrays)}"
        arrays[name] = value
        return {"array" if kind is np.ndarray else "scalar": name}
    if kind in (tuple, list):
        return {kind.__name__: [_flatten(item, arrays) for item in value]}
    if kind is dict:
        return {"dict": [[_flatten(key, arrays), _flatten(item, arrays)] for key, item in value.items()]}
    if names := _fields(kind):
        fields = {name: _flatten(getattr(value, name), arrays) for name in names}
        return {"record": [kind.__module__, kind.__qualname__, fields]}
    raise TypeError(f"a checkpoint cannot hold a {kind.__name__}")


def _fields(kind: Any) -> list[str]:
    """The fields of one of mcuq's own dataclasses or named tuples; none for any other kind."""
    if not (isinstance(kind, type) and kind.__module__.startswith("mcuq.")):
        return []
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(getattr(kind, "_fields", ())) if issubclass(kind, tuple) else []


def _rebuild(tree: Any, arrays: Mapping[str, Array], records: Mapping[str, type]) -> Any:
    """The inverse of `_flatten`."""
    if not isinstance(tree, dict):
        return tree
    [(tag, content)] = tree.items()
    if tag == "array":
        return arrays[content]
    if tag == "scalar":
        return arrays[content][()]
    if tag == "tuple":
        return tuple(_rebuild(item, arrays, records) for item in content)
    if tag == "list":
        return [_rebuild(item, arrays, records) for item in content]
    if tag == "dict":
        return {_rebuild(key, arrays, records): _rebuild(item, arrays, records) for key, item in content}
    # A record is filled in field by field, so nothing of it is called. Its module may differ between releases.
    _module, name, fields = content
    kind = records.get(name)
    if kind is None or list(fields) != _fields(kind):
        raise ValueError(f"{name} is not a record with these fields")
    if issubclass(kind, tuple):
        return tuple.__new__(kind, [_rebuild(item, arrays, records) for item in fields.values()])
    record = object.__new__(kind)
    for field, item in fields.items():
        object.__setattr__(record, field, _rebuild(item, arrays, records))
    return record
