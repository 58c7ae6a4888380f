"""Which rows count: filters, totals, missing readings, and the keys that must tell the rest apart."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from mcuq.base.messages import Notice, StudyError, listing, suggest
from mcuq.tables.cells import clean, quoted, text_of
from mcuq.tables.columns import Part
from mcuq.tables.section import DataSection, Label
from mcuq.tables.table import Table

_SUMMARY = re.compile(
    r"(?:(?:grand |sub-?)?totals?|totale|sum|summe|suma|somme|gesamt|razem|σύνολο|итого|合計|合计|σ|mean|average|avg|"
    r"median|mittelwert|moyenne|promedio|średnia|μέσος όρος|среднее|平均|std|sd|st(?:d|andard)?\.? ?dev(?:iation)?|"
    r"variance|min(?:imum)?|max(?:imum)?|count)(?: values?)?(?: ?\(.*\))?[ .:=]*",
    re.IGNORECASE,
)


def select_rows(table: Table, parts: Sequence[Part], section: DataSection, used: Collection[str]) -> Table:
    """Apply the study's choice of rows, and check the keys of those that remain."""
    notices = list(table.notices)
    keep = _matching_rows(table, section.where, "where")
    exclusions = [section.exclude] if isinstance(section.exclude, dict) else section.exclude
    for condition in filter(None, exclusions):
        excluded = _matching_rows(table, condition, "exclude")
        if not excluded.any():
            raise StudyError(f"exclude: no row of {table.name} has all of {_described(condition)}.")
        keep &= ~excluded
    if not keep.any():
        raise StudyError(f"No row of {table.name} is left after where and exclude.")
    for name in section.where:
        if len(empty := np.flatnonzero(table.column(name).texts == "")) and section.where[name] != "":
            message = f'{table.places(empty)}: "{name}" is empty, so where does not keep it. See fill and fill_down.'
            notices.append(Notice("empty_label", message))
    filters = [name for condition in (section.where, *exclusions) for name in condition]
    notices += _similar_labels(table, filters)

    start = 0
    for part in parts:
        stop = start + len(part.layout.numbers)
        notices += _other_rows(table, part, start, np.flatnonzero(keep[start:stop]), section)
        start = stop
    understood = table.understood + f"; {keep.sum()} of {len(keep)} rows chosen" * (not keep.all())
    table = table.take(keep)

    if section.drop_missing:
        lacking = {
            name: np.array([bool(problem) and problem.kind == "missing" for problem in table.column(name).problems])
            for name in sorted(used)
            if table.has(name)
        }
        dropped = np.any([np.zeros(len(table), dtype=bool), *lacking.values()], axis=0)
        columns = listing(name for name, rows in lacking.items() if rows.any())
        if dropped.all():
            raise StudyError(f"Every row of {table.name} lacks a reading of {columns}, so drop_missing leaves none.")
        if dropped.any():
            places = table.places(np.flatnonzero(dropped))
            message = f"{dropped.sum()} of {len(table)} rows left out for want of a reading of {columns}: {places}."
            notices.append(Notice("rows_dropped", message))
            table = table.take(~dropped)
    _check_keys(table)
    notices += _similar_labels(table, [key for key in table.keys if key not in filters])
    return replace(table, notices=tuple(notices), understood=understood)


def _described(condition: dict[str, Label | list[Label]]) -> str:
    return ", ".join(f"{name} = {value!r}" for name, value in condition.items())


def _matching_rows(table: Table, condition: dict[str, Label | list[Label]], setting: str) -> np.ndarray:
    keep = np.ones(len(table), dtype=bool)
    for name, wanted in condition.items():
        labels, column = table.labels(name), table.column(name)
        rows = np.zeros(len(table), dtype=bool)
        for value in wanted if isinstance(wanted, list) else [wanted]:
            text = clean(text_of(value))
            equal = column.texts == text
            if not isinstance(value, str):
                for row in np.flatnonzero(column.values == float(text)).tolist():
                    equal[row] |= column.is_amount(row)
            if not equal.any():
                choices = suggest(text, dict.fromkeys(labels[:5000]))
                raise StudyError(f'{setting}: no row of {table.name} has {name} = "{text}".{choices}')
            rows |= equal
        keep &= rows
    return keep


