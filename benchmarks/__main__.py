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
from itertools import chain
from pathlib import Path

import numpy as np

from benchmarks import evaluations, peers, speed, workbooks
from benchmarks import logs as pump_logs
from benchmarks.lines import HAS_PEERS, NO_PEERS, PEERS, Effort, Line, at_least, at_most
from benchmarks.timing import Command, race, race_commands


def report(effort: Effort) -> Iterator[Line]:
    trials = effort.trials(1e6)
    plain, whole = race(effort.rounds, ("study", trials), ("study_with_report", trials))
    yield f"Swirl study, {trials:.0e} trials", str(plain), "", None
    yield "with origin, variants and report", str(whole), "", None


def ishigami(effort: Effort) -> Iterator[Line]:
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
    ours, lucky, sure = race(effort.rounds, ("ishigami", 0), ("SALib", right), ("SALib", shown))
    if error(ours.figures) > 0.01 or np.max(ours.figures[2:]) > 0.01 or error(sure.figures) > 0.01:
        raise SystemExit(f"the indices are not within 0.01 of the exact ones: {ours.figures}, {sure.figures}")
    yield "Ishigami indices to ± 0.01: mcuq", str(ours), "", None
    yield at_least("against SALib, until its intervals say so", sure.over(ours), 5, f"{sure}, N = {shown}")
    yield "against SALib, stopped by the exact answer", f"{lucky.over(ours):.3g} × ({lucky}, N = {right})", "", None


def rows(effort: Effort) -> Iterator[Line]:
    parts = {"linear": "linear", "sampled": "with 1e4 trials", "origin": "with origin too"}
    for part, words in parts.items():
        few, many = race(min(effort.rounds, 3), (f"rows_{part}", 680), (f"rows_{part}", 6800))
        yield at_most(f"6800 rows against 680, {words}: time", many.over(few), 12, f"{many}; {few}")
        yield at_most("memory", many.megabytes / few.megabytes, 12, "peak")
    few, many = race(min(effort.rounds, 3), ("rows_linear", 680, 40), ("rows_linear", 6800, 400))
    yield at_most("the same in 17 ever longer fits, linear: time", many.over(few), 12, f"{many}; {few}")


def logs(effort: Effort) -> Iterator[Line]:
    times = {}
    for size in (10**5, 10**6):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            pump_logs.write_log(folder, size)
            studies = [pump_logs.write_study(folder, size, case) for case in pump_logs.CASES]
            runs = [["mcuq", "run", study, "--trials", pump_logs.TRIALS, "--seed", 1, "--json"] for study in studies]
            modules = [["benchmarks.logs", folder / "log.csv"], *runs]
            commands = [Command([sys.executable, "-m", *words]) for words in modules]
            by_pandas, *ours = race_commands(min(effort.rounds, 3), *commands)
            for case, run in zip(pump_logs.CASES, ours, strict=True):
                pump_logs.check_figures(folder, case, run.figures)
                times[case, size] = run
    for case in pump_logs.CASES:
        few, many = times[case, 10**5], times[case, 10**6]
        yield f"1e6 rows of logs by {case}, 1e5 trials", str(many), "< 1000 MB", many.megabytes < 1000
        yield at_most("against read_csv and groupby", many.over(by_pandas), 5, by_pandas)
        yield at_most("against 1e5 rows", many.over(few), 12, few)


def fluids(effort: Effort) -> Iterator[Line]:
    if find_spec("CoolProp") is None:
        yield "fluids", "not run: see the extra `fluids`", "", None
        return
    trials = effort.trials(1e6)
    fewer = trials // 100  # PropsSI takes the same time for every state, and minutes for them all
    ours, theirs = race(effort.rounds, ("heat_pump", trials), ("heat_pump_numpy", fewer))
    found, expected = np.array(ours.figures), np.array(theirs.figures)
    # The ends of a 95 % interval have a standard error of 2.7 u / √N, and the mean and u have less.
    if (np.abs(found - expected) > 4 * 2.7 * expected[:, [1]] / np.sqrt(fewer)).any():
        raise SystemExit(f"mcuq does not agree with PropsSI:\n{found}\nagainst\n{expected}")
    yield f"Heat pump, {trials:.0e} trials", str(ours), "", None
    ratio = theirs.over(ours) * trials / fewer
    yield at_least("against NumPy with PropsSI, scaled up", ratio, 30, f"{theirs}, for {fewer:.0e} trials")


def script(effort: Effort) -> Iterator[Line]:
    if not HAS_PEERS:
        yield NO_PEERS
        return
    trials = effort.trials(1e6)
    ours, theirs = race_commands(
        effort.rounds,
        Command([*speed.MCUQ, "run", "studies/mass_calibration", "--trials", trials]),
        # SUNCAL's own command needs Python 3.12. This does less: no linear result and no report.
        Command([sys.executable, "-c", f"from benchmarks import peers; print(peers.suncal({trials}))"]),
    )
    yield f"Whole command, JCGM 101 9.3 at {trials:.0e} trials", str(ours), "", None
    yield at_least("against a SUNCAL script", theirs.over(ours), 1, theirs)


def evaluation_counts(_: Effort) -> Iterator[Line]:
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
    section.__name__: section
    for section in (
        *speed.SECTIONS,
        script,
        report,
        ishigami,
        rows,
        logs,
        workbooks.workbook,
        fluids,
        evaluation_counts,
    )
}


def processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor()


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}; default: all; speed: the first seven"
    )
    parser.add_argument("--rounds", type=int, default=5, help="the most timed runs of each; slow ones get fewer")
    parser.add_argument("--shrink", type=int, default=1, help="divide the trials by this, to try the benchmark itself")
    arguments = parser.parse_args()
    if min(arguments.rounds, arguments.shrink) < 1:
        parser.error("--rounds and --shrink must be at least 1")
    effort = Effort(arguments.rounds, arguments.shrink)
    if unknown := set(arguments.sections) - {"speed", *SECTIONS}:
        parser.error(f"there is no section {', '.join(unknown)}")
    packages = ["mcuq", "numpy", *((*PEERS, "SALib") if HAS_PEERS else ())]
    print(f"{processor()}, {os.cpu_count()} cores; Python {platform.python_version()}; ", end="")
    print(", ".join(f"{name} {version(name)}" for name in packages))
    missed = False
    if effort.shrink > 1:
        print("The trials are cut down, so no goal is judged.")
    names = arguments.sections or SECTIONS
    for section in chain.from_iterable(speed.SECTIONS if name == "speed" else [SECTIONS[name]] for name in names):
        print()
        for what, measured, goal, is_met in section(effort):
            met = is_met if effort.shrink == 1 else None
            print(f"{what:60}{measured:56}{goal:10}{'' if met is None else 'met' if met else 'MISSED'}", flush=True)
            missed |= met is not None and not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
