"""Small studies for the planner's tests."""

import numpy as np
import pandas as pd

import mcuq
from mcuq.plan import make_plan

Z = 1.959963984540054


def plan_of(study, **settings):
    return make_plan(study, **{"seed": 1, "workers": 1, "campaigns": 0, "trials": 2000, **settings})


def curve(design=None, *, fit=None, x=None, y=None, error=None, plan=None, **sections):
    """A fit to 11 evenly spaced points on [-1, 1], with constant noise unless `error` says otherwise."""
    x = np.linspace(-1, 1, 11) if x is None else np.asarray(x, dtype=float)
    design = {"design": {"fit": "f", "range": [x.min(), x.max()], **design}} if design is not None else {}
    return mcuq.Study(
        data=pd.DataFrame({"x": x, "y": 3 + 2 * x if y is None else y}),
        inputs={"x": {"column": "x"}, "y": {"column": "y", **({"u": 0.1} if error is None else error)}},
        fits={"f": {"x": "x", "y": "y", **(fit or {"model": "line"})}},
        plan={**design, **(plan or {})},
        **sections,
    )


def polynomial(degree, **more):
    return {"model": "polynomial", "degree": degree, **more}