def _other_rows(table: Table, part: Part, start: int, kept: np.ndarray, section: DataSection) -> Iterator[Notice]:
    """Refuse totals at the end of a file, and warn of other rows that may not be readings."""
    numbers, own = part.layout.numbers, part.columns[: len(part.layout.headers)]
    if not section.transposed and (hidden := [start + row for row in kept if numbers[row] in part.grid.hidden]):
        yield Notice("hidden_rows", f"{table.places(hidden)}: hidden in the workbook, but read. See exclude.")
    first = own[0]
    commented = [start + row for row in kept if first.texts[row].startswith("#") and first.problems[row].kind == "text"]
    if 0 < len(commented) < len(kept):
        message = f'{table.places(commented)}: read as data despite the #. Set comment = "#" to skip such rows.'
        yield Notice("commented_rows", message)
    if section.footer == 0:
        return

    signs = {row: "has a formula that sums up other rows" for row in kept if numbers[row] in part.grid.summaries}
    for column in own:
        rows = kept[np.isnan(column.values[kept])]
        words = {text for text in set(column.texts[rows]) if _SUMMARY.fullmatch(text)}
        marked = [row for row in rows if column.texts[row] in words]
        # In a column of labels such as "min", "mid" and "max", many rows are called so.
        if marked and (len(marked) == len(words) or 3 * len(marked) < len(kept)) and len(marked) < len(kept):
            signs |= {row: f"is labelled {quoted(column.texts[row])}" for row in marked}
    last = len(kept)
    while last and kept[last - 1] in signs:
        last -= 1
    word = "column" if section.transposed else "row"
    if 0 < last < len(kept) and table.files and section.last_row is None:
        raise StudyError(
            f"{table.place(start + kept[last])} {signs[kept[last]]}, so it may not be a reading. Set footer = "
            f"{len(numbers) - kept[last] + (section.footer or 0)} to end the data before this {word}, or footer = 0 "
            "to read it."
        )
    if 0 < len(signs) < len(kept):
        row = min(signs)
        yield Notice(
            "summary_rows",
            f"{table.place(start + row)} {signs[row]}, but is read as data. Leave it out with exclude, or set "
            "footer = 0 to confirm it.",
        )
    elif len(kept) and (statistic := _last_row_statistic([column.values[kept] for column in own])):
        yield Notice(
            "summary_rows",
            f"{table.place(start + kept[-1])} equals the {statistic} of the {word}s before it, but is read as data. "
            "Set footer = 1 to leave it out, or footer = 0 to confirm it.",
        )


def _last_row_statistic(columns: list[np.ndarray]) -> str:
    """ "sum" or "mean" where an unlabelled last row is that of every column, too closely for chance."""
    varied = [values for values in columns if len(values) > 3 and np.isfinite(values).all() and len(set(values)) > 2]
    with np.errstate(all="ignore"):
        for name, statistic in (("sum", np.sum), ("mean", np.mean)):
            equal = all(np.isclose(statistic(values[:-1]), values[-1], rtol=1e-8, atol=0) for values in varied)
            # A rounded reading that recurs is often the mean of the others by chance.
            if equal and any(values[-1] not in values[:-1] for values in varied):
                return name
    return ""


def _check_keys(table: Table) -> None:
    if len({id(table.column(key)) for key in table.keys}) < len(table.keys):
        raise StudyError(f"keys names one column twice: {listing(table.keys)}.")
    columns = [table.labels(key) for key in table.keys]
    for key, labels in zip(table.keys, columns, strict=True):
        if empty := [row for row, label in enumerate(labels) if label == ""]:
            raise StudyError(
                f'{table.places(empty)}: the key "{key}" is empty. Fill it in, or set fill_down = ["{key}"] if it '
                "repeats the cell above."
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


def _similar_labels(table: Table, names: Sequence[str]) -> Iterator[Notice]:
    """A slip of the keyboard in a label splits one group in two."""
    for name in dict.fromkeys(names):
        spellings: dict[str, str] = {}
        for label in dict.fromkeys(table.labels(name)):
            if isinstance(label, str):
                likeness = re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", label).casefold()).rstrip(".")
                if (other := spellings.setdefault(likeness, label)) != label:
                    yield Notice(
                        "similar_labels",
                        f'{table.name}: column "{name}" has both {quoted(other)} and {quoted(label)}, which count as '
                        "different labels. If they are one, mend the file or use rename.",
                    )
                    break
