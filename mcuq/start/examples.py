"""The studies that ship with mcuq."""

import re
import tomllib
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from mcuq.base.messages import StudyError, suggest
from mcuq.start.writing import create_files

SHIPPED = Path(str(files("mcuq.shipped")))
_SIBLING = re.compile(r"""(?<=["'])\.\./([^"'\n]+)(?=["'])""")


@dataclass(frozen=True)
class Example:
    """A folder of studies. `studies` are their titles by file name, study.toml first."""

    name: str
    studies: dict[str, str]


def list_examples(root: Path = SHIPPED) -> list[Example]:
    examples = []
    for folder in sorted(root.iterdir()):
        if files := sorted(folder.glob("*.toml"), key=lambda file: (file.name != "study.toml", file.name)):
            titles = {file.name: tomllib.loads(file.read_text("utf-8")).get("title", "") for file in files}
            examples.append(Example(folder.name, titles))
    return examples


def copy_example(name: str, target: Path | None = None, root: Path = SHIPPED) -> Path:
    """Copy an example into a folder, by default of its own name, and return its main study file.

    Data that it reads from another example go into a subfolder, so that the copy stands alone.
    """
    known = {example.name: example for example in list_examples(root)}
    if name not in known:
        raise StudyError(f'there is no example "{name}".{suggest(name, known)} `mcuq examples` lists them.')
    target = Path(name) if target is None else target
    copies = {}
    for file in sorted((root / name).rglob("*")):
        place = file.relative_to(root / name)
        if not file.is_file() or any(part.startswith((".", "__")) for part in place.parts):
            continue
        copies[target / place] = file.read_bytes()
        if file.suffix == ".toml":
            text = file.read_text("utf-8")
            for pattern in _SIBLING.findall(text):
                for other in root.glob(re.sub(r"\{\w+\}", "*", pattern)):
                    copies[target / other.relative_to(root)] = other.read_bytes()
            copies[target / place] = _SIBLING.sub(r"\1", text).encode()
    create_files(copies)
    return target / next(iter(known[name].studies))
