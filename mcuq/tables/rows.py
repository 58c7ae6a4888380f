"""Which rows count: filters, totals, missing readings, and the keys that must tell the rest apart."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from mcuq.base.messages import Notice, StudyError, listing, suggest
from mcuq.tables.cells import clean, quoted, text_of
from mcuq.tables.codes import suspect_codes
from mcuq.tables.columns import FileColumns
from mcuq.tables.labels import without_rounding
from mcuq.tables.section import DataSection, Label
from mcuq.tables.summaries import check_summaries
from mcuq.tables.table import Table

_SEARCHED_LABELS = 5000  # bounds the search for the label that was meant

Condition = dict[str, Label | list[Label]]  # columns, each with the label or labels that it must have


def select_rows(table: Table, files: Sequence[FileColumns], section: DataSection, used: Collection[str]) -> Table:
    """Apply the study's choice of rows, and check the keys of those that remain."""
    exclusions = [section.exclude] if isinstance(section.exclude, dict) else section.exclude
    keep = _chosen_rows(table, section.where, exclusions)
    filters = [name for condition in (section.where, *exclusions) for name in condition]
    notices = [*table.notices, *_empty_labels(table, section.where), *_similar_labels(table, filters)]

    start = 0
    for file in files:
        kept = np.flatnonzero(keep[start : start + file.row_count])
        notices += _unintended_rows(table, file, start, kept, section)
        if section.footer != 0:  # which confirms that every row is a reading
            notices += check_summaries(table, file, start, kept, section)
        start += file.row_count
    understood = table.understood
    if not keep.all():
        understood += f"; {keep.sum()} of {len(keep)} rows chosen"
    table = table.take(keep)

    if section.drop_missing:
        table, dropped = _without_missing(table, used)
        notices += dropped
    _check_keys(table, notices)
    notices += _logger_codes(table, used)
    notices += _similar_labels(table, [key for key in table.keys if key not in filters])
    return replace(table, notices=tuple(notices), understood=understood)


def _chosen_rows(table: Table, where: Condition, exclusions: Sequence[Condition]) -> np.ndarray:
    """A mask of the rows that meet `where` and none of the exclusions."""
    keep = _matching_rows(table, where, "where")
    for condition in filter(None, exclusions):
        excluded = _matching_rows(table, condition, "exclude")
        if not excluded.any():
            raise StudyError(f"exclude: no row of {table.name} has all of {_described(condition)}.")
        keep &= ~excluded
    if not keep.any():
        raise StudyError(f"No row of {table.name} is left after where and exclude.")
    return keep


def _empty_labels(table: Table, where: Condition) -> Iterator[Notice]:
    for name, wanted in where.items():
        empty = np.flatnonzero(table.column(name).texts == "")
        if len(empty) and wanted != "":
            message = f'{table.places(empty)}: "{name}" is empty, so where does not keep it. See fill and fill_down.'
            yield Notice("empty_label", message)


def _without_missing(table: Table, used: Collection[str]) -> tuple[Table, list[Notice]]:
    """The rows that have a reading in every used column, and a notice if any are left out."""
    lacking = {
        name: np.array([bool(problem) and problem.kind == "missing" for problem in table.column(name).problems])
        for name in sorted(used)
        if table.has(name)
    }
    dropped = np.any([np.zeros(len(table), dtype=bool), *lacking.values()], axis=0)
    if not dropped.any():
        return table, []
    columns = listing(name for name, rows in lacking.items() if rows.any())
    if dropped.all():
        raise StudyError(f"Every row of {table.name} lacks a reading of {columns}, so drop_missing leaves none.")
    places = table.places(np.flatnonzero(dropped))
    message = f"{dropped.sum()} of {len(table)} rows left out for want of a reading of {columns}: {places}."
    return table.take(~dropped), [Notice("rows_dropped", message)]


def _logger_codes(table: Table, used: Collection[str]) -> Iterator[Notice]:
    for name in sorted(filter(table.has, used)):
        values = table.column(name).values
        for code in suspect_codes(values):
            yield Notice(
                "logger_code",
                f'{table.places(np.flatnonzero(values == code))}: "{name}" is {code:.12g}, which is read but looks '
                f"like a code for no reading. If it is one, set missing = [{code:.12g}] and drop_missing = true.",
            )


