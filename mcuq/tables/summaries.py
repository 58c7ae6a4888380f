"""Rows that may be totals or means of the others, and no readings."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from mcuq.base.messages import Notice, StudyError
from mcuq.tables.cells import quoted
from mcuq.tables.column import Column
from mcuq.tables.columns import FileColumns
from mcuq.tables.section import DataSection
from mcuq.tables.table import Table

_SUMMARY = re.compile(
    r"(?:(?:grand |sub-?)?totals?|totale|sum|summe|suma|somme|gesamt|razem|σύνολο|итого|合計|合计|σ|mean|average|avg|"
    r"median|mittelwert|moyenne|promedio|średnia|μέσος όρος|среднее|平均|std|sd|st(?:d|andard)?\.? ?dev(?:iation)?|"
    r"variance|min(?:imum)?|max(?:imum)?|count)(?: values?)?(?: ?\(.*\))?[ .:=]*",
    re.IGNORECASE,
)
# Totals as spreadsheets label them in other languages, and words that may also be plain labels. They draw a warning.
_LIKE_A_SUMMARY = re.compile(
    r"(?:sub[- ]?totals?(?: .*)?|subtotale|subtotaal|sous[- ]total|total g[ée]n[ée]ral|total geral|totale complessivo|"
    r"(?:zwischen|teil|gesamt|end)?(?:summe|ergebnis)|insgesamt|durchschnitt|standardabweichung|(?:eind)?totaal|"
    r"gemiddelde|summa|delsumma|medelvärde|yhteensä|keskiarvo|celkem|součet|průměr|összesen|átlag|toplam|ortalama|"
    r"soma|m[ée]dia|[ée]cart[- ]type|(?:общий |промежуточный )?итог|всего|сумма|小計|小计|総計|总计|總計|集計|汇总|"
    r"平均值|平均値|합계|소계|평균)[ .:=]*",
    re.IGNORECASE,
)
_MOST_SEARCHED = 5000  # rows; subtotals are made by hand, and a longer table is a logger's
_LEAST_BLOCK = 2  # rows that a subtotal sums up
_LEAST_ROWS = 4  # with three, plain readings such as 1, 2, 3 end in the sum of the others
_MOST_CLOSING = 4  # rows of statistics that end a table, such as mean, s, s / √n and n
_EQUAL_WITHIN = 1e-8  # relative; wide for rounding in a sum, and narrow for a reading to meet by chance


def check_summaries(
    table: Table, file: FileColumns, start: int, kept: np.ndarray, section: DataSection
) -> Iterator[Notice]:
    """Refuse totals at the end of a file, and warn of those elsewhere.

    The file's rows begin at index `start` of the table, and `kept` indexes those of them that the study chose.
    """
    reasons = _marked_rows(file, kept)
    readings = len(kept)  # how many rows come before the marked ones at the end
    while readings and kept[readings - 1] in reasons:
        readings -= 1
    if 0 < readings < len(kept) and table.files and section.last_row is None:
        row = kept[readings]
        footer = file.row_count - row + (section.footer or 0)
        raise StudyError(
            f"{table.place(start + row)} {reasons[row]}, so it may not be a reading. Set footer = {footer} to end "
            f"the data before this {section.run_word}, or footer = 0 to read it."
        )
    reasons = _closing_rows(file, kept) | _suspect_rows(file, kept) | reasons
    if 0 < len(reasons) < len(kept):
        row, *others = sorted(reasons)
        also = f" So {'are' if others[1:] else 'is'} {table.places([start + at for at in others])}." if others else ""
        yield Notice(
            "summary_rows",
            f"{table.place(start + row)} {reasons[row]}, but is read as data.{also} Leave it out with exclude, as in "
            f"{{ row = {table.column('row').text(start + row)} }}, or set footer = 0 to confirm it.",
        )
    elif len(kept) and (statistic := _last_row_statistic(file, kept)):
        yield Notice(
            "summary_rows",
            f"{table.place(start + kept[-1])} equals the {statistic} of the {section.run_word}s before it, but is "
            "read as data. Set footer = 1 to leave it out, or footer = 0 to confirm it.",
        )


def _marked_rows(file: FileColumns, kept: np.ndarray) -> dict[int, str]:
    """The rows that a formula or a label marks as summaries, each with words that say which."""
    with_formula = np.isin(np.asarray(file.region.row_numbers)[kept], list(file.grid.summaries))
    reasons = dict.fromkeys(kept[with_formula], "has a formula that sums up other rows")
    for column in file.headed_columns:
        if not column.kinds.any():
            continue
        texts, codes = column.words(kept)
        words = [code for code, text in enumerate(texts) if _SUMMARY.fullmatch(text)]
        marked = np.flatnonzero(np.isin(codes, words))
        # In a column of labels such as "min", "mid" and "max", the words recur and fill a third of the rows or more.
        are_labels = len(marked) > len(words) and 3 * len(marked) >= len(kept)
        if not are_labels and len(marked) < len(kept):
            reasons |= {kept[at]: f"is labelled {quoted(texts[codes[at]])}" for at in marked}
    return reasons


def _suspect_rows(file: FileColumns, kept: np.ndarray) -> dict[int, str]:
    """The rows that look like subtotals by weaker signs, each with words that say which."""
    if len(kept) > _MOST_SEARCHED:
        return {}
    values = np.array([column.values[kept] for column in file.headed_columns]).T  # (rows, columns)
    filled = np.array([column.texts[kept] != "" for column in file.headed_columns]).T
    reasons = {}
    for name in ("mean", "sum"):
        for at, size in _block_statistics(values, filled, name).items():
            reasons[kept[at]] = f"equals the {name} of the {size} before it"
    for column in file.headed_columns:
        rows = kept[np.isnan(column.values[kept])]
        labels = set(column.texts[rows])
        words = {text for text in labels if _is_like_a_summary(text, labels)}
        marked = [row for row in rows if column.texts[row] in words]
        if (_LEAST_BLOCK + 1) * len(marked) <= len(kept):
            reasons |= {row: f"is labelled {quoted(column.texts[row])}" for row in marked}
    return reasons


def _closing_rows(file: FileColumns, kept: np.ndarray) -> dict[int, str]:
    """The last rows, where their labels are unlike those above and one is the mean or sum of those, as printed."""
    for count in range(min(_MOST_CLOSING, len(kept) - _LEAST_BLOCK), 0, -1):
        above = kept[:-count]
        closing = kept[-count:]
        candidates = [column for column in file.headed_columns if _ends_unlike(column, above, closing)]
        for row in closing if candidates else ():
            name = _rounded_statistic(file, above, row)
            if name and any(_has_odd_labels(column, above, closing) for column in candidates):
                reasons = dict.fromkeys(closing, f"stands with a {name} of the {len(above)} before it")
                return reasons | {row: f"equals the {name} of the {len(above)} before it"}
    return {}


def _rounded_statistic(file: FileColumns, above: np.ndarray, row: int) -> str:
    """The word "mean" or "sum" where a row is one of these, within its rounding, in every column that varies."""
    name = ""
    for column in file.headed_columns:
        if np.isnan(column.values[row]):
            continue
        values = column.values[above]
        values = values[np.isfinite(values)]
        with np.errstate(all="ignore"):
            if len(values) < _LEAST_BLOCK or not np.ptp(values):
                continue
            printed = column.values[row]
            within = _last_digit(column.text(row), file.decimal or ".") / 2 + _EQUAL_WITHIN * abs(printed)
            statistics = {"mean": values.mean(), "sum": values.sum()}
            name = next((word for word, value in statistics.items() if abs(value - printed) <= within), "")
        if not name:
            return ""
    return name


def _last_digit(text: str, decimal: str) -> float:
    """What a step of a number's last digit is worth: 0.01 for 20.23, and 10 for 1.25E+03."""
    decimals = re.search(rf"[{decimal}](\d+)", text)
    exponent = re.search(r"\d[eEdD]([-+]?\d{1,3})", text)
    return float(f"1e{(int(exponent[1]) if exponent else 0) - (len(decimals[1]) if decimals else 0)}")


