"""How often the recommended 95 % interval holds the truth: `python -m benchmarks.coverage [--campaigns N] [WORD ...]`.

Each campaign is drawn about a known truth and analysed by itself, with the default settings. The exit status
is 1 if a row misses what it needs.
"""

import argparse
import sys
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mcuq
from benchmarks.campaigns import CAMPAIGNS, Campaign
from mcuq.messages import Notice

TRIALS = 4000  # 200 fall outside the interval, so its ends are known to 2 % of the half-width
MOST_COVERAGE = 0.98
MOST_WIDTH = 1.35  # times that of generalised least squares with known errors
MOST_WARNED = 0.1  # of sound campaigns, about their scatter
SCATTER_WARNINGS = {
    "excess_scatter",
    "low_scatter",
    "scatter_shape",
    "scatter_direction",
    "shared_scatter",
    "serial_correlation",
    "outlier",
    "unexplained_scatter",
    "autocorrelation",
}


class Outcome(NamedTuple):
    covered: bool  # a campaign that is refused, or has no recommended interval, covers nothing
    half_width: float
    codes: frozenset[str]


def analyse(campaign: Campaign, number: int) -> Outcome:
    generator = np.random.default_rng([zlib.crc32(campaign.title.encode()), number])
    try:
        result = mcuq.Study(
            data=pd.DataFrame(campaign.draw(generator)),
            inputs=campaign.inputs,
            equations=campaign.equations,
            fits={"f": {"x": "x", "y": "y", **campaign.fit}} if campaign.fit else {},
            outputs={"result": {"expression": campaign.result}},
        ).run(trials=TRIALS, seed=number, origin=False, workers=1)
    except mcuq.StudyError:
        return Outcome(False, np.nan, frozenset())
    codes = frozenset(warning.code for warning in result.warnings)
    recommended = result.results[0].recommended
    if recommended is None:
        return Outcome(False, np.nan, codes)
    low, high = recommended.interval
    return Outcome(low <= campaign.truth <= high, (high - low) / 2, codes)


@dataclass(frozen=True)
class Tally:
    campaign: Campaign
    outcomes: list[Outcome]

    @property
    def coverage(self) -> float:
        return float(np.mean([outcome.covered for outcome in self.outcomes]))

    @property
    def covered_or_excused(self) -> float:
        return float(
            np.mean([outcome.covered or self.campaign.excused_by in outcome.codes for outcome in self.outcomes])
        )

    @property
    def width(self) -> float | None:
        """The median half-width over that with known errors."""
        if self.campaign.known_u is None:
            return None
        return float(np.nanmedian([outcome.half_width for outcome in self.outcomes]) / (1.96 * self.campaign.known_u))

    def share_with(self, codes: set[str]) -> float:
        return float(np.mean([not codes.isdisjoint(outcome.codes) for outcome in self.outcomes]))

    def is_met(self, slack: float = 0.0) -> bool:
        """`slack` allows for the sampling error of a short run."""
        campaign = self.campaign
        met = campaign.least - slack <= self.covered_or_excused and self.coverage <= MOST_COVERAGE + slack
        if self.width is not None:
            met &= self.width <= MOST_WIDTH and self.share_with(SCATTER_WARNINGS) <= MOST_WARNED + slack
        if campaign.needs_warning:
            met &= self.share_with({campaign.needs_warning}) >= 1 - MOST_WARNED
        return met

    def __str__(self) -> str:
        campaign = self.campaign
        remark = ""
        if self.width is not None:
            remark = f"width {self.width:.2f}; {100 * self.share_with(SCATTER_WARNINGS):.0f} % warn of their scatter"
        elif campaign.excused_by:
            kind = Notice(campaign.excused_by, "").severity
            remark = f"{100 * self.covered_or_excused:.1f} % cover or have the {kind} `{campaign.excused_by}`"
        elif campaign.needs_warning:
            remark = (
                f"{100 * self.share_with({campaign.needs_warning}):.0f} % have the warning `{campaign.needs_warning}`"
            )
        return f"| {campaign.title} | {100 * self.coverage:.1f} % | {remark} |"


def tally(campaign: Campaign, count: int, workers: int = 1) -> Tally:
    return Tally(campaign, Parallel(workers)(delayed(analyse)(campaign, number) for number in range(count)))


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coverage", description=__doc__)
    parser.add_argument("words", nargs="*", metavar="WORD", help="only the rows whose title has one of these")
    parser.add_argument("--campaigns", type=int, help="for each row; default: those of the manual's table")
    parser.add_argument("--workers", type=int, default=-1)
    arguments = parser.parse_args()
    print("| Campaign | Covers | |\n|---|--:|---|")
    missed = False
    for campaign in CAMPAIGNS:
        if not arguments.words or any(word in campaign.title for word in arguments.words):
            row = tally(campaign, arguments.campaigns or campaign.count, arguments.workers)
            print(f"{row}{'' if row.is_met() else ' MISSED'}", flush=True)
            missed |= not row.is_met()
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
