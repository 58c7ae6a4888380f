"""Synthetic studies for the tests of the report."""

from dataclasses import replace
from functools import cache
from html.parser import HTMLParser

import pandas as pd

import mcuq
from mcuq.results.run import Waterfall, WaterfallStep

# Text that each format would take for something else, were it not escaped.
ODD = [
    "=SUM(A1:A2)",
    "</script><b id=odd>&amp;",
    r"$\frac{a$ 5% #1 _x_ {y}~^",
    "[a](b) *c* | `d`",
    "../up/CON",
    "温\x01度",
]


@cache
def campaign(labels=("a", "b", "c"), text="Synthetic fan curves", monte_carlo=True, origin=True):
    """Four points a group about lines of slope 2, 3, ..., with 3 + 3 + 12 results for three groups."""
    rows = [
        {"config": label, "point": point, "x": float(point), "y": 1 + slope * point + 0.05 * (-1) ** point}
        for slope, label in enumerate(labels, 2)
        for point in (1, 2, 3, 4)
    ]
    study = mcuq.Study(
        {"data": {"runs": {"keys": ["config", "point"]}}},
        data=pd.DataFrame(rows),
        title=text,
        description=text,
        inputs={
            "x": {"column": "x"},
            "y": {"column": "y", "u": 0.1, "description": text},
            "gain": {"value": 1, "u": 0.01, "assumed": True, "description": text},
        },
        fits={"line": {"model": "line", "x": "x", "y": "y", "by": ["config"], "description": text}},
        equations={"slope": "gain * line.b", "drop": "-line(2.5)", "power": "gain * y^2"},
        outputs={"slope": {"description": text}, "drop": {}, "power": {}},
        variants={
            "rough": {"title": text, "description": text, "inputs": {"y": {"u": 1.0}}},
            "finer": {"after": "rough", "inputs": {"y": {"u": 0.3}}},
        },
    )
    return study.run(trials=4000, seed=1, workers=1, monte_carlo=monte_carlo, origin=origin)


@cache
def scalar(equation, value=1.0, u=0.5, **settings):
    study = mcuq.Study(inputs={"x": {"value": value, "u": u}}, equations={"y": equation}, outputs={"y": {}})
    return study.run(**{"trials": 20_000, "seed": 1, "workers": 1} | settings)


def with_waterfall(result, widths):
    names = [*(f"step{number}" for number in range(len(widths) - 1)), ""]
    steps = [
        WaterfallStep(name, name or "As it is", 1.0, width, None) for name, width in zip(names, widths, strict=True)
    ]
    return replace(result, waterfalls=(Waterfall(result.headline, tuple(steps)),))


def with_rows(result, count):
    """The headline over and over, by pixel."""
    rows = tuple(replace(result.results[result.headline], key={"pixel": number}) for number in range(count))
    return replace(result, results=rows, headline=count - 1, waterfalls=(), variants=())


class Parsed(HTMLParser):
    """A page as a reader without JavaScript has it."""

    def __init__(self, page):
        super().__init__()
        self.tags, self.texts, self.rows, self._inside = [], [], [], None
        self.feed(page)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._inside = tag
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._inside = None

    def handle_data(self, data):
        if self._inside in ("td", "th"):
            self.rows[-1][-1] += data
        if self._inside not in ("script", "style"):
            self.texts.append(data)
