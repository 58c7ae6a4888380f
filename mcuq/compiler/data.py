"""The study's tables as the compiler sees them: columns on an index."""

import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from mcuq.base.arrays import Array
from mcuq.base.messages import Notice, StudyError, listing, suggest
from mcuq.compiler.workbook import SheetModel
from mcuq.expressions.log import ORIGINS
from mcuq.expressions.syntax import NAME, parse
from mcuq.graph.index import SCALAR, Index, Label, build
from mcuq.graph.labels import Labels
from mcuq.study.schema import ErrorSection, StudyFile
from mcuq.tables.cells import fold
from mcuq.tables.headers import unit_problem
from mcuq.tables.loose_units import Certainty, loose_units, names_a_difference
from mcuq.tables.table import Table
from mcuq.tables.times import Epoch
from mcuq.tables.unit_hints import hinted_unit
from mcuq.units.rotation import Measure
from mcuq.units.unit import Unit, doubt_about_turns, parse_unit

_COLUMN_KEYS = ("column", "columns", "readings", "repeats")
_WINDOW = re.compile(r"\b(select|first|last|steady)\s*\(")


class _Text(NamedTuple):
    text: str
    key: str  # under which it stands
    owner: str | None  # the table that its section names


def _texts(value: Any, key: str = "", owner: str | None = None) -> Iterator[_Text]:
    """Every text in a document."""
    if isinstance(value, dict):
        owner = value["data"] if isinstance(value.get("data"), str) else owner
        for name, item in value.items():
            yield from _texts(item, name, owner)
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item, key, owner)
    elif isinstance(value, str):
        yield _Text(value, key, owner)


def number_columns(study: StudyFile, table: str) -> set[str]:
    """The columns that the study may read as numbers from this table."""
    declared = {*study.inputs, *study.equations, *study.fits}
    columns = set()
    for text, key, owner in _texts(study.model_dump(include={"inputs", "instruments"}, exclude_defaults=True)):
        if owner in (None, table) and key in _COLUMN_KEYS:
            columns.add(text)
        elif key == "expression":  # of an amount, whose columns may be in any table
            with suppress(StudyError):  # the compiler refuses it, under its key
                columns |= {str(branch.value) for branch in parse(text).walk() if branch.kind == "name"} - declared
    return columns


def columns_of(section: ErrorSection) -> list[tuple[str, str | None]]:
    """The columns that give the size of an error or its readings, each with the table that is named beside it."""
    own = section.model_dump(exclude={"errors", "column", "columns"}, exclude_defaults=True)
    return [(text, owner) for text, key, owner in _texts(own) if key in _COLUMN_KEYS]


def label_columns(study: StudyFile) -> set[str]:
    """The names that the study may use as keys."""
    names = set()
    for text, key, _ in _texts(study.model_dump(exclude={"variants"}, exclude_defaults=True)):
        if key in ("per", "by", "keys", "along"):
            names.add(text)
        elif "(" in text and key != "description":  # a call names keys as in at(x, run=3) and mean(x, over='run')
            keywords = set(re.findall(rf"({NAME})\s*=(?!=)", text))
            if _WINDOW.search(text):
                names.update(ORIGINS)  # each file may be a log of its own
                keywords -= set() if re.search(r"\bat\s*\(", text) else {"time"}  # a clock is no label
            names.update(keywords)
            names.update(quoted[1:-1] for quoted in re.findall(r"""'[^']*'|"[^"]*\"""", text))
    return names


class Columns(Protocol):
    """What the compiler reads of a table. A data file offers it, and so do the runs of a plan."""

    @property
    def keys(self) -> tuple[str, ...]: ...

    @property
    def columns(self) -> tuple[str, ...]: ...

    @property
    def notices(self) -> Sequence[Notice]: ...

    @property
    def epoch(self) -> Epoch | None: ...

    def has(self, column: str) -> bool: ...

    def is_time(self, column: str) -> bool: ...

    def numbers(self, column: str) -> Array: ...

    def bounded_numbers(self, column: str) -> tuple[Array, Array]: ...

    def labels(self, column: str) -> Sequence[Label]: ...

    def unit(self, column: str) -> str | None: ...


