"""Installed from a wheel or from a git URL, mcuq runs an example outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import venv
from pathlib import Path

import pytest

import mcuq

ROOT = Path(__file__).resolve().parents[2]
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not (ROOT / ".git").exists(), reason="not a git checkout")]


def call(*arguments, cwd):
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH" and not name.startswith("GIT_")}
    done = subprocess.run(list(map(str, arguments)), cwd=cwd, env=clean, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the files as they stand, committed or not."""
    folder = tmp_path_factory.mktemp("source")
    for name in call("git", "ls-files", "-z", "-co", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init", "-q"], ["add", "."], [*author, "commit", "-qm", "Snapshot"]):
        call("git", *step, cwd=folder)
    return folder


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_copy_runs_the_swirl_example(source, studies, tmp_path, route):
    requirement = f"git+{source.as_uri()}"
    if route == "wheel":  # by way of the source distribution
        call(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", source, cwd=tmp_path)
        (sdist,) = (tmp_path / "dist").glob("*.tar.gz")
        with tarfile.open(sdist) as archive:
            packed = {name.partition("/")[2] for name in archive.getnames()}
        assert set(call("git", "ls-files", cwd=source).splitlines()) - packed == {".gitignore"}
        (requirement,) = (tmp_path / "dist").glob("*.whl")
    home = tmp_path / "venv"
    venv.create(home)
    paths = sysconfig.get_paths("venv", {"base": home, "platbase": home})
    python, script = (shutil.which(name, path=paths["scripts"]) for name in ("python", "mcuq"))
    assert script is None
    call(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", requirement, cwd=tmp_path)
    # The dependencies are borrowed. A .pth file adds their folder last, and does not run the editable install's hook.
    Path(paths["purelib"], "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    script = shutil.which("mcuq", path=paths["scripts"])

    found = call(python, "-c", "import mcuq, mcuq_models as m; print(mcuq.__file__); print(m.__file__)", cwd=tmp_path)
    assert all(Path(line).is_relative_to(home) for line in found.splitlines())
    listed = json.loads(call(script, "examples", "--json", cwd=tmp_path))["examples"]
    assert {entry["name"] for entry in listed} == {file.parent.name for file in studies.glob("*/*.toml")}
    call(script, "examples", "swirl", cwd=tmp_path)
    printed = call(script, "run", "swirl", "--trials", 2000, "--no-origin", "--json", "--out", "report", cwd=tmp_path)
    expected = mcuq.load(studies / "swirl").run(monte_carlo=False, origin=False).results
    assert [row["value"] for row in json.loads(printed)["results"]] == pytest.approx([row.value for row in expected])
    assert "45deg_4" in (tmp_path / "report" / "report.html").read_text("utf-8")
    assert list((tmp_path / "report" / "figures").glob("*.svg"))
