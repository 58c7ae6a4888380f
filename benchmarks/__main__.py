"""Run the benchmarks: `python -m benchmarks [--rounds N] [SECTION ...]`. Nothing else should run meanwhile.

The exit status is 1 if a goal is missed. A contestant whose figures differ from mcuq's stops the run.
"""

import argparse
import os
import platform
import re
import sys
import tempfile
from collections.abc import Iterator
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks import evaluations, peers
from benchmarks import logs as pump_logs
from benchmarks.timing import Times, race, race_commands, race_modules

Line = tuple[str, str, str, bool | None]  # what, measured, goal, whether it is met
PEERS = ("MetroloPy", "SUNCAL", "OpenTURNS")
HAS_PEERS = all(find_spec(name) for name in ("metrolopy", "suncal", "openturns", "SALib"))
NO_PEERS: Line = ("other packages", "not installed: see the extra `peers`", "", None)


def at_least(what: str, ratio: float, goal: float, detail: object) -> Line:
    return what, f"{ratio:.3g} × ({detail})", f"≥ {goal}", ratio >= goal


def at_most(what: str, ratio: float, goal: float, detail: object) -> Line:
    return what, f"{ratio:.3g} × ({detail})", f"≤ {goal}", ratio <= goal


def check_agreement(name: str, ours: Times, theirs: Times, trials: int) -> None:
    """Means, u and interval ends, within about six sampling errors of the difference of two ends."""
    a, b = np.array(ours.figures), np.array(theirs.figures)
    if a.shape != b.shape or (np.abs(a - b) > 25 * a[:, 1:2] / np.sqrt(trials) + 1e-9).any():
        raise SystemExit(f"{name} does not agree with mcuq:\n{b}\nagainst\n{a}")


def sampling(rounds: int, case: str, title: str, trials: int, others: tuple[str, ...] = ()) -> Iterator[Line]:
    entries = [(case, trials, 2), (case, trials, 1), (f"{case}_draws", trials), (f"{case}_numpy", trials)]
    two, one, draws, plain, *rivals = race(rounds, *entries, *((name, trials) for name in others))
    for name, rival in zip(("NumPy", *others), (plain, *rivals), strict=True):
        check_agreement(name, two, rival, trials)
    yield f"{title}: mcuq", str(two), "< 400 MB", two.median("megabytes") < 400
    yield at_least("against NumPy by hand", plain.over(two), 4, plain)
    for name, rival in zip(others, rivals, strict=True):
        yield at_least(f"against {name}", rival.over(two), 8, rival)
    yield at_least("two workers against one", one.over(two), 1.7, one)
    yield "share of one worker's time in drawing", f"{draws.over(one):.0%}", "", None
    (tenfold,) = race(1, (case, 10 * trials, 2))
    yield at_most("memory at ten times the trials", tenfold.median("megabytes") / two.median("megabytes"), 1.3, tenfold)


def mass(rounds: int) -> Iterator[Line]:
    yield from sampling(rounds, "mass", "JCGM 101 9.3, 1e7 trials", 10**7, PEERS if HAS_PEERS else ())
    one, two = race(rounds, ("mass", 10**8, 1), ("mass", 10**8, 2))
    yield at_least("two workers against one, at 1e8 trials", one.over(two), 1.7, f"{one}; {two}")
    if not HAS_PEERS:
        yield NO_PEERS


def swirl(rounds: int) -> Iterator[Line]:
    return sampling(rounds, "swirl", "Swirl reference analysis, 1e6 trials", 10**6)


def report(rounds: int) -> Iterator[Line]:
    plain, whole = race(rounds, ("study", 10**6), ("study_with_report", 10**6))
    yield "Swirl study, 1e6 trials", str(plain), "", None
    yield at_most("origin, variants and report, over that", whole.over(plain) - 1, 2, f"{whole} in all")


def ishigami(rounds: int) -> Iterator[Line]:
    if not HAS_PEERS:
        yield NO_PEERS
        return
    first, second, joint = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    exact = np.array([[first, second, 0], [first + joint, second, joint]]) / (first + second + joint)

    def error(figures: list[list[float]]) -> float:
        return float(np.abs(figures[:2] - exact).max())

    sizes = [2**power for power in range(8, 19)]
    right = next(n for n in sizes if error(peers.salib(n)) <= 0.01)
    shown = next(n for n in sizes if n >= right and np.max(peers.salib(n)[2:]) <= 0.01)
    ours, lucky, sure = race(rounds, ("ishigami", 0), ("SALib", right), ("SALib", shown))
    if error(ours.figures) > 0.01 or np.max(ours.figures[2:]) > 0.01 or error(sure.figures) > 0.01:
        raise SystemExit(f"the indices are not within 0.01 of the exact ones: {ours.figures}, {sure.figures}")
    yield "Ishigami indices to ± 0.01: mcuq", str(ours), "", None
    yield at_least("against SALib, until its intervals say so", sure.over(ours), 5, f"{sure}, N = {shown}")
    yield "against SALib, stopped by the exact answer", f"{lucky.over(ours):.3g} × ({lucky}, N = {right})", "", None


