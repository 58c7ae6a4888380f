"""Looking through a column of a long text file, form by form.

The first cells of each form go through the rules of `ColumnReader`. Where it reads them as they are read here, it
would read all of that form so. Every other cell goes through those rules itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mcuq.tables.cells import Cell, clean, text_of
from mcuq.tables.decimals import decimal_values, number_form
from mcuq.tables.forms import Form, by_form, form_of
from mcuq.tables.numbers import KINDS, ColumnReader
from mcuq.tables.scanning import Scan, read_coded
from mcuq.tables.text_cells import TextCells
from mcuq.tables.time_forms import has_date_or_clock

_NO_FORM = 0  # the code of the cells that are read one by one
_MOST_FORMS = np.iinfo(np.uint8).max


@dataclass
class _Known:
    """A form whose cells are all read alike: as numbers, or as none."""

    code: int
    is_number: bool
    # The first row that starts with 0 and the first that does not: 1.234 may be a thousand and more, but 0.234 not.
    first_rows: dict[bool, int] = field(default_factory=dict)


class TextScan(Scan):
    def __init__(self, store: TextCells) -> None:
        self.store = store
        self.values = np.full(len(store), np.nan)
        self.codes = np.full(len(store), _NO_FORM, dtype=np.uint8)
        self.known: dict[bytes, _Known] = {}
        start = 0
        for texts in store.encoded():
            for form in by_form(texts):
                self._note(form, start)
            start += len(texts)
        self.firsts = [(form, row) for form, known in self.known.items() for row in known.first_rows.values()]
        self.first_cells = store.at(np.array([row for _, row in self.firsts], dtype=np.intp))

        other_rows = np.flatnonzero(self.codes == _NO_FORM)
        others = store.take(other_rows)
        _, first_of_others = np.unique(others.codes, return_index=True)
        rows = [*(row for _, row in self.firsts), *other_rows[first_of_others].tolist()]
        cells = [*self.first_cells, *others.cells]
        self._examples = [cells[at] for at in np.argsort(rows).tolist()]

    @property
    def examples(self) -> Sequence[Cell]:
        return self._examples

    def _note(self, form: Form, start: int) -> None:
        """Take in the cells of one form, of the block that begins at row `start`."""
        layout = number_form(form.text)
        if form.text not in self.known:
            if len(self.known) == _MOST_FORMS or not (layout or _is_never_a_number(form.text)):
                return
            self.known[form.text] = _Known(code=len(self.known) + 1, is_number=layout is not None)
        known = self.known[form.text]
        rows = start + form.rows
        # A slice is quicker, where the cells follow each other.
        places = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
        self.codes[places] = known.code
        if layout is None:
            known.first_rows.setdefault(False, rows[0])
            return
        self.values[places] = decimal_values(form, layout)
        if len(known.first_rows) < 2:
            starts_with_zero = form.digits[:, layout.digits[0]] == 0
            for at in (starts_with_zero.argmax(), starts_with_zero.argmin()):
                known.first_rows.setdefault(bool(starts_with_zero[at]), rows[at])

    def read(self, reader: ColumnReader) -> tuple[np.ndarray, np.ndarray]:
        values = self.values
        listed = {form_of(clean(text_of(cell))) for cell in reader.missing}
        first_values, problems = replace(reader, missing=()).read(self.first_cells)
        kinds_of_forms = np.zeros(len(self.known) + 1, dtype=np.int8)
        is_unsure = np.zeros(len(self.known) + 1, dtype=bool)
        for (form, row), value, problem in zip(self.firsts, first_values, problems, strict=True):
            known = self.known[form]
            if known.is_number:
                is_unsure[known.code] |= value != values[row]
            elif problem is None or form in listed:
                is_unsure[known.code] = True
            else:
                kinds_of_forms[known.code] = KINDS.index(problem.kind)
        are_numbers = not kinds_of_forms.any()
        kinds = np.zeros(len(values), dtype=np.int8) if are_numbers else kinds_of_forms[self.codes]
        unsure = reader.may_refuse(values) & (kinds == 0)  # which holds the cells of no form, whose values are NaN
        for code in np.flatnonzero(is_unsure).tolist():
            unsure |= self.codes == code
        unsure = np.flatnonzero(unsure)
        values[unsure], kinds[unsure] = read_coded(self.store.take(unsure), reader)
        if kinds.all():  # a column of labels or dates needs no room for values
            return np.broadcast_to(np.nan, len(kinds)), kinds
        return values, kinds


def _is_never_a_number(form: bytes) -> bool:
    """Whether the digits of a form, if it has any, cannot change how it is read."""
    if b"0" not in form or form[:1].isalpha():
        return True
    return has_date_or_clock(form)
