"""What the JSON, the check and the report say of windows, on a synthetic log."""

import json

import numpy as np
import pandas as pd
import pytest

import mcuq

ROWS = 2000
SPIKE = 777
STUDY = """
data.log = { file = "log.csv", keys = ["run", "row"] }
inputs.t = { column = "t" }
inputs.x = { column = "x", u = 0.1, per = [] }
equations.late = "mean(last(x, '1 min', time=t), by='run')"
equations.same = "mean(last(x, 121), by='run')"
equations.parts = "mean(steady(x, duration=100, noise='0.1 V'), by=['run', 'plateau'])"
equations.low = "mean(select(x, x < quantity(2, 'V')), by='run')"
"""


@pytest.fixture
def folder(tmp_path):
    x = np.ones(2 * ROWS)
    x[SPIKE] = 9
    log = {"run": np.repeat(["<b>", "a"], ROWS), "t [s]": 100 + np.tile(np.arange(ROWS) / 2, 2), "x [V]": x}
    pd.DataFrame(log).to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path


def places(group):
    return [item["places"] for item in group["ranges"]]


def test_the_json_says_which_rows_were_taken(folder, command):
    late, parts, low = json.loads(command("check", folder, "--json")[1])["windows"]
    assert late["calls"] == ["last(x, '1 min', time=t)", "last(x, 121)"]
    assert late["used_in"] == ["equations.late", "equations.same"]
    assert late["groups"][1] == {
        "key": {"run": "a"},
        "rows": 121,
        "log_rows": ROWS,
        "range_count": 1,
        "ranges": [{"first": {"row": 3880}, "last": {"row": 4000}, "places": [1880, 2000]}],
        "time": [939.5, 999.5],
    }
    assert {tuple(group["key"].values()): places(group) for group in parts["groups"]} == {
        ("<b>", 1): [[1, SPIKE]],
        ("<b>", 2): [[SPIKE + 2, ROWS]],
        ("a", 1): [[1, ROWS]],
    }
    assert [places(group) for group in low["groups"]] == [[[1, SPIKE], [SPIKE + 2, ROWS]], [[1, ROWS]]]
    assert mcuq.load(folder).run(monte_carlo=False).to_dict()["windows"] == [late, parts, low]


def test_the_check_lists_the_rows(folder, command):
    assert "run a 121 2000 1880 to 2000 row 3880 to 4000 939.5 to 999.5" in " ".join(
        command("check", folder)[1].split()
    )


def test_the_report_draws_thinned_logs_that_keep_their_spikes(folder):
    result = mcuq.load(folder).run(monte_carlo=False, origin=False)
    plot = result.windows[0].plots[0]
    (log,) = plot.logs
    assert len(log.x) <= 302
    assert (max(log.y), log.x[np.argmax(log.y)]) == (9, SPIKE / 2)
    assert plot.spans == ((939.5, 999.5),)
    result.save(folder / "out")
    assert (folder / "out/figures/window-3.svg").exists()
    page = (folder / "out/report.html").read_text()
    assert "run &lt;b&gt;" in page
    assert "run <b>" not in page


def test_a_plan_ranks_sources_but_adds_no_rows_to_a_log(tmp_path, command):
    t = np.arange(12.0)
    for run in (1, 2):
        pd.DataFrame({"t": t, "y": run * t}).to_csv(tmp_path / f"{run}.csv", index=False)
    study = """
        data.log.file = "*.csv"
        inputs = { t = { column = "t" }, y = { column = "y", u = 0.1 } }
        fits.line = { model = "line", x = "t", y = "last(y, 6)" }
        outputs.mean = { expression = "mean(last(y, 1))" }
    """
    (tmp_path / "study.toml").write_text(study)
    status, printed, _ = command("plan", tmp_path, "--workers", 1)
    assert (status, "mean = 16.5" in printed) == (0, True)
    (tmp_path / "study.toml").write_text(study + 'plan.design = { fit = "line", range = [0, 11], points = 4 }')
    status, _, problem = command("plan", tmp_path, "--workers", 1)
    assert status == 2
    assert "from which last(y, 6) takes a window" in problem
