"""The commands as a user meets them: JSON, terminal text, plugins and refusals."""

import json
import subprocess
import sys

import pytest
from pytest import approx

import mcuq
from mcuq.base.rounding import rounding

STUDY = """
format = 1
title = "Fan power against the axial baseline"

[data.runs]
file = "runs.csv"
keys = ["config", "re_nominal"]

[inputs]
volume = { value = 0.1, unit = "m^3", u = "3.24 %" }
q_low = { value = 0.8, unit = "L/s" }
q_high = { value = 1.6, unit = "L/s" }
t = { column = "fill_time", u = 0.95 }
V = { column = "fan_voltage", u = 0.11 }

[inputs.I]
column = "fan_current"
errors.noise = { u = 0.013, dof = 30 }
errors.gain = { half_width = "1 %", per = [] }

[equations]
Q = "volume / t"
W = "V * I"
W_avg = "average(fan, q_low, q_high)"
PII = "100 * (1 - W_avg / at(W_avg, config='axial'))"

[fits.fan]
model = "power_law"
x = "Q"
y = "W"
by = ["config"]
pool = true

[outputs]
W_avg = { unit = "W" }
PII = {}
"""


@pytest.fixture
def folder(tmp_path, studies):
    (tmp_path / "runs.csv").write_bytes((studies / "swirl/runs.csv").read_bytes())
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_json_has_the_documented_fields_and_equals_the_python_result(command, folder):
    status, out, _ = command("run", folder, "--json", "--trials", "4e3", "--seed", 0, "--coverage", 0.9, "--no-origin")
    printed = strict(out)
    assert status == 0
    assert printed == mcuq.load(folder).run(trials=4000, seed=0, coverage=0.9, origin=False).to_dict()
    assert (printed["format"], printed["seed"]) == (1, 0)
    row = printed["results"][21]
    assert (row["output"], row["key"], row["unit"], row["origin"]) == ("PII", {"config": "45deg_4"}, "", [])
    assert {"u", "dof", "k", "interval"} <= set(row["linear"])
    assert {"mean", "u", "interval", "shortest", "trials", "failed"} <= set(row["monte_carlo"])
    assert {line["source"]: line["contribution"] for line in row["linear"]["budget"]}["I.gain"] == approx(0, abs=1e-12)
    assert all({"code", "message"} <= set(warning) for warning in printed["warnings"])


def test_the_frame_has_a_line_for_each_result(folder):
    result = mcuq.load(folder).run(trials=2000, seed=1, origin=False)
    frame = result.to_frame().set_index(["output", "config"])
    assert len(frame) == 34
    assert frame.loc["PII", "45deg_4"].u_monte_carlo == result.get("PII", config="45deg_4").monte_carlo.u


def test_the_terminal_rounds_as_the_gum_asks(command, studies):
    _, out, _ = command("run", studies / "resistance", "--seed", 0, "--trials", 200_000, "--no-origin")
    assert "seed 0" in out
    assert "127.732  0.071  [127.593, 127.871]" in out


@pytest.mark.parametrize(
    ("value", "u", "texts"),
    [
        (50000838.4, 31.66, ("50000838", "32")),
        (1.23456, 0.0996, ("1.23", "0.10")),
        (-0.004, 1.5, ("0.0", "1.5")),
        (12345.6, 234, ("12350", "230")),
        (1.1534e-5, 2.3e-7, ("11.53e-6", "0.23e-6")),
        (6.02214e23, 1.2e19, ("602.214e21", "0.012e21")),
    ],
)
def test_rounding(value, u, texts):
    assert tuple(map(rounding(u, value), (value, u))) == texts


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"fill_time"', '"fil_time"', 'inputs.t.column: runs.csv has no column "fil_time". Did you mean "fill_time"?'),
        ("u = 0.95", "uu = 0.95", "inputs.t.uu: unknown key."),
        ("u = 0.95", "u = -0.95", "inputs.t.u: must not be negative"),
        ("u = 0.95", "U = 0.95", "inputs.t: U goes with exactly one of k and confidence"),
        ('"V * I"', '"V + I"', 'equations.W: in "V + I": cannot add one quantity that is in V and one that is in A.'),
        ('"V * I"', '"V * W_avg"', "these form a cycle"),
        ("config='axial'", "config='axal'", 'equations.PII: no row has config = "axal". Did you mean "axial"?'),
        ('{ unit = "W" }', '{ unit = "J" }', "outputs.W_avg: this is in W and cannot be given in J."),
        ("q_low, q_high)", "0.8, 1.6)", "equations.W_avg: Q is in m^3/s, but got a pure number."),
        ("format = 1", "format = 2", "format: this mcuq reads format 1"),
    ],
)
def test_bad_input_gets_status_2_one_message_and_no_files(command, folder, old, new, message):
    (folder / "study.toml").write_text(STUDY.replace(old, new))
    status, out, err = command("run", folder, "--json", "--out", folder / "results")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith(str(folder / "study.toml"))
    assert message in err
    assert not (folder / "results").exists()


def test_check_shows_how_each_input_was_understood(command, folder):
    status, out, _ = command("check", folder, "--json")
    current = next(entry for entry in strict(out)["inputs"] if entry["name"] == "I")
    assert status == 0
    assert [(e["source"], e["distribution"], e["draws"]) for e in current["errors"]] == [
        ("I.noise", "t", 68),
        ("I.gain", "rectangular", 1),
    ]
    assert "per config, re_nominal" in command("check", folder)[1]


PLUGIN = '''
import mcuq

@mcuq.model(units={"side": "cm"}, returns="cm^2", citation="Geometry")
def square_area(side):
    """Area of a square tile."""
    return side**2
'''
TILE = """
inputs.s = { value = 2, unit = "m", u = 0.1 }
outputs.A = { expression = "tiles.square_area(s)", unit = "m^2" }
"""


def test_a_plugin_adds_models(command, tmp_path):
    (tmp_path / "tiles.py").write_text(PLUGIN)
    (tmp_path / "study.toml").write_text(TILE)
    result = strict(command("run", tmp_path, "--plugin", tmp_path / "tiles.py", "--json", "--trials", 1000)[1])
    assert (result["results"][0]["value"], result["results"][0]["linear"]["u"]) == approx((4, 0.4))
    assert result["provenance"]["models"] == {"tiles.square_area": "Geometry"}
    assert "Area of a square tile." in command("models", "square", "tile")[1]


def test_an_entry_point_adds_models(tmp_path):
    (tmp_path / "tiles.py").write_text(PLUGIN)
    (tmp_path / "study.toml").write_text(TILE)
    (tmp_path / "tiles-1.dist-info").mkdir()
    (tmp_path / "tiles-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: tiles\nVersion: 1\n")
    (tmp_path / "tiles-1.dist-info/entry_points.txt").write_text("[mcuq.models]\ntiles = tiles\n")
    done = subprocess.run([sys.executable, "-m", "mcuq", "check", ".", "--json"], cwd=tmp_path, capture_output=True)
    assert strict(done.stdout)["outputs"][0]["value"] == approx([4, 4])


def imported_by(*arguments):
    script = "import sys; from mcuq.cli import main; main(sys.argv[1:]); print(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", script, *map(str, arguments)], capture_output=True, text=True)
    return set(done.stderr.split())


def test_help_and_a_small_run_import_nothing_heavy(studies):
    heavy = {"pandas", "matplotlib", "chaospy", "scipy.stats"}
    assert imported_by("--help") & {"click", "numpy", "scipy", "pint", *heavy} == {"click"}
    assert imported_by("run", studies / "mass_calibration", "--trials", 1000) & {"pint", *heavy} == {"pint"}