def _described(condition: Condition) -> str:
    return ", ".join(f"{name} = {value!r}" for name, value in condition.items())


def _matching_rows(table: Table, condition: Condition, setting: str) -> np.ndarray:
    keep = np.ones(len(table), dtype=bool)
    for name, wanted in condition.items():
        labels = table.labels(name)
        column = table.column(name)
        meant = np.array(without_rounding(column.values.tolist()))
        rows = np.zeros(len(table), dtype=bool)
        for value in wanted if isinstance(wanted, list) else [wanted]:
            text = clean(text_of(value))
            equal = column.texts == text
            if not isinstance(value, str):
                for row in np.flatnonzero((column.values == float(text)) | (meant == float(text))).tolist():
                    equal[row] |= column.is_amount(row)
            if not equal.any():
                choices = suggest(text, dict.fromkeys(labels[:_SEARCHED_LABELS]))
                raise StudyError(f'{setting}: no row of {table.name} has {name} = "{text}".{choices}')
            rows |= equal
        keep &= rows
    return keep


def _unintended_rows(
    table: Table, file: FileColumns, start: int, kept: np.ndarray, section: DataSection
) -> Iterator[Notice]:
    """Warn of hidden and commented rows that are read. `kept` indexes the file's rows, which begin at `start`."""
    hidden = [start + row for row in kept if file.region.row_numbers[row] in file.grid.hidden]
    if hidden and not section.transposed:
        yield Notice("hidden_rows", f"{table.places(hidden)}: hidden in the workbook, but read. See exclude.")
    first = file.headed_columns[0]
    commented = [start + row for row in kept if first.texts[row].startswith("#") and first.problems[row].kind == "text"]
    if 0 < len(commented) < len(kept):
        message = f'{table.places(commented)}: read as data despite the #. Set comment = "#" to skip such rows.'
        yield Notice("commented_rows", message)


def _check_keys(table: Table, notices: Sequence[Notice]) -> None:
    if len({id(table.column(key)) for key in table.keys}) < len(table.keys):
        raise StudyError(f"keys names one column twice: {listing(table.keys)}.")
    columns = [table.labels(key) for key in table.keys]
    for key, labels in zip(table.keys, columns, strict=True):
        if empty := [row for row, label in enumerate(labels) if label == ""]:
            raise StudyError(
                f'{table.places(empty)}: the key "{key}" is empty.{_fix_for_key(table, key, empty, notices)}'
            )
    rows = list(zip(*columns, strict=True)) if columns else [()] * len(table)
    seen = set()
    for labels_of_row in rows:
        if labels_of_row in seen:
            same = [row for row, other in enumerate(rows) if other == labels_of_row]
            shared = _described(dict(zip(table.keys, labels_of_row, strict=True))) or "an empty list of keys"
            raise StudyError(
                f'{table.places(same)} have the same key: {shared}. Add a column that tells them apart, or "row", '
                "to keys."
            )
        seen.add(labels_of_row)


def _fix_for_key(table: Table, key: str, empty: list[int], notices: Sequence[Notice]) -> str:
    """How to mend empty keys. To fill in that of a row of units or of totals would make a reading of it."""
    if empty[0] == 0 and (hint := table.dashes_hint()):
        return hint
    for notice in notices:
        if notice.code == "summary_rows" and any(notice.message.startswith(f"{table.place(row)} ") for row in empty):
            return f" {notice.message}"
    return f' Fill it in, or set fill_down = ["{key}"] if it repeats the cell above.'


def _similar_labels(table: Table, names: Sequence[str]) -> Iterator[Notice]:
    """A slip of the keyboard in a label splits one group in two."""
    for name in dict.fromkeys(names):
        spellings: dict[str, str] = {}
        for label in dict.fromkeys(table.labels(name)):
            if isinstance(label, str):
                likeness = re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", label).casefold()).rstrip(".")
                other = spellings.setdefault(likeness, label)
                if other != label:
                    yield Notice(
                        "similar_labels",
                        f'{table.name}: column "{name}" has both {quoted(other)} and {quoted(label)}, which count as '
                        "different labels. If they are one, mend the file or use rename.",
                    )
                    break
