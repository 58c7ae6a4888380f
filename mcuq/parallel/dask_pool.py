"""Workers on a Dask cluster. This module is imported only for a run that names a scheduler."""

import asyncio
import logging
import queue
import socket
import threading
import time
import uuid
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from threadpoolctl import threadpool_limits

from mcuq.base.messages import StudyError
from mcuq.base.version import __version__
from mcuq.parallel.fingerprint import imported_packages, package_digest
from mcuq.parallel.packing import pack, pack_outcome, unpack, unpack_outcome
from mcuq.parallel.pools import NUMBERS_PER_WORKER, WAIT_SECONDS, Task, Teller, WorkerError, perform

_PATIENCE_SECONDS = 3  # without any worker, before the user hears of it
_RECOUNT_SECONDS = 1  # between counts of the workers, which come and go
_COUNT_TIMEOUT_SECONDS = 60  # a scheduler that is silent for so long counts as lost
_FETCH_SECONDS = 5  # a finished result that takes longer to fetch is waited for again
_CLOSE_SECONDS = 2  # the longest that a lost scheduler may hold up the end of a run
_DASK_CONNECT_TIMEOUT = "30s"  # Dask's default; any other value is the user's choice, and is kept
_CONNECT_TIMEOUT = "10s"  # so that a wrong address is reported sooner
_KEPT_TASKS = 4  # that a worker keeps unpacked, since several runs may share it


def _connect(address: Any) -> Any:
    try:
        import dask
        from distributed import Client
    except ImportError:
        problem = 'a cluster needs Dask, which the extra mcuq[cluster] brings. Run: pip install "dask[distributed]"'
        raise StudyError(problem, "scheduler") from None
    if isinstance(address, Client):
        return address
    example = "Give the address that `dask scheduler` prints, as tcp://HOST:PORT."
    if not isinstance(address, str) or not address.strip():
        raise StudyError(f"{address!r} is no address. {example}", "scheduler")
    timeout = dask.config.get("distributed.comm.timeouts.connect")
    if timeout == _DASK_CONNECT_TIMEOUT:
        timeout = _CONNECT_TIMEOUT
    try:
        return Client(address, timeout=timeout, set_as_default=False, name="mcuq")
    except Exception as error:
        raise StudyError(f"no Dask scheduler answers at {address} ({error}). {example}", "scheduler") from None


