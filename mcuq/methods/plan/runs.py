"""A table of runs in memory, made or planned. The compiler reads it as it reads a data file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import Notice, StudyError, suggest
from mcuq.graph.index import Label, label_text
from mcuq.tables import Table


@dataclass(frozen=True, eq=False)
class Runs:
    """Columns go by the study's names for them. `origin` is the made run that each row was copied from."""

    name: str
    keys: tuple[str, ...]
    tags: Mapping[str, Array]  # labels, as arrays of objects
    values: Mapping[str, Array]
    units: Mapping[str, str | None]
    origin: Array
    new: Array
    notices: tuple[Notice, ...] = ()  # of reading the table

    @classmethod
    def of(cls, name: str, table: Table, numbers: Iterable[str], labels: Iterable[str]) -> "Runs":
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
        )

    def __len__(self) -> int:
        return len(self.origin)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple({**self.tags, **self.values})

    def has(self, column: str) -> bool:
        return column in self.values or column in self.tags

    def numbers(self, column: str) -> Array:
        return self.values[column]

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
            column: np.concatenate(
                [own.tags.get(column, np.ones(len(own), int).astype(object)) for own in (self, other)]
            )
            for column in {**self.tags, **other.tags}
        }
        return replace(
            self,
            keys=max(self.keys, other.keys, key=len),
            tags=tags,
            values={column: np.concatenate([own, other.values[column]]) for column, own in self.values.items()},
            origin=np.concatenate([self.origin, other.origin]),
            new=np.concatenate([self.new, other.new]),
        )

    def numbered(self, groups: Sequence[str]) -> "Runs":
        """The same with a label of its own for each new run, in the last key that is no group and no reading."""
        free = [key for key in self.keys if key not in groups and key not in self.values]
        key = free[-1] if free else next(name for name in ("run", "run_number", "run_label") if not self.has(name))
        tags = self.tags[key].copy() if free else np.ones(len(self), dtype=int).astype(object)
        old = set(tags[~self.new].tolist())
        counts = not free or key == "row" or self._counts(key)
        taken, number = {label_text(label) for label in old}, 0
        for row in np.flatnonzero(self.new).tolist():
            while (label := f"{'' if counts else 'new'}{(number := number + 1)}") in taken:
                pass
            tags[row] = number if counts else label
        return replace(self, keys=self.keys if free else (*self.keys, key), tags={**self.tags, key: tags})

    def keys_beyond(self, made: "Runs", per: Sequence[str] | None) -> list[str]:
        """The keys to add to `per`, so that an error drawn for each of the runs made is drawn for each of these."""
        if not per or not set(made.keys) <= set(per):
            return []
        return [key for key in self.keys if key not in per]

    def _counts(self, key: str) -> bool:
        """Whether a key's labels are run numbers, which can go on."""
        labels = self.tags[key].tolist()
        return all(isinstance(label, int) and label <= 3 * len(labels) + 99 for label in labels)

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