class HeaderUnit(NamedTuple):
    """The unit of a column's numbers, with a warning where its header may mean another."""

    unit: Unit | None
    notice: Notice | None = None


def _in_terms_of(unit: Unit, stated: Unit) -> HeaderUnit:
    doubt = doubt_about_turns(unit, stated)
    return HeaderUnit(unit.counting_as(stated), Notice("cycles_or_radians", doubt) if doubt else None)


def _unread(header: str, text: str, stated: Unit | None) -> Notice:
    taken = f"in {stated.text}" if stated and stated.text else "as pure numbers"
    key = json.dumps(header, ensure_ascii=False)  # as TOML needs it, with any backslash doubled
    return Notice(
        "unit_unread",
        f'the header "{header}" seems to give the unit "{text}", but the numbers are taken {taken}, with no '
        f'conversion. State the unit that they are in, as units = {{ {key} = "..." }} on the table.',
    )


def _gained_unit(table: Columns, column: str, text: str) -> Notice | None:
    """An input with no unit once had plain numbers from such a file, so its equations may hold the factors."""
    if (
        not isinstance(table, Table)
        or not table.gains_units
        or table.column(column).header.written.endswith(("]", ")"))
    ):
        return None
    return Notice(
        "unit_from_file",
        f'"{column}" is in {text}, as {table.name} says, and results are converted accordingly. Confirm that with '
        f'unit = "{text}". If the equations are written for plain numbers, set first_row = 1 on the table.',
    )


def _from_loose_units(header: str, beside: Collection[str], stated: Unit | None) -> HeaderUnit:
    """A unit such as that of "U / mV" counts where the input's unit, being of the same kind, bears it out.

    An input with no unit keeps its plain numbers, since its equations may hold the factors.
    """
    candidates = loose_units(header, beside)
    for candidate in candidates:
        if stated is None or not stated.text:
            break
        if unit_problem(candidate.text):
            if candidate.certainty >= Certainty.LIKELY:  # it may be of the input's kind
                return HeaderUnit(stated, _unread(header, candidate.text, stated))
            continue
        unit = parse_unit(candidate.text)
        if not unit.has_dimension_of(stated):
            continue
        if unit.is_temperature and names_a_difference(header):
            unit = parse_unit("delta_degC" if unit.factor == 1 else "delta_degF")
        if candidate.certainty >= Certainty.LIKELY:
            return _in_terms_of(unit, stated)
        is_same = unit.has_size_of(stated) and not unit.zero_above(stated)
        return HeaderUnit(stated, None if is_same else _unread(header, candidate.text, stated))
    if candidates and candidates[0].certainty is Certainty.PLAIN:
        return HeaderUnit(stated, _unread(header, candidates[0].text, stated))
    if stated is not None and stated.text and (hint := hinted_unit(header, beside, stated)):
        return HeaderUnit(stated, _unread(header, hint, stated))
    return HeaderUnit(stated)


def _labels_of(table: Columns, column: str) -> Labels:
    """A data file has its labels as codes already, which spares a long log a Python object for each row."""
    if not isinstance(table, Table):
        return Labels.of(table.labels(column))
    distinct, codes = table.coded_labels(column)
    return Labels.of(distinct).at(codes)


