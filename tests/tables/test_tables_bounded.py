"""Cells such as <0.5. The data are synthetic, and the expected figures are closed forms."""

import math

import pytest

import mcuq
from mcuq.base.messages import StudyError

CELLS = ["0.8", "<0.5", "1.2", "<0.5", "0.6", "<0.5"]
MEAN = (2.6 + 3 * 0.25) / 6
OF_LIMITS = 3 * 0.5**2 / 12 / 36  # variances of the mean
OF_READINGS = 0.1**2 * (0.8**2 + 1.2**2 + 0.6**2) / 36


def study(tmp_path, stated='column = "c", u = "10 %"', cells=CELLS, header="c", table="", result="mean(c)"):
    (tmp_path / "d.csv").write_text(f"i;{header}\n" + "".join(f"{i};{c}\n" for i, c in enumerate(cells)), "utf-8")
    text = f'[data.d]\nfile = "d.csv"\n{table}\n[inputs]\nc = {{ {stated} }}\n[equations]\nm = "{result}"\n'
    (tmp_path / "study.toml").write_text(text + "[outputs]\nm = {}\n", "utf-8")
    return mcuq.load(tmp_path / "study.toml")


def figures(loaded):
    (row,) = loaded.run(monte_carlo=False).to_dict()["results"]
    return row["value"], row["linear"]["u"]


def test_values_below_the_limit_stay_in_the_mean(tmp_path):
    loaded = study(tmp_path)
    document = loaded.run(trials=20_000, seed=1, workers=1).to_dict()
    (row,) = document["results"]
    u = math.sqrt(OF_LIMITS + OF_READINGS)
    assert (row["value"], row["linear"]["u"]) == pytest.approx((MEAN, u))
    assert row["monte_carlo"]["u"] == pytest.approx(u, rel=4 / math.sqrt(2 * 20_000))
    assert "below_limit" in [warning["code"] for warning in document["warnings"]]
    assert "c.below_limit" in [line["source"] for line in row["linear"]["budget"]]
    assert "c.below_limit" in str(row["origin"])
    assert "c.below_limit" in str(loaded.check().to_dict())


def test_a_bounded_value_stays_within_its_bounds(tmp_path):
    (row,) = study(tmp_path, result="at(c, row=2)").run(trials=20_000, seed=1, workers=1).to_dict()["results"]
    assert row["monte_carlo"]["interval"] == pytest.approx([0.0125, 0.4875], abs=0.003)


def test_a_shared_error_moves_the_bounded_values_too(tmp_path):
    loaded = study(tmp_path, 'column = "c", u = "10 %", per = []')
    assert figures(loaded) == pytest.approx((MEAN, math.sqrt(OF_LIMITS + (0.1 * MEAN) ** 2)))


@pytest.mark.parametrize(
    "changes",
    [
        {"cells": ["0,8", "< 0,5", "1,2", "≤0,5", "0,6", "<=0,5"]},
        {"cells": ["0.8", "ND", "1.2", "ND", "0.6", "<0.5"], "table": 'rename.c = { ND = "<0.5" }'},
        {"cells": [*CELLS, "n/a"], "table": "drop_missing = true"},
        {"stated": 'columns = ["c"], along = "port", u = "10 %"'},
        {
            "cells": ["800", "<500 mg", "1200", "<500", "600", "<500"],
            "header": "c [mg]",
            "stated": 'column = "c", unit = "g", u = "10 %"',
        },
    ],
)
def test_other_ways_to_write_the_same(tmp_path, changes):
    assert figures(study(tmp_path, **changes)) == pytest.approx((MEAN, math.sqrt(OF_LIMITS + OF_READINGS)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cells": ["80", ">100", "90"]}, "row 3.*no upper bound"),
        ({"cells": ["0.8", "ND", "0.9"]}, "row 3.*state that limit"),
        ({"cells": ["0.8", "<0.5", "-0.1"]}, 'row 3.*no lower bound.*"-0.1" in d.csv, row 4'),
        ({"cells": ["0.8", "<0", "0.1"]}, "row 3.*no lower bound"),
        ({"header": "c [degC]", "stated": 'column = "c", u = 0.1'}, "is no lower bound"),
        ({"stated": 'readings = "c"', "result": "2 * c"}, "row 3.*is a bounded value"),
        ({"stated": 'column = "i", u = { column = "c" }'}, "row 3.*is a bounded value"),
        ({"cells": ["8", "<5", "9"], "stated": 'column = "c", counts = true'}, "only a limit for row 2"),
    ],
)
def test_no_refusal_advises_to_drop_the_row(tmp_path, changes, message):
    with pytest.raises(StudyError, match=message) as refusal:
        study(tmp_path, **changes).check()
    assert "missing" not in str(refusal.value).replace(str(tmp_path), "")
