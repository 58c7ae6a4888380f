"""Writing a set of files into a folder: all of them or none, and never over a file that a study reads."""

import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from mcuq.base.messages import StudyError


def check_folder(folder: Path, inputs: Iterable[Path] = (), names: Iterable[str] = ()) -> None:
    """Refuse a folder that cannot take results, or in which a file of these names is one of the inputs."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise StudyError(f"{existing} is a file. Name a folder for the results.", "--out")
    if not os.access(existing, os.W_OK):
        raise StudyError(f"there is no permission to write in {existing}.", "--out")
    inputs = [path for path in inputs if path.exists()]
    for target in (folder / name for name in names):
        if target.exists() and (target.is_dir() or any(target.samefile(path) for path in inputs)):
            raise StudyError(
                f"{target} is an input of the study, or a folder. Choose another place for results.", "--out"
            )
        if target.parent != folder:
            check_folder(target.parent)


def write_files(folder: Path, files: Mapping[str, str | bytes], inputs: Iterable[Path] = ()) -> list[Path]:
    """Write files by their relative names. They appear only once all are complete."""
    check_folder(folder, inputs, files)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".mcuq-", dir=folder) as scratch:
            for number, content in enumerate(files.values()):
                Path(scratch, str(number)).write_bytes(content.encode() if isinstance(content, str) else content)
            for number, name in enumerate(files):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                os.replace(Path(scratch, str(number)), folder / name)
    except OSError as error:
        raise StudyError(f"cannot write to {folder}: {error.strerror}.", "--out") from error
    return [folder / name for name in files]
