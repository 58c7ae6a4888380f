"""One timed call in a process of its own: `python -m benchmarks.contestants NAME SIZE [WORKERS]` prints its JSON.

A small call comes first, so that imports are not timed. Reading and compiling the study are.
"""

import json
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks import by_hand, peers
from benchmarks.by_hand import STUDIES


def _sampled(study: str) -> Callable[..., Any]:
    def run(trials: int, workers: int = 2) -> list[list[float]]:
        import mcuq

        result = mcuq.load(STUDIES / study).run(trials=trials, seed=1, workers=workers, origin=False)
        return [[m.mean, m.u, *m.interval] for row in result.results if (m := row.monte_carlo) and m.interval]

    return run


def _draws_alone(study: str) -> Callable[..., Any]:
    """The random numbers of a run on one worker, and nothing else."""

    def run(trials: int) -> None:
        import mcuq

        loaded = mcuq.load(STUDIES / study)
        job = loaded.request(1, None, trials=trials).job(loaded.program)
        draws = job.empty_draws(job.layout.tile)
        for block in range(job.layout.blocks):
            fill = job.filler(block)
            for _ in range(0, job.layout.size(block), job.layout.tile):
                fill(draws)

    return run


def with_report(trials: int) -> None:
    import mcuq

    with tempfile.TemporaryDirectory() as folder:
        mcuq.load(STUDIES / "swirl").run(trials=trials, seed=1, workers=2).save(folder)


def ishigami(_: int) -> list[list[float]]:
    import mcuq

    shares = mcuq.sobol_indices(mcuq.load(STUDIES / "ishigami"), tolerance=0.01, seed=1)[0].sources
    ordered = [shares[name] for name in ("X1", "X2", "X3")]
    values = [[getattr(share, kind) for share in ordered] for kind in ("first", "total")]
    return values + [[np.ptp(getattr(s, f"{kind}_interval")) / 2 for s in ordered] for kind in ("first", "total")]


def _rows(**options: Any) -> Callable[..., Any]:
    """The swirl reference analysis on copies of its runs, with a result for every run as well."""

    def run(rows: int, per_group: int = 4) -> None:
        import pandas as pd

        import mcuq
        from mcuq.study.reader import read_document

        runs = pd.read_csv(STUDIES / "swirl/runs.csv")
        copies = []
        for copy in range(max(rows // len(runs), 1)):
            group, within = divmod(copy, per_group // 4)
            copies.append(
                runs.assign(config=runs.config + (f"/{group}" if group else ""), re_nominal=runs.re_nominal + within)
            )
        document = read_document(STUDIES / "swirl/reference.toml")
        del document["data"]["runs"]["file"]
        document["outputs"]["residual"] = {"expression": "W - fan(Q)"}
        mcuq.Study(document, data=pd.concat(copies)).run(seed=1, workers=2, **options)

    return run


CONTESTANTS: dict[str, Callable[..., Any]] = {
    "mass": _sampled("mass_calibration"),
    "mass_draws": _draws_alone("mass_calibration"),
    "mass_numpy": by_hand.mass_calibration,
    "MetroloPy": peers.metrolopy,
    "SUNCAL": peers.suncal,
    "OpenTURNS": peers.openturns,
    "swirl": _sampled("swirl/reference.toml"),
    "swirl_draws": _draws_alone("swirl/reference.toml"),
    "swirl_numpy": by_hand.swirl,
    "study": _sampled("swirl"),
    "study_with_report": with_report,
    "ishigami": ishigami,
    "SALib": peers.salib,
    "rows_linear": _rows(monte_carlo=False, origin=False),
    "rows_sampled": _rows(trials=10_000, origin=False),
    "rows_origin": _rows(trials=10_000),
}


def peak_megabytes() -> float:
    try:
        with open("/proc/self/status") as status:  # ru_maxrss would include the parent's
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def main(name: str, size: int, *rest: int) -> None:
    function = CONTESTANTS[name]
    function(68 if name.startswith("rows") else 4096, *rest)
    began = time.perf_counter()
    figures = function(size, *rest)
    print(json.dumps({"seconds": time.perf_counter() - began, "megabytes": peak_megabytes(), "figures": figures}))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
