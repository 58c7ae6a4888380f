"""What every kind of worker offers, the threads, and the putting of results in order."""

import math
import os
import queue
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from mcuq.base.messages import StudyError

Task = Callable[[int], Any]
Teller = Callable[[str], None]  # passes a remark on to the user

NOT_SAVED = object()  # what a store gives for a result that it lacks, since None may be a result
NUMBERS_PER_WORKER = 2  # one to work on and one waiting, so that a worker need not idle between them
WAIT_SECONDS = 0.5  # the longest single wait for a result; Windows sees Ctrl-C only between waits
_LEAD_PER_ROOM = 4  # the work may lead the reader by about so many times the pool's room


class WorkerError(RuntimeError):
    """The workers could not finish, though the study is sound."""


class Unsendable(StudyError):
    """A task holds what cannot be pickled."""


class Pool(Protocol):
    """Runs one task at a time, on many numbers."""

    @property
    def room(self) -> int:
        """How many numbers should be under way."""

    def begin(self, task: Task) -> None: ...

    def submit(self, number: int) -> None: ...

    def collect(self) -> tuple[int, Any] | None:
        """Wait for any number's result. None asks for another look at `room`."""

    def end(self) -> None:
        """Drop the numbers that are still under way."""

    def close(self) -> None:
        """Let go of the workers at once."""


class ResultStore(Protocol):
    """Keeps the results of one task beyond the end of the run."""

    def load(self, number: int) -> Any:
        """The result, or NOT_SAVED."""

    def save(self, number: int, value: Any) -> None: ...


def cores() -> int:
    """The cores that this process may use, within a container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        count = min(count, math.ceil(quota / period))
    return count


def perform(task: Task, number: int) -> Any:
    """Run the task on one number."""
    try:
        return task(number)
    except SystemExit as error:  # or the run would end without a word, perhaps with status 0
        raise WorkerError(f"a model called sys.exit({error.code!r}). To fail one trial, raise an exception.") from error


class Inline:
    """No workers: the caller's thread does the work."""

    room = 1

    def begin(self, task: Task) -> None:
        self._task = task

    def submit(self, number: int) -> None:
        self._number = number

    def collect(self) -> tuple[int, Any]:
        return self._number, perform(self._task, self._number)

    def end(self) -> None:
        pass

    close = end


class Threads:
    """joblib's threads. Unlike those of concurrent.futures, they let Ctrl-C end the program in the middle of a task.

    Its back end is used without `Parallel`, which would run ahead of the reader without bound, and polls for results.
    """

    def __init__(self, count: int) -> None:
        from joblib.parallel import ThreadingBackend  # late, since a run on one worker need not wait for this import

        self.room = NUMBERS_PER_WORKER * count
        self._backend = ThreadingBackend(nesting_level=0)
        self._backend.configure(n_jobs=count)
        self._done: queue.SimpleQueue[tuple[int, Any, BaseException | None]] = queue.SimpleQueue()
        self._under_way = 0
        self._is_wanted = True

    def begin(self, task: Task) -> None:
        self._task = task

    def _serve(self, number: int) -> None:
        try:
            self._done.put((number, perform(self._task, number) if self._is_wanted else None, None))
        except BaseException as error:
            self._done.put((number, None, error))

    def submit(self, number: int) -> None:
        self._backend.submit(partial(self._serve, number))
        self._under_way += 1

    def collect(self) -> tuple[int, Any] | None:
        try:
            number, result, error = self._done.get(timeout=WAIT_SECONDS)
        except queue.Empty:
            return None
        self._under_way -= 1
        if error is not None and self._is_wanted:
            raise error
        return number, result

    def end(self) -> None:
        """Those tasks that have begun are waited for, so that no model is still being called when a run returns."""
        self._is_wanted = False
        while self._under_way:
            self.collect()
        self.close()

    def close(self) -> None:
        self._is_wanted = False
        self._backend.terminate()


def in_order(open_pool: Callable[[], Pool], numbers: Sequence[int], store: ResultStore | None) -> Iterator[Any]:
    """The result of each number. Each is stored as soon as it is known, and what is stored is not run again.

    The pool is opened only once there is work for it.
    """
    work = _Work(open_pool, store)
    started = 0  # how many of the numbers are loaded or handed out
    for place, wanted in enumerate(numbers):
        while True:
            while started == place or (started < len(numbers) and work.has_room(lead=started - place)):
                work.start(numbers[started])
                started += 1
            if wanted in work.ready:
                break
            work.submit(wanted)  # a number that was given twice has lost its result to the first reading
            work.collect()
        yield work.ready.pop(wanted)


class _Work:
    """The numbers that are under way, and the results that are ready but not yet read."""

    def __init__(self, open_pool: Callable[[], Pool], store: ResultStore | None) -> None:
        self.ready: dict[int, Any] = {}
        self._running: set[int] = set()
        self._open_pool = open_pool
        self._pool: Pool | None = None
        self._store = store

    def has_room(self, lead: int) -> bool:
        """Whether to start a number that lies `lead` places beyond the one that the reader waits for.

        The lead is bounded, and with it the memory that one late result can tie up. A room of one allows no lead.
        """
        if self._pool is None:
            return False
        room = self._pool.room
        return len(self._running) < room and lead <= _LEAD_PER_ROOM * (room - 1)

    def start(self, number: int) -> None:
        """Load the number's result, or else submit it."""
        saved = NOT_SAVED if self._store is None else self._store.load(number)
        if saved is NOT_SAVED:
            self.submit(number)
        else:
            self.ready[number] = saved

    def submit(self, number: int) -> None:
        """Hand the number to the pool, unless it is under way or done."""
        if number in self._running or number in self.ready:
            return
        if self._pool is None:
            self._pool = self._open_pool()
        self._pool.submit(number)
        self._running.add(number)

    def collect(self) -> None:
        """Wait a while for one result."""
        assert self._pool is not None
        finished = self._pool.collect()
        if finished is None:
            return
        number, result = finished
        self._running.remove(number)
        self.ready[number] = result
        if self._store is not None:
            self._store.save(number, result)
