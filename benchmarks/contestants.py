"""Timed calls in a process of their own: `python -m benchmarks.contestants ROUNDS '[["mass", 1000, 2]]'` prints JSON.

A call at full size comes first, so that neither imports nor fresh memory are timed. Reading the study is, and so is
all compiling, down to that of the machine code which every study shares.
"""

import gc
import json
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks import by_hand, heat_pump, peers, solved
from benchmarks.by_hand import STUDIES
from benchmarks.timing import in_turn

_REMEMBERING = ("mcuq.backends", "mcuq.fitting")  # the packages whose caches would spare a second run some work


def _sampled(study: str | dict[str, Any]) -> Callable[..., Any]:
    """The Monte Carlo run of a shipped study or of a document. Without an `evaluator`, mcuq chooses."""

    def run(trials: int, workers: int = 2, evaluator: str | None = None) -> list[list[float]]:
        import mcuq

        loaded = mcuq.load(STUDIES / study) if isinstance(study, str) else mcuq.Study(study)
        chosen = {"evaluator": evaluator} if evaluator else {}
        result = loaded.run(trials=trials, seed=1, workers=workers, origin=False, **chosen)
        if evaluator and result.provenance.evaluator != evaluator:
            raise SystemExit(f"{evaluator} was asked for, but {result.provenance.evaluator} ran")
        return [[m.mean, m.u, *m.interval] for row in result.results if (m := row.monte_carlo) and m.interval]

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
    "mass_numpy": by_hand.mass_calibration,
    "MetroloPy": peers.metrolopy,
    "SUNCAL": peers.suncal,
    "OpenTURNS": peers.openturns,
    "swirl": _sampled("swirl/reference.toml"),
    "swirl_numpy": by_hand.swirl,
    "fit": _sampled(solved.nonlinear_fit()),
    "implicit": _sampled(solved.implicit_equation()),
    "heat_pump": _sampled("heat_pump"),
    "heat_pump_numpy": heat_pump.by_hand,
    "study": _sampled("swirl"),
    "study_with_report": with_report,
    "ishigami": ishigami,
    "SALib": peers.salib,
    "rows_linear": _rows(monte_carlo=False, origin=False),
    "rows_sampled": _rows(trials=10_000, origin=False),
    "rows_origin": _rows(trials=10_000),
}


def forget() -> None:
    """Drop the machine code and the searches of the last call, and its garbage."""
    for name, module in list(sys.modules.items()):
        if name.startswith(_REMEMBERING):
            for cached in list(vars(module).values()):
                if hasattr(cached, "cache_clear") and cached.__module__ == name:
                    cached.cache_clear()
    gc.collect()


if __name__ == "__main__":
    calls = [partial(CONTESTANTS[name], *arguments) for name, *arguments in json.loads(sys.argv[2])]
    print(json.dumps(in_turn(int(sys.argv[1]), calls, before=forget)))
