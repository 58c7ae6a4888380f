import csv
import json
import math
from contextlib import closing

import pytest
from compare_cases import STANDARD

import mcuq
from mcuq.compare import METHODS, compare_methods
from mcuq.parallel.workers import Workers

SLOW_MODEL = """
import math
import mcuq

@mcuq.model(name="slow_growth", vectorised=False)
def growth(x, limit):
    print("working")
    if x > limit:
        raise ValueError("no convergence")
    return math.exp(x)
"""
SLOW_STUDY = """
inputs.x = {{ value = 0, u = 0.2 }}
equations.y = "slow_growth(x, {limit})"
"""


def compare(expression, inputs=None, **options):
    study = mcuq.Study(inputs=inputs or {"x": STANDARD}, equations={"y": expression})
    return compare_methods(study, **{"seed": 1, "trials": 2**14, "workers": 1, **options})


def test_mass_calibration_shows_the_figures_of_the_standard(command, studies):
    status, out, _ = command("compare", studies / "mass_calibration", "--json", "--seed", 1, "--trials", 2**18)
    document = json.loads(out)
    methods = document["results"][0]["methods"]
    assert (status, list(methods)) == (0, list(METHODS))
    assert [round(methods[name]["u"], 4) for name in METHODS[:3]] == [0.0539, 0.0539, 0.0750]
    for name in METHODS[3:]:
        assert methods[name]["u"] == pytest.approx(0.07548, abs=6e-4)
        assert methods[name]["interval"] == pytest.approx([1.0844, 1.3836], abs=2.2e-3)
    assert methods["linear"]["distance"]["verdict"] == "differs"
    assert methods["linear"]["distance"]["u"] == pytest.approx(0.053852 / 0.07548 - 1, abs=0.006)
    assert (document["reference"], document["costs"]["sobol"]["replicates"]) == ("monte_carlo", 16)
    assert document["recommendation"]["method"] in ("chaos", "second_order")


def test_a_linear_model_is_left_to_the_linear_method():
    comparison = compare("2 * x", digits=1)
    assert (comparison.recommendation.method, comparison.results[0].recommended) == ("linear", "linear")
    assert "agrees" in comparison.recommendation.reason


def test_a_coarse_reference_confirms_nothing():
    comparison = compare("2 * x", trials=64, methods="linear,monte_carlo")
    assert comparison.results[0].methods["linear"].distance.verdict == "undecided"
    assert "more trials would decide" in comparison.recommendation.reason


def test_a_method_that_does_not_apply_says_why_and_the_others_run():
    comparison = compare("abs(x)")
    methods = comparison.results[0].methods
    assert all(methods[name].u is None and methods[name].reason for name in ("second_order", "chaos"))
    assert methods["sobol"].u == pytest.approx(math.sqrt(1 - 2 / math.pi), abs=0.002)
    assert comparison.recommendation.method in ("sobol", "lhs")


def test_failed_trials_leave_only_sampling_to_recommend():
    comparison = compare("x + 0 * sqrt(x + 3)", methods="linear,monte_carlo", digits=1)
    assert comparison.recommendation.method == "monte_carlo"
    assert "failed_trials" in [notice.code for notice in comparison.warnings]


@pytest.mark.parametrize(("expression", "inputs"), [("2 * x", {"x": {"value": 3}}), ("x - x + 6", None)])
def test_a_result_without_uncertainty_has_none_by_any_method(expression, inputs, tmp_path):
    comparison = compare(expression, inputs)
    for answer in comparison.results[0].methods.values():
        assert (answer.u, answer.interval) == (pytest.approx(0), pytest.approx((6, 6)))
    assert "6" in str(comparison)
    assert comparison.save(tmp_path)[0].name == "comparison.html"


def test_a_result_undefined_at_nominal_is_left_to_sampling(tmp_path):
    comparison = compare("sin(x) / x")
    methods = comparison.results[0].methods
    assert all("not finite" in methods[name].reason for name in METHODS[:3])
    assert methods["monte_carlo"].estimate == pytest.approx(math.sqrt(math.pi / 2) * math.erf(math.sqrt(0.5)), abs=0.01)
    assert json.loads(comparison.save(tmp_path)[-2].read_text())["results"][0]["value"] is None


