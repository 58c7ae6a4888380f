"""What a count says of its expectation."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.sources.shapes import Shape


class Gamma(Shape):
    """A gamma distribution whose mean and variance are both the count, as those of a Poisson count are.

    `counts` is a column of (draws, 1). An empty bin takes the shape of a count of one.
    """

    name = "poisson"

    def __init__(self, counts: Array) -> None:
        self.counts = np.maximum(counts, 1)

    def quantile(self, p: Array) -> Array:
        from scipy.special import gammaincinv

        return self.standardised(gammaincinv(self.counts, p))

    def fill(self, generator: np.random.Generator, out: Array) -> None:
        out[...] = self.standardised(generator.standard_gamma(self.counts, out.shape))

    def standardised(self, values: Array) -> Array:
        return (values - self.counts) / np.sqrt(self.counts)
