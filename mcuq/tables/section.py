"""The `[data.NAME]` section of a study file."""

from typing import Annotated, Literal

from pydantic import Field

from mcuq.base.section import Section

Label = str | int | float
TimeFormName = Literal["h:mm", "m:ss", "h.mm.ss", "hhmm", "hhmmss", "yyyymmdd", "yyyymmddhhmm", "yyyymmddhhmmss"]
Position = Annotated[int, Field(ge=1)]


class DataSection(Section):
    """A table of measurements: where it is, how it is laid out, and which of its rows count."""

    file: str | None = Field(
        default=None,
        description="A text file, a workbook or an instrument's file, relative to the study. A pattern stacks several "
        "files: * matches any text, and {name} also keeps that text in the column `name`.",
    )
    sheet: str | list[str] | None = Field(
        default=None,
        description="The sheet of a workbook or the group of a binary file, a list of them, or a pattern as for "
        "`file`. Default: the only one that holds numbers.",
    )
    keys: list[str] | None = Field(
        default=None, description='The columns that together identify a row. Default: one key, "row", numbered from 1.'
    )
    units: dict[str, str] = Field(default={}, description="Units by column, for columns whose header gives none.")

    where: dict[str, Label | list[Label]] = Field(
        default={}, description="Keep only the rows in which each of these columns has the value, or one of the values."
    )
    exclude: dict[str, Label | list[Label]] | list[dict[str, Label | list[Label]]] = Field(
        default={},
        description="Leave out the rows that match this condition, written as for `where`, or any in a list.",
    )
    drop_missing: bool = Field(
        default=False, description="Leave out, with a warning, each row that lacks a number which the study reads."
    )
    missing: list[Label] = Field(default=[], description='Further cell values that mean "no reading", such as -999.')
    rename: dict[str, dict[str, Label]] = Field(
        default={}, description='New labels for old, by column. Both may be patterns: {"Re = {n}" = "{n}"}.'
    )
    fill_down: list[str] = Field(
        default=[], description="Columns in which an empty cell repeats the cell above, as under merged cells."
    )
    fill: dict[str, Label] = Field(default={}, description="What an empty cell stands for, by column: { bias = 0 }.")

    transposed: bool = Field(
        default=False,
        description="The file has one column per run and one row per quantity. `header`, `first_row`, `last_row` and "
        "`footer` then count columns.",
    )
    stack: Annotated[str, Field(min_length=1)] | None = Field(
        default=None,
        description="Read tables that stand side by side as runs, one below the other. This names the new column "
        "that holds each block's label or number.",
    )
    names: list[str] | None = Field(
        default=None,
        description="Names, with units if any, for a file that has no header or in place of the row that `header` "
        'gives. "" skips a column.',
    )
    header: Position | None = Field(
        default=None, description="The row that holds the column names, counted from 1. Default: detected."
    )
    first_row: Position | None = Field(default=None, description="The first row of data, counted from 1 in the file.")
    last_row: Position | None = Field(default=None, description="The last row of data, counted from 1 in the file.")
    footer: Annotated[int, Field(ge=0)] | None = Field(
        default=None, description="How many rows of totals or notes end each file or sheet. 0: every row is data."
    )

    encoding: str | None = Field(
        default=None, description='The code page of a text file that is not Unicode, such as "cp1253" (Greek).'
    )
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = Field(
        default=None, description='The character between cells; " " means any run of blanks. Default: detected.'
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark; the other mark then separates thousands. Default: detected."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="The order of day, month and year in a date such as 01/02/2024. Default: detected."
    )
    time_form: Literal["h:mm", "m:ss"] | dict[str, TimeFormName] | None = Field(
        default=None,
        description="What a time such as 12:30 has: hours and minutes, or minutes and seconds. By column, it also "
        'reads times that look like numbers or dates: { clock = "hhmmss" }.',
    )
    comment: Annotated[str, Field(min_length=1)] | None = Field(
        default=None, description='Rows below the header that start with this text, such as "#", are skipped.'
    )
    ragged: bool = Field(
        default=False, description="A line with too few cells lacks its last ones. Default: such a line is refused."
    )

    @property
    def run_word(self) -> str:
        """What messages call the cells of one run."""
        return "column" if self.transposed else "row"
