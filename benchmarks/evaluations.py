"""How many model evaluations each method needs for the error in u that Monte Carlo has after about a million.

    python benchmarks/evaluations.py [--seeds 20] [--trials 1048576] [--json]

An error is the root mean square, over the seeds, of u / exact u - 1. The exact u is a closed form. Sampling counts the
evaluations of all 16 replicates. Nothing is timed, so the figures do not depend on the machine.
"""

import argparse
import json
import math
import sys
from typing import Any

import mcuq
from mcuq.compare import compare_methods

GOAL = 30  # times fewer evaluations, for Sobol sampling and for chaos


def mass_calibration() -> tuple[mcuq.Study, float]:
    """JCGM 101:2008, 9.3: two normal and three rectangular inputs, half of the variance in a product."""
    inputs = {
        "m": {"value": 100000, "u": 0.05},
        "dm": {"value": 1.234, "u": 0.02},
        "air": {"value": 1.2, "half_width": 0.1},
        "weight": {"value": 8000, "half_width": 1000},
        "reference": {"value": 8000, "half_width": 50},
    }
    equations = {"y": "(m + dm) * (1 + (air - 1.2) * (1 / weight - 1 / reference)) - 100000"}
    weight, reference = (_reciprocal(8000, half_width) for half_width in (1000, 50))
    buoyancy = 0.1**2 / 3 * (weight[1] - 2 * weight[0] * reference[0] + reference[1])
    mass = 0.05**2 + 0.02**2
    return mcuq.Study(inputs=inputs, equations=equations), math.sqrt(mass + (100001.234**2 + mass) * buoyancy)


def heat_coefficient() -> tuple[mcuq.Study, float]:
    """h = V I / (A dT) with a loss factor exp(-x), on assumed inputs: three normal, two rectangular."""
    inputs = {
        "V": {"value": 30, "u": 0.9},
        "I": {"value": 0.6, "u": 0.03},
        "x": {"value": 0.1, "u": 0.05},
        "A": {"value": 0.06, "half_width": 0.004},
        "dT": {"value": 10, "half_width": 1.5},
    }
    factors = [(30, 30**2 + 0.9**2), (0.6, 0.6**2 + 0.03**2), _reciprocal(0.06, 0.004), _reciprocal(10, 1.5)]
    factors.append((math.exp(-0.1 + 0.05**2 / 2), math.exp(-0.2 + 2 * 0.05**2)))
    mean, square = map(math.prod, zip(*factors, strict=True))
    return mcuq.Study(inputs=inputs, equations={"h": "V * I * exp(-x) / (A * dT)"}), math.sqrt(square - mean**2)


def _reciprocal(centre: float, half_width: float) -> tuple[float, float]:
    """The mean and the mean square of 1 / x for a rectangular x."""
    return math.atanh(half_width / centre) / half_width, 1 / (centre**2 - half_width**2)


def _error(study: mcuq.Study, exact: float, method: str, size: int, seeds: int) -> tuple[int, float]:
    """The most evaluations that a seed took, and the error. A refusal counts as an infinite one."""
    counts, squares = [], []
    for seed in range(seeds):
        if method == "chaos":
            own = compare_methods(study, methods=method, chaos_points=size, seed=seed).results[0].methods[method]
            count, u = own.evaluations, own.u
        else:
            sampler = "random" if method == "monte_carlo" else method
            result = study.run(trials=size, sampler=sampler, seed=seed, origin=False)
            count, u = result.trials, getattr(result.results[0].monte_carlo, "u", None)
        counts.append(count)
        squares.append(math.inf if u is None else (u / exact - 1) ** 2)
    return max(counts), math.sqrt(sum(squares) / seeds)


def measure(seeds: int = 20, trials: int = 2**20) -> list[dict[str, Any]]:
    """A line for each model and method: the smallest power of two that does as well as Monte Carlo."""
    lines = []
    for model in (mass_calibration, heat_coefficient):
        study, exact = model()
        goal = _error(study, exact, "monte_carlo", trials, seeds)[1]
        found = {"monte_carlo": (trials, goal)}
        for method, size, last in (("sobol", 1024, trials), ("chaos", 32, 2048)):
            while (reached := _error(study, exact, method, size, seeds))[1] > goal and size < last:
                size *= 2
            found[method] = reached
        for method, (count, error) in found.items():
            line = {"model": model.__name__, "method": method, "evaluations": count}
            line |= {"error": error if math.isfinite(error) else None}
            lines.append(line | {"times_fewer": trials / count if error <= goal else None})
    return lines


def meets_goal(lines: list[dict[str, Any]]) -> bool:
    return all((line["times_fewer"] or 0) >= GOAL for line in lines if line["method"] != "monte_carlo")


def table(lines: list[dict[str, Any]]) -> str:
    text = ["| Model | Method | Evaluations | Error in u | Times fewer |", "|---|---|--:|--:|--:|"]
    for line in lines:
        error = "refused" if line["error"] is None else f"{100 * line['error']:.2g} %"
        fewer = "not reached" if line["times_fewer"] is None else f"{line['times_fewer']:,.0f}"
        text.append(f"| {line['model']} | {line['method']} | {line['evaluations']:,} | {error} | {fewer} |")
    return "\n".join(text)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--trials", type=int, default=2**20, help="of Monte Carlo")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args(arguments)
    lines = measure(options.seeds, options.trials)
    print(json.dumps(lines) if options.json else table(lines))
    return 0 if meets_goal(lines) else 1


if __name__ == "__main__":
    sys.exit(main())
