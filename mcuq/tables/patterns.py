"""Patterns for the names of files and sheets and for labels: `*` is any text, and `{name}` keeps it."""

import re
from pathlib import Path
from typing import NamedTuple

from mcuq.base.messages import StudyError, suggest
from mcuq.tables import limits
from mcuq.tables.cells import clean

_WILDCARD = re.compile(r"(\*+|\{[^\W\d]\w*\})")
_LONGEST_NAME = 255  # of a file on common file systems, so no number in a name has more digits
DATA_SUFFIXES = (
    *(".csv", ".tsv", ".tab", ".txt", ".dat", ".lvm"),
    *(".xlsx", ".xlsm", ".xls", ".xlsb", ".ods"),
    *(".tdms", ".h5", ".hdf5", ".nc", ".mat", ".parquet"),
)
PLAN_HINT = " If there are no data yet, `mcuq plan` works without them, from a [plan] section."


class FileMatch(NamedTuple):
    """A file that a name or pattern stands for."""

    path: Path
    name: str  # for messages
    fields: dict[str, str]  # the text of each {name} in the pattern


def is_pattern(text: str) -> bool:
    """Whether text has a wildcard."""
    return bool(_WILDCARD.search(text))


def field_names(text: str) -> list[str]:
    """Each name that a pattern has in braces."""
    return [wildcard[1:-1] for wildcard in _WILDCARD.findall(text) if wildcard[0] == "{"]


def fill(template: str, fields: dict[str, str]) -> str:
    """A template with each {name} replaced."""

    def field(wildcard: re.Match[str]) -> str:
        if wildcard[0][0] != "*" and wildcard[0][1:-1] not in fields:
            raise StudyError(f'rename: "{template}" uses {wildcard[0]}, which the old label does not have.')
        return fields.get(wildcard[0][1:-1], wildcard[0])

    return _WILDCARD.sub(field, template)


class Pattern:
    """Matches whole names, whatever their letter case. Each wildcard takes as little text as it can."""

    def __init__(self, text: str) -> None:
        pieces = _WILDCARD.split(clean(text))  # literal text at even indices, and wildcards at odd ones
        self.fields = [piece[1:-1] for piece in pieces[1::2] if piece[0] == "{"]
        if len(pieces) // 2 > limits.WILDCARDS:
            raise StudyError(f'The pattern "{text}" has more than {limits.WILDCARDS} wildcards, the limit.')
        if len(set(self.fields)) < len(self.fields):
            raise StudyError(f'The pattern "{text}" uses one name twice. Write * for the second.')
        source = re.escape(pieces[0])
        for index in range(1, len(pieces), 2):
            step = (".*?" if pieces[index][0] == "*" else "(.+?)") + re.escape(pieces[index + 1])
            # The earliest match of an inner piece is always good enough, so there is no need to backtrack.
            source += step if index == len(pieces) - 2 else f"(?>{step})"
        self._regex = re.compile(source, re.IGNORECASE)

    def match(self, name: str) -> dict[str, str] | None:
        """The text of each field, or None where the name does not match."""
        match = self._regex.fullmatch(name)
        return match and dict(zip(self.fields, map(str.strip, match.groups()), strict=True))


def find_files(file: str, folder: Path) -> list[FileMatch]:
    """Each file that a name or pattern stands for, in natural order."""
    written = Path(file.replace("\\", "/"))
    if (folder / written).is_file():
        return [FileMatch(folder / written, written.name, {})]
    reached: list[tuple[Path, dict[str, str]]] = [(folder, {})]
    for number, component in enumerate(written.parts, 1):
        if component in ("..", written.anchor):
            reached = [(path / component, fields) for path, fields in reached]
            continue
        parents = [(path, fields) for path, fields in reached if path.is_dir()]
        reached = [(path, known | fields) for parent, known in parents for path, fields in _entries(parent, component)]
        limits.check(len(reached), limits.FILES, "files", file)
        if not reached:
            nearby = _choices(parents[0][0], component, number == len(written.parts)) if parents else []
            problem = f'No file matches "{file}"' if is_pattern(file) else f'There is no file "{file}"'
            raise StudyError(f"{problem} in {folder.resolve()}." + suggest(component, nearby) + PLAN_HINT)
    files = [(path, fields) for path, fields in reached if path.is_file()]
    if not files:
        raise StudyError(f'"{file}" is not a file. To read the files of a folder, write "{written.as_posix()}/*.csv".')
    # A name starts at the first component with a wildcard, so that the names differ.
    depth = next(
        (len(written.parts) - index for index, component in enumerate(written.parts) if is_pattern(component)), 1
    )
    return [FileMatch(path, clean("/".join(path.parts[-depth:])), fields) for path, fields in files]


def _choices(folder: Path, component: str, is_file: bool) -> list[str]:
    """What a missing component of a path may have meant: data files for the last one, and folders before it."""
    if not is_file:
        return [path.name for path in _visible(folder) if path.is_dir()]
    suffixes = {*DATA_SUFFIXES, Path(component).suffix.lower()} - {"", ".toml"}
    return [path.name for path in _visible(folder) if path.suffix.lower() in suffixes and path.is_file()]


def _visible(folder: Path) -> list[Path]:
    """Hidden files and the lock files of Office are no data."""
    return sorted((path for path in folder.iterdir() if not path.name.startswith((".", "~$"))), key=_natural_order)


def _entries(folder: Path, component: str) -> list[tuple[Path, dict[str, str]]]:
    if not is_pattern(component) and (folder / component).exists():
        return [(folder / component, {})]
    pattern = Pattern(component)
    paths = _visible(folder)
    matches = [(path, fields) for path in paths if (fields := pattern.match(clean(path.name))) is not None]
    return matches if is_pattern(component) or len(matches) == 1 else []


def _natural_order(path: Path) -> tuple[str, str]:
    """Puts run2 before run10, the same way on every system."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(_LONGEST_NAME), path.name.casefold()), path.name
