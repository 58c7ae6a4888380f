"""The loop over blocks of trials, through which every method runs."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

from mcuq.methods.trials.request import Reporter
from mcuq.parallel.stored import StoredAs
from mcuq.parallel.workers import Workers

T = TypeVar("T")


class Job(ABC, Generic[T]):
    """Trials in numbered blocks. What a block gives rests on its number alone, so the workers change no figure."""

    title: str  # for the progress bar
    blocks: int
    slow = False  # a block holds Python's lock, so only processes can share the work
    stored_as: StoredAs | None = None  # None for a job that checkpoints leave out
    cancelled = False  # a block that is under way may stop early, since nobody will read it

    @abstractmethod
    def run(self, block: int) -> T:
        """What this block finds. It may be called from several threads at once, or in another process."""

    def done_after(self, blocks: int) -> int:
        """How much is done after so many blocks, as the progress bar counts it."""
        return blocks

    def cancel(self) -> None:
        self.cancelled = True


@contextmanager
def run_blocks(
    job: Job[T], workers: Workers, progress: Reporter | None = None, first: int = 0
) -> Iterator[Iterator[T]]:
    """A context that gives what each block finds, in order from the `first`. The caller may stop reading early."""
    job.cancelled = False
    _report(job, progress, first)
    numbers = range(first, job.blocks)
    with workers.map(job.run, numbers, job.slow, stored_as=job.stored_as, cancel=job.cancel) as outcomes:
        yield _reporting(job, progress, first, outcomes)


def _reporting(job: Job[T], progress: Reporter | None, first: int, outcomes: Iterator[T]) -> Iterator[T]:
    for blocks_done, outcome in enumerate(outcomes, first + 1):
        _report(job, progress, blocks_done)
        yield outcome


def _report(job: Job[T], progress: Reporter | None, blocks_done: int) -> None:
    if progress:
        progress(job.title, job.done_after(blocks_done), job.done_after(job.blocks))
