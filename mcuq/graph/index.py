"""Keys: which row of a quantity is which, and how the rows of two quantities line up."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing, suggest
from mcuq.graph.written import WrittenOrder, new_order, ranked, sequence

Label = str | int | float
MAX_ROWS = 2_000_000  # of a product of two indexes, beyond which it is refused before it fills the memory
_ROWS_NAMED = 3  # in a message; the rest are counted


@dataclass(frozen=True, eq=False)
class Index:
    """Rows sorted by their key labels, so that the order of a file changes no draw.

    `columns` holds the keys and any other labels that are known for each row, such as the day of a run.
    `position` ranks the rows as the user wrote them. `table` tells the row numbers of two tables apart.
    `orders` are those of the tables and lists behind the rows, ranked. Given none, the index is itself such a table.
    """

    keys: tuple[str, ...]
    columns: Mapping[str, Sequence[Label]]
    position: Array
    table: str = ""
    orders: tuple[WrittenOrder, ...] = field(default=(), repr=False)
    _groupings: dict[tuple[str, ...], tuple["Index", Array]] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        if not self.orders:
            object.__setattr__(self, "orders", (new_order(self.keys, self.position),))

    def __len__(self) -> int:
        return len(self.position)

    def tuples(self, keys: Sequence[str]) -> list[tuple[Label, ...]]:
        """The labels of each row under these keys."""
        return list(zip(*(self.columns[key] for key in keys), strict=True)) if keys else [()] * len(self)

    def key(self, row: int) -> dict[str, Label]:
        return {key: self.columns[key][row] for key in self.keys}

    def name(self, row: int) -> str:
        """One row, as a message names it."""
        return ", ".join(f"{key} {label}" for key, label in self.key(row).items())

    def where(self, rows: Iterable[int]) -> str:
        """Words such as " for run 3; run 7", or none for a scalar."""
        if not self.keys:
            return ""
        ordered = sorted(rows, key=lambda row: self.position[row])
        names = "; ".join(self.name(row) for row in ordered[:_ROWS_NAMED])
        if len(ordered) > _ROWS_NAMED:
            return f" for {names} and {len(ordered) - _ROWS_NAMED} more"
        return f" for {names}"

    @cached_property
    def shown(self) -> Array:
        """The rows in the user's order."""
        return np.argsort(self.position, kind="stable")

    @cached_property
    def written(self) -> Array:
        """The rows in the order in which a model gets them. Unlike `shown`, it is the same for a * b and b * a."""
        return sequence(self.orders)

    def disputed(self, member: Array) -> tuple[int, int] | None:
        """Two rows of one group that follow each other in `written`, while some table or list has them reversed."""
        for order in self.orders[1:]:
            # An order says nothing of rows that differ in a key which it does not have.
            others = self.tuples([key for key in self.keys if key not in order.keys])
            latest: dict[tuple[int, tuple[Label, ...]], int] = {}
            for row in self.written.tolist():
                before = latest.get((member[row], others[row]), row)
                if order.places[row] < order.places[before]:
                    return before, row
                latest[member[row], others[row]] = row
        return None

    @cached_property
    def rows(self) -> dict[tuple[Label, ...], int]:
        """The row that has each tuple of key labels."""
        return {labels: row for row, labels in enumerate(self.tuples(self.keys))}

    def require(self, keys: Iterable[str]) -> None:
        for key in keys:
            if key not in self.columns:
                known = suggest(key, self.columns) or " It is a single value, with no keys."
                raise StudyError(f'this quantity has no key "{key}".{known}')

    def group(self, keys: Sequence[str]) -> tuple["Index", Array]:
        """The index of the groups that these keys form, and each row's group."""
        keys = tuple(dict.fromkeys(keys))
        self.require(keys)
        if set(keys) == set(self.keys):
            return self, np.arange(len(self))
        if not keys:
            return SCALAR, np.zeros(len(self), dtype=np.intp)
        if keys not in self._groupings:
            self._groupings[keys] = self._grouped(keys)
        return self._groupings[keys]

    def _grouped(self, keys: tuple[str, ...]) -> tuple["Index", Array]:
        row_labels = self.tuples(keys)
        group_of = {labels: group for group, labels in enumerate(sorted(set(row_labels), key=_order))}
        member = np.array([group_of[labels] for labels in row_labels])
        # A group stands where the user wrote its first row, and keeps the labels that are constant in every group.
        _, first_shown = np.unique(member[self.shown], return_index=True)
        first_rows = self.shown[first_shown]
        first_of_row = first_rows[member].tolist()
        columns = {
            name: [column[row] for row in first_rows]
            for name, column in self.columns.items()
            if all(column[first] == label for first, label in zip(first_of_row, column, strict=True))
        }
        orders = []
        for order in self.orders:
            places = np.full(len(group_of), order.places.max())
            np.minimum.at(places, member, order.places)
            ordered_keys = frozenset(keys) if order.keys >= set(self.keys) else order.keys.intersection(keys)
            orders.append(WrittenOrder(order.source, ordered_keys, places))
        if not any(order.keys >= set(keys) for order in orders):  # as for a label that stands in for a key
            orders = [order._replace(keys=order.keys | set(keys).difference(self.keys)) for order in orders]
        return Index(keys, columns, self.position[first_rows], self.table, ranked(orders)), member

    def collapse(self, values: Array, keys: Sequence[str]) -> tuple["Index", Array]:
        """A value a row as one for each group, within which it must be constant."""
        coarse, member = self.group(keys)
        kept = np.empty(len(coarse))
        kept[member] = values
        varying = np.unique(member[kept[member] != values])
        if len(varying):
            raise StudyError(
                f"the column is not constant within {listing(keys) or 'the table'}{coarse.where(varying)}."
            )
        return coarse, kept

    def select(self, wanted: Mapping[str, Label | list[Label]]) -> tuple["Index", Array]:
        """The rows with these labels. A key that is held at one label is dropped."""
        self.require(wanted)
        keep = np.ones(len(self), dtype=bool)
        for key, choice in wanted.items():
            texts = [label_text(label) for label in self.columns[key]]
            chosen = [label_text(label) for label in (choice if isinstance(choice, list) else [choice])]
            present = set(texts)
            for text in chosen:
                if text not in present:
                    raise StudyError(f'no row has {key} = "{text}".{suggest(text, texts)}')
            keep &= np.isin(texts, chosen)
        rows = np.flatnonzero(keep)
        if not len(rows):
            raise StudyError(f"no row has all of {listing(f'{key} = {label!r}' for key, label in wanted.items())}.")
        held = {key for key, choice in wanted.items() if not isinstance(choice, list)}
        if len(rows) == 1 and held - set(self.keys):
            return SCALAR, rows
        columns = {
            name: [column[i] for i in rows.tolist()] for name, column in self.columns.items() if name not in held
        }
        if held:  # a label that the held key fixes must not decide later joins
            columns = {name: column for name, column in columns.items() if name in self.keys or len(set(column)) > 1}
        keys = [key for key in self.keys if key not in held]
        orders = [order.at(rows)._replace(keys=order.keys - held) for order in self.orders]
        index, order = build(keys, columns, self.position[rows], self.table, orders)
        return index, rows[order]

    def subset(self, rows: Array) -> "Index":
        """The index of some rows, which are given in ascending order. It keeps the keys and the written orders."""
        if len(rows) == len(self):
            return self
        columns = {name: [column[row] for row in rows.tolist()] for name, column in self.columns.items()}
        return build(self.keys, columns, self.position[rows], self.table, [order.at(rows) for order in self.orders])[0]

    def lookup(self, finer: "Index") -> Array:
        """This index's row for each row of one that holds its keys; -1 where it has none."""
        if finer is self:
            return np.arange(len(self))
        return np.array([self.rows.get(labels, -1) for labels in finer.tuples(self.keys)])


