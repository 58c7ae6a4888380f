"""The released JSON fields, files and columns remain. Further ones may be added."""

import json

import pytest
from released_cases import JSON_COMMANDS, REPORTS, command_output, released
from released_surface import json_fields, written_files


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    """Gives what a command printed, and the folder of its report. Each command runs once."""
    done = {}

    def output(name):
        if name not in done:
            folder = tmp_path_factory.mktemp(name)
            done[name] = command_output(name, folder), folder
        return done[name]

    return output


def keeps_its_type(then, now):
    """Null is a figure that does not exist, so it may come or go, but cannot take a field's place everywhere."""
    then, now = set(then.split()) - {"null"}, set(now.split()) - {"null"}
    if "number" in then:
        then.add("integer")
    return not then or (bool(now) and now <= then)


@pytest.mark.parametrize("name", JSON_COMMANDS)
def test_json_keeps_its_fields_and_their_types(name, output):
    document, _ = output(name)
    fields, expected = json_fields(document), released("json_fields")[name]
    assert document["format"] == 1
    assert [path for path in expected if path not in fields] == []
    assert {path: fields[path] for path in expected if not keeps_its_type(expected[path], fields[path])} == {}


@pytest.mark.parametrize("name", REPORTS)
def test_out_writes_the_released_files_with_their_columns(name, output):
    _, folder = output(name)
    files, expected = written_files(folder), released("files")[name]
    assert [file for file in expected if file not in files] == []
    assert [(file, column) for file in expected for column in expected[file] if column not in files[file]] == []


@pytest.mark.parametrize(("name", "file"), [("run", "results"), ("compare", "comparison"), ("plan", "plan")])
def test_out_saves_the_json_that_is_printed(name, file, output):
    document, folder = output(name)
    assert json.loads((folder / f"{file}.json").read_text(encoding="utf-8")) == document
