"""What a plan refuses for a result of `type_a`, and what it still does. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from plan_studies import plan_of
from pytest import approx
from scipy.stats import sem

import mcuq

LOG = pd.DataFrame({"t": [1.0, 2, 3, 4], "V": [5.1, 4.8, 5.0, 5.3], "W": [5.2, 4.8, 5.1, 5.3]})
INPUTS = {"t": {"column": "t"}, "V": {"column": "V", "u": 0.2}, "T": {"columns": ["V", "W"], "along": "station"}}


def more_runs(**option):
    return {"budget": {"target": {"y": 1e-9}, "options": {"more": {"cost": 1, **option}}}}


@pytest.mark.parametrize(
    ("equation", "name"),
    [
        ("type_a(V)", r"type_a\(V\)"),
        ("mean(V - type_a(2 * V))", r"type_a\(2 \* V\)"),
        ("sum(type_a(T, by='station'))", r"type_a\(T\)"),
    ],
)
def test_copies_of_averaged_rows_are_refused(equation, name):
    study = mcuq.Study(data=LOG, inputs=INPUTS, equations={"y": equation}, plan=more_runs(runs=True, up_to=4))
    with pytest.raises(mcuq.StudyError, match=f"cannot be planned for {name}, since .* no scatter. Ask for repeats"):
        plan_of(study, campaigns=0, trials=128)


def test_runs_may_be_added_beside_a_type_a_of_other_rows():
    zero = [0.1, -0.2, 0.3, 0.0]
    inputs = {"V": INPUTS["V"], "zero": {"value": zero, "along": "reading"}}
    study = mcuq.Study(
        data=LOG, inputs=inputs, equations={"y": "mean(V) - type_a(zero)"}, plan=more_runs(runs=True, up_to=4)
    )
    assert plan_of(study, campaigns=0, trials=128).budget.results[0].u == approx(np.hypot(0.2 / 8**0.5, sem(zero)))


def test_campaigns_are_not_simulated():
    study = mcuq.Study(data=LOG, inputs=INPUTS, equations={"y": "type_a(V)"}, plan=more_runs(u={"V": 0.01}))
    result = plan_of(study, campaigns=8, trials=128)
    assert any(w.code == "not_planned" and "scatter of type_a(V)" in w.message for w in result.warnings)
    assert result.budget.results[0].u == approx(sem(LOG.V))  # the measured scatter stays, whatever is bought
