"""Files that are not text, read through their own libraries. A file's content tells its format."""

from mcuq.tables.binary.recognition import looks_binary, read_arrays, refuse_unsupported

__all__ = ["looks_binary", "read_arrays", "refuse_unsupported"]
