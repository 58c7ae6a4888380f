"""The warning for a workbook's formulas that a study reads as if they were measurements."""

from mcuq.compiler.data import Columns
from mcuq.expressions.context import Context
from mcuq.study.schema import InputSection
from mcuq.tables import Table


def check_formula_columns(context: Context, section: InputSection, table: Columns | None) -> None:
    """For an input that has errors."""
    if not (isinstance(table, Table) and table.formula_columns):
        return
    for column in section.columns or ([section.column] if section.column else []):
        if table.column(column).header.name in table.formula_columns:
            context.warn(
                "formula_column",
                f'"{column}" is computed by formulas in {table.name}, but is read as a measurement with errors of its '
                "own. The errors of the cells behind it do not reach it. Write its equation, or make the workbook the "
                "model, as `mcuq new` does without --table and --set.",
            )
