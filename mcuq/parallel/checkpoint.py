"""Finished blocks on disk, so that a run that was killed can go on.

Each run has a new folder of its own, with `run.json` and a file for each block. So no run writes over another, or
over a user's file, and none needs a lock.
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

from mcuq.base.folders import check_folder
from mcuq.base.messages import StudyError, listing
from mcuq.parallel.fingerprint import digest
from mcuq.parallel.pools import Teller
from mcuq.parallel.stored import StoredAs, from_bytes, to_bytes

FORMAT = 1
_RUN = re.compile(r"run-\d{8}-\d{6}-[0-9a-f]{8}")
_OURS = re.compile(r"(run\.json|[0-9a-f]{12}-\d+\.npz)(\.[0-9a-f]{8}\.part)?")
_CACHE_DAYS = 30


@dataclass(frozen=True)
class RunIdentity:
    """What decides the figures of a run. `parts` has a digest or value of each, by its name in messages."""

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

    def changes(self, old: "_Run", any_seed: bool) -> list[str]:
        changed = [
            name + (f" (it was {was})" if 0 < len(was := old.identity.get(name, "")) < 30 else "")
            for name in self.identity | old.identity
            if self.identity.get(name) != old.identity.get(name)
        ]
        if not any_seed and self.seed != old.seed:
            changed.append(f"the seed (it was {old.seed})")
        if len(changed) > 1:  # the layout follows from the others
            changed = [name for name in changed if not name.startswith("the layout")]
        if not changed:  # a model may read a file, or run a program, that no digest covers
            new, was_then = np.array(self.nominal, float), np.array(old.nominal, float)
            slack = 1e-12 * np.nanmax(np.abs(new), initial=0)
            if new.shape != was_then.shape or not np.allclose(new, was_then, 1e-9, slack, equal_nan=True):
                changed.append("what the models give at the nominal inputs")
        return changed


def _run_folders(folder: Path) -> list[Path]:
    with suppress(OSError):
        return [path for path in folder.iterdir() if _RUN.fullmatch(path.name) and not path.is_symlink()]
    return []


def _earlier_runs(folder: Path, resume: bool, tell: Teller) -> list[_Run]:
    """The latest first."""
    runs = []
    for place in _run_folders(folder):
        try:
            record = json.loads((place / "run.json").read_bytes())
            if (version := record["format"]) == FORMAT:
                identity = {name: str(value) for name, value in record["identity"].items()}
                nominal = [None if value is None else float(value) for value in record["nominal"]]
                runs.append(_Run(place, float(record["started"]), int(record["seed"]), identity, nominal))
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
    part = file.with_name(f"{file.name}.{secrets.token_hex(4)}.part")
    try:
        with part.open("xb") as stream:
            stream.write(content)
            if flush:
                stream.flush()
                os.fsync(stream.fileno())
        os.replace(part, file)
    finally:
        part.unlink(missing_ok=True)


def _remove(folder: Path) -> None:
    """Our own files only, and the folder if that empties it."""
    with suppress(OSError):
        for file in sorted(folder.iterdir()):  # run.json comes last
            if _OURS.fullmatch(file.name):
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
        self._alike = [run for run in earlier if not self._run.changes(run, any_seed)]
        self.resumed = resume and bool(self._alike)
        if self.resumed:
            self._run = self._alike[0]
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
        return bool(self._alike)

    def shelf(self, stored_as: StoredAs, numbers: Sequence[int]) -> "Shelf":
        """The place for the results of the next call of `Workers.map`."""
        self._tasks = digest([self._tasks, stored_as.name, numbers, stored_as.detail])
        return Shelf(self, self._tasks[:12], stored_as.records)

    def load(self, name: str, records: Sequence[type]) -> tuple[Any, ...]:
        """The saved value alone in a tuple, or an empty one."""
        if not self.resumed:
            return ()
        try:
            return (from_bytes((self._run.folder / name).read_bytes(), self._label(name), records),)
        except FileNotFoundError:
            return ()
        except Exception:  # a torn archive can raise nearly anything
            self._tell_once("A saved block is damaged. Such blocks are run again.")
            return ()

    def save(self, name: str, value: Any) -> None:
        """A block is not flushed to the disk: what a power cut tears fails its checksum, and is run again."""
        run = self._run
        try:
            content = to_bytes(value, self._label(name))
            if not (run.folder / "run.json").exists():
                run.folder.mkdir(parents=True, exist_ok=True)
                record = {"format": FORMAT} | {key: item for key, item in vars(run).items() if key != "folder"}
                _write(run.folder / "run.json", json.dumps(record, indent=1).encode(), flush=True)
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
        for run in [self._run, *self._alike]:
            _remove(run.folder)
        with suppress(OSError):
            self.folder.rmdir()


@dataclass(frozen=True)
class Shelf:
    """The results of one task in a checkpoint."""

    checkpoint: Checkpoint
    name: str
    records: Sequence[type]

    def load(self, number: int) -> tuple[Any, ...]:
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
    own = root / digest([str(Path(study_file).resolve()), variant])[:16]
    with suppress(OSError):
        for folder in root.iterdir():
            for run in _run_folders(folder) if folder != own else ():
                if time.time() - run.stat().st_mtime > _CACHE_DAYS * 86400:
                    _remove(run)
                    with suppress(OSError):
                        folder.rmdir()
    return own
