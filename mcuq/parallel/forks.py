"""Workers forked from this process. They start in milliseconds and, unlike threads, never wait for the GIL."""

import os
import signal
import sys
import threading
from collections import deque
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, NoReturn

from mcuq.parallel.pools import NUMBERS_PER_WORKER, Task, WorkerError, perform


def can_fork() -> bool:
    """A fork is safe on Linux while no other thread could hold a lock."""
    return sys.platform == "linux" and threading.active_count() == 1


class Forks:
    """For tasks of mcuq's own array code. A user's library may not survive a fork."""

    def __init__(self, count: int) -> None:
        self.room = NUMBERS_PER_WORKER * count
        self._count = count
        self._children: dict[Connection, int] = {}  # the process id behind each pipe
        self._given: dict[Connection, deque[int]] = {}  # the numbers that each has yet to answer

    def begin(self, task: Task) -> None:
        old_mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # Ctrl-C is for the parent
        try:
            for _ in range(self._count):
                parent_end, child_end = Pipe()
                child = os.fork()
                if not child:
                    _serve(task, child_end, [parent_end, *self._children])
                child_end.close()
                self._children[parent_end] = child
                self._given[parent_end] = deque()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, old_mask)

    def submit(self, number: int) -> None:
        pipe = min(self._given, key=lambda pipe: len(self._given[pipe]))
        self._given[pipe].append(number)
        with suppress(OSError):  # a dead worker shows when its pipe is read
            pipe.send(number)

    def collect(self) -> tuple[int, Any] | None:
        pipe: Any = wait([pipe for pipe, numbers in self._given.items() if numbers])[0]
        try:
            result, error = pipe.recv()
        except (EOFError, OSError):
            raise WorkerError("a worker process died, perhaps for want of memory. Try fewer workers.") from None
        if error is not None:
            raise error
        self._given[pipe] = self._given.pop(pipe)  # the others are heard first
        return self._given[pipe].popleft(), result

    def close(self) -> None:
        children = self._children
        self._children = {}
        for pipe, child in children.items():
            pipe.close()
            with suppress(ProcessLookupError):
                os.kill(child, signal.SIGKILL)
        for child in children.values():
            with suppress(ChildProcessError):
                os.waitpid(child, 0)

    end = close


def _serve(task: Task, pipe: Connection, inherited: list[Connection]) -> NoReturn:
    """The life of a worker. It ends when its pipe does, and runs none of the parent's clean-up."""
    try:
        for other in inherited:
            other.close()
        while True:
            number = pipe.recv()
            try:
                outcome = perform(task, number), None
            except Exception as error:
                pipe.send((None, error))
            else:
                pipe.send(outcome)
    finally:
        os._exit(0)
