"""The study's tables as the compiler sees them: columns on an index."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from mcuq.base.arrays import Array
from mcuq.base.messages import Notice, StudyError, listing, suggest
from mcuq.expressions.syntax import NAME
from mcuq.graph.index import SCALAR, Index, Label, build
from mcuq.study.schema import StudyFile
from mcuq.units.unit import Unit, parse_unit

_COLUMN_KEYS = ("column", "columns", "readings", "repeats")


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
    texts = _texts(study.model_dump(include={"inputs", "instruments"}, exclude_defaults=True))
    return {text for text, key, owner in texts if key in _COLUMN_KEYS and owner in (None, table)}


def label_columns(study: StudyFile) -> set[str]:
    """The names that the study may use as keys."""
    names = set()
    for text, key, _ in _texts(study.model_dump(exclude={"variants"}, exclude_defaults=True)):
        if key in ("per", "by", "keys", "along"):
            names.add(text)
        elif "(" in text and key != "description":  # a call names keys as in at(x, run=3) and mean(x, over='run')
            names.update(re.findall(rf"({NAME})\s*=(?!=)", text))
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

    def has(self, column: str) -> bool: ...

    def numbers(self, column: str) -> Array: ...

    def labels(self, column: str) -> Sequence[Label]: ...

    def unit(self, column: str) -> str | None: ...


class Data:
    """Each table with its index. Its columns come in the index's order."""

    def __init__(self, tables: Mapping[str, Columns], labels: set[str]) -> None:
        self.tables = tables
        self.indexes: dict[str, Index] = {}
        self._order: dict[str, Array] = {}
        for name, table in tables.items():
            known = dict.fromkeys([*table.keys, *sorted(label for label in labels if label and table.has(label))])
            columns = {column: table.labels(column) for column in known}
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
        if len(holders) > 1:
            raise StudyError(f'the tables {listing(holders)} all have "{column}". Choose with data = "{holders[0]}".')
        if not holders and len(self.tables) > 1:
            columns = [name for candidate in self.tables.values() for name in candidate.columns]
            raise StudyError(f'no table has a column "{column}".{suggest(column, columns)}')
        return (holders or list(self.tables))[0]

    def numbers(self, table: str, column: str) -> Array:
        return self.tables[table].numbers(column)[self._order[table]]

    def unit(self, table: str, column: str, stated: Unit | None) -> Unit | None:
        """The unit of a column's numbers: its header's, or else the stated one."""
        text = self.tables[table].unit(column)
        try:
            unit = stated if text is None else parse_unit(text)
        except StudyError as error:
            if stated is None:
                raise StudyError(f'the header of "{column}": {error.problem} State it with unit = "...".') from None
            return stated
        if unit is not None and stated is not None and not unit.matches(stated):
            raise StudyError(
                f'the header of "{column}" says {unit.text or "no unit"}, but the study says {stated.text or "none"}. '
                "Mend one; for a header that is wrong, set units = { ... } on the table."
            )
        return unit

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
        """Whether an index tells all the rows of some table apart."""
        for table in self.indexes.values():
            shared = [key for key in index.keys if key in table.columns]
            if shared and len(table) > 1:
                groups, _ = table.group(shared)
                if len(groups) == len(table):
                    return True
        return False
