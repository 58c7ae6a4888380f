"""Descriptions of what a program can rest on: fields, files, names and signatures. Each is plain JSON."""

import csv
import dataclasses
import importlib
import inspect
from collections import defaultdict
from collections.abc import Mapping

JSON_TYPES = {
    type(None): "null",
    bool: "boolean",
    int: "integer",
    float: "number",
    str: "string",
    list: "array",
    dict: "object",
}


def json_fields(document):
    """The types met at each path, such as {".results[].linear.dof": "null number"}."""
    types = defaultdict(set)

    def visit(value, path):
        types[path].add(JSON_TYPES[type(value)])
        if isinstance(value, dict):
            for key, item in value.items():
                visit(item, f"{path}.{key}")
        elif isinstance(value, list):
            for item in value:
                visit(item, f"{path}[]")

    visit(document, "")
    return {path: " ".join(sorted(names)) for path, names in sorted(types.items())}


def written_files(folder):
    """Each file by its path in the folder, with its columns if it is a CSV file."""
    files = {}
    for file in sorted(folder.rglob("*.*")):
        columns = []
        if file.suffix == ".csv":
            with file.open(encoding="utf-8-sig", newline="") as stream:
                columns = next(csv.reader(stream))
        files[file.relative_to(folder).as_posix()] = columns
    return files


def public_names(value):
    return [name for name in dir(value) if not name.startswith("_")]


def attributes(returned):
    """The public attributes of an object and of the records in it, by path, such as {".results[].linear": "dof k"}."""
    names = defaultdict(set)

    def visit(value, path):
        if isinstance(value, list | tuple):
            for item in value:
                visit(item, f"{path}[]")
        elif isinstance(value, Mapping):
            for item in value.values():
                visit(item, f"{path}[]")
        elif dataclasses.is_dataclass(value):
            names[path].update(public_names(value))
            for name in public_names(value):
                visit(getattr(value, name), f"{path}.{name}")

    if isinstance(returned, list) or dataclasses.is_dataclass(returned):
        visit(returned, "")
    else:  # a Study: what its attributes hold is the engine's own
        names[""].update(public_names(returned))
    return {path: " ".join(sorted(found)) for path, found in sorted(names.items())}


def exported(name):
    """The object with a name such as "mcuq:Study.run"."""
    module, _, path = name.partition(":")
    value = importlib.import_module(module)
    for part in path.split("."):
        value = getattr(value, part)
    return value


def parameters(function):
    """Each parameter in order, as [name, kind, default]. The default is its repr, or None where it has none."""
    return [
        [own.name, own.kind.name, None if own.default is own.empty else repr(own.default)]
        for own in inspect.signature(function).parameters.values()
    ]
