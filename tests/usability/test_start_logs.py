"""`mcuq new` on logs, on folders of them and on instruments' files. All data but the boiler's are synthetic."""

import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

import mcuq
from mcuq.start.folders import pattern_for

SERIES = Path(__file__).resolve().parent / "series"
NOISE = np.random.default_rng(1).normal(0, 0.2, (3, 50)).round(3)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def drafted(command, *arguments):
    """The study as a document, its results in order by output, and what was printed."""
    status, printed, problem = command("new", *arguments)
    assert status == 0, problem
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rows = mcuq.load(".").run(monte_carlo=False).results
    results = {}
    for row in rows:
        results.setdefault(row.output, []).append(row)
    return tomllib.loads(Path("study.toml").read_text("utf-8")), results, " ".join(printed.split())


def means(results):
    return {name: pytest.approx([row.value for row in rows]) for name, rows in results.items()}


def log(run, before=""):
    return "".join(f"{before}{2 * at},{10 * run + 10 + noise:.3f}\n" for at, noise in enumerate(NOISE[run]))


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)


def test_a_folder_gives_the_mean_of_each_run_with_its_scatter_and_a_shared_error(command):
    write({f"logs/test_{run + 9}.csv": "time [s],p [bar]\n" + log(run) for run in range(3)})
    write({"logs/summary.csv": "run,note\n9,first\n", "logs/README.txt": "Three runs."})
    study, results, printed = drafted(command, "logs")
    assert study["data"]["runs"] == {"file": "logs/test_{run}.csv", "keys": ["run", "row"]}
    assert study["inputs"]["t"] == {"column": "time"}
    window = NOISE[:, -10:]
    assert means(results) == {"mean_p": list(window.mean(axis=1) + np.array([10, 20, 30]))}
    shared = study["inputs"]["p"]["u"]
    assert [row.linear.u for row in results["mean_p"]] == pytest.approx(
        np.hypot(shared, window.std(1, ddof=1) / 10**0.5)
    )
    assert "The window is an assumption" in printed
    assert "are not read: summary.csv" in printed
    assert all(word in Path("study.toml").read_text() for word in ("ASSUMPTION", "PLACEHOLDER"))


@pytest.mark.parametrize(("name", "labels"), [("run", "123"), ("fluid", "abc")])
def test_one_log_with_several_runs(command, name, labels):
    write({"log.csv": f"{name},t [s],p [bar]\n" + "".join(log(run, f"{labels[run]},") for run in range(3))})
    study, results, _ = drafted(command, "log.csv")
    assert (study["data"]["runs"]["keys"], list(study["inputs"])) == ([name, "row"], ["t", "p", "window_rows"])
    assert means(results) == {"mean_p": list(NOISE[:, -10:].mean(axis=1) + np.array([10, 20, 30]))}


def test_files_with_runs_of_their_own(command):
    write({f"logs/day{day}.csv": "run,t [s],p [bar]\n" + log(0, "1,") + log(day, "2,") for day in (1, 2)})
    study, results, _ = drafted(command, "logs")
    assert (study["data"]["runs"]["keys"], len(results["mean_p"])) == (["log", "run", "row"], 4)


@pytest.mark.parametrize(("pattern", "keys"), [("{speed}rpm.csv", ["speed", "row"]), ("*.csv", ["file", "row"])])
def test_a_wildcard_is_a_key_and_no_input(command, pattern, keys):
    write({"100rpm.csv": "x\n1.5\n2.5\n", "200rpm.csv": "x\n3.5\n4.5\n"})
    study, results, _ = drafted(command, pattern)
    assert (study["data"]["runs"]["keys"], list(study["inputs"]), means(results)) == (keys, ["x"], {"mean_x": [2, 4]})


def test_measured_times_are_no_clock(command):
    write({"falls.csv": "h [m],t [s]\n" + "".join(f"{h},{(h / 4.9) ** 0.5:.3f}\n" for h in range(1, 13))})
    assert drafted(command, "falls.csv")[0]["inputs"]["t"]["assumed"]


