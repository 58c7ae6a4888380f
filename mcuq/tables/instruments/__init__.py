"""Text files in the layouts that instruments and their programs save. A file's content tells its format."""

from mcuq.tables.instruments.recognition import read_instrument

__all__ = ["read_instrument"]