def _worth_logging(record: logging.LogRecord) -> bool:
    """Closing a client that is trying to reconnect logs a long traceback, which adds nothing to our message."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


class DaskPool:
    """Dask runs the block of a lost worker again elsewhere, and takes in workers that join late."""

    def __init__(self, scheduler: Any, limit: int | None, tell: Teller) -> None:
        self._client = _connect(scheduler)
        self._owns_client = self._client is not scheduler
        self._address = self._client.scheduler.address
        self._limit = limit
        self._tell = tell
        self._running: dict[str, tuple[int, Any]] = {}  # the number and the future of each block, by its Dask key
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads = 0
        self._counted_at = 0.0
        self._had_workers_at = time.monotonic()
        self._packed_task: Any = None

    @property
    def room(self) -> int:
        return self._limit or NUMBERS_PER_WORKER * max(self._threads, 1)

    def begin(self, task: Task) -> None:
        packed_task, models = pack(task)
        self._expected = __version__, imported_packages(models)
        self._token = uuid.uuid4().hex
        # A task, not scattered data: the scheduler can make it again when the workers that hold it are lost.
        self._packed_task = self._client.submit(bytes, packed_task, key=f"mcuq-study-{self._token}")
        self._count_workers()

    def submit(self, number: int) -> None:
        key = f"mcuq-block-{uuid.uuid4().hex}"
        try:
            future = self._client.submit(_work, self._token, self._expected, self._packed_task, number, key=key)
        except Exception as error:
            raise self._explain(error) from error
        self._running[key] = number, future
        future.add_done_callback(self._done.put)

    def collect(self) -> tuple[int, Any] | None:
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            self._count_workers()
        try:
            key = self._done.get(timeout=WAIT_SECONDS).key
        except queue.Empty:
            return None
        if key not in self._running:  # left over from an earlier task
            return None
        number, future = self._running[key]
        try:
            packed = future.result(timeout=_FETCH_SECONDS)
        except TimeoutError:  # the result went down with its worker, and is being made again
            future.add_done_callback(self._done.put)
            return None
        except (Exception, CancelledError) as error:
            raise self._explain(error) from error
        del self._running[key]
        future.release()
        return number, unpack_outcome(packed)

    def _count_workers(self) -> None:
        try:
            if self._client.status != "running":
                raise ConnectionError
            self._threads = sum(self._client.nthreads(callback_timeout=_COUNT_TIMEOUT_SECONDS).values())
        except Exception as error:
            raise self._explain(error) from error
        self._counted_at = time.monotonic()
        if self._threads:
            self._had_workers_at = self._counted_at
        elif self._counted_at - self._had_workers_at > _PATIENCE_SECONDS:
            self._tell(f"The scheduler has no workers. Waiting for one: dask worker {self._address} --nthreads 1")
            self._had_workers_at = float("inf")  # so that the user is told only once

    def _explain(self, error: BaseException) -> WorkerError:
        from distributed import KilledWorker

        if isinstance(error, KilledWorker):
            return WorkerError(
                "every Dask worker that took one of the blocks died. A model crashes, exits or runs out of memory "
                "there. A run with the processes backend names the inputs; the workers' logs may say more."
            )
        if self._client.status != "running" or isinstance(error, OSError | CancelledError):
            return WorkerError(f"the Dask scheduler at {self._address} was lost, or it cancelled the work.")
        return WorkerError(
            f"the cluster could not run a block ({type(error).__name__}: {error}). The scheduler and every worker need "
            f"the Python version of this machine, and mcuq {__version__}."
        )

    def end(self) -> None:
        for future in [*(future for _, future in self._running.values()), self._packed_task]:
            if future is not None:
                future.release()
        self._running.clear()
        self._packed_task = None

    def close(self) -> None:
        with suppress(Exception):  # a scheduler that is gone has nothing left to let go of
            self.end()
            if self._owns_client:
                logging.getLogger("distributed.client").addFilter(_worth_logging)
                self._client.close(timeout=_CLOSE_SECONDS)


_tasks: dict[str, Task] = {}  # on a worker: the last few tasks, unpacked
_unpacking = threading.Lock()


def _work(token: str, expected: tuple[str, dict[str, str]], packed_task: bytes, number: int) -> bytes:
    """Run one block on a worker. `token` names the task, and `expected` holds the arguments of `_verify`."""
    try:
        with _unpacking:
            if token not in _tasks:
                _verify(*expected)
                import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which must be loaded to be limited)

                threadpool_limits(1)
                _tasks[token] = unpack(packed_task)
                for old in list(_tasks)[:-_KEPT_TASKS]:
                    del _tasks[old]
            task = _tasks[token]
        return pack_outcome(perform(task, number))
    except Exception as error:
        return pack_outcome(None, error)


_seen: dict[str, str] = {}  # on a worker: each package as it was when first used, which is the code in memory


def _verify(version: str, packages: dict[str, str]) -> None:
    """A worker with other code would give other figures, and nobody would know."""
    host = socket.gethostname()
    if version != __version__:
        raise WorkerError(f"the Dask worker on {host} has mcuq {__version__}, but this is {version}. Install the same.")
    for name, expected in packages.items():
        installed = _seen.get(name) or package_digest(name)
        if installed:
            _seen[name] = installed
        if installed != expected:
            fault = "has other code for" if installed else "lacks"
            raise WorkerError(
                f"the Dask worker on {host} {fault} the module {name}, which a model uses. "
                "Install the same on every worker, and restart them."
            )
