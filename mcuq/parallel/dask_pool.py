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
from mcuq.parallel.pools import Task, Teller, WorkerError, perform

_PATIENCE = 3  # seconds without any worker before the user hears of it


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
    try:
        return Client(address, timeout="10s" if timeout == "30s" else timeout, set_as_default=False, name="mcuq")
    except Exception as error:
        raise StudyError(f"no Dask scheduler answers at {address} ({error}). {example}", "scheduler") from None


def _worth_logging(record: logging.LogRecord) -> bool:
    """Closing a client that is trying to reconnect logs a long traceback, which adds nothing to our message."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


class Cluster:
    """Dask runs the block of a lost worker again elsewhere, and takes in workers that join late."""

    def __init__(self, scheduler: Any, limit: int | None, tell: Teller) -> None:
        self._client = _connect(scheduler)
        self._own = self._client is not scheduler
        self._address = self._client.scheduler.address
        self._limit, self._tell = limit, tell
        self._running: dict[str, tuple[int, Any]] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._counted, self._manned = 0, 0.0, time.monotonic()
        self._parcel: Any = None

    @property
    def room(self) -> int:
        return self._limit or 2 * max(self._threads, 1)

    def begin(self, task: Task) -> None:
        parcel, models = pack(task)
        self._expected = __version__, imported_packages(models)
        self._token = uuid.uuid4().hex
        # A task, not scattered data: the scheduler can make it again when the workers that hold it are lost.
        self._parcel = self._client.submit(bytes, parcel, key=f"mcuq-study-{self._token}")
        self._count_workers()

    def submit(self, number: int) -> None:
        key = f"mcuq-block-{uuid.uuid4().hex}"
        try:
            future = self._client.submit(_work, self._token, self._expected, self._parcel, number, key=key)
        except Exception as error:
            raise self._explain(error) from error
        self._running[key] = number, future
        future.add_done_callback(self._done.put)

    def collect(self) -> tuple[int, Any] | None:
        if time.monotonic() - self._counted > 1:
            self._count_workers()
        try:
            key = self._done.get(timeout=0.5).key
        except queue.Empty:
            return None
        if key not in self._running:  # left over from an earlier task
            return None
        number, future = self._running[key]
        try:
            packed = future.result(timeout=5)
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
            self._threads = sum(self._client.nthreads(callback_timeout=60).values())
        except Exception as error:
            raise self._explain(error) from error
        self._counted = time.monotonic()
        if self._threads:
            self._manned = self._counted
        elif self._counted - self._manned > _PATIENCE:
            self._tell(f"The scheduler has no workers. Waiting for one: dask worker {self._address} --nthreads 1")
            self._manned = float("inf")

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
        for future in [*(future for _, future in self._running.values()), self._parcel]:
            if future is not None:
                future.release()
        self._running.clear()
        self._parcel = None

    def close(self) -> None:
        with suppress(Exception):  # a scheduler that is gone has nothing left to let go of
            self.end()
            if self._own:
                logging.getLogger("distributed.client").addFilter(_worth_logging)
                self._client.close(timeout=2)


_tasks: dict[str, Task] = {}  # on a worker: the last few tasks, unpacked
_unpacking = threading.Lock()


def _work(token: str, expected: tuple[str, dict[str, str]], parcel: bytes, number: int) -> bytes:
    try:
        with _unpacking:
            if token not in _tasks:
                _verify(*expected)
                import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which must be loaded to be limited)

                threadpool_limits(1)
                _tasks[token] = unpack(parcel)
                for old in list(_tasks)[:-4]:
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
    for name, digest in packages.items():
        if found := _seen.get(name) or package_digest(name):
            _seen[name] = found
        if found != digest:
            raise WorkerError(
                f"the Dask worker on {host} {'has other code for' if found else 'lacks'} the module {name}, which a "
                "model uses. Install the same on every worker, and restart them."
            )
