"""From one result's chaos expansion to its figures, or to the reason why it has none.

Moments and Sobol indices are sums of squared coefficients (Sudret 2008): chaospy's `Std` and `Sens_m` take minutes
for the same.
"""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from mcuq.base.arrays import Array
from mcuq.methods.compare.germs import MAX_ORDER, Germ, Germs, rank_germ
from mcuq.methods.compare.regression import Expansion
from mcuq.methods.trials.request import Request
from mcuq.results.comparison import Figures, SobolIndex, Stage, Surrogate
from mcuq.results.records import interval
from mcuq.sources.cube import CubePoints
from mcuq.sources.streams import stream

MOST_ERRORS = 20  # of one result

# These are leave-one-out errors, as fractions of the variance.
ROUGH = 1e-4  # above this, the surrogate is off by more than 1 % of u, and a note says so
POOR = 1e-3  # above this, no figure is given
_POOR_TAIL = 10 * POOR  # the same for the error that the probes of the tails suggest

# The variance of a surrogate's samples may differ from that of its coefficients by these fractions.
_SAMPLED_GAP = 0.02
_CLIPPED_GAP = 0.04  # when the samples are held within the reach of the design


@dataclass
class SurrogateFit:
    """One result's surrogate so far."""

    coordinates: list[int]
    germs: list[Germ]
    expansion: Expansion | None = None
    in_ranks: bool = False
    points: int = 0
    failed: int = 0
    tail_error: float = 0.0  # of the variance
    stages: list[Stage] = field(default_factory=list)

    @property
    def has_moments(self) -> bool:
        """Whether every error has all the moments that the highest order needs."""
        return all(germ.degree == MAX_ORDER for germ in self.germs)

    @property
    def variables(self) -> list[Germ]:
        """The germs that the expansion is in: those of the errors, or of their ranks."""
        return [rank_germ()] * len(self.germs) if self.in_ranks else self.germs


def sobol_points(dimension: int, count: int, seed: int, name: str) -> Array:
    """Points in the unit cube, as (dimension, count)."""
    return CubePoints("sobol", dimension, stream(seed, name, 0)).next(count)


class SurrogateSampler:
    """Samples each surrogate for its interval, at points that all of them share."""

    def __init__(self, germs: Germs, request: Request, samples: int) -> None:
        self.germs = germs
        self.coverage = request.settings.coverage
        self.points = sobol_points(MOST_ERRORS, samples, request.seed, "chaos samples")
        self._table = lru_cache(MOST_ERRORS)(lambda germ, row: germ.table(self.points[row]))

    def figures(self, fit: SurrogateFit) -> Figures:
        expansion = fit.expansion
        base = Figures(evaluations=fit.points, failed=fit.failed)
        if fit.failed or expansion is None:
            return replace(
                base,
                reason=f"The model fails at {fit.failed} of {fit.points} points, and a surrogate of the rest would "
                "pass over that region as if it did not. Use sampling, which counts failed trials.",
            )
        order = int(expansion.degrees.sum(axis=1).max())
        terms = len(expansion.degrees)
        surrogate = Surrogate(len(fit.germs), "ranks" if fit.in_ranks else "errors", order, terms, expansion.error)
        base = replace(base, surrogate=surrogate)
        if expansion.error > POOR:
            return replace(
                base,
                reason=f"The surrogate is poor: after {fit.points} evaluations its leave-one-out error is "
                f"{expansion.error:.2g} of the variance, above {POOR:g}. The model is not smooth, or needs more points "
                "(--chaos-points).",
            )
        if fit.tail_error > _POOR_TAIL:
            return replace(base, reason="The surrogate is poor: the model departs from it in the tail of an input.")
        values = expansion([self._table(germ, row) for row, germ in enumerate(fit.variables)])
        variance = expansion.variance
        if variance and fit.has_moments and self._extrapolates(fit, expansion, values):
            return replace(base, reason="The surrogate is poor: its variance comes from far beyond its design points.")
        low, high = np.quantile(values, [(1 - self.coverage) / 2, (1 + self.coverage) / 2], method="hazen")
        return replace(
            base,
            estimate=float(expansion.coefficients[0]),
            u=variance**0.5,
            interval=interval(low, high),
            note=_note(fit, expansion),
            surrogate=replace(surrogate, indices=self._indices(fit, expansion) if variance else ()),
            convergence=tuple(fit.stages),
        )

    def _extrapolates(self, fit: SurrogateFit, expansion: Expansion, values: Array) -> bool:
        """A rough fit may swing wildly beyond the design. The coefficients count that; leave-one-out cannot see it."""
        if abs(values.var() / expansion.variance - 1) > _SAMPLED_GAP:
            return True
        if expansion.error <= ROUGH or fit.in_ranks:
            return False
        edge = 0.5 / fit.points  # about as far as a design of so many points reaches
        within = [germ.table(np.clip(self.points[row], edge, 1 - edge)) for row, germ in enumerate(fit.germs)]
        return bool(abs(expansion(within).var() / expansion.variance - 1) > _CLIPPED_GAP)

    def _indices(self, fit: SurrogateFit, expansion: Expansion) -> tuple[SobolIndex, ...]:
        """A first-order index sums the terms in a group's variables alone, and a total one all that have any."""
        groups = [self.germs.together[self.germs.names[c]] for c in fit.coordinates]
        shares = expansion.coefficients[1:] ** 2 / expansion.variance  # (terms,)
        present = expansion.degrees[1:] > 0  # (terms, variables)
        indices = []
        for group in dict.fromkeys(groups):
            inside = np.array([other == group for other in groups])
            touched = present[:, inside].any(axis=1)
            others = present[:, ~inside].any(axis=1)
            first = shares[touched & ~others].sum()
            total = shares[touched].sum()
            indices.append(SobolIndex(tuple(sorted(group)), float(first), float(total)))
        return tuple(sorted(indices, key=lambda index: -index.total))


def _note(fit: SurrogateFit, expansion: Expansion) -> str:
    """What the reader should know of figures that are given."""
    sentences = []
    if expansion.error > ROUGH:
        sentences.append(
            f"The surrogate is off by about {expansion.error**0.5:.0%} of u; u and the interval may be too."
        )
    elif not expansion.variance:
        sentences.append(f"The result is the same at all {fit.points} points; a rarer change would be missed.")
    if fit.in_ranks:
        sentences.append("Ranks flatten the far tails, so u may be a few percent low.")
    return " ".join(sentences)
