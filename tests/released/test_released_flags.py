"""Every released command takes its released flags and arguments."""

import pytest
from released_cases import PLUGIN, STUDIES, invoke, printed_json, released

import mcuq

FLAGS = released("flags")
SMALL = STUDIES / "comparison.toml"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_takes_its_released_flags(command):
    """`--help` ends a command once its line is parsed, so that nothing is run and no value is used."""
    _, manual, _ = invoke(command, "--help")
    assert manual.startswith(f"Usage: mcuq {command}")
    assert invoke(command, "-h") == (0, manual, "")
    for flag, values in FLAGS[command].items():
        if not values:
            assert invoke(command, flag, "--help") == (0, manual, ""), flag
        for value in values:
            assert invoke(command, f"{flag}={value}", "--help") == (0, manual, ""), flag


@pytest.mark.parametrize("command", ["run", "compare", "plan"])
def test_the_shared_flags_have_their_effect(command):
    own = {"run": ["--no-origin"], "compare": ["--methods", "linear"], "plan": []}[command]
    flags = ["--variant", "narrow", "--trials", "2e2", "--seed", 7, "--coverage", 0.9, "--workers", 1, "--all"]
    printed = printed_json(command, SMALL, *flags, *own)
    assert (printed["variant"], printed["seed"], printed["coverage"]) == ("narrow", 7, 0.9)


@pytest.mark.parametrize("sampler", FLAGS["run"]["--sampler"])
def test_the_flags_of_run_have_their_effect(sampler):
    flags = ["--sampler", sampler, "--digits", 3, "--max-trials", 256, "--no-origin"]
    run = printed_json("run", SMALL, *flags, "--seed", 1, "--workers", 1)
    assert (run["sampler"], run["digits"], run["trials"], run["adaptive"]) == (sampler, 3, 256, True)
    assert run["results"][0]["origin"] == []


@pytest.mark.parametrize("command", ["run", "compare"])
@pytest.mark.parametrize("backend", FLAGS["run"]["--backend"])
def test_a_released_backend_is_a_valid_choice(command, backend):
    """Flags are checked before the study is looked for, so no worker has to start."""
    status, _, errors = invoke(command, "absent.toml", "--backend", backend)
    assert status == 2
    assert "absent.toml" in errors
    assert "--backend" not in errors


def test_methods_may_be_joined_by_commas_or_repeated():
    printed = printed_json("compare", SMALL, "--methods", "linear,second_order", "--methods", "stepwise_rss")
    assert printed["costs"].keys() == {"linear", "second_order", "stepwise_rss"}


def test_models_searches_for_several_words_and_in_plugins():
    found = printed_json("models", "counted", "outflow", "--plugin", PLUGIN)["models"]
    assert [model["name"] for model in found] == ["pinned_models.counted_outflow"]


def test_new_writes_a_study_of_a_table_and_a_folder_names_that_study():
    status, _, errors = invoke("new", STUDIES / "synthetic_runs.csv", "--set", "last_row=4", "--out", "first")
    assert status == 0, errors
    assert [table["rows"] for table in printed_json("check", "first")["tables"]] == [3]


def test_new_needs_no_argument():
    assert invoke("new")[0] == 0
    assert printed_json("check", "study.toml")["inputs"]


def test_version_is_printed():
    status, printed, _ = invoke("--version")
    assert status == 0
    assert mcuq.__version__ in printed
