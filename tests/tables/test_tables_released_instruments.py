"""Studies that the first release ran on instruments' files, which it read as plain tables. The data are synthetic."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy

import mcuq

FOLDER = Path(__file__).parent / "released_instruments"
FIGURES = json.loads((FOLDER / "figures.json").read_text())


def codes_of(result):
    return {notice.code for notice in result.warnings}


def test_a_released_checkpoint_resumes_with_the_plain_reading(tmp_path, monkeypatch):
    shutil.unpack_archive(FOLDER / "checkpoint.zip", tmp_path)
    [record] = tmp_path.glob("*/run.json")
    identity = json.loads(record.read_text())["identity"]
    for library in (np, scipy):  # a checkpoint is rightly refused under other versions
        monkeypatch.setattr(library, "__version__", identity[f"the version of {library.__name__}"])
    blocks = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.npz")}

    result = mcuq.load(FOLDER).run(trials=2000, workers=1, origin=False, checkpoint=tmp_path, resume=True)

    assert blocks
    assert blocks == {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.npz")}
    assert "plain_reading" in codes_of(result)
    for name, figures in FIGURES.items():
        assert result.get(name).value == pytest.approx(figures["value"], rel=1e-12)
        assert result.get(name).monte_carlo.mean == pytest.approx(figures["mean"], rel=1e-12)


def test_an_input_with_no_unit_is_told_that_it_takes_the_files():
    study = mcuq.load(FOLDER)
    [notice] = [notice for notice in study.check().warnings if notice.code == "unit_from_file"]
    assert '"Pressure" is in kPa' in notice.message
    assert "unit_from_file" not in codes_of(study.with_changes({"inputs": {"p": {"unit": "kPa"}}}).check())
    plain = study.with_changes({"data": {"lvm": {"first_row": 1}}}).run(monte_carlo=False, origin=False)
    assert plain.get("ratio").value == pytest.approx(FIGURES["ratio"]["value"], rel=1e-12)


def test_a_study_that_disagrees_with_the_units_of_the_file_opens_as_it_did():
    plain = mcuq.load(FOLDER).with_changes({"data": {"lvm": {"first_row": 1}}})
    gauge = {"equations": {"gauge": "mean(p) - 100"}, "outputs": {"gauge": {}}}  # kPa less a pure number
    result = mcuq.load(FOLDER).with_changes(gauge).run(monte_carlo=False, origin=False)
    [notice] = [notice for notice in result.warnings if notice.code == "plain_reading"]
    assert "equations.gauge" in notice.message
    assert result.get("gauge").value == pytest.approx(plain.tables["lvm"].numbers("Pressure").mean() - 100)
    with pytest.raises(mcuq.StudyError, match="nothing"):
        mcuq.load(FOLDER).with_changes({"equations": {"gauge": "nothing"}})
