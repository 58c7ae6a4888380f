"""A covariance matrix of an input's readings, as a calibration certificate gives it (ISO/TS 28037)."""

from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.compiler.amounts import Reading, Size
from mcuq.compiler.data import Data
from mcuq.compiler.statement import Statement
from mcuq.sources.copula import square_root
from mcuq.sources.shapes import Normal
from mcuq.study.schema import CovarianceColumns

_PRINTED = (
    1e-3  # of a correlation: what the rounding of printed entries may leave of asymmetry or a negative eigenvalue
)


class MatrixError(NamedTuple):
    statement: Statement
    mixing: Array  # (rows, rows): takes independent draws to ones with the correlations of the readings


def matrix_error(data: Data, reading: Reading, stated: list[list[float]] | CovarianceColumns) -> MatrixError:
    """The rows and columns of the matrix are in the order in which the readings were written."""
    index = reading.numbers.index
    rows = _rows(data, reading, stated)
    if len(rows) != len(index) or any(len(row) != len(index) for row in rows):
        raise StudyError(
            f"{reading.name} has {len(index)} readings, so the matrix needs {len(index)} rows of {len(index)} numbers, "
            f"but has {len(rows)} of {len(rows[0]) if rows else 0}."
        )
    written = np.argsort(index.shown)
    matrix = np.array(rows, dtype=float)[np.ix_(written, written)]
    if len(bad := np.flatnonzero(~(np.diag(matrix) > 0))):
        raise StudyError(f"the diagonal holds the variances, which must be positive, but is not{index.where(bad)}.")
    u = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(u, u)
    if len(bad := np.flatnonzero((np.abs(correlation - correlation.T) > _PRINTED).any(axis=1))):
        raise StudyError(f"the matrix is not symmetric{index.where(bad)}. Write out both of its halves.")
    correlation = (correlation + correlation.T) / 2
    if np.linalg.eigvalsh(correlation)[0] < -_PRINTED:
        raise StudyError(
            "these covariances cannot all hold: the matrix is not positive semidefinite. Check its entries."
        )
    size = reading.numbers.with_node(reading.numbers.node.graph.constant(u * reading.unit.factor))
    return MatrixError(Statement(Normal(), Size(size)), square_root(correlation))


def _rows(data: Data, reading: Reading, stated: list[list[float]] | CovarianceColumns) -> list[list[float]]:
    if isinstance(stated, list):
        return stated
    table = data.locate(stated.columns[0], stated.data, reading.table)
    wanted = reading.unit.difference() ** 2
    columns = []
    for column in stated.columns:
        unit = data.unit(table, column, wanted) or wanted
        columns.append(data.numbers(table, column)[data.indexes[table].shown] * (unit.factor / wanted.factor))
    return np.array(columns).T.tolist()
