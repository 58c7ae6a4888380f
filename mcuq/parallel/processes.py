"""Worker processes on this machine.

loky starts them, so a script needs no `__main__` guard. Each has a pipe of its own, in place of an executor's shared
queue: a task then goes to each once, a crash is traced to its block, and a worker sees its parent die.
"""

import multiprocessing
import os
import queue
import signal
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from typing import Any, NamedTuple

from joblib.externals.loky.backend import get_context
from joblib.externals.loky.backend.utils import kill_process_tree

from mcuq.graph.opaque import Call
from mcuq.parallel.packing import pack, pack_outcome, unpack, unpack_outcome
from mcuq.parallel.pools import NUMBERS_PER_WORKER, Task, Teller, WorkerError, perform

_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
_EXIT_SECONDS = 5  # the longest wait for a process to end
_WATCH_SECONDS = 1  # between looks for a worker that has died without closing its pipe


class _Order(NamedTuple):
    """What the parent sends to a worker."""

    packed_task: bytes | None  # None where the worker holds the task already
    number: int
    announce: bool  # a worker has died on this number before, so each call of a model is to be announced


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """A process started in here ignores Ctrl-C from its first moment. Its parent is the one to end it."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    old_handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, old_handler)


class _Worker:
    def __init__(self) -> None:
        context = get_context("loky")
        self.pipe, child_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(child_end,), daemon=True, env=_ONE_THREAD)
        with _ignoring_ctrl_c():
            self.process.start()
        child_end.close()
        self.packed_task: bytes | None = None  # the task that it holds
        self.number: int | None = None  # what it works on
        self.call = ""  # the last call of a model that it announced

    def receive(self) -> bytes | str | None:
        """A packed outcome, the announcement of a call, or None from a worker that has died."""
        try:
            return self.pipe.recv() if self.pipe.poll() else None
        except (EOFError, OSError):
            return None

    def stop(self) -> None:
        if self.number is not None and self.process.is_alive():
            with suppress(ProcessLookupError):
                kill_process_tree(self.process)  # with any solver that the model started
        self.pipe.close()
        self.process.terminate()
        self.process.join(_EXIT_SECONDS)


class Processes:
    """A number whose worker dies is tried once more, since the cause may lie outside the model."""

    def __init__(self, count: int, tell: Teller) -> None:
        self.room = NUMBERS_PER_WORKER * count
        self._count = count
        self._tell = tell
        self._workers: list[_Worker] = []
        self._waiting: deque[int] = deque()
        self._suspects: set[int] = set()  # the numbers on which a worker has died

    def begin(self, task: Task) -> None:
        self._packed_task, _models = pack(task)

    def submit(self, number: int) -> None:
        self._waiting.append(number)

    def _hand_out(self) -> None:
        idle = [worker for worker in self._workers if worker.number is None]
        while len(idle) < len(self._waiting) and len(self._workers) < self._count:
            self._workers.append(_Worker())
            idle.append(self._workers[-1])
        for worker in idle[: len(self._waiting)]:
            worker.number = self._waiting.popleft()
            worker.call = ""
            new_task = None if worker.packed_task is self._packed_task else self._packed_task
            worker.packed_task = self._packed_task
            with suppress(OSError):  # a dead worker shows when its pipe is read
                worker.pipe.send(_Order(new_task, worker.number, announce=worker.number in self._suspects))

    def collect(self) -> tuple[int, Any] | None:
        self._hand_out()
        busy = {worker.pipe: worker for worker in self._workers if worker.number is not None}
        to_read = [busy[pipe] for pipe in wait(list(busy), _WATCH_SECONDS)]
        if not to_read:
            to_read = [worker for worker in busy.values() if not worker.process.is_alive()]
        for worker in to_read:
            message = worker.receive()
            if message is None:
                self._handle_death(worker)
            elif isinstance(message, str):
                worker.call = message
            elif worker.number is not None:
                number = worker.number
                worker.number = None
                self._workers.append(self._workers.pop(self._workers.index(worker)))  # the others are heard first
                self._hand_out()
                return number, unpack_outcome(message)
        return None

    def _handle_death(self, worker: _Worker) -> None:
        assert worker.number is not None
        worker.process.join(_EXIT_SECONDS)
        cause = _cause_of_death(worker.process.exitcode)
        self._workers.remove(worker)
        worker.stop()
        if worker.number in self._suspects:
            place = f"in {worker.call}" if worker.call else "on the same block"
            raise WorkerError(
                f"a worker process died twice ({cause}) {place}. A model crashes, exits or runs out of memory there. "
                "Make it raise an exception instead: that fails one trial, and the run goes on."
            )
        if not self._suspects:
            self._tell(f"A worker process died ({cause}). Its block is run again.")
        self._suspects.add(worker.number)
        self._waiting.appendleft(worker.number)

    def end(self) -> None:
        self._waiting.clear()
        self._suspects.clear()
        for worker in [worker for worker in self._workers if worker.number is not None]:
            worker.stop()
            self._workers.remove(worker)

    def close(self) -> None:
        while self._workers:
            self._workers.pop().stop()


def _cause_of_death(code: int | None) -> str:
    with suppress(ValueError):
        if code is not None and code < 0:
            return f"signal {signal.Signals(-code).name}"
    return f"exit status {code}"


def _serve(pipe: Any) -> None:
    """The life of a worker."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    multiprocessing.current_process().daemon = False  # so that a model may start processes of its own
    with suppress(OSError):
        os.dup2(2, 1)  # standard output is for the results
    sys.stdout = sys.stderr
    orders: queue.SimpleQueue[_Order] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, orders), daemon=True).start()
    while True:
        order = orders.get()
        try:
            if order.packed_task is not None:
                task = unpack(order.packed_task)
            with _announcing(pipe if order.announce else None):
                outcome = pack_outcome(perform(task, order.number))
        except Exception as error:
            outcome = pack_outcome(None, error)
        try:
            pipe.send(outcome)
        except OSError:
            return


def _listen(pipe: Any, orders: Any) -> None:
    """Pass the orders on. The pipe closes when the parent ends, however it ends, and so does this worker."""
    try:
        while True:
            orders.put(pipe.recv())
    finally:
        os._exit(0)


@contextmanager
def _announcing(pipe: Any) -> Iterator[None]:
    """Tell the parent of each call of a slow model beforehand, so that it can name the one that kills."""
    if pipe is None:
        yield
        return
    attempt = Call.attempt

    def announce(call: Call, *sample: Any) -> Any:
        given = ", ".join(f"{name}={value!r}" for name, value in zip(call.names, sample, strict=True))
        pipe.send(f"{call.model.name}({given})")
        return attempt(call, *sample)

    Call.attempt = announce  # type: ignore[method-assign,assignment]
    try:
        yield
    finally:
        Call.attempt = attempt  # type: ignore[method-assign]