def test_the_workers_change_no_figure():
    assert compare("exp(x / 3)").results == compare("exp(x / 3)", workers=2).results


@pytest.mark.parametrize(
    ("flags", "words"), [(["--methods", "kaos"], 'Did you mean "chaos"'), (["--chaos-points", 3], "from 32 to")]
)
def test_bad_flags_are_refused(command, studies, flags, words):
    status, _, error = command("compare", studies / "mass_calibration", *flags)
    assert status == 2
    assert words in error


def slow(command, folder, limit, *flags):
    (folder / "slow_plugin.py").write_text(SLOW_MODEL)
    (folder / "study.toml").write_text(SLOW_STUDY.format(limit=limit))
    flags = ("--plugin", folder / "slow_plugin.py", "--methods", "chaos", "--seed", 1, "--json", *flags)
    status, out, error = command("compare", folder, *flags)
    assert status == 0, error
    return json.loads(out), error.count("working")


def test_chaos_alone_calls_a_slow_model_as_often_as_it_says(command, tmp_path):
    document, calls = slow(command, tmp_path, 10, "--workers", 1)
    methods = document["results"][0]["methods"]
    assert methods["chaos"]["u"] == pytest.approx(math.sqrt(math.exp(0.04) * math.expm1(0.04)), rel=1e-3)
    assert methods["chaos"]["evaluations"] == 64 + 2  # the design, and a probe in each tail
    assert 66 < calls <= 66 + 2  # and at the nominal inputs
    assert (methods["monte_carlo"]["u"], methods["monte_carlo"]["reason"]) == (None, "Not asked for.")
    assert document["reference"] is None


@pytest.mark.slow
def test_worker_processes_give_the_same_surrogate(command, tmp_path):
    alone, together = (slow(command, tmp_path, 10, "--workers", count)[0] for count in (1, 2))
    assert alone["results"] == together["results"]


def test_what_a_slow_model_raises_is_reported_with_its_inputs(command, tmp_path):
    document, _ = slow(command, tmp_path, 0.2, "--workers", 1)
    (failure,) = document["costs"]["chaos"]["failures"]
    assert (failure["error"], failure["values"]["x"] > 0.2) == ("ValueError: no convergence", True)
    assert document["results"][0]["methods"]["chaos"]["u"] is None


def test_out_writes_the_page_its_plot_and_the_tables(command, tmp_path):
    (tmp_path / "runs.csv").write_text("name,x\n=<b>$a$,1\nplain,2\n")
    (tmp_path / "study.toml").write_text(
        'title = "<script>"\ndata.runs = { file = "runs.csv", keys = ["name"] }\n'
        'inputs.x = { column = "x", u = 0.1 }\nequations.y = "x**2"\n'
    )
    out = tmp_path / "out"
    status, text, _ = command("compare", tmp_path, "--trials", 1024, "--seed", 1, "--out", out)
    page = (out / "comparison.html").read_text()
    assert status == 0
    assert "Recommendation" in text
    assert "<b>" not in page
    assert "&lt;script&gt;" in page
    assert len(list(out.glob("figures/*.png"))) == 2
    lines = list(csv.DictReader((out / "comparison.csv").read_text().splitlines()))
    assert len(lines) == 14
    assert not lines[0]["name"].startswith("=")
    assert float(lines[8]["u"]) == pytest.approx(0.4)
    assert json.loads((out / "comparison.json").read_text())["results"][1]["methods"]["linear"]["u"] == pytest.approx(
        0.4
    )


def test_the_frame_has_a_line_for_each_method_asked_for():
    frame = compare("3 * x", methods=["second-order", "linear"]).to_frame()
    assert frame["method"].tolist() == ["linear", "second_order"]
    assert frame["u"].tolist() == pytest.approx([3, 3])


@pytest.mark.slow
def test_processes_give_the_figures_of_one_worker(studies):
    study = mcuq.load(studies / "mass_calibration")
    alone = compare_methods(study, trials=2**14, seed=1, workers=1)
    with closing(Workers(2, backend="processes")) as pool:
        spread = compare_methods(study, trials=2**14, seed=1, workers=pool)
    assert spread.to_dict()["results"] == alone.to_dict()["results"]
    assert spread.results[0].methods["sobol"].u == pytest.approx(0.0755, abs=3e-4)  # JCGM 101, 9.3
