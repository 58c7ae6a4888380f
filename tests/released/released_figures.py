"""The figures of a run that are pinned, and how closely a later run must repeat them."""

from pytest import approx

# Sums taken in another order differ in their last digits, and cancellation can cost a few more.
ROUNDING = 1e-9
# Two independent runs differ by sqrt(2) sampling errors in standard deviation. The error is itself estimated from
# 10 to 16 blocks, and Student's t with 9 degrees of freedom passes 8 / sqrt(2) three times in ten thousand.
SAMPLING_ERRORS = 8


def figures_of(run):
    """The pinned part of what `mcuq run --json` printed."""
    return {
        "seed": run["seed"],
        "trials": run["trials"],
        "failures": {failure["step"]: failure["trials"] for failure in run["failures"]},
        "results": [_figures_of_result(result) for result in run["results"]],
    }


def _figures_of_result(result):
    monte_carlo = result["monte_carlo"]
    return {
        "name": [result["output"], result["key"], result["unit"]],
        "value": result["value"],
        "linear_u": result["linear"]["u"],
        "mean": monte_carlo["mean"],
        "mean_error": monte_carlo["sampling_error"]["mean"],
        "u": monte_carlo["u"],
        "u_error": monte_carlo["sampling_error"]["u"],
        "failed": monte_carlo["failed"],
        "shares": {share["source"]: share["share"] for share in result["origin"]},
    }


def reading_of(check):
    """How `mcuq check --json` says that a study was read: all that no fit has a say in."""
    reading = {"variants": check["variants"], "fits": [fit["name"] for fit in check["fits"]]}
    for table in check["tables"]:
        reading[f"table {table['name']}"] = [table["rows"], *table["keys"]]
    for own in check["inputs"]:
        reading[f"input {own['name']}"] = [own["unit"], own["rows"], *own["mean"], *own["u"], own["assumed"]]
        for error in own["errors"]:
            stated = [error["distribution"], *error["u"], error["dof"], error["draws"], *error["per"]]
            reading[f"error {error['source']} of {own['name']}"] = stated
    return reading


def assert_repeats(found, expected, *, same_draws):
    """With the same draws every figure must agree to rounding; with others, within its sampling error."""
    assert found["seed"] == expected["seed"]
    if same_draws:
        assert found["trials"] == expected["trials"]
        assert found["failures"] == expected["failures"]
    for now, then in zip(found["results"], expected["results"], strict=True):
        name = then["name"]
        assert now["name"] == name
        assert now["value"] == approx(then["value"], rel=ROUNDING), name
        assert now["linear_u"] == approx(then["linear_u"], rel=ROUNDING), name
        for figure in ("mean", "u"):
            slack = 0 if same_draws else SAMPLING_ERRORS * then[f"{figure}_error"]
            assert now[figure] == approx(then[figure], rel=ROUNDING, abs=slack), (name, figure)
        if same_draws:
            assert now["failed"] == then["failed"], name
            assert now["shares"] == approx(then["shares"], abs=ROUNDING), name
