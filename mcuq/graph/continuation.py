"""Following a solution in stages, while the arguments of its equations move from nominal to those of a trial."""

from collections.abc import Callable

import numpy as np

from mcuq.base.arrays import Array

# (the numbers of some samples, their starts, their arguments) to their solutions, which are NaN where there is none
Stage = Callable[[Array, Array, Array], Array]

_STAGES = 60  # attempts along the way to one trial
_LEAST_STRIDE = 2.0**-12  # of that way: where no longer stage succeeds, the branch has ended


def follow(solve: Stage, start: Array, nominal: Array, args: Array) -> Array:
    """The solution at `args`, or NaN, from the one at `nominal`. Arrays are (unknowns or arguments, samples).

    A stage that fails halves the stride, and two that succeed double it.
    """
    samples = start.shape[1]
    x = start.copy()
    tangent = np.zeros(x.shape)  # the change of x along the whole way, at the rate of the last stage
    done = np.zeros(samples)  # the share of the way
    stride = np.full(samples, 0.5)
    growth = np.ones(samples)  # of the stride, if the next stage succeeds
    way_back = np.where(nominal == args, 0, nominal - args)  # an argument may be infinite in both
    for _ in range(_STAGES):
        going = np.flatnonzero((done < 1) & (stride >= _LEAST_STRIDE))
        if not len(going):
            break
        length = np.minimum(stride[going], 1 - done[going])
        left = 1 - done[going] - length  # exact, since all these are short binary fractions
        found = solve(going, x[:, going] + length * tangent[:, going], args[:, going] + left * way_back[:, going])
        solved = ~np.isnan(found[0])
        moved = going[solved]
        tangent[:, moved] = (found[:, solved] - x[:, moved]) / length[solved]
        x[:, moved] = found[:, solved]
        done[moved] += length[solved]
        stride[going] = length * np.where(solved, growth[going], 0.5)
        growth[going] = np.where(solved, 2, 1)
    return np.where(done == 1, x, np.nan)
