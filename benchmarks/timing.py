"""Timing contestants and whole commands, each after a full run that warms it, and watching their memory."""

import json
import math
import os
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parent.parent
# One BLAS thread, the processor's own kernels and Python's cached bytecode, for every contestant alike.
_LEFT_OUT = ("OPENBLAS_", "PYTHONDONTWRITEBYTECODE")
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith(_LEFT_OUT)}
ENVIRONMENT["OPENBLAS_NUM_THREADS"] = "1"

_PATIENCE = 15.0  # seconds of timed runs, after which a race begins no further round
_WATCH_SECONDS = 0.05  # between looks at the memory; a look takes a few thousandths of that


@dataclass(frozen=True)
class Times:
    """One contestant over the rounds."""

    seconds: list[float]
    megabytes: float  # NaN where it cannot be measured
    figures: Any

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)

    def over(self, other: "Times") -> float:
        return self.median / other.median

    def __str__(self) -> str:
        memory = "" if math.isnan(self.megabytes) else f", {self.megabytes:.0f} MB"
        return f"{self.median:.3g} s, median of {len(self.seconds)}{memory}"


class Command(NamedTuple):
    words: Sequence[Any]
    folder: Path = ROOT


class _Finished(NamedTuple):
    printed: str
    megabytes: float


def in_turn(rounds: int, runs: Sequence[Callable[[], Any]], before: Callable[[], None] = lambda: None) -> list[Any]:
    """For each of the runs, its times and what it first gave. All run once untimed, and then once a round."""
    figures = [run() for run in runs]
    seconds: list[list[float]] = [[] for _ in runs]
    for _ in range(rounds):
        for run, times in zip(runs, seconds, strict=True):
            before()
            began = time.perf_counter()
            run()
            times.append(time.perf_counter() - began)
        if min(map(sum, seconds)) >= _PATIENCE / len(runs):
            break
    return list(zip(seconds, figures, strict=True))


def race(rounds: int, *entries: tuple[Any, ...]) -> list[Times]:
    """Time each (name, size, ...) of `benchmarks.contestants`, in a process of its own.

    Its rounds follow its warming at once, since a virtual machine may take back memory that lies idle.
    """
    return [race_together(rounds, entry)[0] for entry in entries]


def race_together(rounds: int, *entries: tuple[Any, ...]) -> list[Times]:
    """As `race`, but in turn in one process, so that a drift of the machine meets all alike. They share its memory."""
    done = _run(Command([sys.executable, "-m", "benchmarks.contestants", rounds, json.dumps(entries)]))
    megabytes = done.megabytes if len(entries) == 1 else math.nan
    return [Times(seconds, megabytes, figures) for seconds, figures in json.loads(done.printed.splitlines()[-1])]


def race_commands(rounds: int, *commands: Command) -> list[Times]:
    """Time whole commands in turn, start-up included. Their figures are what they print."""
    runs = [lambda command=command: _run(command) for command in commands]
    return [Times(seconds, done.megabytes, done.printed) for seconds, done in in_turn(rounds, runs)]


def printed_by(command: Command) -> str:
    return _run(command).printed


def _run(command: Command) -> _Finished:
    """The memory is the sum of the peaks of the process and all its descendants, so it errs on the high side."""
    words = list(map(str, command.words))
    peaks: dict[str, float] = {}
    ended = threading.Event()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(words, cwd=command.folder, env=ENVIRONMENT, encoding="utf-8", **pipes) as process:

        def watch() -> None:
            while not ended.wait(_WATCH_SECONDS):
                peaks.update(_peaks(str(process.pid)))

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        printed, complaints = process.communicate()
        ended.set()
        watcher.join()
    if process.returncode:
        raise SystemExit(f"{' '.join(words)} failed:\n{complaints}")
    return _Finished(printed, sum(peaks.values()) if peaks else math.nan)


def _peaks(process: str) -> Iterator[tuple[str, float]]:
    """The peak of resident megabytes so far, of a process and of each descendant, by its id. Only Linux tells."""
    with suppress(OSError):  # it has ended
        folder = Path("/proc", process)
        for line in (folder / "status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                yield process, int(line.split()[1]) / 1024
        for children in folder.glob("task/*/children"):
            for child in children.read_text().split():
                yield from _peaks(child)
