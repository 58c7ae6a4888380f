"""Every command gives the same warnings about one study."""

import pytest
from plan_studies import plan_of

import mcuq

STUDY = """
[data.runs]
file = "runs.csv"
units = { length = "mm" }

[instruments.spare]
u = 0.1

[inputs]
a = { value = 1, u = 0.1, dof = 4 }
b = { value = 2, u = 0.1, dof = 20 }
length = { column = "length", u = 0.1 }

[[correlations]]
between = ["a", "b"]
r = 0.5

[equations]
s = "a + b"
mean_length = "mean(length)"
"""

# The correlated inputs differ in dof, no input uses the instrument, and the table's header has another unit.
CODES = ["correlated_dof", "unit_overridden", "unused"]

COMMANDS = {
    "run": lambda path: mcuq.load(path).run(trials=2000, seed=1, workers=1),
    "compare": lambda path: mcuq.load(path).compare(trials=256, seed=1, workers=1, chaos_points=64),
    "plan": plan_of,
    "plan of a loaded study": lambda path: plan_of(mcuq.load(path)),
}


def about_the_study(result):
    """The warnings but for those of sampling, which belong to a command."""
    return sorted((warning.code, warning.message) for warning in result.warnings if warning.code in CODES)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_gives_the_warnings_of_check(tmp_path, command):
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "runs.csv").write_text("length [cm]\n10.1\n10.3\n9.9\n")
    checked = about_the_study(mcuq.load(tmp_path).check())
    assert [code for code, _ in checked] == CODES
    assert about_the_study(COMMANDS[command](tmp_path)) == checked
