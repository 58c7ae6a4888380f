import csv
import io
import shutil
import subprocess
import sys
from itertools import pairwise
from xml.etree import ElementTree

import matplotlib as mpl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from report_samples import ODD, Parsed

from mcuq.report.escaping import file_stem, for_spreadsheet, latex_numbers, one_line
from mcuq.report.explorer import allot
from mcuq.report.page import Bullets, Fold, Page, Section
from mcuq.report.picture import label, logarithmic, panel, picture
from mcuq.report.table import Ends, Number, Table

FIGURES = Table(
    "t",
    "Title",
    ["name", "value", "interval", "empty"],
    [["a", Number("-1.2e-6", -1.23456e-6), Ends("[-1, 2]", (-1.04, 2.25)), None], ["b", 3, None, ""]],
)


def test_csv_has_figures_in_full_and_a_column_for_each_end():
    assert list(csv.reader(io.StringIO(FIGURES.csv()))) == [
        ["name", "value", "interval low", "interval high", "empty"],
        ["a", "-1.23456e-06", "-1.04", "2.25", ""],
        ["b", "3", "", "", ""],
    ]


def test_html_and_markdown_show_the_same_rounded_cells():
    expected = [["name", "value", "interval"], ["a", "-1.2e-6", "[-1, 2]"], ["b", "3", ""]]
    assert Parsed(FIGURES.html()).rows == expected
    assert Parsed(MarkdownIt("js-default").render(FIGURES.markdown())).rows == expected


def test_latex_sets_signs_and_powers_as_mathematics():
    assert latex_numbers("[-1.2e-6, 3] 5 %") == r"{[}$-1.2\times10^{-6}$, $3${]} $5$ \%"


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "-1+1", "@SUM(A1)", "  =1", "\t1", "\r=1", "＝1"])
def test_a_spreadsheet_gets_no_formula(text):
    assert for_spreadsheet(text) == "'" + text


@pytest.mark.parametrize("text", ["-5", "-1.5e-3", "+2", "a=b", ""])
def test_numbers_and_plain_text_reach_a_spreadsheet_unchanged(text):
    assert for_spreadsheet(text) == text


@given(st.lists(st.sampled_from([*"\\`*_[]()<>|#$~&!:/-+=.a1 \n", "http://a.b", "&amp;", "<b>"])).map("".join))
def test_any_text_comes_back_from_markdown_and_html(text):
    table = Table("t", "", ["head", "n"], [[text + "z", 1]])
    rendered = MarkdownIt("js-default", {"html": True}).render(table.markdown())
    assert Parsed(rendered).rows[1] == [one_line(text + "z"), "1"]
    assert Parsed(table.html()).rows[1] == [text + "z", "1"]


def has_latex(*styles):
    """Whether pdflatex is installed with these style files. A minimal TeX has the program without booktabs."""
    if not (shutil.which("pdflatex") and shutil.which("kpsewhich")):
        return False
    return all(subprocess.run(["kpsewhich", style], capture_output=True).stdout.strip() for style in styles)


@pytest.mark.skipif(not has_latex("booktabs.sty", "longtable.sty"), reason="needs pdflatex, booktabs and longtable")
def test_latex_compiles_with_odd_text(tmp_path):
    texts = [*ODD[:5], "[1] first", "* star", r"\input{absent} \end{tabular}", "χ² ± 5 °C, µm, ΔT ≤ Ω – é"]
    for name, repeats in (("short", 1), ("long", 12)):
        rows = [[text, Number("-1e-6", -1e-6)] for text in texts] * repeats
        (tmp_path / f"{name}.tex").write_text(Table(name, "a\n\\bad", texts[2:4], rows).latex(), encoding="utf-8")
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}"
    (tmp_path / "main.tex").write_text(preamble + r"\begin{document}\input{short}\input{long}\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "main.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout


def test_file_names_stay_in_their_folder_and_apart():
    taken = set()
    names = [file_stem(name, taken) for name in ("../a/b", "T", "t", "CON", "", "?", "x" * 300)]
    assert names == ["a-b", "T", "t-2", "CON_", "unnamed", "unnamed-2", "x" * 48]


def draw(figure):
    axes = panel(figure)
    axes.plot([1, 1000], [0, 1])
    logarithmic(axes)
    for number, text in enumerate(ODD):
        axes.text(1, number / 9, label(text))
    axes.set_title("$x^2$ costs $5")


def test_a_figure_keeps_text_as_text():
    made = picture("p", "title", draw)
    texts = {node.text for node in ElementTree.fromstring(made.svg).iter("{http://www.w3.org/2000/svg}text")}
    assert texts >= {*map(one_line, ODD), "$x^2$ costs $5", "10", "100"}
    assert made.png.startswith(b"\x89PNG")


def test_a_figure_neither_takes_nor_changes_the_users_style():
    plain = picture("p", "title", draw)
    with mpl.rc_context({"text.usetex": True, "font.size": 30, "savefig.bbox": "tight"}):
        assert picture("p", "title", draw) == plain
        assert mpl.rcParams["font.size"] == 30


def test_figures_need_no_pyplot():
    script = "import sys; from mcuq.report.picture import *; picture('p', '', panel)"
    script += "; print('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"


def test_a_page_leaves_out_empty_sections_and_keeps_like_named_files_apart():
    empty = Section("Empty", [None, "", Bullets([]), Fold("More", [Table("none", "", ["a"], [])])])
    files = Page("Title", [empty, Section("Full", [FIGURES, FIGURES])]).files("page.html")
    assert list(files) == ["page.html", *(f"tables/{t}.{end}" for t in ("t", "t-2") for end in ("csv", "md", "tex"))]
    assert "Empty" not in files["page.html"]


def test_short_lists_leave_their_room_to_long_ones():
    assert allot([10, 5000, 10], 100) == 80
    assert allot([10, 20], 100) == 20


@pytest.mark.parametrize("limits", [(1250, 2e4), (3e4, 7.2e6), (2e6, 9e6), (4e5, 9e7)])
def test_logarithmic_ticks_stay_apart(limits):
    boxes = []

    def draw(figure):
        axes = panel(figure, left=0.95, right=0.35)
        axes.set_xlim(limits)
        logarithmic(axes)
        figure.draw_without_rendering()
        inside = (text for text in axes.get_xticklabels() if limits[0] <= text.get_position()[0] <= limits[1])
        boxes.extend(text.get_window_extent() for text in inside)

    picture("ticks", "ticks", draw, (6.25, 2))
    assert len(boxes) > 2
    assert all(left.x1 + 3 < right.x0 for left, right in pairwise(boxes))
