"""What every whole result shares: its JSON document, and the look-up of one of its rows."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeVar

from mcuq.base.messages import listing
from mcuq.results.records import Key, to_json

FORMAT = 1  # of the JSON of every command; adding a field does not raise it


class Document:
    """The base of a dataclass that a command prints as a whole."""

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {"format": FORMAT, **to_json(self)}


class _Labelled(Protocol):
    @property
    def output(self) -> str: ...

    @property
    def key(self) -> Key: ...

    @property
    def label(self) -> str: ...


RowT = TypeVar("RowT", bound=_Labelled)


def find_row(rows: Sequence[RowT], output: str, key: Key) -> RowT:
    """The one row of this output that has these labels. It raises KeyError where none or several have them."""
    matches = [row for row in rows if row.output == output and key.items() <= row.key.items()]
    if len(matches) != 1:
        known = listing(row.label for row in matches or rows)
        raise KeyError(f"{len(matches)} results match {output} {key}. There are {known}.")
    return matches[0]
