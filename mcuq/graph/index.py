"""Keys: which row of a quantity is which, and how the rows of two quantities line up."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing, suggest
from mcuq.graph.labels import ABSENT, Labels, numbered
from mcuq.graph.labels import Label as Label
from mcuq.graph.written import WrittenOrder, new_order, ranked, sequence

MAX_ROWS = 2_000_000  # of a product of two indexes, beyond which it is refused before it fills the memory
_ROWS_NAMED = 3  # in a message; the rest are counted


@dataclass(frozen=True, eq=False)
class Index:
    """Rows sorted by their key labels, so that the order of a file changes no draw.

    `columns` holds the keys and any other labels that are known for each row, such as the day of a run.
    They may be given as any sequences, and are held as codes in `coded`.
    `position` ranks the rows as the user wrote them. `table` tells the row numbers of two tables apart.
    `orders` are those of the tables and lists behind the rows, ranked. Given none, the index is itself such a table.
    """

    keys: tuple[str, ...]
    columns: Mapping[str, Sequence[Label]]
    position: Array
    table: str = ""
    orders: tuple[WrittenOrder, ...] = field(default=(), repr=False)
    _groupings: dict[tuple[str, ...], tuple["Index", Array]] = field(default_factory=dict, repr=False)
    coded: Mapping[str, Labels] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "coded", {name: Labels.of(column) for name, column in self.columns.items()})
        object.__setattr__(self, "columns", self.coded)
        if not self.orders:
            object.__setattr__(self, "orders", (new_order(self.keys, self.position, bool(self.table)),))

    def __len__(self) -> int:
        return len(self.position)

    def tuples(self, keys: Sequence[str]) -> list[tuple[Label, ...]]:
        """The labels of each row under these keys."""
        return list(zip(*(self.columns[key] for key in keys), strict=True)) if keys else [()] * len(self)

    def _numbered(self, keys: Sequence[str]) -> Array:
        """The rank of each row's labels under these keys."""
        return numbered([self.coded[key].codes for key in keys], len(self))

    def _columns_at(self, rows: Array) -> dict[str, Labels]:
        return {name: column.at(rows) for name, column in self.coded.items()}

    def key(self, row: int) -> dict[str, Label]:
        return {key: self.columns[key][row] for key in self.keys}

    def name(self, row: int) -> str:
        """One row, as a message names it."""
        return ", ".join(f"{key} {label}" for key, label in self.key(row).items())

    def where(self, rows: Iterable[int]) -> str:
        """Words such as " for run 3; run 7", or none for a scalar."""
        if not self.keys:
            return ""
        given = rows if isinstance(rows, np.ndarray) else np.fromiter(rows, np.intp)
        ordered = given[np.argsort(self.position[given], kind="stable")]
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

    @property
    def table_keys(self) -> list[str]:
        """The keys that tell the rows of a table apart. The others run along a list, or across columns."""
        return [key for key in self.keys if any(order.is_of_table and key in order.keys for order in self.orders)]

    def disputed(self, member: Array) -> tuple[int, int] | None:
        """Two rows of one group that follow each other in `written`, while some table or list has them reversed."""
        for order in self.orders[1:]:
            # An order says nothing of rows that differ in a key which it does not have.
            others = self._numbered([key for key in self.keys if key not in order.keys])
            run = numbered([member, others], len(self))[self.written]
            steps = np.argsort(run, kind="stable")  # places in `written`, one run of comparable rows after another
            rows = self.written[steps]
            backwards = np.flatnonzero((np.diff(run[steps]) == 0) & (np.diff(order.places[rows]) < 0))
            if len(backwards):
                first = backwards[steps[backwards + 1].argmin()]
                return int(rows[first]), int(rows[first + 1])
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
        member = self._numbered(keys)
        count = member.max() + 1
        # A group stands where the user wrote its first row, and keeps the labels that are constant in every group.
        first_shown = np.full(count, len(self))
        np.minimum.at(first_shown, member[self.shown], np.arange(len(self)))
        first_rows = self.shown[first_shown]
        columns = {
            name: column
            for name, column in self._columns_at(first_rows).items()
            if np.array_equal(column.codes[member], self.coded[name].codes)
        }
        orders = []
        for order in self.orders:
            places = np.full(count, order.places.max())
            np.minimum.at(places, member, order.places)
            ordered_keys = frozenset(keys) if order.keys >= set(self.keys) else order.keys.intersection(keys)
            orders.append(order._replace(keys=ordered_keys, places=places))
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
            keep &= _has_label(self.coded[key], key, choice if isinstance(choice, list) else [choice])
        rows = np.flatnonzero(keep)
        if not len(rows):
            raise StudyError(f"no row has all of {listing(f'{key} = {label!r}' for key, label in wanted.items())}.")
        held = {key for key, choice in wanted.items() if not isinstance(choice, list)}
        if len(rows) == 1 and held - set(self.keys):
            return SCALAR, rows
        columns = {name: column for name, column in self._columns_at(rows).items() if name not in held}
        if held:  # a label that the held key fixes must not decide later joins
            columns = {name: column for name, column in columns.items() if name in self.keys or np.ptp(column.codes)}
        keys = [key for key in self.keys if key not in held]
        labels = tuple((key, self.columns[key][rows[0]]) for key in self.table_keys if key in held)
        orders = [order.at(rows)._replace(keys=order.keys - held, held=order.held + labels) for order in self.orders]
        index, order = build(keys, columns, self.position[rows], self.table, orders)
        return index, rows[order]

    def subset(self, rows: Array) -> "Index":
        """The index of some rows, which are given in ascending order. It keeps the keys and the written orders."""
        if len(rows) == len(self):
            return self
        orders = ranked(order.at(rows) for order in self.orders)
        return Index(self.keys, self._columns_at(rows), _ranks(self.position[rows]), self.table, orders)

    def lookup(self, finer: "Index") -> Array:
        """This index's row for each row of one that holds its keys; -1 where it has none."""
        if finer is self:
            return np.arange(len(self))
        if self.keys and all(self.coded[key] is finer.coded[key] for key in self.keys):
            return np.arange(len(self))
        own, theirs = _numbered_alike(self, finer, self.keys)
        row_of = np.full(len(self) + len(finer), ABSENT)
        row_of[own] = np.arange(len(self))
        return row_of[theirs]