class Data:
    """Each table with its index. Its columns come in the index's order."""

    def __init__(self, tables: Mapping[str, Columns], labels: set[str], workbook: SheetModel | None = None) -> None:
        self.tables = tables
        self.workbook = workbook
        self.epoch = next((table.epoch for table in tables.values() if table.epoch), None)  # they all have the same
        self.indexes: dict[str, Index] = {}
        self._order: dict[str, Array] = {}
        for name, table in tables.items():
            known = dict.fromkeys([*table.keys, *sorted(label for label in labels if label and table.has(label))])
            columns = {column: _labels_of(table, column) for column in known}
            self.indexes[name], self._order[name] = build(table.keys, columns, table=f"data.{name}")

    def locate(self, column: str, table: str | None, preferred: str | None = None) -> str:
        """The table that holds a column."""
        if table is not None:
            if table not in self.tables:
                raise StudyError(f'there is no table "{table}".{suggest(table, self.tables)}')
            return table
        if not self.tables:
            raise StudyError('a column needs a table. Add [data.runs] with file = "runs.csv".')
        holders = [name for name, candidate in self.tables.items() if candidate.has(column)]
        if preferred in holders:
            return str(preferred)
        # A column called U goes before one called "U / mV".
        holders = [name for name in holders if fold(column) in map(fold, self.tables[name].columns)] or holders
        if len(holders) > 1:
            raise StudyError(f'the tables {listing(holders)} all have "{column}". Choose with data = "{holders[0]}".')
        if not holders and len(self.tables) > 1:
            columns = [name for candidate in self.tables.values() for name in candidate.columns]
            raise StudyError(f'no table has a column "{column}".{suggest(column, columns)}')
        return (holders or list(self.tables))[0]

    def numbers(self, table: str, column: str) -> Array:
        return self.tables[table].numbers(column)[self._order[table]]

    def bounded_numbers(self, table: str, column: str) -> tuple[Array, Array]:
        """The numbers, with half of the limit for a cell such as `<0.5`; and a mask of those cells."""
        numbers, bounded = self.tables[table].bounded_numbers(column)
        return numbers[self._order[table]], bounded[self._order[table]]

    def unit(self, table: str, column: str, stated: Unit | None) -> Unit | None:
        """The unit of a column's numbers: its header's, or else the stated one."""
        return self.read_header(table, column, stated).unit

    def read_header(self, table: str, column: str, stated: Unit | None) -> HeaderUnit:
        """The same unit, and any doubt about it."""
        text = self.tables[table].unit(column)
        if text is None:
            beside = self.tables[table].columns
            header = (
                column if column in beside else next((name for name in beside if fold(name) == fold(column)), column)
            )
            return _from_loose_units(header, beside, stated)
        try:
            unit = parse_unit(text)
        except StudyError as error:
            if stated is None:
                raise StudyError(f'the header of "{column}": {error.problem} State it with unit = "...".') from None
            return HeaderUnit(stated)
        if stated is None:
            return HeaderUnit(unit, _gained_unit(self.tables[table], column, text))
        if not unit.has_dimension_of(stated):
            if self.tables[table].is_time(column):
                raise StudyError(f'"{column}" holds dates or times, so its unit must be one of time, such as "h".')
            if unit.rotation.counted is Measure.REVOLUTIONS and stated.is_pure:  # the equations hold the factors
                return HeaderUnit(stated, _unread(column, text, stated))
            raise StudyError(
                f'the header of "{column}" says {unit.text or "no unit"}, but the study says {stated.text or "none"}. '
                "Mend one; for a header that is wrong, set units = { ... } on the table."
            )
        return _in_terms_of(unit, stated)

    def with_keys(self, keys: Sequence[str], preferred: Index) -> Index:
        """The combinations of these keys: in the given index if it has them, or else in the first table that does."""
        if not keys:
            return SCALAR
        candidates = [preferred, *self.indexes.values()]
        for index in candidates:
            if set(keys) <= set(index.columns):
                return index.group(keys)[0]
        known = [name for index in candidates for name in index.columns]
        known += [name for table in self.tables.values() for name in table.columns]
        for key in keys:
            if key not in known:
                raise StudyError(f'there is no key or column "{key}".{suggest(key, known)}')
        raise StudyError(f"no one table has all of {listing(keys)}.")

    def is_per_run(self, index: Index) -> bool:
        """Whether an index tells all the rows of some table, or the cells of some input, apart."""
        ranges = map(self.workbook.index_of_input, self.workbook.inputs) if self.workbook else ()
        for table in (*self.indexes.values(), *ranges):
            shared = [key for key in index.keys if key in table.columns]
            if shared and len(table) > 1:
                groups, _ = table.group(shared)
                if len(groups) == len(table):
                    return True
        return False
