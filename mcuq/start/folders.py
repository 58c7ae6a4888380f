"""The pattern that reads a folder of data files, with one run in each."""

import re
from collections import Counter
from itertools import takewhile
from pathlib import Path

from mcuq.base.messages import StudyError, listing
from mcuq.tables.patterns import DATA_SUFFIXES, Pattern, find_files

_NOTES = re.compile(r"(?i)read_?me|licen[cs]e|notes?")  # the names of text files that hold no data


def pattern_for(folder: Path, field: str) -> tuple[Path, list[str]]:
    """A pattern such as `logs/test_{run}.csv`, with `field` in its braces, and a note of the files that it leaves."""
    try:
        paths = [match.path for match in find_files("*", folder) if match.path.suffix.lower() in DATA_SUFFIXES]
    except (StudyError, OSError):
        paths = []
    paths = [path for path in paths if not _NOTES.fullmatch(path.stem)]
    if not paths:
        raise StudyError(
            f"{folder} holds no file that ends in {listing(DATA_SUFFIXES, len(DATA_SUFFIXES))}. Name a file, or a "
            f'pattern in quotes, such as "{folder.as_posix()}/{{run}}/log.csv".'
        )
    logs = _logs_among(paths)
    name = logs[0].name
    if len(logs) > 1:
        name = f"{_shared_start([path.stem for path in logs])}{{{field}}}{logs[0].suffix}"
    others = [path.name for path in paths if Pattern(name).match(path.name) is None]
    notes = [f"These files are named unlike the others, and are not read: {listing(others)}."] if others else []
    return folder / name, notes


def _logs_among(paths: list[Path]) -> list[Path]:
    """The files of the commonest suffix. If most of their names differ only in digits, the rest are no logs."""
    ((suffix, _),) = Counter(path.suffix.lower() for path in paths).most_common(1)
    paths = [path for path in paths if path.suffix.lower() == suffix]
    forms = [re.sub(r"\d+", "0", path.stem.casefold()) for path in paths]
    ((form, count),) = Counter(forms).most_common(1)
    if 2 * count <= len(paths):
        return paths
    return [path for path, other in zip(paths, forms, strict=True) if other == form]


def _shared_start(stems: list[str]) -> str:
    """The words that all names start with. A label keeps its digits and its words whole."""
    shared = takewhile(lambda signs: len(set(signs)) == 1, zip(*stems, strict=False))
    start = re.split(r"[\d*{]", "".join(signs[0] for signs in shared))[0]
    if all(stem[len(start) :][:1].isdigit() for stem in stems):
        return start
    start = re.sub(r"[^\W_]+$", "", start)
    return start if all(len(stem) > len(start) for stem in stems) else ""
