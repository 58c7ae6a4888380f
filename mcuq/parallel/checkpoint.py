"""Finished blocks on disk, so that a run that was killed can go on.

Each run has a new folder of its own, with `run.json` and a file for each block. So no run writes over another, or
over a user's file, and none needs a lock.

The checkpoints of earlier releases must resume, so all of this is a stored format: the names of folders and files, the
keys of `run.json`, what goes into each digest and in which order, and the label inside each block's file.
"""

import json
import os
import re
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.folders import check_folder
from mcuq.base.messages import StudyError, listing
from mcuq.parallel.fingerprint import digest
from mcuq.parallel.pools import NOT_SAVED, Teller
from mcuq.parallel.stored import StoredAs, from_bytes, to_bytes

FORMAT = 1
LAYOUT_PART = "the layout of the blocks"  # the part of a run's identity that follows from the others
_RUN_FOLDER = re.compile(r"run-\d{8}-\d{6}-[0-9a-f]{8}")
_RUN_FILE = re.compile(r"(run\.json|[0-9a-f]{12}-\d+\.npz)(\.[0-9a-f]{8}\.part)?")
_TASK_DIGITS = 12  # of a task's digest, in the names of its files
_STUDY_DIGITS = 16  # of a study's digest, in the name of its folder in the cache
_CACHE_SECONDS = 30 * 24 * 3600
_LONGEST_SHOWN = 29  # characters of an old value in a message; a longer one is likely a digest, which tells nothing
# Nominal results that agree this well differ by rounding alone, as between two processors.
_NOMINAL_RTOL = 1e-9
_NOMINAL_ATOL = 1e-12  # as a fraction of the largest result, for those near zero


@dataclass(frozen=True)
class RunIdentity:
    """What decides the figures of a run. `parts` has a digest or value of each, by its name in messages.

    The names of the parts and their order are part of the format: each block's label holds a digest of them.
    """

    parts: dict[str, str]
    nominal: Sequence[float]  # the results at the nominal inputs
    seed: int
    any_seed: bool  # the user asked for none, so that of an earlier run will do


@dataclass(frozen=True)
class _Run:
    """What `run.json` holds. `identity` has a digest or value of all that decides the figures, the seed apart."""

    folder: Path
    started: float
    seed: int
    identity: dict[str, str]
    nominal: list[float | None]

    @classmethod
    def from_record(cls, folder: Path, record: dict[str, Any]) -> "_Run":
        return cls(
            folder=folder,
            started=float(record["started"]),
            seed=int(record["seed"]),
            identity={name: str(value) for name, value in record["identity"].items()},
            nominal=[None if value is None else float(value) for value in record["nominal"]],
        )

    def record(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "started": self.started,
            "seed": self.seed,
            "identity": self.identity,
            "nominal": self.nominal,
        }

    def changes(self, old: "_Run", any_seed: bool) -> list[str]:
        """What keeps this run from resuming the old one, in words for the user."""
        names = [name for name in self.identity | old.identity if self.identity.get(name) != old.identity.get(name)]
        seed_changed = not any_seed and self.seed != old.seed
        if len(names) > 1 or seed_changed:
            names = [name for name in names if name != LAYOUT_PART]
        changed = [_with_old_value(name, old.identity.get(name, "")) for name in names]
        if seed_changed:
            changed.append(f"the seed (it was {old.seed})")
        # A model may read a file, or run a program, that no digest covers.
        if not changed and not _agree(np.array(self.nominal, float), np.array(old.nominal, float)):
            changed.append("what the models give at the nominal inputs")
        return changed


def _with_old_value(name: str, value: str) -> str:
    return f"{name} (it was {value})" if 0 < len(value) <= _LONGEST_SHOWN else name


def _agree(new: Array, old: Array) -> bool:
    atol = _NOMINAL_ATOL * np.nanmax(np.abs(new), initial=0)
    return new.shape == old.shape and np.allclose(new, old, rtol=_NOMINAL_RTOL, atol=atol, equal_nan=True)


def _run_folders(folder: Path) -> list[Path]:
    with suppress(OSError):
        return [path for path in folder.iterdir() if _RUN_FOLDER.fullmatch(path.name) and not path.is_symlink()]
    return []


def _earlier_runs(folder: Path, resume: bool, tell: Teller) -> list[_Run]:
    """The runs in a folder that can be read, the latest first."""
    runs = []
    for place in _run_folders(folder):
        try:
            record = json.loads((place / "run.json").read_bytes())
            version = record["format"]
            if version == FORMAT:
                runs.append(_Run.from_record(place, record))
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            if resume:
                tell(f"The checkpoint {place} is passed over, since its run.json is missing or damaged.")
            continue
        if version != FORMAT and resume:
            raise StudyError(
                f"the checkpoint {place} has format {version}, but this mcuq reads format {FORMAT}. Resume it with "
                "the release that wrote it, or run without resuming.",
                "resume",
            )
    return sorted(runs, key=lambda run: -run.started)


def _write(file: Path, content: bytes, flush: bool = False) -> None:
    """Write under another name and then rename, so that a killed run leaves no half of a file under this one."""
    unfinished = file.with_name(f"{file.name}.{secrets.token_hex(4)}.part")
    try:
        with unfinished.open("xb") as stream:
            stream.write(content)
            if flush:
                stream.flush()
                os.fsync(stream.fileno())
        os.replace(unfinished, file)
    finally:
        unfinished.unlink(missing_ok=True)