def rows(rounds: int) -> Iterator[Line]:
    parts = {"linear": "linear", "sampled": "with 1e4 trials", "origin": "with origin too"}
    for part, words in parts.items():
        few, many = race(min(rounds, 3), (f"rows_{part}", 680), (f"rows_{part}", 6800))
        yield at_most(f"6800 rows against 680, {words}: time", many.over(few), 12, f"{many}; {few}")
        yield at_most("memory", many.over(few, "megabytes"), 12, "peak")
    few, many = race(min(rounds, 3), ("rows_linear", 680, 40), ("rows_linear", 6800, 400))
    yield at_most("the same in 17 ever longer fits, linear: time", many.over(few), 12, f"{many}; {few}")


def logs(rounds: int) -> Iterator[Line]:
    times = {}
    for size in (10**5, 10**6):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            pump_logs.write_log(folder, size)
            studies = [pump_logs.write_study(folder, size, case) for case in pump_logs.CASES]
            runs = [["mcuq", "run", study, "--trials", pump_logs.TRIALS, "--seed", 1, "--json"] for study in studies]
            by_pandas, *ours = race_modules(min(rounds, 3), ["benchmarks.logs", folder / "log.csv"], *runs)
            for case, run in zip(pump_logs.CASES, ours, strict=True):
                pump_logs.check_figures(folder, case, run.figures)
                times[case, size] = run
    for case in pump_logs.CASES:
        few, many = times[case, 10**5], times[case, 10**6]
        yield f"1e6 rows of logs by {case}, 1e5 trials", str(many), "< 1000 MB", many.median("megabytes") < 1000
        yield at_most("against read_csv and groupby", many.over(by_pandas), 5, by_pandas)
        yield at_most("against 1e5 rows", many.over(few), 12, few)


def start(rounds: int) -> Iterator[Line]:
    script = "import sys; from mcuq.cli import main; main(['--help']); print(*sys.modules)"
    bin_folder = Path(sys.executable).parent
    helped, probe = race_commands(rounds, [bin_folder / "mcuq", "--help"], [sys.executable, "-c", script])
    heavy = {"scipy", "pandas", "pint", "matplotlib", "chaospy"} & set(probe.figures.split())
    yield "mcuq --help", f"{helped}, heavy imports: {', '.join(heavy) or 'none'}", "none", not heavy
    if not HAS_PEERS:
        yield NO_PEERS
        return
    ours, theirs = race_commands(
        rounds,
        [bin_folder / "mcuq", "run", "studies/mass_calibration", "--trials", 10**6],
        # SUNCAL's own command needs Python 3.12. This does less: no linear result and no report.
        [sys.executable, "-c", "from benchmarks import peers; print(peers.suncal(10**6))"],
    )
    yield "Whole command, JCGM 101 9.3 at 1e6 trials", str(ours), "", None
    yield at_least("against a SUNCAL script", theirs.over(ours), 1, theirs)


def evaluation_counts(_: int) -> Iterator[Line]:
    if find_spec("chaospy") is None:
        yield "evaluations", "not run: see the extra `chaos`", "", None
        return
    lines = evaluations.measure()
    yield (
        "Evaluations for Monte Carlo's error in u",
        f"\n{evaluations.table(lines)}\n",
        "≥ 30",
        evaluations.meets_goal(lines),
    )


SECTIONS = {
    section.__name__: section for section in (mass, swirl, report, ishigami, rows, logs, start, evaluation_counts)
}


def processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor()


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {', '.join(unknown)}")
    packages = ["mcuq", "numpy", *((*PEERS, "SALib") if HAS_PEERS else ())]
    print(f"{processor()}, {os.cpu_count()} cores; Python {platform.python_version()}; ", end="")
    print(", ".join(f"{name} {version(name)}" for name in packages))
    missed = False
    for name in arguments.sections or SECTIONS:
        print()
        for what, measured, goal, met in SECTIONS[name](arguments.rounds):
            print(f"{what:52}{measured:56}{goal:10}{'' if met is None else 'met' if met else 'MISSED'}", flush=True)
            missed |= met is not None and not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
