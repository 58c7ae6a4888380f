"""What can be simulated of Windows: its code pages, locks, permissions and the quoting of cmd.exe."""

import io
import os
import re
import shlex
import stat
import sys
from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest

import mcuq
from mcuq.base import exchange
from mcuq.base.folders import write_files
from mcuq.cli import main
from mcuq.report.console import shell_path

ROOT = Path(__file__).resolve().parents[2]
STUDY = 'inputs."ṁ" = { value = 2, u = 0.1, unit = "kg/s" }\nequations."α" = "2 * ṁ"\n'
posix_only = pytest.mark.skipif(os.name != "posix", reason="these are POSIX permissions")


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
    return tmp_path / "study.toml"


def stream(monkeypatch, name, code_page, terminal=False):
    class Device(io.BytesIO):
        def isatty(self):
            return terminal

    device = Device()
    monkeypatch.setattr(sys, name, io.TextIOWrapper(device, code_page, write_through=True))
    return device


@pytest.mark.parametrize("code_page", ["cp1252", "cp437"])
@pytest.mark.parametrize("words", [["check"], ["run", "--trials", "200"], ["plan", "--trials", "200"]])
def test_redirected_output_keeps_every_sign(monkeypatch, study, code_page, words):
    file = stream(monkeypatch, "stdout", code_page)
    assert main([*words, str(study)]) == 0
    assert {"α", "ṁ"} <= set(file.getvalue().decode())


def test_a_redirected_refusal_keeps_every_sign(monkeypatch, study):
    study.write_text(STUDY.replace("2 * ṁ", "2 * β"), encoding="utf-8")
    file = stream(monkeypatch, "stderr", "cp1252")
    assert main(["check", str(study)]) == 2
    assert "β" in file.getvalue().decode()


def test_an_old_terminal_shows_the_code_of_a_sign_that_it_lacks(monkeypatch, study):
    screen = stream(monkeypatch, "stdout", "cp437", terminal=True)
    assert main(["check", str(study)]) == 0
    assert "α" in screen.getvalue().decode("cp437")
    assert "\\u1e41" in screen.getvalue().decode("cp437")


def test_csv_files_have_one_byte_order_mark_and_no_others_have_any(study, tmp_path):
    files = mcuq.load(study).run(monte_carlo=False).save(tmp_path / "out")
    for file in files:
        assert file.read_bytes().startswith(b"\xef\xbb\xbf") == (file.suffix == ".csv")
    assert files[2].read_bytes().decode("utf-8-sig").startswith("output,")
    assert b"\r\r" not in files[2].read_bytes()


def test_a_file_that_is_held_for_a_moment_is_waited_for(tmp_path, monkeypatch):
    replace = os.replace
    refusals = [PermissionError(13, "Access is denied")] * 2

    def scanned(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(exchange.os, "replace", scanned)
    monkeypatch.setattr(exchange.time, "sleep", lambda _: None)
    assert write_files(tmp_path, {"report.html": "new"})[0].read_text() == "new"


def test_a_file_that_cannot_be_opened_is_named_before_the_run_and_after_it(command, study, tmp_path, monkeypatch):
    locked = write_files(tmp_path / "out", {"report.html": "old", "results.csv": "old"})[1]
    open_file = Path.open

    def held(path, *arguments, **options):
        if path == locked:
            raise PermissionError(13, "Permission denied", str(path))
        return open_file(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", held)
    status, printed, problem = command("run", study, "--trials", 200, "--no-origin", "--out", locked.parent)
    assert (status, problem.count(str(locked))) == (2, 2)
    assert "α" in printed
    assert (tmp_path / "out/report.html").read_text() == "old"


@posix_only
@pytest.mark.parametrize("mask", [0o022, 0o002, 0o077])
def test_results_and_the_folder_they_are_made_in_have_the_usual_permissions(tmp_path, monkeypatch, mask):
    """On Windows a file keeps the access list of the folder in which it was made, wherever it is moved."""
    tmp_path.chmod(0o2775)  # the group is inherited
    replace = os.replace
    birthplaces = set()

    def watched(source, target):
        birthplaces.add(stat.S_IMODE(source.parent.stat().st_mode))
        replace(source, target)

    monkeypatch.setattr(exchange.os, "replace", watched)
    earlier = os.umask(mask)
    try:
        (tmp_path / "plain").mkdir()
        files = write_files(tmp_path / "out", {"report.html": "", "tables/a.csv": ""})
    finally:
        os.umask(earlier)
    assert birthplaces == {stat.S_IMODE((tmp_path / "plain").stat().st_mode)}
    assert {stat.S_IMODE(file.stat().st_mode) for file in files} == {0o666 & ~mask}


def cmd_words(line):
    """Only double quotes group words. Outside them & | < > ^ are operators, and # starts no comment."""
    assert not re.search(r"[&|<>^#']", re.sub(r'"[^"]*"', "", line)), line
    return [word.replace('"', "") for word in re.findall(r'(?:"[^"]*"|[^\s"])+', line)]


@pytest.mark.parametrize("folder", ["plain", "my data", "R&D (2)", "Ann's", "μελέτη", "a$b", "a,b", "-x"])
def test_a_quoted_path_is_one_word_in_each_shell(folder):
    (windows,) = cmd_words(shell_path(PureWindowsPath(folder, "study.toml"), "win32"))
    (posix,) = shlex.split(shell_path(PurePosixPath(folder, "study.toml"), "linux"))
    assert Path(windows) == Path(posix) == Path(folder, "study.toml")
    assert not windows.startswith("-")


@pytest.mark.parametrize("words", [["new"], ["examples", "resistance"]])
def test_the_next_step_is_a_line_that_cmd_takes(command, tmp_path, words):
    _, printed, _ = command(*words, "--out", tmp_path / "R&D data")
    line = printed.partition("Next: ")[2].strip()
    assert cmd_words(line) == ["mcuq", "run", (tmp_path / "R&D data/study.toml").as_posix(), "--out", "report"]


def test_the_readme_has_lines_that_cmd_takes():
    (block,) = re.findall(r"```bat\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)
    assert [cmd_words(line)[0] for line in block.splitlines()] == ["py", r".venv\Scripts\activate.bat", "pip", "mcuq"]
