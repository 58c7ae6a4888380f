"""The goals for speed, memory and start-up. Together these sections take about five minutes on two idle cores."""

import json
import math
import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.lines import HAS_PEERS, NO_PEERS, PEERS, Effort, Line, at_least, at_most, within_memory
from benchmarks.release import RELEASE, checked_out, has_release
from benchmarks.timing import ROOT, Command, Times, printed_by, race, race_commands, race_together

NO_RELEASE: Line = (f"against {RELEASE}", "not run: this folder lacks that commit", "", None)
MCUQ = (sys.executable, "-m", "mcuq")  # that of the folder in which it is run

_AGREEMENT = 25  # times u / sqrt(trials): about six sampling errors of the difference of two ends of an interval
_FLAT = 1.1  # the most by which ten times the trials may multiply the memory
_CASES = {"mass": "JCGM 101 9.3", "swirl": "Swirl reference analysis"}

# A small study with its default settings, in a process that has run it before. It prints the times.
_AGAIN = """
import timeit, mcuq
print(timeit.repeat(lambda: mcuq.load("studies/mass_calibration").run(seed=1), "gc.enable()", repeat=11, number=1)[1:])
"""


def _check_agreement(name: str, ours: Times, theirs: Times, trials: int) -> None:
    """Of the means, the u and the ends of the intervals."""
    a = np.array(ours.figures)
    b = np.array(theirs.figures)
    if a.shape != b.shape or not (np.abs(a - b) <= _AGREEMENT * a[:, 1:2] / np.sqrt(trials) + 1e-9).all():
        raise SystemExit(f"{name} does not agree with mcuq:\n{b}\nagainst\n{a}")


def _against_hand(effort: Effort, case: str, trials: int, goal: float) -> tuple[Times, list[Line]]:
    ours, plain = race(effort.rounds, (case, trials, 2), (f"{case}_numpy", trials))
    _check_agreement("NumPy", ours, plain, trials)
    return ours, [
        within_memory(f"{_CASES[case]}, {trials:.0e} trials: mcuq", ours),
        at_least("against NumPy by hand", plain.over(ours), goal, plain),
    ]


def mass(effort: Effort) -> Iterator[Line]:
    trials = effort.trials(1e7)
    ours, lines = _against_hand(effort, "mass", trials, 7)
    yield from lines
    if not HAS_PEERS:
        yield NO_PEERS
        return
    rivals = dict(zip(PEERS, race(effort.rounds, *((name, trials) for name in PEERS)), strict=True))
    for name, rival in rivals.items():
        _check_agreement(name, ours, rival, trials)
        yield f"against {name}", f"{rival.over(ours):.3g} × ({rival})", "", None
    fastest = min(rivals, key=lambda name: rivals[name].median)
    yield at_least("against the fastest of those", rivals[fastest].over(ours), 12, fastest)


def swirl(effort: Effort) -> Iterator[Line]:
    yield from _against_hand(effort, "swirl", effort.trials(1e6), 12)[1]


def solvers(effort: Effort) -> Iterator[Line]:
    for case, title, full in (("fit", "Nonlinear fit", 1e6), ("implicit", "Implicit equation", 1e7)):
        trials = effort.trials(full)
        compiled, plain = race(effort.rounds, (case, trials, 2, "compiled"), (case, trials, 2, "numpy"))
        _check_agreement("The NumPy back end", compiled, plain, trials)
        yield within_memory(f"{title}, {trials:.0e} trials: compiled", compiled)
        yield at_least("against the NumPy back end", plain.over(compiled), 4, plain)


def _demo(effort: Effort, folder: Path) -> tuple[Times, int]:
    """The times of the command in a folder, and the trials at which it stopped."""
    fewer = ["--trials", effort.trials(2e6)] if effort.shrink > 1 else []
    with tempfile.TemporaryDirectory() as out:
        (times,) = race_commands(effort.rounds, Command([*MCUQ, "run", "studies/swirl", "--out", out, *fewer], folder))
        return times, json.loads(Path(out, "results.json").read_text(encoding="utf-8"))["trials"]


def demo(effort: Effort) -> Iterator[Line]:
    ours, trials = _demo(effort, ROOT)
    yield within_memory(f"mcuq run studies/swirl --out, {trials} trials", ours)
    if not has_release():
        yield NO_RELEASE
        return
    with checked_out() as release:
        theirs, trials = _demo(effort, release)
    yield at_least(f"against {RELEASE}, {trials} trials", theirs.over(ours), 4, theirs)


def workers(effort: Effort) -> Iterator[Line]:
    """The trials are so many that two workers take a second or more."""
    for case, full in (("mass", 4e8), ("swirl", 4e6)):
        trials = effort.trials(full)
        one, two = race_together(effort.rounds, (case, trials, 1), (case, trials, 2))
        what = f"{_CASES[case]}, {trials:.0e}: two workers against one"
        yield at_least(what, one.over(two), 1.8, f"{one.median:.3g} s and {two}")


def memory(effort: Effort) -> Iterator[Line]:
    for case, full in (("mass", 1e7), ("swirl", 1e6)):
        trials = effort.trials(full)
        few, many = (times.megabytes for times in race(0, (case, trials, 2), (case, 10 * trials, 2)))
        what = f"{_CASES[case]}: memory at {10 * trials:.0e} over {trials:.0e}"
        if math.isnan(few + many):
            yield what, "not measured on this system", "", None
        else:
            yield at_most(what, many / few, _FLAT, f"{many:.0f} MB and {few:.0f} MB")


def start(effort: Effort) -> Iterator[Line]:
    (helped,) = race_commands(effort.rounds, Command([*MCUQ, "--help"]))
    script = "import sys; from mcuq.cli import main; main(['--help']); print(*sys.modules)"
    imported = printed_by(Command([sys.executable, "-c", script])).split()
    heavy = {"scipy", "pandas", "pint", "matplotlib", "chaospy", "llvmlite"}.intersection(imported)
    yield "mcuq --help", f"{helped.median:.3g} s, heavy imports: {', '.join(heavy) or 'none'}", "none", not heavy
    if not has_release():
        yield NO_RELEASE
        return
    small = [*MCUQ, "run", "studies/mass_calibration", "--seed", 1]
    with checked_out() as release:
        ours, theirs = race_commands(effort.rounds, Command(small), Command(small, release))
        again = [printed_by(Command([sys.executable, "-c", _AGAIN], folder)) for folder in (ROOT, release)]
    yield at_most(f"mcuq run studies/mass_calibration, over {RELEASE}", ours.over(theirs), 1, ours)
    now, then = (statistics.median(json.loads(printed)) for printed in again)
    yield at_most("the same again, within Python", now / then, 1, f"{now:.3g} s and {then:.3g} s")


SECTIONS = (mass, swirl, solvers, demo, workers, memory, start)
