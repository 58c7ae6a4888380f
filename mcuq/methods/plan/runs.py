"""A table of runs in memory, made or planned. The compiler reads it as it reads a data file."""

import itertools
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import Notice, StudyError, suggest
from mcuq.graph.index import Index, Label, label_text
from mcuq.tables import Table
from mcuq.tables.times import Epoch

# Whole numbers pass for run numbers while they stay near the count of the runs. A date such as 20240131 does not.
_NUMBERS_A_RUN = 3
_SPARE_NUMBERS = 99


def is_of_table(index: Index, table: str) -> bool:
    """Whether the rows of an index are those of this table of the study, or groups of them."""
    return index.table == f"data.{table}"


@dataclass(frozen=True, eq=False)
class Runs:
    """Columns go by the study's names for them. Every array has an entry for each run."""

    name: str
    keys: tuple[str, ...]  # the columns that together identify a run
    tags: Mapping[str, Array]  # the columns of labels, as arrays of objects
    values: Mapping[str, Array]  # the columns of numbers
    units: Mapping[str, str | None]
    origin: Array  # the run already made that each one is, or was copied from; -1 where there are no data
    new: Array  # whether a run is still to be made
    notices: tuple[Notice, ...] = ()  # the warnings from reading the table
    recurring: frozenset[str] = frozenset()  # the keys in which runs made share a label, as run 1 of A and of B do
    table: Table | None = None  # of the runs made

    @classmethod
    def of(cls, name: str, table: Table, numbers: Iterable[str], labels: Iterable[str]) -> "Runs":
        """The runs of a table, with those of these columns of numbers and of labels that it has."""
        read = sorted(column for column in numbers if table.has(column))
        named = [*table.keys, *sorted(label for label in labels if label and table.has(label) and label not in read)]
        return cls(
            name,
            table.keys,
            {column: np.array(table.labels(column), dtype=object) for column in named},
            {column: table.numbers(column) for column in read},
            {column: table.unit(column) for column in read},
            np.arange(len(table)),
            np.zeros(len(table), dtype=bool),
            tuple(table.notices),
            frozenset(key for key in table.keys if len(set(table.labels(key))) < len(table)),
            table,
        )

    def __len__(self) -> int:
        return len(self.origin)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple({**self.tags, **self.values})

    def has(self, column: str) -> bool:
        return column in self.values or column in self.tags

    @property
    def epoch(self) -> Epoch | None:
        return None if self.table is None else self.table.epoch

    def is_time(self, column: str) -> bool:
        return self.table is not None and self.table.has_one(column) and self.table.is_time(column)

    def numbers(self, column: str) -> Array:
        return self.values[column]

    def bounded_numbers(self, column: str) -> tuple[Array, Array]:
        """No run has a bounded value: `of` refuses them, as nothing tells which new runs would have one."""
        return self.values[column], np.zeros(len(self), dtype=bool)

    def labels(self, column: str) -> list[Label]:
        if column not in self.values:
            return list(self.tags[column])
        return [int(value) if value.is_integer() else value for value in self.values[column].tolist()]

    def unit(self, column: str) -> str | None:
        return self.units.get(column)

    def with_values(self, values: Mapping[str, Array]) -> "Runs":
        return replace(self, values={**self.values, **values})

    def take(self, rows: Array) -> "Runs":
        return replace(
            self,
            tags={column: tags[rows] for column, tags in self.tags.items()},
            values={column: values[rows] for column, values in self.values.items()},
            origin=self.origin[rows],
            new=self.new[rows],
        )

    def copies(self, rows: Array) -> "Runs":
        """New runs like these. They need `numbered` before they are compiled."""
        return replace(self.take(rows), new=np.ones(len(rows), dtype=bool))

    def __add__(self, other: "Runs") -> "Runs":
        """Where `numbered` gave one side a further key, the runs of the other have the label 1."""
        tags = {
            column: np.concatenate([self._tags_or_ones(column), other._tags_or_ones(column)])
            for column in {**self.tags, **other.tags}
        }
        return replace(
            self,
            keys=max(self.keys, other.keys, key=len),
            tags=tags,
            values={column: np.concatenate([self.values[column], other.values[column]]) for column in self.values},
            origin=np.concatenate([self.origin, other.origin]),
            new=np.concatenate([self.new, other.new]),
        )

    def _tags_or_ones(self, column: str) -> Array:
        return self.tags.get(column, np.ones(len(self), dtype=int).astype(object))

    def numbered(self, groups: Sequence[str]) -> "Runs":
        """The same runs with a fresh label for each new one.

        Where the runs made share labels, the first new run of every group has the same one, and so on.
        """
        key = self.counting_key(groups)
        within = [group for group in groups if group in self.keys] if key in self.recurring else []
        seen: Counter[int] = Counter()
        places = []
        for group in self.members(within)[self.new].tolist():
            places.append(seen[group])
            seen[group] += 1
        return self._relabelled(key, places)

    def repeated(self, rows: Array, count: int, groups: Sequence[str], keep: bool) -> "Runs":
        """So many repeats of these rows, after the present runs if they are kept.

        Runs that share a label share a fresh one in each repeat, so that they stay paired and keep a common error.
        """
        key = self.counting_key(groups)
        labels = self._tags_or_ones(key)[rows].tolist()
        new = self.copies(np.tile(rows, count))
        return (self + new if keep else new)._relabelled(key, list(itertools.product(range(count), labels)))

    def free_keys(self, groups: Sequence[str]) -> list[str]:
        """The keys that are no group and no reading, and so can take new labels."""
        return [key for key in self.keys if key not in groups and key not in self.values]

    def counting_key(self, groups: Sequence[str]) -> str:
        """The key that tells a new run from the one that it copies: the last free one, or else one to be added."""
        if free := self.free_keys(groups):
            return free[-1]
        return next(name for name in ("run", "run_number", "run_label") if not self.has(name))

    def _relabelled(self, key: str, blocks: Sequence[Hashable]) -> "Runs":
        """`blocks` has an entry for each new run, and equal entries get the same fresh label in this key.

        Run numbers go on; other labels are followed by new1, new2 and so on.
        """
        is_added = key not in self.keys
        is_numbered = is_added or key == "row" or self._holds_run_numbers(key)
        tags = self._tags_or_ones(key).copy()
        taken = {label_text(label) for label in set(tags[~self.new].tolist())}
        labels = (number if is_numbered else f"new{number}" for number in itertools.count(1))
        unused = (label for label in labels if str(label) not in taken)
        fresh = dict(zip(dict.fromkeys(blocks), unused, strict=False))
        tags[self.new] = [fresh[block] for block in blocks]
        return replace(self, keys=(*self.keys, key) if is_added else self.keys, tags={**self.tags, key: tags})

    def rows_of(self, index: Index) -> Array | None:
        """The run of each row of an index, if it has exactly one row for each run."""
        if len(index) != len(self) or not set(self.keys) <= set(index.columns):
            return None
        by_labels = {labels: row for row, labels in enumerate(zip(*map(self.labels, self.keys), strict=True))}
        rows = np.array([by_labels.get(labels, -1) for labels in index.tuples(self.keys)])
        return rows if rows.min() >= 0 else None

    def keys_beyond(self, made: "Runs", per: Sequence[str] | None) -> list[str]:
        """The keys to add to `per`, so that an error drawn for each of the runs made is drawn for each of these."""
        if not per or not set(made.keys) <= set(per):
            return []
        return [key for key in self.keys if key not in per]

    def _holds_run_numbers(self, key: str) -> bool:
        """Whether a key's labels are run numbers, which can go on."""
        labels = self.tags[key].tolist()
        highest = _NUMBERS_A_RUN * len(labels) + _SPARE_NUMBERS
        return all(isinstance(label, int) and label <= highest for label in labels)

    def matching(self, where: Mapping[str, Label | list[Label]]) -> Array:
        """Which rows have these labels."""
        keep = np.ones(len(self), dtype=bool)
        for column, choice in where.items():
            if not self.has(column):
                raise StudyError(f'the runs have no column "{column}".{suggest(column, self.tags)}', "plan.where")
            texts = [label_text(label) for label in self.labels(column)]
            chosen = [label_text(label) for label in (choice if isinstance(choice, list) else [choice])]
            for text in sorted(set(chosen) - set(texts)):
                raise StudyError(f'no run has {column} = "{text}".{suggest(text, texts)}', "plan.where")
            keep &= np.isin(texts, chosen)
        if not keep.any():
            raise StudyError("no run has all of these labels.", "plan.where")
        return keep

    def members(self, keys: Sequence[str]) -> Array:
        """The number of each row's group, in order of appearance."""
        rows = list(zip(*map(self.labels, keys), strict=True)) if keys else [()] * len(self)
        numbers = {labels: number for number, labels in enumerate(dict.fromkeys(rows))}
        return np.array([numbers[labels] for labels in rows], dtype=np.intp)
