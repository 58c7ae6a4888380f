"""From TOML text to a validated study file, with one clear message where that fails."""

import math
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mcuq.base.messages import StudyError, listing
from mcuq.registry.own import DOCUMENT_KEY, OwnFunction
from mcuq.study.schema import FORMAT, OutputSection, StudyFile
from mcuq.study.validation import validate_section
from mcuq.tables import decode_text

MAX_STUDY_BYTES = 5_000_000
MAX_NESTING = 30
MAX_TEXT = 10_000
# A dotted key of more than 100 parts.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){100}""")
_TOO_DEEP = f"tables and lists may be nested {MAX_NESTING} deep."
_BACKSLASH = (
    'Between double quotes a backslash starts an escape. Write a path with forward slashes, as in "data/runs.csv", '
    "and other text with a backslash between single quotes."
)
# What TOML makes of the backslash in "data\runs.csv" or "data\test.csv". No file's name has these.
_ESCAPES = {"\b": "\\b", "\t": "\\t", "\n": "\\n", "\f": "\\f", "\r": "\\r"}


def find_study(path: str | Path) -> Path:
    """The study file that a path means: itself, or the study.toml in it."""
    path = Path(path)
    if path.is_dir():
        if not (path / "study.toml").is_file():
            others = sorted(file.name for file in path.glob("*.toml"))
            hint = f" Name one of {listing(others)}." if others else " `mcuq new` writes one."
            raise StudyError(f"this folder has no study.toml.{hint}", file=str(path))
        return path / "study.toml"
    if not path.is_file():
        raise StudyError("there is no such file or folder.", file=str(path))
    return path


def read_document(path: Path) -> dict[str, Any]:
    """The tables of a TOML file."""
    try:
        if path.stat().st_size > MAX_STUDY_BYTES:
            raise StudyError(f"a study file may have {MAX_STUDY_BYTES // 10**6} MB. Put the numbers in a data file.")
        raw = path.read_bytes()
    except OSError as error:
        raise StudyError(f"cannot be read: {error.strerror}.") from error
    text = unicodedata.normalize("NFC", decode_text(raw)).replace("\r\n", "\n").replace("\r", "\n")
    if _LONG_KEY.search(text):  # tomllib takes quadratic time over one
        raise StudyError(_TOO_DEEP)
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    # Text pasted from a page may bring no-break spaces and a code fence along.
    text = re.sub(r"\A(\s*)```\w*(\n.*)```\s*\Z", r"\1\2", text, flags=re.DOTALL).replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise StudyError(_TOO_DEEP) from None
    except ValueError as error:
        raise StudyError(f"not valid TOML: {error}.{_toml_hint(text, str(error))}") from error


def _toml_hint(text: str, problem: str) -> str:
    place = re.search(r"\(at line (\d+), column \d+\)$", problem)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if set(line) & set("“”‘’"):
        return ' Use straight quotes ("), not typographic ones.'
    if "\\" in line.partition("#")[0]:
        return f" {_BACKSLASH}"
    if re.search(r"=\s*-?\d+,\d", line):
        return " The decimal mark is a point."
    if re.search(r"=\s*-?(\.\d|\d+\.(?!\d))", line):
        return " A decimal point needs a digit on each side, as in 0.5 or 5.0."
    if not line.partition("=")[0].isascii():
        return ' Put a name with such letters in quotes, as in "ΔT" = ...'
    return f" That line reads: {line.strip()[:100]}"


def plain(value: Any, depth: int = 0) -> Any:
    """A deep copy in TOML's types, so that a study built in code may hold tuples, arrays and paths."""
    if depth > MAX_NESTING:
        raise StudyError(_TOO_DEEP)
    if isinstance(value, Mapping):
        kept = ((key, item) for key, item in value.items() if not (key == "dof" and _is_infinite(item)))
        return {str(key): plain(item, depth + 1) for key, item in kept}
    if isinstance(value, list | tuple):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value


def _is_infinite(value: Any) -> bool:
    return isinstance(value, float) and value == math.inf


def expand(document: Mapping[str, Any]) -> dict[str, Any]:
    """Write the short forms out: `x = 3` as an input, a list of outputs, `fan.b = {}` as an output."""
    full: dict[str, Any] = plain(document)
    if isinstance(inputs := full.get("inputs"), dict):
        for name, entry in inputs.items():
            if isinstance(entry, int | float | str):
                inputs[name] = {"value": entry}
    if isinstance(equations := full.get("equations"), dict):
        for name, entry in equations.items():
            if isinstance(entry, int | float) and not isinstance(entry, bool):
                equations[name] = repr(entry)
    outputs = full.get("outputs")
    if isinstance(outputs, list):
        full["outputs"] = {str(name): {} for name in outputs}
    elif isinstance(outputs, dict):
        full["outputs"] = _with_dotted_names(outputs)
    return full


def _with_dotted_names(outputs: dict[str, Any]) -> dict[str, Any]:
    """TOML reads `fan.b = {}` as a table within a table, whereas it names the one output "fan.b"."""
    flat = {}
    for name, entry in outputs.items():
        holds_tables = isinstance(entry, dict) and entry and all(isinstance(item, dict) for item in entry.values())
        if holds_tables and not set(entry) & set(OutputSection.model_fields):
            flat.update({f"{name}.{member}": section for member, section in entry.items()})
        else:
            flat[name] = entry
    return flat


def validate(document: Mapping[str, Any]) -> StudyFile:
    """Check a document against the schema."""
    version = document.get("format", FORMAT)
    if isinstance(version, str):
        raise StudyError(f"must be the number {FORMAT}. Write numbers without quotes.", "format")
    if version != FORMAT:
        raise StudyError(f"this mcuq reads format {FORMAT}, not {version!r}. A newer mcuq may read it.", "format")
    full = expand(document)
    _check_texts(full, ())
    if isinstance(full.get(DOCUMENT_KEY), OwnFunction):
        function = full.pop(DOCUMENT_KEY)
        return validate_section(StudyFile, full).with_function(function)
    return validate_section(StudyFile, full)


def _check_texts(value: Any, path: tuple[str, ...]) -> None:
    """Refuse a path that an escape has changed, and a text so long that the patterns for amounts would be slow."""
    if isinstance(value, str) and path[-1].rpartition(".")[2] == "file" and _ESCAPES.keys() & set(value):
        written = value.translate(str.maketrans(_ESCAPES))
        raise StudyError(f'"{written[:200]}" is not read as it is written. {_BACKSLASH}', ".".join(path))
    if isinstance(value, str) and len(value) > MAX_TEXT and path[-1] != "description":
        raise StudyError(f"a text may have {MAX_TEXT} characters, unless it is a description.", ".".join(path))
    if isinstance(value, dict):
        for key, item in value.items():
            _check_texts(item, (*path, key))
    elif isinstance(value, list):
        for item in value:
            _check_texts(item, path)
