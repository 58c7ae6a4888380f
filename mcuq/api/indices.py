"""Sobol indices alone, without a Monte Carlo run."""

from mcuq.api.study import Study
from mcuq.base.messages import StudyError
from mcuq.methods.origin.indices import sample_indices
from mcuq.methods.origin.lattice import REPLICATES
from mcuq.methods.trials.request import seed_or_new
from mcuq.parallel.workers import Workers
from mcuq.results.indices import Indices, IndicesList

_FEWEST_SAMPLES = 4 * REPLICATES  # four points in each replicate


def sobol_indices(
    study: Study,
    *,
    tolerance: float = 0.01,
    shapley: bool = False,
    seed: int | None = None,
    max_samples: int | None = None,
    workers: int | Workers | None = None,
) -> list[Indices]:
    """The first-order and total indices of each result, sampled until every 95 % interval is within ± `tolerance`.

    With `shapley`, each source's `share` is its Shapley effect; otherwise it is None. `max_samples` defaults to 2^20,
    or to 256 for a slow model. The indices are of the variance, so those of a heavy-tailed result do not converge.
    Without `workers`, only a slow model is run in parallel.
    """
    if not isinstance(tolerance, int | float) or not 0 < tolerance < 1:
        raise StudyError(f"must be a number between 0 and 1, but is {tolerance!r}.", "tolerance")
    if max_samples is not None and (not isinstance(max_samples, int) or max_samples < _FEWEST_SAMPLES):
        raise StudyError(f"must be a whole number from {_FEWEST_SAMPLES} up, but is {max_samples!r}.", "max_samples")
    if seed is not None and (not isinstance(seed, int) or seed < 0):
        raise StudyError(f"must be a whole number from 0 up, but is {seed!r}.", "seed")
    program = study.program
    seed = seed_or_new(program.settings.seed if seed is None else seed)
    if workers is None and not program.slow:
        workers = 1
    if not isinstance(workers, Workers):
        workers = Workers(workers)
    return IndicesList(sample_indices(program, tolerance, shapley, seed, max_samples, workers))