def _ends_unlike(column: Column, above: np.ndarray, closing: np.ndarray) -> bool:
    """Whether the closing rows have distinct labels, the first of another form than the cell above.

    Most tables have not, which spares the search through all their rows.
    """
    if np.isfinite(column.values[closing]).any():
        return False
    last = column.texts_at(closing)
    return len(set(last)) == len(last) and _form(last[0]) != _form(column.text(above[-1]))


def _has_odd_labels(column: Column, above: np.ndarray, closing: np.ndarray) -> bool:
    """Whether the labels above follow a rule that each closing one breaks.

    The rule is that all have one form, as 1, 2, 3 or P1, P2 or A, B have; or that each recurs, as groups do.
    """
    last = column.texts_at(closing)
    if "" in last and np.isfinite(column.values[above]).all() and (np.diff(column.values[above]) != 1).any():
        return False  # a missing reading, where a missing run number would count
    counts = Counter(column.texts_at(above))
    forms = {_form(text) for text in counts}
    if forms == {""}:
        return False  # a column of remarks
    has_rule = len(forms) == 1 or min(counts.values()) > 1
    return has_rule and forms.isdisjoint(map(_form, last))


def _form(label: str) -> str:
    """A label with # for each number, and for a letter that stands alone."""
    return re.sub(r"[-+]?\d+(?:[.,]\d+)?|(?<!\S)[A-Z](?!\S)", "#", label)


