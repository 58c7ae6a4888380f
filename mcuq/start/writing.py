"""Creating files without ever replacing one."""

import os
from collections.abc import Mapping
from pathlib import Path

from mcuq.base.messages import StudyError


def create_files(files: Mapping[Path, bytes]) -> None:
    """Write all of these new files, or none."""
    for path in files:
        if os.path.lexists(path):
            raise StudyError(f"{path} exists, and is left as it is. Choose another place with --out.")
    created = []
    try:
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                created.append(path)
                file.write(content)
    except BaseException as error:  # an interrupt too
        for done in created:
            done.unlink()
        if not isinstance(error, OSError):
            raise
        raise StudyError(f"cannot write {path}: {error.strerror}. Choose another place with --out.") from error


def relative_path(data: Path, folder: Path) -> str:
    """A file as a study in this folder names it."""
    whole = data.parent.resolve() / data.name
    try:
        return Path(os.path.relpath(whole, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return whole.as_posix()
