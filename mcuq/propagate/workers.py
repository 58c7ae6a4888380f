"""Where blocks run. Their results come back in order, whatever the workers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from threadpoolctl import threadpool_limits

if TYPE_CHECKING:
    from mcuq.propagate.blocks import Block, Job

T = TypeVar("T")


@dataclass(frozen=True)
class Workers:
    """`count` None is every core. `backend` None is threads, or processes for a slow model."""

    count: int | None = None
    backend: str | None = None

    @contextmanager
    def map(self, function: Callable[[int], T], numbers: Sequence[int], slow: bool = False) -> Iterator[Iterator[T]]:
        """The function of each number, in order. The caller may stop reading early."""
        with threadpool_limits(1):  # BLAS threads would fight the workers, and change the rounding
            if self.count == 1 or len(numbers) == 1:
                yield map(function, numbers)
                return
            from joblib import Parallel, delayed, parallel_config

            stopped = False
            tasks = (delayed(function)(number) for number in numbers if not stopped)
            processes = self.backend == "processes" or (self.backend is None and slow)
            with parallel_config(
                **({"backend": "loky", "inner_max_num_threads": 1} if processes else {"backend": "threading"})
            ):
                results = Parallel(self.count or -1, return_as="generator", batch_size=1)(tasks)
            try:
                yield results
            finally:
                stopped = True
                _abandon(results)

    @contextmanager
    def blocks(self, job: "Job") -> Iterator[Iterator["Block"]]:
        """The blocks of a job, in order."""
        with self.map(job.run, range(job.layout.blocks), job.program.slow) as blocks:
            try:
                yield blocks
            finally:
                job.cancelled = True


def _abandon(results: object) -> None:
    import warnings

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # joblib counts the tasks that were not needed
        results.close()  # type: ignore[attr-defined]