@pytest.mark.parametrize(
    ("day", "minutes", "said"),
    [
        ("01/02/2024", range(12), "date_order"),
        ("2024-02-01", [*range(8), 3, 9, 10, 11], "backwards at log.csv, row 10"),
    ],
)
def test_a_time_that_cannot_be_read_is_said(command, day, minutes, said):
    write(
        {
            "log.csv": "stamp,x\n"
            + "".join(f"{day} 10:{at:02}:00,{x}\n" for at, x in zip(minutes, NOISE[0], strict=False))
        }
    )
    assert said in drafted(command, "log.csv")[2]


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        (["run1.csv", "run10.csv", "run12.csv"], "run{run}.csv"),
        (["rig_axial.csv", "rig_annular.csv"], "rig_{run}.csv"),
        (["a.lvm", "ab.lvm", "c.csv"], "{run}.lvm"),
        (["only.dat"], "only.dat"),
    ],
)
def test_the_pattern_of_a_folder(names, pattern):
    write({f"logs/{name}": "" for name in names})
    assert pattern_for(Path("logs"), "run")[0] == Path("logs", pattern)


def test_a_folder_without_data_is_refused(command):
    write({"logs/plot.png": ""})
    status, _, problem = command("new", "logs")
    assert (status, "holds no file" in problem) == (2, True)


def test_no_draft_drops_most_rows(command):
    write({"log.csv": "x,y,z\n1,1,\n2,,\n3,3,\n4,4,8\n5,5,\n"})
    study, results, printed = drafted(command, "log.csv", "--set", "drop_missing=true")
    assert (list(study["inputs"]), means(results)["mean_x"]) == (["x", "y"], [3.25])
    assert "z is left out: 4 of its 5 cells have no reading, the first at log.csv, row 2" in printed


@pytest.mark.parametrize(
    ("file", "expected", "unit"),
    [
        ("campbell-toa5/mast.dat", {"AirT_Avg": 14.42, "Wind_Avg": 3.5, "Batt": 12.62}, "Deg C"),
        ("labview-lvm/rig.lvm", {"Pressure": 101.2325, "Supply": 4.985}, "kPa"),
        ("new-drops-gappy-columns/log.csv", {"T": 60.8 / 3, "RH": 137.2 / 3}, "degC"),
        ("rigol-units-row/wave.csv", {"CH1": 0.3, "CH2": 0.75}, "Volt"),
        ("side-by-side-blocks/series.xlsx", {"level_T_20": 28.25, "level_T_30": 26.85, "level_T_40": 25.1}, None),
        ("tektronix-side-block/F0001CH1.CSV", {"CH1": 1.3}, "V"),
    ],
)
def test_files_that_once_needed_settings(command, file, expected, unit):
    study, results, _ = drafted(command, SERIES / file)
    assert means(results) == {f"mean_{name}": [value] for name, value in expected.items()}
    assert mcuq.load(".").tables["runs"].unit(study["inputs"][next(iter(expected))]["column"]) == unit


def test_blocks_as_runs(command):
    study, results, _ = drafted(command, SERIES / "side-by-side-blocks/series.xlsx", "--set", "stack=bath")
    assert study["data"]["runs"]["keys"] == ["bath", "row"]
    assert means(results) == {"mean_level": [28.25, 26.85, 25.1]}


def test_the_plain_reading_of_an_oscilloscope_is_refused_rather_than_emptied(command):
    status, _, problem = command("new", SERIES / "rigol-units-row/wave.csv", "--set", "ragged=true")
    assert (status, "not used since ragged is set" in problem, Path("study.toml").exists()) == (2, True, False)


def test_the_boiler(command, shared):
    import pandas as pd

    folder = shared / "field/boiler/curves"
    study, results, _ = drafted(command, folder)
    rows = study["inputs"]["window_rows"]
    expected = [pd.read_csv(path)["T1cal (C)"].tail(rows).mean() for path in sorted(folder.iterdir())]
    assert means(results)["mean_T1cal"] == expected
