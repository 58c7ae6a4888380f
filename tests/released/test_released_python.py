"""A program written against the release finds its names, and can call them as it did."""

import importlib
import inspect

import pytest
from released_cases import released, returned_objects
from released_surface import attributes, exported, parameters

import mcuq

PYTHON = released("python")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")
# These pass their options on. They may name them in place of `**options`, so long as they take them all.
FORWARDING = {"mcuq:Study.compare": "mcuq.compare:compare_methods", "mcuq:Study.plan": "mcuq:make_plan"}


@pytest.fixture(scope="module")
def returned():
    return returned_objects()


@pytest.mark.parametrize("module", PYTHON["exports"])
def test_a_package_exports_its_released_names(module):
    assert set(PYTHON["exports"][module]) <= set(importlib.import_module(module).__all__)


def test_every_released_name_can_be_imported():
    for name in PYTHON["names"]:
        assert exported(name) is not None


def test_the_released_methods_of_propagation_keep_their_names():
    assert set(PYTHON["methods"]) <= set(exported("mcuq.compare:METHODS"))


@pytest.mark.parametrize("name", [name for name in PYTHON["signatures"] if name not in FORWARDING])
def test_a_released_call_means_what_it_meant(name):
    then, now = PYTHON["signatures"][name], parameters(exported(name))

    positional = [own for own in then if own[1] in POSITIONAL]
    assert now[: len(positional)] == positional
    assert [own for own in then if own[1] == "KEYWORD_ONLY" and own not in now] == []
    assert {kind for _, kind, _ in then if kind in VARIADIC} <= {kind for _, kind, _ in now}

    added = [own for own in now if own not in then and own[1] not in VARIADIC]
    assert [name for name, _, default in added if default is None] == [], "a new parameter must be optional"


@pytest.mark.parametrize("name", FORWARDING)
def test_a_study_takes_the_released_options_of_compare_and_plan(name):
    _study, *options = [own[0] for own in PYTHON["signatures"][FORWARDING[name]]]
    signature = inspect.signature(exported(name))
    assert signature.bind("study", **dict.fromkeys(options))
    assert signature.bind("study")


@pytest.mark.parametrize("call", PYTHON["attributes"])
def test_what_a_call_returns_keeps_its_attributes(call, returned):
    found = attributes(returned[call])
    missing = [
        f"{path}.{name}"
        for path, names in PYTHON["attributes"][call].items()
        for name in names.split()
        if name not in found.get(path, "").split()
    ]
    assert missing == []


@pytest.mark.parametrize(
    ("call", "name"),
    [
        ("load", "mcuq:Study"),
        ("run", "mcuq:Result"),
        ("compare", "mcuq.compare:Comparison"),
        ("plan", "mcuq.plan:Plan"),
    ],
)
def test_a_call_returns_the_exported_class(call, name, returned):
    assert isinstance(returned[call], exported(name))


@pytest.mark.parametrize("call", PYTHON["frames"])
def test_a_data_frame_keeps_its_columns(call, returned):
    assert set(PYTHON["frames"][call]) <= set(returned[call].to_frame().columns)


def test_bad_input_raises_the_error_that_plugins_import():
    with pytest.raises(exported("mcuq.messages:StudyError")) as caught:
        mcuq.Study(inputs={"x": {"value": 1, "u": 0.1}}, equations={"y": "x + unknown"})
    error = caught.value
    assert isinstance(error, mcuq.StudyError)
    assert isinstance(error, ValueError)
    assert (error.file, error.key) == ("", "equations.y")
    assert "unknown" in error.problem


def test_a_lost_worker_is_caught_as_it_was():
    assert set(PYTHON["worker_error_bases"]) <= {base.__name__ for base in mcuq.WorkerError.__mro__}
