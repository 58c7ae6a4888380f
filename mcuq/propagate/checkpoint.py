"""Finished blocks on disk, so that a run that was killed can go on.

Each run has a new folder of its own, with `run.json` and a file for each block. So no run writes over another, or
over a user's file, and none needs a lock.
"""

import json
import os
import re
import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from mcuq.messages import StudyError, listing
from mcuq.propagate.fingerprint import describe_models, digest
from mcuq.propagate.pools import Task, Teller
from mcuq.propagate.stored import from_bytes, to_bytes
from mcuq.report.folder import check_folder

if TYPE_CHECKING:
    from mcuq.analysis import Request
    from mcuq.api import Study

FORMAT = 1
SAMPLING = 1  # raised only when a block of one seed comes to hold other numbers; releases in between resume each other
_RUN = re.compile(r"run-\d{8}-\d{6}-[0-9a-f]{8}")
_OURS = re.compile(r"(run\.json|[0-9a-f]{12}-\d+\.npz)(\.[0-9a-f]{8}\.part)?")
_CACHE_DAYS = 30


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


def _identity(study: "Study", request: "Request") -> dict[str, str]:
    document = {k: v for k, v in study.document.items() if k not in ("title", "description", "settings", "plan")}
    found = {"the study": digest(document)}
    found |= {f"the data of table {name}": digest(table._columns) for name, table in study.tables.items()}
    settings = request.settings.model_dump(exclude={"seed"})
    found |= {f"the setting {name}": "not set" if value is None else str(value) for name, value in settings.items()}
    found["the layout of the blocks"] = digest(request.job(study.program).layout)
    found |= describe_models(study.program.scope.context.models.values())
    versions = {"mcuq's sampling": str(SAMPLING), "numpy": np.__version__, "scipy": scipy.__version__}
    return found | {f"the version of {name}": version for name, version in versions.items()}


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

    def __init__(self, folder: str | Path, study: "Study", request: "Request", resume: bool) -> None:
        self.folder, self._tell = Path(folder), request.workers.tell
        name = f"run-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(4)}"
        nominal = [value if np.isfinite(value) else None for value in study.program.nominal.tolist()]
        self._run = _Run(self.folder.absolute() / name, time.time(), request.seed, _identity(study, request), nominal)
        self._tasks = ""  # a digest of the tasks so far, since each may rest on those before
        self._told: set[str] = set()
        any_seed = request.settings.seed is None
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

    def shelf(self, task: Task, numbers: Sequence[int], detail: Any) -> "Shelf":
        """The place for the results of the next call of `Workers.map`."""
        task = getattr(task, "func", task)
        self._tasks = digest([self._tasks, getattr(task, "__qualname__", type(task).__qualname__), numbers, detail])
        return Shelf(self, self._tasks[:12])

    def load(self, name: str) -> tuple[Any, ...]:
        """The saved value alone in a tuple, or an empty one."""
        if not self.resumed:
            return ()
        try:
            return (from_bytes((self._run.folder / name).read_bytes(), self._label(name)),)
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

    def load(self, number: int) -> tuple[Any, ...]:
        return self.checkpoint.load(f"{self.name}-{number}.npz")

    def save(self, number: int, value: Any) -> None:
        self.checkpoint.save(f"{self.name}-{number}.npz", value)


def check_checkpoint_folder(folder: Path) -> None:
    try:
        check_folder(folder)
    except StudyError as error:
        raise StudyError(error.problem.replace("the results", "the checkpoint"), "checkpoint") from None


def cache_folder(study: "Study") -> Path:
    """Where a study's checkpoints go when nobody names a place. Runs left there for a month are cleared away."""
    from platformdirs import user_cache_path

    root = user_cache_path("mcuq", appauthor=False) / "checkpoints"
    own = root / digest([str(Path(study.name).resolve()), study.variant_name])[:16]
    with suppress(OSError):
        for folder in root.iterdir():
            for run in _run_folders(folder) if folder != own else ():
                if time.time() - run.stat().st_mtime > _CACHE_DAYS * 86400:
                    _remove(run)
                    with suppress(OSError):
                        folder.rmdir()
    return own


@contextmanager
def checkpointed(study: "Study", request: "Request", folder: str | Path | None, resume: bool) -> Iterator["Request"]:
    """The request with a checkpoint in this folder, if one is named, and with its seed. Its workers end on leaving."""
    if folder is not None:
        check_checkpoint_folder(Path(folder))
        checkpoint = Checkpoint(folder, study, request, resume)
        request = replace(request, seed=checkpoint.seed, workers=replace(request.workers, checkpoint=checkpoint))
    elif resume:
        raise StudyError("there is nothing to resume from. Name the checkpoint's folder too.", "resume")
    try:
        yield request
    finally:
        request.workers.close()
