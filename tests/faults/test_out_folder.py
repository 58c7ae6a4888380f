"""`--out` and `.save()` replace and remove only what mcuq wrote, and never leave old and new figures together."""

import json
import os
import shutil
import zipfile
from functools import cache

import pytest

import mcuq
from mcuq.base import exchange
from mcuq.base.folders import write_files
from mcuq.base.written import BYTE_ORDER_MARK, digest

STUDY = """
data.runs = { file = "runs.csv", keys = ["run"] }
inputs.x = { column = "x" }
inputs.y = { column = "y", u = 0.1 }
fits.f = { model = "line", x = "x", y = "y" }
outputs.slope = { expression = "f.b" }
plan.design = { fit = "f", range = [0, 2], points = 4 }
"""
FLAGS = {
    "run": ("--trials", 200, "--no-origin"),
    "compare": ("--trials", 256, "--methods", "linear"),
    "plan": ("--campaigns", 0, "--trials", 200),
}
OLD = {"report.html": "old", "results.csv": "old", "tables/kept.tex": "old", "tables/stale.tex": "old"}
NEW = {"report.html": "new", "results.csv": "new", "tables/kept.tex": "new", "figures/added.svg": "new"}


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def put(path, text="my own"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def drop_lists(folder):
    """What is left is what the first release wrote: no list, and no byte-order marks."""
    for path in folder.glob(".mcuq-*"):
        path.unlink()
    for path in folder.rglob("*.csv"):
        path.write_bytes(path.read_bytes().removeprefix(BYTE_ORDER_MARK))


@cache
def result(name):
    inputs = {"x": {"value": [1, 2], "along": "point", "u": 0.1}}
    return mcuq.Study(inputs=inputs, equations={name: "2 * x"}).run(monte_carlo=False, origin=False)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def save(command, tmp_path, out):
    put(tmp_path / "study.toml", STUDY)
    put(tmp_path / "runs.csv", "run,x,y\n1,0,1.1\n2,1,2.9\n3,2,5.2\n")
    return lambda name, *more: command(name, tmp_path, *FLAGS[name], "--seed", 1, "--workers", 1, "--out", out, *more)


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("run", ["results.csv", "tables/inputs.tex"]),
        ("run", ["report.html", "results.json", "tables/results.tex", "figures/origin.png"]),
        ("compare", ["comparison.csv", "tables/costs.tex"]),
        ("plan", ["plan.json", "run_sheet.csv"]),
    ],
)
def test_a_users_own_files_are_named_before_the_work_starts(save, out, name, files):
    paths = [put(out / file) for file in files]
    status, printed, problem = save(name)
    assert (status, printed) == (2, "")
    assert all(str(path) in problem for path in paths)
    assert contents(out) == dict.fromkeys(files, b"my own")


def test_a_clash_that_shows_only_at_the_end_still_prints_the_results(save, out):
    path = put(out / "tables/fit-f.tex")
    status, printed, problem = save("run", "--json")
    assert (status, contents(out)) == (2, {"tables/fit-f.tex": b"my own"})
    assert str(path) in problem
    assert json.loads(printed)["results"][0]["value"] == pytest.approx((5.2 - 1.1) / 2)


def test_a_renamed_output_leaves_no_stale_table_and_other_files_stay(out):
    own = {put(out / "tables/results-mine.tex"), put(out / "thesis.tex")}
    assert out / "tables/results-before.tex" in result("before").save(out)
    files = result("after").save(out)
    assert {path for path in out.rglob("*") if path.is_file()} == {*files, *own}


@pytest.mark.parametrize("listed", [True, False])
def test_three_commands_share_a_folder_and_a_filled_sheet_is_kept(save, out, listed):
    assert [save(name)[0] for name in FLAGS] == [0, 0, 0]
    if not listed:
        drop_lists(out)
    before = contents(out)
    for name in FLAGS:
        status, _, remark = save(name, "--seed", 2)
        assert status == 0, remark
        assert (".zip" in remark) != listed
    assert set(before) <= set(contents(out))
    if not listed:
        drop_lists(out)
    filled = put(out / "run_sheet.csv", (out / "run_sheet.csv").read_text("utf-8-sig").rstrip() + "4.7\n").read_bytes()
    status, printed, problem = save("plan")
    assert (status, printed, (out / "run_sheet.csv").read_bytes()) == (2, "", filled)
    assert "may hold readings" in problem


@pytest.mark.parametrize("name", ["results.csv", "tables/kept.tex", "tables/stale.tex"])
def test_an_edited_file_is_named_and_kept(out, name):
    write_files(out, OLD)
    put(out / name, "edited")
    before = contents(out)
    with pytest.raises(mcuq.StudyError, match=f"{os.path.basename(name)} has been changed"):
        write_files(out, NEW)
    assert contents(out) == before


def test_a_filled_sheet_and_a_table_that_is_read_outlive_results_that_do_not_need_their_names(out):
    write_files(out, {"plan.html": "", "run_sheet.csv": "", "budget_run_sheet.csv": "", "tables/read.csv": ""})
    put(out / "run_sheet.csv", "4.7")
    write_files(out, {"plan.html": ""}, [out / "tables/read.csv"])
    assert set(contents(out)) == {"plan.html", ".mcuq-plan.json", "run_sheet.csv", "tables/read.csv"}
    with pytest.raises(mcuq.StudyError, match="may hold readings"):
        write_files(out, {"plan.html": "", "run_sheet.csv": ""})


def test_a_read_only_file_is_kept(out):
    write_files(out, OLD)
    (out / "results.csv").chmod(0o444)
    with pytest.raises(mcuq.StudyError, match=r"results\.csv is read-only"):
        write_files(out, NEW)