SCALAR = Index((), {}, np.zeros(1, dtype=np.intp))


def label_text(label: Label) -> str:
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def _order(labels: tuple[Label, ...]) -> tuple[tuple[bool, Label], ...]:
    """The sort key of a row. Numbers come before texts, so that the two are never compared."""
    return tuple((isinstance(label, str), label) for label in labels)


def build(
    keys: Sequence[str],
    columns: Mapping[str, Sequence[Label]],
    position: Array | None = None,
    table: str = "",
    orders: Iterable[WrittenOrder] = (),
) -> tuple[Index, Array]:
    """An index of these rows, and the given row that each of its own stands for."""
    if not keys:
        return SCALAR, np.zeros(1, dtype=np.intp)
    labels = list(zip(*(columns[key] for key in keys), strict=True))
    order = sorted(range(len(labels)), key=lambda row: _order(labels[row]))
    rank = np.arange(len(labels)) if position is None else np.argsort(np.argsort(position, kind="stable"))
    ordered = {name: [column[row] for row in order] for name, column in columns.items()}
    rows = np.array(order)
    return Index(tuple(keys), ordered, rank[order], table, ranked(written.at(rows) for written in orders)), rows


def join(a: Index, b: Index) -> tuple[Index, str]:
    """The index of arithmetic between two quantities, and a warning where the join leaves something unsaid."""
    if a is b or not b.keys:
        return a, ""
    if not a.keys:
        return b, ""
    if "row" in a.keys and "row" in b.keys and a.table != b.table:
        if set(a.columns["row"]) != set(b.columns["row"]):
            raise StudyError(f"the rows of {a.table} and {b.table} do not pair up. Give both tables keys.")
        return _join(a, b)[0], f"{a.table} and {b.table} are paired by row number. Give both tables keys to be safe."
    return _join(a, b)