SCALAR = Index((), {}, np.zeros(1, dtype=np.intp))


def label_text(label: Label) -> str:
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def _has_label(column: Labels, key: str, labels: Sequence[Label]) -> Array:
    """Whether each row has one of these labels. They are compared as texts, so that "3" finds 3."""
    codes = np.flatnonzero(np.bincount(column.codes))
    texts = [label_text(label) for label in column.distinct[codes].tolist()]
    chosen = [label_text(label) for label in labels]
    present = set(texts)
    for text in chosen:
        if text not in present:
            raise StudyError(f'no row has {key} = "{text}".{suggest(text, texts)}')
    return np.isin(column.codes, codes[np.isin(texts, chosen)])


def _numbered_alike(a: Index, b: Index, keys: Sequence[str]) -> tuple[Array, Array]:
    """A number for each row of two indexes. A row of a and one of b have the same if they agree on these keys."""
    columns = [np.concatenate([a.coded[key].codes, a.coded[key].codes_of(b.coded[key])]) for key in keys]
    numbers = numbered(columns, len(a) + len(b))
    return numbers[: len(a)], numbers[len(a) :]


def _ranks(position: Array) -> Array:
    """The same order, counted from 0 without gaps."""
    ranks = np.empty(len(position), dtype=np.intp)
    ranks[np.argsort(position, kind="stable")] = np.arange(len(position))
    return ranks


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
    coded = {name: Labels.of(column) for name, column in columns.items()}
    rows = np.lexsort([coded[key].codes for key in reversed(keys)])
    ranks = rows if position is None else _ranks(position)[rows]
    ordered = {name: column.at(rows) for name, column in coded.items()}
    return Index(tuple(keys), ordered, ranks, table, ranked(written.at(rows) for written in orders)), rows


def join(a: Index, b: Index) -> tuple[Index, str]:
    """The index of arithmetic between two quantities, and a warning where the join leaves something unsaid."""
    if a is b or not b.keys:
        return a, ""
    if not a.keys:
        return b, ""
    if "row" in a.keys and "row" in b.keys and a.table != b.table:
        if a.coded["row"].present() != b.coded["row"].present():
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
    theirs = {name: column.at(their_rows) for name, column in other.coded.items() if name not in index.keys}
    disputed = {name for name, column in theirs.items() if index.coded.get(name, column) != column}
    if same_orders and not disputed and set(theirs) <= set(index.columns):
        return index
    columns = {name: column for name, column in (theirs | dict(index.coded)).items() if name not in disputed}
    return Index(index.keys, columns, index.position, index.table, orders)


def _product(a: Index, b: Index) -> Index:
    """Every pair of rows that agree on the keys that both know."""
    keys = list(dict.fromkeys((*a.keys, *b.keys)))
    shared = [key for key in keys if key in a.columns and key in b.columns]
    of_a, of_b = _numbered_alike(a, b, shared)
    for side, own, other in ((a, of_a, of_b), (b, of_b, of_a)):
        alone = np.flatnonzero(~np.isin(own, other))
        if len(alone):
            raise StudyError(f"one side has no value{side.where(alone)}. Add those rows, or choose rows with at().")
    sizes = np.bincount(of_b)
    partners = sizes[of_a]  # of each row of a
    if partners.sum() > MAX_ROWS:
        raise StudyError(f"combining every {listing(a.keys)} with every {listing(b.keys)} gives over {MAX_ROWS} rows.")
    left = np.repeat(np.arange(len(a)), partners)
    nth_partner = np.arange(len(left)) - (np.cumsum(partners) - partners)[left]
    right = np.argsort(of_b, kind="stable")[(np.cumsum(sizes) - sizes)[of_a[left]] + nth_partner]
    columns = b._columns_at(right) | a._columns_at(left)
    table = b.table if "row" in b.keys else a.table
    position = a.position[left] * (b.position.max() + 1) + b.position[right]  # in the order of a, and then of b
    orders = [order.at(left) for order in a.orders] + [order.at(right) for order in b.orders]
    index, _ = build(keys, columns, position, table, orders)
    return index
