"""A call of a function that may round, so that its slope over a small step says nothing of its slope at large."""

from collections.abc import Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.differences import STENCIL_DIVISOR, step_from_spread
from mcuq.graph.node import Partials
from mcuq.graph.opaque import Call

_OTHER_STEP = 0.382  # of the usual step, and no simple fraction of it, so that stairs cannot fit both
_FINE_STEP = 1e-3  # of the usual step, to stay on one side of a jump, such as that of an angle at 180°
_SMOOTH = 1e-2  # relative: the slopes of a smooth function over the two steps agree far better than this


class SteppedCall(Call):
    """Where the function goes in stairs, its slope is the difference over ±u (GUM 5.1.3, note 2)."""

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> Partials:
        usual = super().partial(position, args, result, spread)
        rows, slopes = usual.argument_rows, usual.slopes
        step = step_from_spread(args[position], spread)

        def over(share: float) -> Array:
            return (self._difference(position, args, share * step) / (STENCIL_DIVISOR * share * step[rows]))[:, 0]

        is_rough = (np.abs(over(_OTHER_STEP) - slopes) > _SMOOTH * np.abs(slopes)) | (slopes == 0)
        if not is_rough.any():
            return usual
        u = np.broadcast_to(spread, step.shape)
        above, below = (self._shifted(position, args, shift)[:, 0] - result[:, 0] for shift in (u, -u))
        # Stairs go on to both sides. A result that is held at a limit, or is at its extreme, keeps its slope.
        is_stairs = is_rough & (above * below < 0) & np.isfinite(above - below)
        fine = over(_FINE_STEP)
        is_beside_a_jump = is_rough & (np.abs(over(_FINE_STEP * _OTHER_STEP) - fine) < _SMOOTH * np.abs(fine))
        wide = np.divide(above - below, 2 * u[rows, 0], out=slopes.copy(), where=is_stairs)
        return usual._replace(slopes=np.where(is_beside_a_jump, fine, wide))