def _join(a: Index, b: Index) -> tuple[Index, str]:
    if set(a.keys) == set(b.keys):
        small, large = (b, a) if len(b) < len(a) else (a, b)
        _require_all(large, small)
        extra = np.flatnonzero(small.lookup(large) < 0)
        note = f"only one side has a value{large.where(extra)}, so the result has none." if len(extra) else ""
        return _enriched(small, large), note
    # One side is coarser if the other knows its keys. Knowing them as keys goes before knowing them as other labels.
    pairs = [(a, b), (b, a)]
    nested = [(fine, coarse) for fine, coarse in pairs if set(coarse.keys) <= set(fine.keys)]
    for fine, coarse in nested + pairs:
        if set(coarse.keys) <= set(fine.columns):
            _require_all(coarse, fine)
            return _enriched(fine, coarse), ""
    return _product(a, b), ""


def _require_all(source: Index, target: Index) -> None:
    """Refuse a join in which the source has no row for some row of the target."""
    missing = np.flatnonzero(source.lookup(target) < 0)
    if len(missing):
        raise StudyError(
            f"one side has no value{target.where(missing)}. Add those rows, or choose rows with at(x, key=[...])."
        )


def _enriched(index: Index, other: Index) -> Index:
    """The index with the other's labels and written orders too. A label on which the two disagree is dropped."""
    their_rows = other.lookup(index)
    orders = ranked([*index.orders, *(order.at(their_rows) for order in other.orders)])
    same_orders = list(map(id, orders)) == list(map(id, index.orders))
    rows = their_rows.tolist()
    theirs = {name: [column[row] for row in rows] for name, column in other.columns.items() if name not in index.keys}
    disputed = {name for name, column in theirs.items() if list(index.columns.get(name, column)) != column}
    if same_orders and not disputed and set(theirs) <= set(index.columns):
        return index
    columns = {name: column for name, column in (theirs | dict(index.columns)).items() if name not in disputed}
    return Index(index.keys, columns, index.position, index.table, orders)


def _product(a: Index, b: Index) -> Index:
    """Every pair of rows that agree on the keys that both know."""
    keys = list(dict.fromkeys((*a.keys, *b.keys)))
    shared = [key for key in keys if key in a.columns and key in b.columns]
    partners: dict[tuple[Label, ...], list[int]] = {}
    for row, labels in enumerate(b.tuples(shared)):
        partners.setdefault(labels, []).append(row)
    for side, other in ((a, partners), (b, set(a.tuples(shared)))):
        alone = [row for row, labels in enumerate(side.tuples(shared)) if labels not in other]
        if alone:
            raise StudyError(f"one side has no value{side.where(alone)}. Add those rows, or choose rows with at().")
    if sum(len(partners[labels]) for labels in a.tuples(shared)) > MAX_ROWS:
        raise StudyError(f"combining every {listing(a.keys)} with every {listing(b.keys)} gives over {MAX_ROWS} rows.")
    left, right = np.array([(i, j) for i, labels in enumerate(a.tuples(shared)) for j in partners[labels]]).T
    columns = {name: [column[row] for row in right.tolist()] for name, column in b.columns.items()}
    columns |= {name: [column[row] for row in left.tolist()] for name, column in a.columns.items()}
    table = b.table if "row" in b.keys else a.table
    position = a.position[left] * (b.position.max() + 1) + b.position[right]  # in the order of a, and then of b
    orders = [order.at(left) for order in a.orders] + [order.at(right) for order in b.orders]
    index, _ = build(keys, columns, position, table, orders)
    return index
