import csv
import json
import math
from dataclasses import replace
from statistics import NormalDist
from xml.etree import ElementTree

import numpy as np
import pytest
from report_samples import ODD, Parsed, campaign, scalar, with_rows, with_waterfall

import mcuq
from mcuq.report import explorer
from mcuq.report.curves import density
from mcuq.report.escaping import latex_numbers, visible
from mcuq.report.origin_pictures import waterfall_picture
from mcuq.results.rounding import row_rounding


def read(path):
    return path.read_text(encoding="utf-8")


def records(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def svg_texts(svg):
    return [node.text for node in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    return folder, campaign().save(folder)


def test_the_report_comes_first_and_every_file_is_listed(saved):
    folder, files = saved
    assert [file.name for file in files[:3]] == ["report.html", "results.json", "results.csv"]
    assert set(files) == {path for path in folder.rglob("*") if path.is_file()}
    assert json.loads(read(files[1])) == campaign().to_dict()
    for name in ("waterfall-slope", "origin", "results-slope", "distribution", "convergence", "fit-line"):
        assert {folder / "figures" / f"{name}.{end}" for end in ("svg", "png")} <= set(files)
    for name in ("results-slope", "results-drop", "results-power", "budget", "origin", "inputs", "fit-line"):
        assert {folder / "tables" / f"{name}.{end}" for end in ("csv", "md", "tex")} <= set(files)


def test_the_page_loads_nothing_and_its_links_lead_somewhere(saved):
    folder, files = saved
    tags = Parsed(read(files[0])).tags
    anchors = {f"#{attributes.get('id')}" for _, attributes in tags}
    for tag, attributes in tags:
        target = attributes.get("src") or attributes.get("href") or "data:"
        assert target.startswith("data:") or (tag == "a" and (target in anchors or folder / target in files))


def test_findings_and_results_read_without_a_script(saved):
    page = Parsed(read(saved[1][0]))
    assert campaign().findings
    assert all(finding in page.text for finding in campaign().findings)
    assert page.text.index(campaign().findings[0]) < page.text.index("95 % symmetric")
    for row in campaign().results:
        start = [*map(str, row.key.values()), row_rounding(row)(row.value)]
        assert any(cells[: len(start)] == start for cells in page.rows)


def test_assumed_inputs_are_marked(saved):
    folder, files = saved
    for table, column in (("inputs", "input"), ("errors", "source"), ("budget", "source")):
        assert [line[column] for line in records(folder / f"tables/{table}.csv") if line["basis"]] == ["gain"]
    marked = [text for text in svg_texts(read(folder / "figures/origin.svg")) if text.endswith("(assumed)")]
    assert [text.split(":")[0] for text in marked] == ["gain"]
    assert "in value or in error: gain." in Parsed(read(files[0])).text


def test_every_format_gives_both_intervals(tmp_path):
    result = scalar("exp(x)")
    result.save(tmp_path)
    row = result.results[0]
    symmetric, shortest = row.monte_carlo.interval, row.monte_carlo.shortest
    texts = [row_rounding(row).interval(ends) for ends in (symmetric, shortest)]
    assert texts[0] != texts[1]
    for page in (read(tmp_path / "report.html"), result._repr_html_()):
        cells = dict(zip(*Parsed(page).rows[:2], strict=True))
        assert [cells["95 % symmetric"], cells["95 % shortest"]] == texts
    assert " | ".join(texts) in read(tmp_path / "tables/results.md")
    assert " & ".join(map(latex_numbers, texts)) in read(tmp_path / "tables/results.tex")
    drawn = svg_texts(read(tmp_path / "figures/distribution.svg"))
    assert {f"95 % symmetric {texts[0]}", f"95 % shortest {texts[1]}"} <= set(drawn)
    (table,), (flat,) = records(tmp_path / "tables/results.csv"), records(tmp_path / "results.csv")
    ends = [f"95 % {kind} {end}" for kind in ("symmetric", "shortest") for end in ("low", "high")]
    assert [float(table[name]) for name in ends] == [*symmetric, *shortest]
    assert [float(flat[name]) for name in ("low", "high", "shortest_low", "shortest_high")] == [*symmetric, *shortest]


def test_the_histogram_and_the_curve_have_one_scale():
    """For y = x both are the normal density."""
    shape = density(scalar("x", trials=200_000).results[0])
    edges = np.linspace(*shape.binned, len(shape.bars) + 1)
    normal, points = NormalDist(1, 0.5), np.linspace(shape.low, shape.high, len(shape.curve))
    scale = shape.curve / [normal.pdf(point) for point in points]
    assert scale == pytest.approx(scale[0])
    expected = np.diff([normal.cdf(edge) for edge in edges]) / np.diff(edges)
    assert shape.bars == pytest.approx(scale[0] * expected, abs=0.04)  # 4 sd of the fullest bin is 0.03


def test_the_histogram_stays_within_the_values_that_occur():
    assert density(scalar("(x - 1)^2").results[0]).binned[0] >= 0
    shape = density(scalar("where(x > 1.2, 1, 0)").results[0])
    assert shape.binned == (0, 1)
    assert shape.bars[0] / shape.bars.sum() == pytest.approx(NormalDist(1, 0.5).cdf(1.2), abs=0.02)


def test_the_linear_curve_is_students_t():
    """On one degree of freedom it is Cauchy's."""
    row = scalar("x", monte_carlo=False).results[0]
    shape = density(replace(row, linear=replace(row.linear, dof=1)))
    z = (np.linspace(shape.low, shape.high, len(shape.curve)) - 1) / 0.5
    assert shape.curve == pytest.approx(1 / (1 + z**2))


def test_users_text_stays_text_in_every_file(tmp_path):
    text = " ".join(ODD)
    files = campaign(tuple(ODD), text).save(tmp_path / "out")
    assert all(file.resolve().is_relative_to(tmp_path / "out") for file in files)
    page = Parsed(read(files[0]))
    assert [tag for tag, _ in page.tags if tag in ("b", "script")] == ["script", "script"]
    assert {cells[0] for cells in page.rows} >= set(ODD[:5])
    assert visible(text) in page.text
    assert set(svg_texts(read(tmp_path / "out/figures/results-slope.svg"))) >= set(ODD[:5])
    for file in files:
        if file.suffix == ".svg":
            assert svg_texts(read(file))
        elif file.suffix == ".csv":
            assert not any(cell.startswith("=") for line in records(file) for cell in [*line, *line.values()])
    drops = [line for line in records(files[2]) if line["output"] == "drop"]
    assert drops[0]["config"] == "'" + ODD[0]
    assert float(drops[0]["value"]) == pytest.approx(-6)
    assert "b" not in [tag for tag, _ in Parsed(campaign(tuple(ODD), text)._repr_html_()).tags]


@pytest.mark.parametrize(
    ("equation", "settings", "said", "figures"),
    [
        ("1 / x", {}, "heavy tail", {"distribution"}),
        ("sqrt(x)", {}, "trials failed", {"distribution"}),
        ("x - x", {}, "exact", set()),
        ("(x - 1)^2", {}, "invalid", {"distribution"}),
        ("(x - 1)^2", {"monte_carlo": False}, "to first order", set()),
        ("where(x > 1.2, 1, 0)", {}, "invalid", {"distribution"}),
        ("x", {"value": 1e15, "u": 20.0}, "95 % shortest", {"distribution"}),
        ("x", {"value": 1e-30, "u": 1e-32}, "1.000e-30", {"distribution"}),
        ("x", {"monte_carlo": False, "origin": False}, "[0.02, 1.98]", {"distribution"}),
    ],
)
def test_awkward_results_are_reported_as_what_they_are(tmp_path, equation, settings, said, figures):
    result = scalar(equation, **settings)
    files = result.save(tmp_path)
    page = Parsed(read(files[0]))
    assert said in page.text
    assert not {"None", "nan", "inf"} & {word.strip("[],.") for word in page.text.split()}
    assert {file.stem for file in files if file.suffix == ".png"} - {"origin", "convergence"} == figures
    assert Parsed(result._repr_html_()).rows[:2] == page.rows[:2]


def test_a_heavy_tail_gives_a_median_and_no_u(tmp_path):
    scalar("1 / x").save(tmp_path)
    (line,) = records(tmp_path / "tables/results.csv")
    assert line["MC u"] == ""
    # A fraction q of the trials is negative, so the median of 1/x is at the quantile 1/2 + q of x.
    normal = NormalDist(1, 0.5)
    assert float(line["MC median"]) == pytest.approx(1 / normal.inv_cdf(0.5 + normal.cdf(0)), abs=0.02)


def test_without_origin_the_shares_are_called_linear(tmp_path):
    files = campaign(monte_carlo=False, origin=False).save(tmp_path)
    assert "share of the linear variance (%)" in svg_texts(read(tmp_path / "figures/origin.svg"))
    assert not {"convergence", "stages", "waterfall-slope", "sampling"} & {file.stem for file in files}
    assert "shortest" not in Parsed(read(files[0])).text


@pytest.mark.parametrize(
    ("widths", "logarithmic"), [((372, 45, 14, 32), False), ((2.79e5, 33.9, 0.0, None, 6.2), True)]
)
def test_a_waterfall_turns_logarithmic_over_orders_of_magnitude(widths, logarithmic):
    result = with_waterfall(scalar("x"), widths)
    texts = svg_texts(waterfall_picture(result, result.waterfalls[0]).svg)
    assert any("logarithmic" in text for text in texts) == logarithmic
    printed = [text.partition(" ± ")[2] for text in texts if " ± " in text]
    assert [None if text == "–" else float(text) for text in printed] == list(widths)


def test_the_page_is_bounded_and_the_files_are_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(explorer, "MOST_ROWS", 50)
    monkeypatch.setattr(explorer, "MOST_DETAILS", 10)
    result = with_rows(scalar("x"), 300)
    page = read(result.save(tmp_path)[0])
    assert "The first 50 of 300 rows." in page
    assert page.count('"statement"') == 11  # the headline's too
    assert len(records(tmp_path / "results.csv")) == len(records(tmp_path / "tables/results-y.csv")) == 300
    assert "The first 20 of 300 rows." in result._repr_html_()


def test_one_result_gives_the_same_bytes_twice(saved, tmp_path):
    assert [file.read_bytes() for file in campaign().save(tmp_path)] == [file.read_bytes() for file in saved[1]]


def test_a_data_file_is_never_overwritten(tmp_path):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables/inputs.csv").write_text("x\n1\n2\n")
    document = {"data": {"runs": {"file": "tables/inputs.csv"}}, "inputs": {"x": {"column": "x", "u": 0.1}}}
    result = mcuq.Study(document, outputs={"x": {}}, folder=tmp_path).run(monte_carlo=False)
    with pytest.raises(mcuq.StudyError, match="is an input of the study"):
        result.save(tmp_path)
    assert read(tmp_path / "tables/inputs.csv") == "x\n1\n2\n"
    assert not (tmp_path / "report.html").exists()


def test_the_command_writes_the_report(command, tmp_path):
    study = tmp_path / "study.toml"
    study.write_text('format = 1\n[inputs]\nx = { value = 2, u = 0.1 }\n[equations]\ny = "log(x)"\n[outputs]\ny = {}\n')
    status, printed, _ = command("run", study, "--trials", 2000, "--seed", 1, "--out", tmp_path / "out")
    assert status == 0
    assert str(tmp_path / "out" / "report.html") in printed
    assert float(records(tmp_path / "out/results.csv")[0]["value"]) == pytest.approx(math.log(2))


def test_residuals_are_in_the_unit_of_y(tmp_path):
    inputs = {
        "x": {"value": [1, 2, 3, 4], "along": "point"},
        "y": {"value": [2, 1, 2, 5], "along": "point", "unit": "mm", "u": 1},  # x + (1, -1, -1, 1)
    }
    study = mcuq.Study(inputs=inputs, fits={"f": {"model": "line", "x": "x", "y": "y"}}, equations={"b": "f.b"})
    study.run(monte_carlo=False).save(tmp_path)
    assert "residual (mm)" in svg_texts(read(tmp_path / "figures" / "fit-f.svg"))
    assert float(records(tmp_path / "tables" / "fit-f.csv")[0]["residual sd (mm)"]) == pytest.approx(math.sqrt(4 / 2))
