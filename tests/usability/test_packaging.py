"""A wheel holds only what pyproject.toml lists, whereas an editable install finds everything."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SETUPTOOLS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]


def test_every_package_is_listed():
    packages = {"mcuq.shipped"}  # its folders are studies, which ship as its data
    for name, folder in (("mcuq", ROOT / "mcuq"), ("mcuq_models", ROOT / "models")):
        packages |= {".".join([name, *file.parent.relative_to(folder).parts]) for file in folder.rglob("*.py")}
    assert set(SETUPTOOLS["packages"]) == packages


def test_every_file_of_the_report_is_a_module_or_listed_data():
    folder = ROOT / "mcuq" / "report"
    patterns = ["*.py", *SETUPTOOLS["package-data"]["mcuq.report"]]
    listed = {file for pattern in patterns for file in folder.glob(pattern)}
    assert listed == {file for file in folder.glob("[!.]*") if file.is_file()}
