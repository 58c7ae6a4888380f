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
from typing import Any

from joblib.externals.loky.backend import get_context
from joblib.externals.loky.backend.utils import kill_process_tree

from mcuq.parallel.packing import pack, pack_outcome, unpack, unpack_outcome
from mcuq.parallel.pools import Task, Teller, WorkerError, perform

_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


@contextmanager
def _deaf() -> Iterator[None]:
    """A process started in here ignores Ctrl-C from its first moment. Its parent is the one to end it."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


class _Worker:
    def __init__(self) -> None:
        context = get_context("loky")
        self.pipe, far = context.Pipe()
        self.process = context.Process(target=_serve, args=(far,), daemon=True, env=_ONE_THREAD)
        with _deaf():
            self.process.start()
        far.close()
        self.parcel: bytes | None = None  # the task that it holds
        self.number: int | None = None  # what it works on
        self.call = ""  # the last call of a model that it announced

    def stop(self) -> None:
        if self.number is not None and self.process.is_alive():
            with suppress(ProcessLookupError):
                kill_process_tree(self.process)  # with any solver that the model started
        self.pipe.close()
        self.process.terminate()
        self.process.join(5)


class Processes:
    """A number whose worker dies is tried once more, since the cause may lie outside the model."""

    def __init__(self, count: int, tell: Teller) -> None:
        self.room, self._count, self._tell = 2 * count, count, tell
        self._workers: list[_Worker] = []
        self._waiting: deque[int] = deque()
        self._suspects: set[int] = set()

    def begin(self, task: Task) -> None:
        self._parcel = pack(task)[0]

    def submit(self, number: int) -> None:
        self._waiting.append(number)

    def _hand_out(self) -> None:
        idle = [worker for worker in self._workers if worker.number is None]
        while len(idle) < len(self._waiting) and len(self._workers) < self._count:
            self._workers.append(_Worker())
            idle.append(self._workers[-1])
        for worker in idle[: len(self._waiting)]:
            worker.number, worker.call = self._waiting.popleft(), ""
            news, worker.parcel = None if worker.parcel is self._parcel else self._parcel, self._parcel
            with suppress(OSError):  # a dead worker shows when its pipe is read
                worker.pipe.send((news, worker.number, worker.number in self._suspects))

    def collect(self) -> tuple[int, Any] | None:
        self._hand_out()
        busy = {worker.pipe: worker for worker in self._workers if worker.number is not None}
        ready = wait(list(busy), 1)
        for worker in [busy[pipe] for pipe in ready] or [w for w in busy.values() if not w.process.is_alive()]:
            try:
                message = worker.pipe.recv() if worker.pipe.poll() else None
            except (EOFError, OSError):
                message = None
            if message is None:
                self._bury(worker)
            elif isinstance(message, str):
                worker.call = message
            elif worker.number is not None:
                number, worker.number = worker.number, None
                self._workers.append(self._workers.pop(self._workers.index(worker)))  # the others are heard first
                self._hand_out()
                return number, unpack_outcome(message)
        return None

    def _bury(self, worker: _Worker) -> None:
        assert worker.number is not None
        worker.process.join(5)
        fate = _fate(worker.process.exitcode)
        self._workers.remove(worker)
        worker.stop()
        if worker.number in self._suspects:
            place = f"in {worker.call}" if worker.call else "on the same block"
            raise WorkerError(
                f"a worker process died twice ({fate}) {place}. A model crashes, exits or runs out of memory there. "
                "Make it raise an exception instead: that fails one trial, and the run goes on."
            )
        if not self._suspects:
            self._tell(f"A worker process died ({fate}). Its block is run again.")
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


def _fate(code: int | None) -> str:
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
    orders: queue.SimpleQueue[tuple[bytes | None, int, bool]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, orders), daemon=True).start()
    while True:
        parcel, number, suspect = orders.get()
        try:
            if parcel is not None:
                task = unpack(parcel)
            with _announcing(pipe if suspect else None):
                outcome = pack_outcome(perform(task, number))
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
    from mcuq.graph.opaque import Call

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