def _remove(folder: Path) -> None:
    """Remove the files that a run writes, and the folder if that empties it."""
    with suppress(OSError):
        for file in sorted(folder.iterdir()):  # run.json comes last
            if _RUN_FILE.fullmatch(file.name):
                file.unlink()
        folder.rmdir()


class Checkpoint:
    """The saved blocks of one run of a study, under `folder`. Nothing is written before the first block is done.

    With `resume` it takes up the latest run there that has the same study, data, settings and code, and `seed` is
    that run's. If there are runs but none fits, it raises StudyError and names what has changed.
    """

    def __init__(self, folder: str | Path, identity: RunIdentity, resume: bool, tell: Teller) -> None:
        self.folder = Path(folder)
        self._tell = tell
        name = f"run-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(4)}"
        nominal = [value if np.isfinite(value) else None for value in identity.nominal]
        self._run = _Run(self.folder.absolute() / name, time.time(), identity.seed, identity.parts, nominal)
        self._tasks = ""  # a digest of the tasks so far, since each may rest on those before
        self._told: set[str] = set()
        any_seed = identity.any_seed
        earlier = _earlier_runs(self.folder.absolute(), resume, self._tell)
        self._resumable = [run for run in earlier if not self._run.changes(run, any_seed)]
        self.resumed = resume and bool(self._resumable)
        if self.resumed:
            self._run = self._resumable[0]
        elif resume and earlier:
            changes = min((self._run.changes(run, any_seed) for run in earlier), key=len)
            raise StudyError(
                f"changed since the checkpoint in {self.folder} was written: {listing(changes)}. Undo that to go on, "
                "or run without resuming to start afresh.",
                "resume",
            )

    @property
    def seed(self) -> int:
        return self._run.seed

    @property
    def saved(self) -> int:
        """How many blocks are on disk."""
        return len(list(self._run.folder.glob("*.npz")))

    @property
    def could_resume(self) -> bool:
        """Whether the folder holds an earlier run that fits."""
        return bool(self._resumable)

    def results_of(self, stored_as: StoredAs, numbers: Sequence[int]) -> "SavedResults":
        """The place for the results of the next call of `Workers.map`."""
        self._tasks = digest([self._tasks, stored_as.name, numbers, stored_as.detail])
        return SavedResults(self, self._tasks[:_TASK_DIGITS], stored_as.records)

    def load(self, name: str, records: Sequence[type]) -> Any:
        """The saved value, or NOT_SAVED."""
        if not self.resumed:
            return NOT_SAVED
        try:
            return from_bytes((self._run.folder / name).read_bytes(), self._label(name), records)
        except FileNotFoundError:
            return NOT_SAVED
        except Exception:  # a torn archive can raise nearly anything
            self._tell_once("A saved block is damaged. Such blocks are run again.")
            return NOT_SAVED

    def save(self, name: str, value: Any) -> None:
        """A block is not flushed to the disk: what a power cut tears fails its checksum, and is run again."""
        run = self._run
        try:
            content = to_bytes(value, self._label(name))
            if not (run.folder / "run.json").exists():
                run.folder.mkdir(parents=True, exist_ok=True)
                _write(run.folder / "run.json", json.dumps(run.record(), indent=1).encode(), flush=True)
            _write(run.folder / name, content)
        except (OSError, TypeError) as error:
            reason = getattr(error, "strerror", None) or error
            self._tell_once(f"Blocks cannot be saved in {self.folder} ({reason}). The run goes on without them.")

    def _label(self, name: str) -> dict[str, Any]:
        return {"format": FORMAT, "run": digest([self.seed, self._run.identity]), "name": name}

    def _tell_once(self, remark: str) -> None:
        if remark not in self._told:
            self._told.add(remark)
            self._tell(remark)

    def discard(self) -> None:
        """Remove this run, and the earlier attempts at it."""
        for run in [self._run, *self._resumable]:
            _remove(run.folder)
        with suppress(OSError):
            self.folder.rmdir()


@dataclass(frozen=True)
class SavedResults:
    """The results of one task in a checkpoint. It is the `ResultStore` of `in_order`."""

    checkpoint: Checkpoint
    name: str
    records: Sequence[type]

    def load(self, number: int) -> Any:
        return self.checkpoint.load(f"{self.name}-{number}.npz", self.records)

    def save(self, number: int, value: Any) -> None:
        self.checkpoint.save(f"{self.name}-{number}.npz", value)


def check_checkpoint_folder(folder: Path) -> None:
    try:
        check_folder(folder)
    except StudyError as error:
        raise StudyError(error.problem.replace("the results", "the checkpoint"), "checkpoint") from None


def cache_folder(study_file: str, variant: str | None) -> Path:
    """Where a study's checkpoints go when nobody names a place. Runs left there for a month are cleared away."""
    from platformdirs import user_cache_path

    root = user_cache_path("mcuq", appauthor=False) / "checkpoints"
    study_folder = root / digest([str(Path(study_file).resolve()), variant])[:_STUDY_DIGITS]
    with suppress(OSError):
        for folder in root.iterdir():
            if folder != study_folder:
                _remove_old_runs(folder)
    return study_folder


def _remove_old_runs(folder: Path) -> None:
    for run in _run_folders(folder):
        if time.time() - run.stat().st_mtime > _CACHE_SECONDS:
            _remove(run)
            with suppress(OSError):
                folder.rmdir()
