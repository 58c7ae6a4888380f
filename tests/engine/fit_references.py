"""A study of one fit, and the textbook estimators that its results are held against."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

import mcuq

LINE = {"model": "line"}


def fitted(fit, x, y, on_x=None, on_y=None, outputs=(), **columns):
    return mcuq.Study(
        data=pd.DataFrame({"x": x, "y": y, **columns}),
        inputs={"x": {"column": "x", **(on_x or {})}, "y": {"column": "y", **(on_y or {})}},
        fits={"f": {"x": "x", "y": "y", **fit}},
        outputs=outputs,
    )


def linear(study):
    return study.run(monte_carlo=False, origin=False)


def simulated(study, trials=4000):
    return study.run(trials=trials, seed=1, workers=1, origin=False)


def values(result):
    return np.array([row.value for row in result.results])


def us(result):
    return np.array([row.linear.u for row in result.results])


def codes(result):
    return {warning.code for warning in result.warnings}


def message(result, code):
    (text,) = (warning.message for warning in result.warnings if warning.code == code)
    return text


def end_error(u, trials):
    """The standard error of an end of a normal 95 % interval: √(p (1 - p) / n) over the density there."""
    return u * np.sqrt(0.025 * 0.975 / trials) / 0.0584


def powers(x, degree=1):
    return np.vander(x, degree + 1, increasing=True)


class Reference(NamedTuple):
    parameters: np.ndarray
    covariance: np.ndarray
    chi_square: float

    @property
    def u(self):
        return np.sqrt(np.diag(self.covariance))


def least_squares(design, y, covariance):
    """Generalised least squares by the normal equations. A covariance of one dimension is the diagonal."""
    weights = np.linalg.inv(np.diag(covariance) if covariance.ndim == 1 else covariance)
    inverse = np.linalg.inv(design.T @ weights @ design)
    parameters = inverse @ design.T @ weights @ y
    residuals = y - design @ parameters
    return Reference(parameters, inverse, residuals @ weights @ residuals)


def poisson_decay(x, counts, start):
    """A exp(-x / τ) + B where the Poisson likelihood is greatest, with Fisher's covariance and Pearson's χ²."""

    def mean_and_slopes(parameters):
        height, tau, background = parameters
        decay = np.exp(-x / tau)
        return height * decay + background, np.c_[decay, height * decay * x / tau**2, np.ones(len(x))]

    def score(parameters):
        mean, slopes = mean_and_slopes(parameters)
        return (counts / mean - 1) @ slopes

    root = optimize.root(score, start)
    assert root.success
    mean, slopes = mean_and_slopes(root.x)
    information = slopes.T @ (slopes / mean[:, None])
    return Reference(root.x, np.linalg.inv(information), ((counts - mean) ** 2 / mean).sum())
