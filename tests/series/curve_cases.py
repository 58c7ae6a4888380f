"""Small synthetic studies for the tests of curves."""

import numpy as np

import mcuq


def along(values, key="i", **more):
    return {"value": np.asarray(values, dtype=float).tolist(), "along": key, **more}


def run(expression, trials=None, **inputs):
    """The result of one expression, called r. Without `trials` it is the linear one."""
    study = mcuq.Study(inputs=inputs, outputs={"r": {"expression": expression}})
    if trials is None:
        return study.run(monte_carlo=False, origin=False)
    return study.run(trials=trials, seed=1, workers=1, origin=False)


def values(result):
    return [row.value for row in result.results]


def uncertainties(result):
    return [row.linear.u for row in result.results]


def codes(result):
    return {warning.code for warning in result.warnings}


def by_differences(function, numbers, u, step=1e-6):
    """The linear u of a function of independent numbers, by central differences."""
    numbers = np.asarray(numbers, dtype=float)
    changes = [function(numbers + move) - function(numbers - move) for move in step * np.eye(len(numbers))]
    return np.sqrt((((np.array(changes).T / (2 * step)) * u) ** 2).sum(axis=-1))
