"""A study of the first release keeps its meaning where it uses the name of a function that came later."""

import pytest
from pytest import approx

import mcuq
from mcuq import registry
from mcuq.expressions.functions import FUNCTIONS

LATER = [
    "integrate",
    "cumulative",
    "diff",
    "interp",
    "crossing",
    "median",
    "mod",
    "first",
    "last",
    "select",
    "steady",
    "type_a",
    "time",
]
X = {"value": [1, 2, 4], "along": "run"}


def value(**study):
    return mcuq.Study(**study).run(monte_carlo=False, origin=False).get("y").value


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """Loads a user's model of some name, which adds 100."""
    monkeypatch.setattr(registry.entries, "REGISTERED", registry.registered())

    def load(name):
        file = tmp_path / "lab.py"
        file.write_text(f"import mcuq\n@mcuq.model(units={{'x': ''}}, returns='')\ndef {name}(x): return x + 100")
        registry.plugins.load_plugin(file)

    return load


@pytest.mark.parametrize("name", LATER)
def test_a_users_model_keeps_its_short_name(plugin, name):
    plugin(name)
    assert value(inputs={"x": X}, equations={"y": f"sum({name}(x))"}) == 307


def test_a_function_of_the_first_release_still_goes_before_a_model(plugin):
    plugin("count")
    assert value(inputs={"x": X}, equations={"y": "count(x) + lab.count(0)"}) == 103


@pytest.mark.parametrize("name", LATER)
def test_a_fit_and_an_input_keep_their_names(name):
    fit = {"model": "line", "x": "x", "y": "3 * x + (x == 2) - (x == 1) * 2 / 3 - (x == 4) / 3"}  # residuals ⟂ 1, x
    assert value(inputs={"x": X}, fits={name: fit}, equations={"y": f"{name}(5)"}) == approx(15)
    assert value(inputs={name: X}, equations={"y": f"sum({name})"}) == 7


def test_no_shipped_model_has_the_short_name_of_a_function():
    shipped = [name for name, entry in registry.registered().items() if registry.lookup.is_shipped(entry)]
    assert shipped
    assert {name.rpartition(".")[2] for name in shipped}.isdisjoint({*LATER, *FUNCTIONS})
