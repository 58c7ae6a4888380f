"""Where blocks run. Their results come back in order, whatever the workers."""

import sys
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeVar

from threadpoolctl import ThreadpoolController

from mcuq.base.messages import StudyError, suggest
from mcuq.parallel.pools import Inline, Pool, Teller, Threads, Unsendable, cores, in_order
from mcuq.parallel.stored import StoredAs
from mcuq.registry.turns import inside_a_model

if TYPE_CHECKING:
    from mcuq.parallel.checkpoint import Checkpoint

T = TypeVar("T")
BACKENDS = ("threads", "processes")


def warn(remark: str) -> None:
    warnings.warn(remark, stacklevel=2)


@dataclass(frozen=True)
class Workers:
    """`count` None is every core. `backend` None is processes for a slow model, and else threads.

    `scheduler` is the address of a Dask scheduler, or a Dask client; `count` then caps the blocks under way.
    Processes and connections serve one `map` after another, until `close` or the end of this object.
    """

    count: int | None = None
    backend: str | None = None
    scheduler: Any = None
    checkpoint: "Checkpoint | None" = field(default=None, repr=False, compare=False)
    tell: Teller = field(default=warn, repr=False, compare=False)
    _idle: list[Pool] = field(default_factory=list, init=False, repr=False, compare=False)
    _told: set[str] = field(default_factory=set, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.count is not None and (not isinstance(self.count, int) or self.count < 1):
            raise StudyError(f"must be a whole number from 1 up, but is {self.count!r}.", "workers")
        if self.backend not in (None, *BACKENDS):
            raise StudyError(f'there is no backend "{self.backend}".{suggest(self.backend, BACKENDS)}', "backend")
        if self.backend is not None and self.scheduler is not None:
            raise StudyError("a backend is for this machine, and a scheduler for a cluster. Give only one.", "backend")
        weakref.finalize(self, _close, self._idle)

    def __reduce__(self) -> tuple[Any, ...]:
        return Workers, (1,)  # inside a worker there are no further workers

    def close(self) -> None:
        """End the worker processes, or leave the cluster. Further work would start them again."""
        _close(self._idle)

    @contextmanager
    def map(
        self,
        task: Callable[[int], T],
        numbers: Sequence[int],
        slow: bool = False,
        *,
        stored_as: StoredAs | None = None,
        cancel: Callable[[], None] = lambda: None,
    ) -> Iterator[Iterator[T]]:
        """A context that gives the task's result for each number, in order. The caller may stop reading early.

        A checkpoint keeps the results of a task that has `stored_as`.
        `cancel` is called when no further result is wanted, so that threads can drop their work.
        """
        store = None
        if self.checkpoint is not None and stored_as is not None:
            store = self.checkpoint.results_of(stored_as, numbers)
        local_pool = self._local_pool(len(numbers), slow)
        opened: list[Pool] = []

        def open_pool() -> Pool:
            pool = local_pool or self._distant_pool()
            opened.append(pool)  # before it begins, so that it is closed if that fails
            try:
                pool.begin(task)
            except Unsendable as error:
                if self.backend is not None or self.scheduler is not None:  # the user asked for other processes
                    raise
                self._tell_once(
                    f"A model runs on one core, since it cannot be sent to other processes ({error.__cause__}). "
                    "Move it into a plugin file to use them all."
                )
                pool = Inline()
                pool.begin(task)
            return pool

        # BLAS threads would fight the workers, and change the rounding.
        with _thread_pools(len(sys.modules)).limit(limits=1):
            try:
                yield in_order(open_pool, numbers, store)
                cancel()
                for pool in opened:
                    pool.end()
            except BaseException:
                cancel()
                _close(opened)
                raise
        if local_pool is None:
            self._idle.extend(opened)

    def _tell_once(self, remark: str) -> None:
        if remark not in self._told:
            self._told.add(remark)
            self.tell(remark)

    def _local_pool(self, tasks: int, slow: bool) -> Pool | None:
        """The pool that shares this process's memory, if that is where the work belongs."""
        if self.scheduler is not None or self.backend == "processes":
            return None
        if self.backend is None and slow and self.count != 1 and tasks > 1:
            return None
        count = min(self.count or cores(), tasks)
        if count < 2 or inside_a_model():
            return Inline()
        return Threads(count)

    def _distant_pool(self) -> Pool:
        """Processes or a cluster: those of the last `map`, or new ones. Their libraries are slow to load."""
        if self._idle:
            return self._idle.pop()
        if self.scheduler is not None:
            from mcuq.parallel.dask_pool import DaskPool

            return DaskPool(self.scheduler, self.count, self.tell)
        from mcuq.parallel.processes import Processes

        return Processes(self.count or cores(), self.tell)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """The libraries that have threads. Finding them takes milliseconds, so it is repeated only after an import."""
    return ThreadpoolController()


def _close(pools: list[Pool]) -> None:
    while pools:
        pools.pop().close()
