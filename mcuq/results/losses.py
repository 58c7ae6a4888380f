"""Reading the losses of stepwise RSS: which steps matter."""

import math
from collections.abc import Sequence

from mcuq.base.messages import listing
from mcuq.results.comparison import Loss


def severity(factor: float | None) -> float:
    """Half is as bad as double."""
    return abs(math.log(factor)) if factor else math.inf


def places(losses: Sequence[Loss]) -> str:
    """The steps that matter, each with what it does to u."""
    named = [loss for loss in losses if loss is losses[0] or severity(loss.factor) > 0.005]
    return listing((f"{x.step} ({'from zero' if x.factor is None else f'× {x.factor:.3g}'})" for x in named), 4)
