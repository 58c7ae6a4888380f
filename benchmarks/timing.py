"""Running contestants in turn, and the medians of their ratios."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
# One BLAS thread and the processor's own kernels, for every contestant alike.
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS_")}
ENVIRONMENT["OPENBLAS_NUM_THREADS"] = "1"


@dataclass(frozen=True)
class Times:
    """One contestant over the rounds."""

    rounds: list[dict[str, Any]]

    def median(self, measure: str = "seconds") -> float:
        return statistics.median(run[measure] for run in self.rounds)

    def over(self, other: "Times", measure: str = "seconds") -> float:
        """The median over the rounds of this one's measure over the other's."""
        return statistics.median(a[measure] / b[measure] for a, b in zip(self.rounds, other.rounds, strict=True))

    @property
    def figures(self) -> Any:
        return self.rounds[0]["figures"]

    def __str__(self) -> str:
        memory = f", {self.median('megabytes'):.0f} MB" if "megabytes" in self.rounds[0] else ""
        return f"{self.median():.3g} s{memory}"


def _output(command: Sequence[Any]) -> str:
    done = subprocess.run(list(map(str, command)), cwd=ROOT, env=ENVIRONMENT, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return done.stdout


def race(rounds: int, *contestants: tuple[Any, ...]) -> list[Times]:
    """Time each (name, size[, workers]) once a round, each in a new process."""
    command = [sys.executable, "-m", "benchmarks.contestants"]
    results = [[json.loads(_output([*command, *entry])) for entry in contestants] for _ in range(rounds)]
    return [Times(list(own)) for own in zip(*results, strict=True)]


def race_commands(rounds: int, *commands: Sequence[Any]) -> list[Times]:
    """Time whole commands, start-up included, after one untimed round."""

    def timed(command: Sequence[Any]) -> dict[str, Any]:
        began = time.perf_counter()
        printed = _output(command)
        return {"seconds": time.perf_counter() - began, "figures": printed}

    results = [[timed(command) for command in commands] for _ in range(rounds + 1)][1:]
    return [Times(list(own)) for own in zip(*results, strict=True)]


# Runs a module as `python -m` does, and then prints its peak memory. ru_maxrss would include the parent's.
_WITH_MEMORY = """
import atexit, runpy, sys
atexit.register(lambda: print(next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line)))
del sys.argv[0]
runpy.run_module(sys.argv[0], run_name="__main__")
"""


def race_modules(rounds: int, *commands: Sequence[Any]) -> list[Times]:
    """As `race_commands`, for a module and its arguments, with the peak memory. It needs Linux."""
    raced = race_commands(rounds, *([sys.executable, "-c", _WITH_MEMORY, *command] for command in commands))
    for run in (run for times in raced for run in times.rounds):
        run["figures"], _, kilobytes = run["figures"].rstrip().rpartition("\n")
        run["megabytes"] = int(kilobytes) / 1024
    return raced