def _is_like_a_summary(text: str, labels: set[str]) -> bool:
    """Such as "Zwischensumme", or "axial Total" in a column that also has "axial"."""
    first, _, after = text.partition(" ")
    before, _, last = text.rpartition(" ")
    beside_a_label = [word for word, rest in ((first, after), (last, before)) if rest and rest in labels]
    return any(map(_LIKE_A_SUMMARY.fullmatch, [text, *beside_a_label])) or any(map(_SUMMARY.fullmatch, beside_a_label))


def _block_statistics(values: np.ndarray, filled: np.ndarray, name: str) -> dict[int, int]:
    """The rows that are the "sum" or "mean" of those since the last such row, each with the number of those.

    Both arrays are (rows, columns). One row may be so by chance. So it counts only if it leaves empty a cell that its
    block fills, or if such rows divide the whole table into blocks.
    """
    found = {}
    with_gap = {}
    start = 0
    total = np.zeros(values.shape[1])
    with np.errstate(all="ignore"):
        for at, row in enumerate(values):
            size = at - start
            statistic = total / size if name == "mean" else total
            equal = np.abs(statistic - row) <= _EQUAL_WITHIN * np.abs(row)
            if size >= _LEAST_BLOCK and equal.any() and _sums_up_block(values[start:at], row, equal):
                found[at] = size
                if (filled[start:at].all(axis=0) & ~filled[at]).any():
                    with_gap[at] = size
                start = at + 1
                total = np.zeros_like(total)
            else:
                total = total + row
    divides_table = len(found) > 1 and start >= len(values) - 1  # a grand total may follow
    return found if divides_table else with_gap


def _sums_up_block(block: np.ndarray, row: np.ndarray, equal: np.ndarray) -> bool:
    """Whether a row that is `equal` to a block's statistic in some columns is so in all that vary."""
    varied = np.isfinite(row) & (np.ptp(block, axis=0) > 0)
    # A rounded reading that recurs is often the mean of the others by chance.
    return bool(equal[varied].all() and (varied & (block != row).all(axis=0)).any())


def _last_row_statistic(file: FileColumns, kept: np.ndarray) -> str:
    """The word "sum" or "mean" where an unlabelled last row is that of every column, too closely for chance."""
    names = ["sum", "mean"]  # those that every column so far bears out
    is_new = False
    for column in file.headed_columns:
        if len(kept) < _LEAST_ROWS or column.kinds[kept].any():
            continue
        values = column.values[kept]
        if not ((values > values.min()) & (values < values.max())).any():  # a constant or a switch shows nothing
            continue
        with np.errstate(all="ignore"):
            statistics = {"sum": values[:-1].sum(), "mean": values[:-1].mean()}
            names = [name for name in names if np.isclose(statistics[name], values[-1], rtol=_EQUAL_WITHIN, atol=0)]
        if not names:
            return ""
        # A rounded reading that recurs is often the mean of the others by chance.
        is_new |= values[-1] not in values[:-1]
    return names[0] if is_new else ""
