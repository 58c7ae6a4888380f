"""A study as it is written, before it is compiled."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mcuq.base.messages import located
from mcuq.registry import load_plugin
from mcuq.study.reader import find_study, read_document, validate
from mcuq.study.variants import apply_variant, files_of_variants
from mcuq.tables import Table


@dataclass(frozen=True)
class Draft:
    """A study that need not compile, since it may have no data yet."""

    document: Mapping[str, Any]
    folder: Path = Path()
    file: Path | None = None
    plugins: tuple[Path, ...] = ()
    variant: str | None = None
    tables: Mapping[str, Table] = field(default_factory=dict)  # those that are read already
    spared: tuple[Path, ...] = ()  # the data of the study that this is a variant of, and of its other variants

    @classmethod
    def read(cls, path: str | Path, plugins: Iterable[str | Path] = (), variant: str | None = None) -> "Draft":
        """Read a study file, or one of its variants, and load its plugins. No data file is read."""
        files = tuple(map(Path, plugins))
        for plugin in files:
            load_plugin(plugin)
        file = find_study(path)
        spared: list[Path] = []
        with located(file=str(file)):
            document = read_document(file)
            if variant is not None:
                validate(document)
                as_written = {**document, "variants": {"": {}}}
                spared = [*files_of_variants(document, file.parent), *files_of_variants(as_written, file.parent)]
                document = apply_variant(document, variant)
        return cls(document, file.parent, file, files, variant, spared=tuple(spared))
