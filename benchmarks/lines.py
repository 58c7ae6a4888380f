"""The lines that a benchmark prints, and what every section is given."""

import math
from dataclasses import dataclass
from importlib.util import find_spec

from benchmarks.timing import Times

Line = tuple[str, str, str, bool | None]  # what, measured, goal, whether it is met
PEERS = ("MetroloPy", "SUNCAL", "OpenTURNS")
HAS_PEERS = all(find_spec(name) for name in ("metrolopy", "suncal", "openturns", "SALib"))
NO_PEERS: Line = ("other packages", "not installed: see the extra `peers`", "", None)

_MOST_MEGABYTES = 400


@dataclass(frozen=True)
class Effort:
    rounds: int
    shrink: int  # divides the trials, to try the benchmark itself

    def trials(self, full: float) -> int:
        return int(full) // self.shrink


def at_least(what: str, ratio: float, goal: float, detail: object) -> Line:
    return what, f"{ratio:.3g} × ({detail})", f"≥ {goal}", ratio >= goal


def at_most(what: str, ratio: float, goal: float, detail: object) -> Line:
    return what, f"{ratio:.3g} × ({detail})", f"≤ {goal}", ratio <= goal


def within_memory(what: str, times: Times) -> Line:
    met = None if math.isnan(times.megabytes) else times.megabytes < _MOST_MEGABYTES
    return what, str(times), f"< {_MOST_MEGABYTES} MB", met
