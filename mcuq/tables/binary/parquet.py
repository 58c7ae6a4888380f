"""Apache Parquet, through pyarrow."""

import io

from mcuq.tables import limits
from mcuq.tables.binary.channels import Channel, Group
from mcuq.tables.binary.hdf5 import ROOT
from mcuq.tables.extras import library
from mcuq.tables.section import DataSection


def read_parquet(raw: bytes, name: str, section: DataSection) -> dict[str, Group]:
    """The file's one table. A unit stands in a column's name, or in its metadata."""
    parquet = library("pyarrow.parquet", "parquet", f"{name} is a Parquet file")
    from pyarrow import types

    file = parquet.ParquetFile(io.BytesIO(raw))
    limits.check(file.metadata.num_rows * file.metadata.num_columns, limits.CELLS, "cells", name)
    table = file.read(use_threads=False)
    group = Group()
    for field, column in zip(table.schema, table.columns, strict=True):
        if types.is_nested(field.type):
            group.unread[field.name] = "holds lists or records. Save one number in each cell"
        elif len(column) and not field.name.startswith("__index_level_"):  # a nameless index of pandas
            metadata = field.metadata or {}
            unit = (metadata.get(b"units") or metadata.get(b"unit") or b"").decode("utf-8", "replace")
            if types.is_dictionary(field.type):
                column = column.cast(field.type.value_type)
            group.channels.append(Channel(field.name, column.to_numpy(), unit or None))
    return {ROOT: group}
