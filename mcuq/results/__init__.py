"""What the methods find, as frozen records whose fields are those of the JSON."""

from mcuq.results.run import Result

__all__ = ["Result"]
