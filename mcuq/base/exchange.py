"""Exchanging one set of files for another, so that a folder never holds some of each."""

import os
import secrets
import shutil
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from mcuq.base.messages import StudyError

# Seconds between attempts at a move. On Windows a virus scanner or an indexer holds a new file for a moment.
_PAUSES = (0.05, 0.2, 0.5)
_TOKEN_BYTES = 6  # of the random part of a scratch folder's name


def exchange(folder: Path, old: Sequence[str], new: Mapping[str, bytes], prefix: str) -> None:
    """Take out the `old` files and put in the `new`, in their order. A failure or an interrupt puts the old ones back.

    Every old file leaves before any new one arrives, so even a killed process leaves a part of one set only. It also
    leaves a scratch folder, whose name starts with `prefix`, and the next exchange removes that.
    """
    # Not tempfile's: on Windows its folders are private to their owner, and files moved out of them stay so.
    scratch = folder / f"{prefix}-{secrets.token_hex(_TOKEN_BYTES)}"
    leaving = [(folder / name, scratch / f"old-{number}") for number, name in enumerate(old)]
    arriving = [(scratch / f"new-{number}", folder / name) for number, name in enumerate(new)]
    moves: list[tuple[Path, Path]] = []  # each is noted before it is made, since an interrupt may come just after it
    path = folder
    try:
        scratch.mkdir(parents=True)
        for (staged, path), content in zip(arriving, new.values(), strict=True):
            path.parent.mkdir(exist_ok=True)
            staged.write_bytes(content)
        for path, aside in leaving:
            if os.path.lexists(path):
                moves.append((path, aside))
                _move(path, aside)
        for staged, path in arriving:
            moves.append((staged, path))
            _move(staged, path)
    except BaseException as error:
        state = "No file was changed."
        if _undo(moves):
            shutil.rmtree(scratch, ignore_errors=True)
        else:
            state = f"Some earlier results could not be put back, and are in {scratch}."
        if isinstance(error, OSError):
            raise StudyError(f"cannot write {path}: {reason(error)} {state}", "--out") from error
        raise
    for leftover in folder.glob(f"{prefix}-{'[0-9a-f]' * 2 * _TOKEN_BYTES}"):
        shutil.rmtree(leftover, ignore_errors=True)


def reason(error: OSError) -> str:
    """Windows reports a file that another program holds as a lack of permission."""
    advice = " If it is open in another program, such as a spreadsheet, close it."
    return f"{error.strerror or error}.{advice if isinstance(error, PermissionError) else ''}"


def _move(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    return os.replace(source, target)


def _undo(moves: Sequence[tuple[Path, Path]]) -> bool:
    """Last first, and no further than the first that fails: no old file returns while a new one is in the folder."""
    try:
        for source, target in reversed(moves):
            if not os.path.lexists(source):
                _move(target, source)
    except OSError:
        return False
    return True
