"""Which rows count: filters, totals, missing readings, and the keys that must tell the rest apart."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from mcuq.base.messages import Notice, StudyError, listing, suggest
from mcuq.tables.bad_cells import dashes_hint
from mcuq.tables.cells import clean, quoted, text_of
from mcuq.tables.codes import suspect_codes
from mcuq.tables.columns import FileColumns
from mcuq.tables.epochs import with_epoch
from mcuq.tables.labels import without_rounding
from mcuq.tables.section import DataSection, Label
from mcuq.tables.stores import first_of_each
from mcuq.tables.summaries import check_summaries
from mcuq.tables.table import Table

_SEARCHED_LABELS = 5000  # bounds the search for the label that was meant

Condition = dict[str, Label | list[Label]]  # columns, each with the label or labels that it must have


def select_rows(table: Table, files: Sequence[FileColumns], section: DataSection, used: Collection[str]) -> Table:
    """Apply the study's choice of rows, and check the keys of those that remain."""
    orders = {file.grid.date_order for file in files}
    table = with_epoch(table.with_times(section, orders.pop() if len(orders) == 1 else None, used), used)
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
        empty = _empty_rows(table, name)
        if len(empty) and wanted != "":
            message = f'{table.places(empty)}: "{name}" is empty, so where does not keep it. See fill and fill_down.'
            yield Notice("empty_label", message)


def _empty_rows(table: Table, name: str) -> np.ndarray:
    column = table.column(name)
    if not column.kinds.any():
        return np.zeros(0, dtype=np.intp)
    labels, codes = table.coded_labels(name)
    return np.flatnonzero(codes == (labels.index("") if "" in labels else -1))


def _without_missing(table: Table, used: Collection[str]) -> tuple[Table, list[Notice]]:
    """The rows that have a reading in every used column, and a notice if any are left out."""
    lacking = {name: table.column(name).has_problem("missing") for name in sorted(used) if table.has(name)}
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
        labels, _ = table.coded_labels(name)
        column = table.column(name)
        texts, first, codes = column.distinct()
        values = column.values[first]
        meant = np.array(without_rounding(values.tolist()))
        chosen = np.zeros(len(texts), dtype=bool)
        for value in wanted if isinstance(wanted, list) else [wanted]:
            text = clean(text_of(value))
            equal = np.array(texts, dtype=object) == text
            if not isinstance(value, str):
                for at in np.flatnonzero((values == float(text)) | (meant == float(text))).tolist():
                    equal[at] |= column.is_amount(first[at], texts[at])
            if not equal.any():
                choices = suggest(text, labels[:_SEARCHED_LABELS])
                raise StudyError(f'{setting}: no row of {table.name} has {name} = "{text}".{choices}')
            chosen |= equal
        rows = chosen[codes]
        keep &= rows
    return keep


def _unintended_rows(
    table: Table, file: FileColumns, start: int, kept: np.ndarray, section: DataSection
) -> Iterator[Notice]:
    """Warn of hidden and commented rows that are read. `kept` indexes the file's rows, which begin at `start`."""
    hidden = start + kept[np.isin(np.asarray(file.region.row_numbers)[kept], list(file.grid.hidden))]
    if len(hidden) and not section.transposed:
        yield Notice("hidden_rows", f"{table.places(hidden)}: hidden in the workbook, but read. See exclude.")
    first = file.headed_columns[0]
    words, codes = first.words(kept)
    is_comment = np.array([word.startswith("#") for word in words] + [False])[codes]
    commented = start + kept[is_comment & first.has_problem("text")[kept]]
    if 0 < len(commented) < len(kept):
        message = f'{table.places(commented)}: read as data despite the #. Set comment = "#" to skip such rows.'
        yield Notice("commented_rows", message)


def _check_keys(table: Table, notices: Sequence[Notice]) -> None:
    if len({id(table.column(key)) for key in table.keys}) < len(table.keys):
        raise StudyError(f"keys names one column twice: {listing(table.keys)}.")
    columns = [table.coded_labels(key) for key in table.keys]
    for key in table.keys:
        if empty := _empty_rows(table, key).tolist():
            raise StudyError(
                f'{table.places(empty)}: the key "{key}" is empty.{_fix_for_key(table, key, empty, notices)}'
            )
    if any(len(labels) == len(table) for labels, _ in columns):
        return  # one key alone tells the rows apart
    groups = np.zeros(len(table), dtype=np.intp)
    first = groups[:1]
    for labels, codes in columns:
        first, groups = first_of_each(groups * len(labels) + codes)
    if len(first) < len(table):
        row = np.argmax(first[groups] != np.arange(len(table)))  # the first that repeats an earlier one
        key_of_row = {key: labels[codes[row]] for key, (labels, codes) in zip(table.keys, columns, strict=True)}
        raise StudyError(
            f"{table.places(np.flatnonzero(groups == groups[row]))} have the same key: "
            f'{_described(dict(key_of_row)) or "an empty list of keys"}. Add a column that tells them apart, or "row", '
            "to keys."
        )


def _fix_for_key(table: Table, key: str, empty: list[int], notices: Sequence[Notice]) -> str:
    """How to mend empty keys. To fill in that of a row of units or of totals would make a reading of it."""
    if empty[0] == 0 and (hint := dashes_hint(table)):
        return hint
    for notice in notices:
        if notice.code == "summary_rows" and any(notice.message.startswith(f"{table.place(row)} ") for row in empty):
            return f" {notice.message}"
    return f' Fill it in, or set fill_down = ["{key}"] if it repeats the cell above.'


def _similar_labels(table: Table, names: Sequence[str]) -> Iterator[Notice]:
    """A slip of the keyboard in a label splits one group in two."""
    for name in dict.fromkeys(names):
        spellings: dict[str, str] = {}
        labels, _ = table.coded_labels(name)
        for label in labels if isinstance(labels[0], str) else ():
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
