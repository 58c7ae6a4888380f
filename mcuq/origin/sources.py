"""Origin by source."""

from mcuq.analysis import Request
from mcuq.messages import Notice
from mcuq.program.program import Program
from mcuq.records import Row


def attribute(program: Program, rows: list[Row], request: Request, sample: bool) -> tuple[list[Row], list[Notice]]:
    """The rows with their origin. Without `sample`, from the linear model alone."""
    return rows, []
