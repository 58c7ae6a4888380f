"""What every kind of worker offers, the threads, and the putting of results in order."""

import os
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from mcuq.parallel.checkpoint import Shelf

Task = Callable[[int], Any]
Teller = Callable[[str], None]  # passes a remark on to the user


class WorkerError(RuntimeError):
    """The workers could not finish, though the study is sound."""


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


def cores() -> int:
    """The cores that this process may use, within a container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        count = min(count, -(-quota // period))
    return count


def perform(task: Task, number: int) -> Any:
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
    """Daemon threads: unlike those of concurrent.futures, they let Ctrl-C end the program in the middle of a task."""

    def __init__(self, count: int) -> None:
        self.room, self._count = 2 * count, count
        self._waiting: queue.SimpleQueue[int | None] = queue.SimpleQueue()
        self._done: queue.SimpleQueue[tuple[int, Any, BaseException | None]] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._closed = False

    def begin(self, task: Task) -> None:
        for _ in range(self._count):
            self._threads.append(threading.Thread(target=self._serve, args=(task,), name="mcuq", daemon=True))
            self._threads[-1].start()

    def _serve(self, task: Task) -> None:
        while (number := self._waiting.get()) is not None and not self._closed:
            try:
                self._done.put((number, perform(task, number), None))
            except BaseException as error:
                self._done.put((number, None, error))

    def submit(self, number: int) -> None:
        self._waiting.put(number)

    def collect(self) -> tuple[int, Any] | None:
        try:
            number, result, error = self._done.get(timeout=0.5)  # Windows sees Ctrl-C only between waits
        except queue.Empty:
            return None
        if error is not None:
            raise error
        return number, result

    def end(self) -> None:
        self.close()
        for thread in self._threads:
            thread.join()

    def close(self) -> None:
        self._closed = True
        for _ in self._threads:
            self._waiting.put(None)


def in_order(open_pool: Callable[[], Pool], numbers: Sequence[int], shelf: "Shelf | None") -> Iterator[Any]:
    """The result of each number. Each goes on the shelf as soon as it is known, and what is there is not run again.

    The pool is opened only once there is work for it.
    """
    pool: Pool | None = None
    ready: dict[int, Any] = {}
    running: set[int] = set()
    ahead = 0
    for place, wanted in enumerate(numbers):
        while True:
            # The lead on the reader is bounded, and with it the memory that one late result can tie up.
            room = pool.room if pool else 0
            while ahead == place or (ahead < len(numbers) and len(running) < room and ahead - place < 4 * room - 3):
                number, ahead = numbers[ahead], ahead + 1
                if shelf is not None and (found := shelf.load(number)):
                    ready[number] = found[0]
                elif number not in running and number not in ready:
                    pool = pool or open_pool()
                    pool.submit(number)
                    running.add(number)
                    room = pool.room
            if wanted in ready:
                break
            assert pool is not None
            if wanted not in running:  # a number that was given twice
                pool.submit(wanted)
                running.add(wanted)
            if (finished := pool.collect()) is not None:
                running.remove(finished[0])
                ready[finished[0]] = finished[1]
                if shelf is not None:
                    shelf.save(*finished)
        yield ready.pop(wanted)
