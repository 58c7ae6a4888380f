"""A label that is written once for a block of rows leaves the others empty. The data are synthetic."""

import pytest

import mcuq


@pytest.mark.parametrize(("fill_down", "warns"), [([], True), (["day"], False)])
def test_an_error_per_day_does_not_silently_take_empty_days_as_one(tmp_path, fill_down, warns):
    (tmp_path / "runs.csv").write_text("day,x\n1,5.1\n,5.2\n2,5.6\n,5.5\n")
    study = mcuq.Study(
        {"data": {"runs": {"file": "runs.csv", "fill_down": fill_down}}},
        folder=tmp_path,
        inputs={"x": {"column": "x", "u": 0.2, "per": ["day"]}},
        equations={"m": "mean(x)"},
    )
    assert ("empty_label" in {warning.code for warning in study.check().warnings}) is warns
