"""Writing results into a folder: all of them or none, and only over files that are as mcuq wrote them."""

import io
import os
import stat
import zipfile
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from mcuq.base.exchange import exchange, reason
from mcuq.base.messages import StudyError, listing
from mcuq.base.unlisted import recognise
from mcuq.base.written import BYTE_ORDER_MARK, digest, list_bytes, list_name, read_list


@dataclass(frozen=True)
class Earlier:
    """The files of earlier results that are still in a folder, by name."""

    digests: dict[str, str]  # as they were written
    changed: list[str]
    listed: bool  # False where they were recognised without a list


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot take results."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise StudyError(f"{existing} is a file. Name a folder for the results.", "--out")
    if not os.access(existing, os.W_OK):
        raise StudyError(f"there is no permission to write in {existing}.", "--out")


def check_results_folder(folder: Path, names: Collection[str], inputs: Iterable[Path] = ()) -> list[Path]:
    """Refuse, before a run, what `write_files` would refuse after it. `names` are those foreseen, the page first.

    Returns the files that another program holds. They are no reason to refuse, since they may be closed in time.
    """
    check_folder(folder)
    try:
        earlier = _earlier(folder, next(iter(names)))
    except OSError as error:
        return [Path(error.filename or folder)]
    _refuse_losses(folder, names, earlier, list(inputs))
    return [folder / name for name in earlier.digests if name not in earlier.changed and _is_held(folder / name)]


def write_files(folder: Path, files: Mapping[str, str | bytes], inputs: Iterable[Path] = ()) -> list[Path]:
    """Write files by their relative names, the page first, in place of all that were written with that page before.

    Returns them with the list, and with any archive of files that were replaced without one. These stand in the middle,
    since programs take a file by its place from either end.
    """
    check_folder(folder)
    page = next(iter(files))
    inputs = list(inputs)
    new = {name: _encoded(name, content) for name, content in files.items()}
    try:
        earlier = _earlier(folder, page)
        _refuse_losses(folder, new, earlier, inputs)
        staying = [name for name in earlier.digests if name in earlier.changed or _is_among(folder / name, inputs)]
        old = [name for name in earlier.digests if name not in staying]
        _refuse_removal_through_links(folder, [name for name in old if name not in new])
        digests = {name: earlier.digests[name] for name in staying} | {name: digest(new[name]) for name in new}
        if old and not earlier.listed:
            new |= _archive(folder, page, old)
    except OSError as error:
        raise StudyError(f"cannot read {error.filename}: {reason(error)} No file was changed.", "--out") from error
    # The list leaves last and arrives first, so that it covers whatever a killed process leaves in the folder.
    own_list = list_name(page)
    exchange(folder, [*old, own_list], {own_list: list_bytes(digests), **new}, Path(own_list).stem)
    names, middle = list(files), (len(files) + 1) // 2
    names[middle:middle] = [*(name for name in new if name not in files), own_list]
    return [folder / name for name in names]


def _encoded(name: str, content: str | bytes) -> bytes:
    """Without a byte-order mark, Excel reads a CSV file in the local code page."""
    if isinstance(content, bytes):
        return content
    return (BYTE_ORDER_MARK if name.endswith(".csv") else b"") + content.encode()


def _earlier(folder: Path, page: str) -> Earlier:
    listed = read_list(folder, page)
    digests = recognise(folder, page) if listed is None else listed
    present = [name for name in digests if (folder / name).is_file() and not (folder / name).is_symlink()]
    changed = [name for name in present if digest((folder / name).read_bytes()) != digests[name]]
    return Earlier({name: digests[name] for name in present}, changed, listed is not None)


def _refuse_losses(folder: Path, names: Collection[str], earlier: Earlier, inputs: list[Path]) -> None:
    """Name every file that stands in the way, so that one attempt shows all that must be moved."""
    for parent in {(folder / name).parent for name in names}:
        check_folder(parent)
    taken = [folder / name for name in names if os.path.lexists(folder / name)]
    ours = [folder / name for name in earlier.digests]
    # A changed table or figure must go even if nothing replaces it, or it would pass for one of the new results.
    # A filled run sheet, or a table that the study reads, is data and may stay.
    changed = [
        folder / name
        for name in earlier.changed
        if name in names or ("/" in name and not _is_among(folder / name, inputs))
    ]
    read = [path for path in taken if path not in changed and (path.is_dir() or _is_among(path, inputs))]
    # Where the file system ignores case, results-t.tex is our results-T.tex.
    foreign = [path for path in taken if path not in (*ours, *read) and not _is_same_but_for_case(path, ours)]
    read_only = [path for path in ours if path not in changed and not path.stat().st_mode & stat.S_IWUSR]
    obstacles = (
        (read, "is an input of the study, or a folder", "are inputs of the study, or folders"),
        (
            changed,
            "has been changed and may hold readings or edits",
            "have been changed and may hold readings or edits",
        ),
        (foreign, "is not known to be mcuq's", "are not known to be mcuq's"),
        (read_only, "is read-only", "are read-only"),
    )
    problems = [f"{listing(paths)} {one if len(paths) == 1 else many}." for paths, one, many in obstacles if paths]
    if problems:
        advice = "Choose another folder" if read else "Move or rename what you want to keep, or choose another folder"
        raise StudyError(f"{' '.join(problems)} No file was changed. {advice}.", "--out")


def _refuse_removal_through_links(folder: Path, stale: Iterable[str]) -> None:
    """tables/ or figures/ may be a link to another place. Results are written there, but nothing is removed."""
    outside = [folder / name for name in stale if not (folder / name).resolve().is_relative_to(folder.resolve())]
    if outside:
        problem = f"these results would be out of date, and a link leads out of the folder to them: {listing(outside)}."
        raise StudyError(f"{problem} No file was changed. Remove them, or choose another folder.", "--out")


def _is_among(path: Path, others: Iterable[Path]) -> bool:
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def _is_same_but_for_case(path: Path, others: Iterable[Path]) -> bool:
    namesakes = (other for other in others if str(other).casefold() == str(path).casefold())
    return not path.is_symlink() and _is_among(path, namesakes)


def _is_held(path: Path) -> bool:
    """Opening for writing changes nothing, and Windows refuses it while a spreadsheet has the file."""
    try:
        with path.open("r+b"):
            return False
    except OSError:
        return True


def _archive(folder: Path, page: str, names: Iterable[str]) -> dict[str, bytes]:
    """A zip file of these files, under a name that is free."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for name in names:
            archive.write(folder / name, name)
    choices = (f"earlier-{Path(page).stem}-{number}.zip" for number in count(1))
    return {next(name for name in choices if not os.path.lexists(folder / name)): content.getvalue()}
