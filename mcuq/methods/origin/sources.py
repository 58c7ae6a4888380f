"""Origin by source: each result's shares by the cheapest method that is valid for it, and their sums."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcuq.base.messages import Notice, listing
from mcuq.compiler.program import Program
from mcuq.methods.origin.estimators import SHAPLEY
from mcuq.methods.origin.factors import alike_outputs
from mcuq.methods.origin.methods import Analysis
from mcuq.methods.origin.runs import leading_runs
from mcuq.methods.origin.shares import Shares, source_share
from mcuq.methods.trials.request import Request
from mcuq.results.records import OriginSummary, Row, RunShare
from mcuq.sources.source import Source

_CAUTIONS = {
    "origin_imprecise": "The shares of {} are rough: see their confidence intervals. More trials would narrow them.",
    "origin_linear_only": (
        "The shares of {} are those of the linear model, which was not shown to hold. "
        "The model is slow, and sampling the shares needs more trials."
    ),
    "origin_failed_trials": "The shares of {} leave out the samples that failed, and so miss what causes them.",
    "origin_rare_events": (
        "The shares of {} miss a part of the variance that Monte Carlo all_shares, which must come from rare trials."
    ),
    "origin_unknown": "No shares could be estimated for {}. More trials may give some.",
}


def attribute(program: Program, rows: list[Row], request: Request, sample: bool) -> tuple[list[Row], list[Notice]]:
    """The rows with their origin. Without `sample`, from the linear model alone."""
    rows = list(rows)
    concerned: dict[str, list[int]] = {code: [] for code in _CAUTIONS}
    groups = alike_outputs(program)
    for outputs in groups:
        numbers = [i for output in outputs for i in range(len(rows))[program.spans[output.name]]]
        analysis = Analysis(program, outputs, [rows[i] for i in numbers], request, sample, 1 / len(groups))
        all_shares = analysis.shares()
        runs: Sequence[tuple[RunShare, ...]] = [()] * len(numbers)
        if analysis.factors:
            u = np.array([rows[i].linear.u or np.nan for i in numbers])
            runs = leading_runs(program, analysis.factors, analysis.linear.slopes, u)
        labels = [_Labels.of(source) for source in analysis.factors.sources]
        reaching = {o.name: [j for j, s in enumerate(labels) if s.source in o.node.leaves] for o in outputs}
        for i, shares, leading in zip(numbers, all_shares, runs, strict=True):
            rows[i] = _with_origin(rows[i], shares, labels, reaching[rows[i].output], leading)
            for code in shares.cautions:
                concerned[code].append(i)
    return rows, _notices(rows, concerned)


def _notices(rows: list[Row], concerned: dict[str, list[int]]) -> list[Notice]:
    """One warning for each code, which names the rows concerned."""
    notices = []
    for code, numbers in concerned.items():
        if chosen := [rows[i] for i in sorted(numbers)]:
            message = _CAUTIONS[code].format(listing((row.label for row in chosen), 3))
            notices.append(Notice(code, message, tuple(dict.fromkeys(row.output for row in chosen))))
    return notices


@dataclass(frozen=True)
class _Labels:
    """Where a source is counted in each sum."""

    source: str
    input: str
    instrument: str
    kind: str

    @classmethod
    def of(cls, source: Source) -> "_Labels":
        inputs = " + ".join(source.inputs) or source.name
        kind = "shared" if source.shared else "per_run"
        if source.fit or source.is_of_type_a:
            kind = "scatter"
        return cls(source.name, inputs, source.instrument or inputs, kind)


def _with_origin(
    row: Row, shares: Shares, labels: list[_Labels], reaching: list[int], runs: tuple[RunShare, ...]
) -> Row:
    """The row with the shares of the factors `reaching` it, largest first, and with their sums."""
    if shares.indices is None:
        return replace(
            row, origin_summary=OriginSummary(shares.method, "none", shares.note, shares.samples, {}, {}, {}, ())
        )
    share = shares.indices[SHAPLEY].tolist()
    indices = shares.indices.T.tolist()
    margins = None if shares.margins is None else shares.margins.T.tolist()
    origin = []
    by_input: dict[str, float] = {}
    by_instrument: dict[str, float] = {}
    by_kind = {"shared": 0.0, "per_run": 0.0, "scatter": 0.0}
    for i in sorted(reaching, key=lambda i: -share[i]):
        label = labels[i]
        origin.append(source_share(label.source, indices[i], margins[i] if margins else None))
        for sums, name in ((by_input, label.input), (by_instrument, label.instrument), (by_kind, label.kind)):
            sums[name] = sums.get(name, 0.0) + share[i]
    summary = OriginSummary(
        shares.method,
        shares.measure,
        shares.note,
        shares.samples,
        _sorted(by_input),
        _sorted(by_instrument),
        by_kind,
        runs,
    )
    return replace(row, origin=tuple(origin), origin_summary=summary)


def _sorted(sums: dict[str, float]) -> dict[str, float]:
    return dict(sorted(sums.items(), key=lambda item: -item[1]))
