"""Small studies for the tests of `compare`."""

import mcuq
from mcuq.compare import compare_methods

STANDARD = {"value": 0, "u": 1}


def figures(method, expression, *, sections=None, options=None, **inputs):
    """One method's figures for y = expression."""
    study = mcuq.Study(inputs=inputs, equations={"y": expression}, **(sections or {}))
    return only(study, method, **(options or {}))[0]


def only(study, method, **options):
    """One method's figures for each result."""
    comparison = compare_methods(study, methods=method, **{"seed": 1, "workers": 1, **options})
    return [row.methods[method] for row in comparison.results]


def correlated(r, first="a", second="b"):
    return {"correlations": [{"between": [first, second], "r": r}]}
