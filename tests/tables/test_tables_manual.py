"""The manual's page on data files runs, and agrees with the code."""

import re
import tomllib
from pathlib import Path

import pytest
from table_samples import workbook

from mcuq.tables import DataSection, limits, read_table

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "data-files.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```toml\n(.*?)```(?:\s*```csv\n(.*?)```)?", PAGE, re.DOTALL)
KEYS = [
    [["axial", "axial"], [1100, 1400]],
    [[1]],
    [[1, 2], [45, 45], [1, 2]],
    [["45deg_1", "45deg_1", "axial", "axial"], [1100, 1400, 1100, 1400]],
]


@pytest.mark.parametrize(("example", "keys"), list(zip(EXAMPLES, KEYS, strict=True)))
def test_example(tmp_path, example, keys):
    (tmp_path / "results").mkdir()
    for name in ("runs.csv", "results/Axial.csv", "results/45Degrees1inlets.csv"):
        (tmp_path / name).write_text(example[1], encoding="utf-8")
    workbook(**{title: [["voltage"], [3.97]] for title in ("1in45deg", "2in45deg")}).save(tmp_path / "repeats.xlsx")
    (settings,) = tomllib.loads(example[0])["data"].values()
    table = read_table(DataSection(**settings), tmp_path, ["voltage"])
    assert [table.labels(key) for key in table.keys] == keys
    assert table.numbers("voltage")[0] == 3.97


def test_every_setting_and_limit_is_stated():
    assert [name for name in DataSection.model_fields if f"`{name}`" not in PAGE] == []
    assert [name for name, limit in vars(limits).items() if name.isupper() and f"| {limit:,} " not in PAGE] == []