def test_a_folder_may_be_moved_lose_files_and_have_its_line_ends_changed(out, tmp_path):
    write_files(tmp_path / "first", OLD | {"tables/kept.tex": "a\nb\n"})
    shutil.copytree(tmp_path / "first", out)
    (out / "tables/kept.tex").write_bytes(b"a\r\nb\r\n")
    (out / "results.csv").unlink()
    write_files(out, NEW)
    assert set(contents(out)) == {*NEW, ".mcuq-report.json"}


def test_without_a_list_our_files_are_recognised_and_a_copy_is_kept(out):
    result("before").save(out)
    drop_lists(out)
    put(out / "tables/inputs.tex", (out / "tables/inputs.tex").read_text() + "% a small edit\n")
    before = contents(out)
    files = result("after").save(out)
    assert set(files) == {path for path in out.rglob("*") if path.is_file()}
    with zipfile.ZipFile(out / "earlier-report-1.zip") as archive:
        assert {name: archive.read(name) for name in archive.namelist()} == before
    result("after").save(out)
    assert [path.name for path in out.glob("*.zip")] == ["earlier-report-1.zip"]


def test_without_a_list_a_users_file_is_not_taken_for_ours(out):
    result("before").save(out)
    drop_lists(out)
    before = contents(out)
    tables = [f"tables/inputs.{suffix}" for suffix in ("csv", "md", "tex")]
    for name in ("results.csv", "results.json", "report.html", "figures/distribution.svg", *tables):
        put(out / name, "sample,mass\n")
        with pytest.raises(mcuq.StudyError, match=os.path.basename(name)):
            result("after").save(out)
        assert contents(out) == before | {name: b"sample,mass\n"}
        (out / name).write_bytes(before[name])


def test_without_a_list_a_table_that_no_page_links_to_is_named(save, out):
    save("run")
    drop_lists(out)
    stale = shutil.copy(out / "tables/results.tex", out / "tables/results-renamed.tex")
    status, _, remark = save("run")
    assert status == 0
    assert f"No report links to {stale}," in remark
    assert stale.exists()


@pytest.mark.parametrize("text", ["", "{", "[]", "null", '{"files": 3}', '{"files": {"results.csv": null}}'])
def test_a_damaged_list_gives_no_right_to_a_users_file(out, text):
    put(out / ".mcuq-report.json", text)
    put(out / "results.csv")
    with pytest.raises(mcuq.StudyError, match=r"results\.csv"):
        write_files(out, NEW)
    assert (out / "results.csv").read_text() == "my own"


def test_a_list_cannot_name_a_file_outside_the_folder(out, tmp_path):
    write_files(out, OLD)
    outside = put(tmp_path / "data.csv")
    (out / "link.csv").symlink_to(outside)
    names = ["../data.csv", "tables/../../data.csv", "..\\data.csv", str(outside), "link.csv", "", "tables"]
    listed = json.loads((out / ".mcuq-report.json").read_text())
    listed["files"] |= dict.fromkeys(names, digest(b"my own"))
    put(out / ".mcuq-report.json", json.dumps(listed))
    write_files(out, NEW)
    assert outside.read_text() == (out / "link.csv").read_text() == "my own"


def test_nothing_is_removed_through_a_linked_subfolder(out, tmp_path):
    out.mkdir()
    (tmp_path / "thesis").mkdir()
    (out / "tables").symlink_to(tmp_path / "thesis")
    write_files(out, OLD)
    write_files(out, OLD)
    with pytest.raises(mcuq.StudyError, match=r"link leads out of the folder.*stale\.tex"):
        write_files(out, NEW)
    assert contents(tmp_path / "thesis") == {"kept.tex": b"old", "stale.tex": b"old"}


# Four files and the list leave, and as many arrive.
@pytest.mark.parametrize("step", range(10))
@pytest.mark.parametrize("moved", [False, True])
def test_an_interrupt_at_any_move_restores_the_folder_and_a_kill_never_mixes(out, tmp_path, monkeypatch, step, moved):
    write_files(out, OLD)
    before = contents(out)
    killed = tmp_path / "killed"
    steps = iter(range(100))
    replace = os.replace

    def interrupted(source, target):
        if next(steps) != step:
            return replace(source, target)
        if moved:
            replace(source, target)
        shutil.copytree(out, killed)  # as a kill would leave it
        raise KeyboardInterrupt

    monkeypatch.setattr(exchange.os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_files(out, NEW)
    assert contents(out) == before
    assert len({content[-3:] for name, content in contents(killed).items() if not name.startswith(".")}) <= 1
    write_files(killed, NEW)
    assert set(contents(killed)) == {*NEW, ".mcuq-report.json"}


@pytest.mark.parametrize(
    ("name", "file"), [("run", "results.csv"), ("compare", "comparison.csv"), ("plan", "run_sheet.csv")]
)
def test_a_locked_file_is_named_and_the_results_are_still_printed(save, out, monkeypatch, name, file):
    save(name)
    before = contents(out)
    replace = os.replace

    def locked(source, target):
        if out / file in (source, target):
            raise PermissionError(13, "The file is being used by another process")
        replace(source, target)

    monkeypatch.setattr(exchange.os, "replace", locked)
    monkeypatch.setattr(exchange.time, "sleep", lambda _: None)
    status, printed, problem = save(name, "--seed", 2)
    assert (status, contents(out)) == (2, before)
    assert f"cannot write {out / file}" in problem
    assert "close it" in problem
    assert "slope" in printed
