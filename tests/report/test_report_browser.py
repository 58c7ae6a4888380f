import pytest
from report_browser import chromium
from report_samples import ODD, campaign, scalar, with_rows

import mcuq
from mcuq.report import explorer
from mcuq.results.rounding import row_rounding

CSS = "css selector"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("browser")) as session:
        yield session


@pytest.fixture
def show(browser, tmp_path):
    """Open a result's report, away from its other files. The page must log no error."""

    def open_report(result):
        browser.get(result.save(tmp_path / "out")[0].rename(tmp_path / "alone.html").as_uri())
        return browser

    yield open_report
    assert browser.get_log("browser") == []


def rows(page):
    script = "return [...document.querySelectorAll('#rows tbody tr')].filter((row) => row.offsetParent)"
    return page.execute_script(script + ".map((row) => [...row.cells].map((cell) => cell.textContent))")


def pick(page, selector, text):
    from selenium.webdriver.support.select import Select

    Select(page.find_element(CSS, selector)).select_by_visible_text(text)


def text_of(page, selector):
    return page.find_element(CSS, selector).get_attribute("textContent")


def test_the_filter_narrows_by_output_and_by_key(show):
    page = show(campaign())
    assert len(rows(page)) == 18
    pick(page, "[name=config]", "b")
    assert [row[0] for row in rows(page)] == ["b"] * 6
    pick(page, "[name=output]", "power")
    assert [row[:2] for row in rows(page)] == [["b", point] for point in "1234"]
    pick(page, "[name=point]", "3")
    assert [row[:2] for row in rows(page)] == [["b", "3"]]
    assert text_of(page, "#status") == "1 of 18 results"
    pick(page, "[name=output]", "slope")
    assert rows(page) == []
    for name in ("output", "config", "point"):
        pick(page, f"[name={name}]", "all")
    page.find_element(CSS, "#search").send_keys("DROP c")
    assert [(row[0], float(row[1])) for row in rows(page)] == [("c", -11)]


def test_a_row_opens_its_own_detail(show):
    page = show(campaign())
    pick(page, "[name=output]", "power")
    page.find_elements(CSS, "#rows tbody tr")[6].click()
    row = campaign().get("power", config="b", point=3)
    assert text_of(page, "#detail h3").startswith(row.label)
    assert f"95 % shortest {row_rounding(row).interval(row.monte_carlo.shortest)}" in text_of(page, ".histogram")
    assert "(assumed)" in text_of(page, ".shares")
    assert page.find_element(CSS, ".convergence").is_displayed()
    assert f"Linear budget of {row.label}" in text_of(page, "#detail")


def test_each_group_of_a_fit_can_be_drawn(show):
    page = show(campaign())
    pick(page, ".fit select", "line [c]")
    assert text_of(page, ".fit .title") == "Fit line [c]"
    heights = [float(dot.get_attribute("cy")) for dot in page.find_elements(CSS, ".fit circle")]
    assert len(heights) == 8
    data = [(heights[0] - height) / (heights[0] - heights[3]) for height in heights[:4]]
    assert data == pytest.approx([0, 4.1 / 12.1, 8 / 12.1, 1])  # y is 4.95, 9.05, 12.95 and 17.05


def test_the_filter_finds_rows_that_the_page_cuts(show, monkeypatch):
    monkeypatch.setattr(explorer, "MOST_ROWS", 50)
    monkeypatch.setattr(explorer, "MOST_DETAILS", 10)
    page = show(with_rows(scalar("x"), 400))
    first = rows(page)
    assert len(first) == 50
    page.find_element(CSS, "[name=pixel]").send_keys("77")
    assert rows(page) == [["77", *first[0][1:]]]
    page.find_element(CSS, "#rows tbody tr").click()
    assert "results.json" in text_of(page, "#detail")


def test_users_text_stays_text_in_the_browser(show):
    text = " ".join(ODD)
    page = show(campaign(tuple(ODD), text))
    pick(page, "[name=config]", ODD[1])
    page.find_element(CSS, "#rows tbody tr").click()
    assert ODD[1] in text_of(page, "#detail h3")
    assert ODD[1] in page.title
    assert page.find_elements(CSS, "#odd") == []
    assert page.execute_script("return [...document.images].every((image) => image.naturalWidth > 0)")


def test_awkward_results_draw_without_error(show):
    equations = {"heavy": "1 / x", "failing": "sqrt(x)", "constant": "x - x", "step": "where(x > 1.2, 1, 0)"}
    study = mcuq.Study(inputs={"x": {"value": 1, "u": 0.5}}, equations=equations, outputs={k: {} for k in equations})
    page = show(study.run(trials=20_000, seed=1, workers=1))
    for name, row in zip(equations, page.find_elements(CSS, "#rows tbody tr"), strict=True):
        row.send_keys("\n")
        assert text_of(page, "#detail h3").startswith(name)
        assert bool(page.find_elements(CSS, ".histogram")) == (name != "constant")


@pytest.mark.parametrize("width", [1000, 1200, 1400])
def test_tables_keep_their_columns_and_captions_their_line(show, width):
    inputs = {name: {"value": 1, "u": 0.2} for name in ("thermometer_offset", "flask_volume")}
    study = mcuq.Study(inputs=inputs, equations={"y": "thermometer_offset^3 * flask_volume"})
    clipped = "return [...document.querySelectorAll('html, .table')].filter((box) => box.scrollWidth > box.clientWidth)"
    for result in (study.run(trials=2000, seed=1, workers=1), campaign()):
        page = show(result)
        page.set_window_size(width, 900)
        try:
            assert [box.text for box in page.execute_script(clipped)] == []
            assert max(caption.rect["height"] for caption in page.find_elements(CSS, "caption")) < 40
        finally:
            page.set_window_size(1366, 900)


@pytest.mark.slow
def test_the_swirl_report_tells_its_story_on_the_first_screen(show, studies):
    page = show(mcuq.load(studies / "swirl" / "study.toml").run(trials=4000, workers=1))
    waterfall, origin = page.find_elements(CSS, "#findings img")
    assert "choice by choice" in waterfall.get_attribute("alt")
    assert "where the uncertainty comes from" in origin.get_attribute("alt")
    assert max(image.rect["y"] + image.rect["height"] for image in (waterfall, origin)) < 900
    pick(page, "[name=config]", "45deg_4")
    pick(page, "[name=output]", "balance")
    assert [row[1] for row in rows(page)] == ["1100", "1400", "1700", "2000"]
