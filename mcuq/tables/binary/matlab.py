"""MATLAB's MAT files up to version 7, through SciPy."""

import io
import math
import warnings

import numpy as np

from mcuq.tables import limits
from mcuq.tables.binary.channels import Group
from mcuq.tables.binary.hdf5 import ROOT
from mcuq.tables.section import DataSection

_CURE = "Save it as an array of numbers, or with writetable"


def read_matlab(raw: bytes, name: str, section: DataSection) -> dict[str, Group]:
    """The plain variables as one group, and each structure as another."""
    from scipy.io import loadmat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the objects that it cannot read, which are reported below
        variables = loadmat(io.BytesIO(raw))
    groups: dict[str, Group] = {}
    for title, value in variables.items():
        if not title.startswith("__"):
            _collect(groups, ROOT, title, value, section.transposed)
    cells = sum(math.prod(channel.values.shape) for group in groups.values() for channel in group.channels)
    limits.check(cells, limits.CELLS, "cells", name)
    return groups


def _collect(groups: dict[str, Group], parent: str, title: str, value: object, transposed: bool) -> None:
    group = groups.setdefault(parent, Group())
    # SciPy gives tables, dates and other objects as subclasses of its arrays.
    if type(value) is not np.ndarray:
        group.unread[title] = f"is a table, a sparse matrix or another object. {_CURE}"
    elif value.dtype.names:
        path = title if parent == ROOT else f"{parent}/{title}"
        for number, structure in enumerate(value.ravel(order="F"), 1):
            for field in value.dtype.names:
                _collect(groups, path if value.size == 1 else f"{path}({number})", field, structure[field], transposed)
    elif value.dtype.kind != "O":
        group.add(title, value, transposed=transposed)
    elif all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" and cell.size <= 1 for cell in value.flat):
        labels = np.array(["".join(cell) for cell in value.flat], dtype=str)
        group.add(title, labels.reshape(value.shape), transposed=transposed)
    else:
        group.unread[title] = f"is a cell array that holds more than text. {_CURE}"
