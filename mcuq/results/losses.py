"""Reading the losses of stepwise RSS: which steps matter."""

import math
from collections.abc import Sequence

from mcuq.base.messages import listing
from mcuq.results.comparison import Loss

_NOTICEABLE = 0.005  # a step that changes u by less than 0.5 % is not named, unless it is the worst
_MOST_NAMED = 4


def severity(factor: float | None) -> float:
    """How far a factor is from 1, such that half is as bad as double."""
    return abs(math.log(factor)) if factor else math.inf


def places(losses: Sequence[Loss]) -> str:
    """The steps that matter, each with what it does to u."""
    named = [loss for loss in losses if loss is losses[0] or severity(loss.factor) > _NOTICEABLE]
    return listing(map(_step_with_effect, named), _MOST_NAMED)


def _step_with_effect(loss: Loss) -> str:
    effect = "from zero" if loss.factor is None else f"× {loss.factor:.3g}"
    return f"{loss.step} ({effect})"
