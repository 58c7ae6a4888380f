"""Data tables, read as experimenters save them: CSV and its relatives, xlsx workbooks and data frames."""

from mcuq.tables.reading import read_table, table_from_frame
from mcuq.tables.section import DataSection
from mcuq.tables.table import Table
from mcuq.tables.text import decode_text

__all__ = ["DataSection", "Table", "decode_text", "read_table", "table_from_frame"]
