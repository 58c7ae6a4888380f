"""HDF5 through h5py. netCDF-4 and MAT files of version 7.3 are HDF5 too."""

import io
from typing import Any

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.tables import limits
from mcuq.tables.binary.channels import Group
from mcuq.tables.extras import library
from mcuq.tables.section import DataSection

_UNIT_ATTRIBUTES = ("units", "unit", "Units", "Unit")
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")  # how the names of these classes start
ROOT = "/"


def read_hdf5(raw: bytes, name: str, section: DataSection) -> dict[str, Group]:
    """Each group's datasets. A dataset with named fields is a group of its own."""
    is_matlab = raw.startswith(b"MATLAB")
    h5py = library("h5py", "hdf5", f"{name} is {'a MAT file of version 7.3' if is_matlab else 'an HDF5 file'}")
    groups: dict[str, Group] = {}
    with h5py.File(io.BytesIO(raw), "r") as file:
        paths: list[str] = []
        file.visit(paths.append)  # which follows no link to another file
        if any("pandas_type" in file[path].attrs for path in paths):
            raise StudyError(f"{name} is a store of pandas, which is not supported. Save the frame with to_parquet.")
        # MATLAB keeps the contents of cells and objects under "#refs#" and "#subsystem#".
        datasets = [file[path] for path in paths if isinstance(file[path], h5py.Dataset) and path[0] != "#"]
        cells = sum((dataset.size or 0) * len(dataset.dtype.names or [0]) for dataset in datasets)
        limits.check(cells, limits.CELLS, "cells", name)
        limits.check(sum(dataset.nbytes for dataset in datasets if dataset.size), limits.EXPANDED_BYTES, "bytes", name)
        for dataset in datasets:
            path = dataset.name.lstrip("/")
            parent, _, title = path.rpartition("/")
            if reason := _why_unread(dataset, is_matlab):
                groups.setdefault(parent or ROOT, Group()).unread[title] = reason
            elif dataset.dtype.names:
                records = dataset[()]
                for field in dataset.dtype.names:
                    groups.setdefault(path, Group()).add(field, records[field], transposed=section.transposed)
            else:
                # MATLAB stores a matrix column by column, so HDF5 shows it transposed.
                values = _unpacked(dataset).T if is_matlab else _unpacked(dataset)
                unit = next(filter(None, (_text(dataset, key) for key in _UNIT_ATTRIBUTES)), None)
                groups.setdefault(parent or ROOT, Group()).add(title, values, unit, section.transposed)
    return groups


def _why_unread(dataset: Any, is_matlab: bool) -> str:
    if dataset.external or dataset.is_virtual:
        return "keeps its values in another file. Save them in this one"
    if not dataset.size or "MATLAB_empty" in dataset.attrs:
        return "is empty"
    if _text(dataset, "NAME").startswith("This is a netCDF dimension but not a netCDF variable"):
        return "is a dimension with no values"
    if is_matlab and dataset.dtype.names:
        return "holds complex numbers. Save its real and imaginary parts apart"
    if is_matlab and not (kind := _text(dataset, "MATLAB_class")).startswith(_MATLAB_NUMBERS):
        return f"is of the class {kind}. Save it as an array of numbers, or with writetable"
    if is_matlab and "MATLAB_sparse" in dataset.parent.attrs:
        return "is part of a sparse matrix. Save that with full"
    return ""


def _text(dataset: Any, attribute: str) -> str:
    entries = np.ravel(dataset.attrs.get(attribute, ""))
    first = entries[0] if len(entries) else ""
    if isinstance(first, bytes):
        return first.decode("utf-8", "replace").strip()
    return first.strip() if isinstance(first, str) else ""


def _unpacked(dataset: Any) -> np.ndarray:
    """The values that are meant, by the attributes of the CF conventions for missing and packed data."""
    stored = np.asarray(dataset[()])
    attributes = dataset.attrs
    if stored.dtype.kind not in "iuf":
        return stored
    values = stored
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale = float(np.ravel(attributes.get("scale_factor", 1))[0])
        values = stored.astype(float) * scale + float(np.ravel(attributes.get("add_offset", 0))[0])
    for key in ("_FillValue", "missing_value"):
        if key in attributes:
            values = np.where(np.isin(stored, np.asarray(attributes[key]).astype(stored.dtype)), np.nan, values)
    return values
