"""Given the same draws, compiled code gives what NumPy gives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcuq
from mcuq.backends import Backends, reference_evaluator
from mcuq.backends.compiled import fits, systems
from mcuq.fitting.estimator import Estimator
from mcuq.graph.elementwise import Function
from mcuq.graph.groups import Groups
from mcuq.graph.linear_map import linear_map
from mcuq.graph.node import Graph, ancestors
from mcuq.graph.rows import reduce, spread_to, take
from mcuq.graph.systems import System
from mcuq.sources.feeds import RandomFeed

pytestmark = pytest.mark.usefixtures("_each_processor")

STUDIES = Path(__file__).resolve().parents[2] / "studies"
SEARCHED = 1e-4  # of u: the two back ends may end a refit's search at different steps
OF_ONE = ["negative", "absolute", "square", "reciprocal", "sqrt", "exp", "expm1", "exprel", "log", "log1p", "log10"]
OF_ONE += ["sin", "cos", "arctan", "tanh", "erf"]  # the last three have no code, and so cut the kernel in two
OF_TWO = ["add", "subtract", "multiply", "divide", "power", "minimum", "maximum", "hypot"]


def compiled(nodes):
    return Backends("compiled").for_drawing(nodes, 1)


def random_graph(random):
    graph = Graph()
    sizes = {f"x{number}": int(random.choice([1, 3, 8])) for number in range(4)}
    nodes = [graph.leaf(name, np.ones(rows)) for name, rows in sizes.items()]

    def on(rows):
        node = nodes[random.integers(len(nodes))]
        if random.random() < 0.25:
            return graph.constant(random.uniform(0.5, 2, random.choice([1, rows])))
        return node if node.rows in (1, rows) else take(node, random.integers(node.rows, size=rows))

    for _ in range(random.integers(3, 25)):
        x = nodes[random.integers(len(nodes))]
        kind = random.integers(8)
        if kind < 2:
            nodes.append(graph.apply(Function(random.choice(OF_ONE)), x))
        elif kind < 5:
            nodes.append(graph.apply(Function(random.choice(OF_TWO)), x, on(x.rows)))
        elif kind == 5:
            nodes.append(np.where(take(nodes[0], np.zeros(1, int)) > 1, x, on(x.rows)))
        elif kind == 6:
            member = np.unique(random.integers(3, size=x.rows), return_inverse=True)[1]
            nodes.append(reduce(random.choice(["add", "minimum", "maximum"]), x, Groups(member)))
        else:
            nodes.append(linear_map(random.uniform(0.1, 1, (random.choice([1, 3, 8]), x.rows)), x))
    outputs = [*nodes[-3:], nodes[random.integers(len(nodes))], spread_to(graph.constant(2), 2)]
    return outputs, sizes


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from([16, 17, 31, 48]))
def test_random_graphs(seed, trials):
    random = np.random.default_rng(seed)
    outputs, sizes = random_graph(random)
    draws = {name: random.normal(1, 0.6, (rows, trials)) for name, rows in sizes.items()}
    reference, ours = reference_evaluator(outputs), compiled(outputs)
    first = ours.evaluate(draws)
    changed = {"x1": random.normal(1, 0.6, draws["x1"].shape)}
    for evaluation, of_trials in ((first, draws), (ours.evaluate(changed, first), draws | changed)):
        expected = reference.evaluate(of_trials).results
        nudged = reference.evaluate({name: drawn * (1 + 1e-12) for name, drawn in of_trials.items()}).results
        with np.errstate(all="ignore"):  # an ill-conditioned graph magnifies any rounding, as it does the nudge
            close = np.abs(evaluation.results - expected) <= 1e-11 * (1 + np.abs(expected)) + np.abs(nudged - expected)
        assert (close | (~np.isfinite(expected) & ~np.isfinite(evaluation.results))).all()


def assert_same_trials(program, trials=100):
    """The compiled run draws for itself. NumPy then takes those draws through the graph as it was written."""
    tiling = compiled(program.nodes).tiling(program.sampler, program.nominal, trials, at_random=True)
    tile = tiling.new_tile()
    deviations = np.empty((len(program.nominal), trials))
    with np.errstate(all="ignore"):
        all_finite = tile.sample(RandomFeed(1, 0), deviations)
    draws = tiling.unmerged(tile.draws_of(np.arange(trials)))
    expected = reference_evaluator(program.nodes).evaluate(draws).results - program.nominal[:, None]
    assert all_finite == np.isfinite(expected).all()
    assert (np.isfinite(deviations) == np.isfinite(expected)).all()
    allowed = SEARCHED * np.nanstd(expected, axis=1) + 100 * program.rounding
    assert (np.nanmax(np.abs(deviations - expected), axis=1) <= allowed).all()
    return deviations


@pytest.mark.parametrize("name", sorted(path.relative_to(STUDIES).as_posix() for path in STUDIES.glob("*/*.toml")))
def test_shipped_studies(name):
    program = mcuq.load(STUDIES / name).program
    if program.slow:
        assert compiled(program.nodes).name == "numpy"
    else:
        assert_same_trials(program)


def points():
    """Synthetic points of two rigs, in groups of unequal size whose rows are mixed."""
    random = np.random.default_rng(2)
    x = np.linspace(0.5, 6, 23)
    rig = np.where(np.arange(23) % 5 < 2, "a", "b")
    y = 3 * np.exp(-0.4 * x) + 0.05 + random.normal(0, 0.02, 23)
    return pd.DataFrame(
        {"rig": rig, "day": np.arange(23) % 4, "x": x, "y": y, "z": 1 + 2 * x + random.normal(0, 0.05, 23)}
    )


DECAY = {"formula": "A * exp(-k * x) + c", "start": {"A": 2, "k": 0.5, "c": 0.1}, "y": "y"}
FITS = {
    "line": ({"model": "line", "y": "z"}, {}),
    "York": ({"model": "line", "y": "z"}, {"x": {"u": 0.02}}),
    "York with a covariance": ({"model": "line", "y": "z + x"}, {"x": {"u": 0.02}}),
    "polynomial": ({"model": "polynomial", "degree": 3, "y": "y"}, {"x": {"u": 0.01}}),
    "line with shared errors": ({"model": "line", "y": "z"}, {"z": {"errors": {"day": {"u": 0.1, "per": ["day"]}}}}),
    "decay": (DECAY, {}),
    "decay with shared errors": (DECAY, {"y": {"errors": {"day": {"u": 0.03, "per": ["day"]}}}}),
    "decay near a bound": (DECAY | {"bounds": {"c": [-0.03, 1]}}, {}),
    "classic decay with errors in x": (DECAY | {"estimator": "classic"}, {"x": {"u": 0.02}}),
    "kink": ({"formula": "a + b * abs(x - c)", "start": {"a": 0, "b": 1, "c": 3.1}, "y": "abs(z - 7.5)"}, {}),
}


@pytest.mark.parametrize("by", [[], ["rig"]], ids=["one fit", "by rig"])
@pytest.mark.parametrize("name", FITS)
def test_refits(name, by):
    fit, errors = FITS[name]
    inputs = {"x": {"column": "x"}, "y": {"column": "y", "u": 0.02}, "z": {"column": "z", "u": 0.05}}
    inputs = {key: section | errors.get(key, {}) for key, section in inputs.items()}
    program = mcuq.Study(data=points(), inputs=inputs, fits={"f": fit | {"x": "x", "by": by}}).program
    estimators = [node.operation for node in ancestors(program.nodes) if isinstance(node.operation, Estimator)]
    assert [fits.has_code(estimator) for estimator in estimators] == [True]
    assert np.isfinite(assert_same_trials(program, 300)).all()


@pytest.mark.parametrize(
    ("equation", "fails"),
    [
        ({"solve": "1 / sqrt(x) = -2 * log10(1e-4 / 3.7 + 2.51 / (1e5 * a * sqrt(x)))", "start": 0.02}, False),
        ({"solve": "x^3 - 2 * x = a - 1", "bracket": [-0.8, 0.8]}, False),
        ({"solve": "x^2 = a - 0.8", "start": 1}, True),
        ({"solve": "tanh(x) = a / 2", "start": 0.3}, False),
    ],
)
def test_implicit_equations(equation, fails):
    inputs = {"a": {"value": [1, 1.1, 0.95], "along": "case", "u": 0.1}}
    deviations = assert_same_trials(mcuq.Study(inputs=inputs, equations={"x": equation}).program, 300)
    assert np.isnan(deviations).any() == fails


def test_changing_one_source_after_another_as_the_origin_does():
    program = mcuq.load(STUDIES / "swirl").program
    reference, ours = reference_evaluator(program.nodes), compiled(program.nodes)
    draws, others = (program.sampler.draw(RandomFeed(seed, 0), 20) for seed in (1, 2))
    evaluation = ours.evaluate(draws)
    for name, drawn in others.items():
        draws = draws | {name: drawn}
        evaluation = ours.evaluate({name: drawn}, evaluation)
        expected = reference.evaluate(draws).results
        assert (np.abs(evaluation.results - expected) <= SEARCHED * expected.std(axis=1, keepdims=True)).all(), name


def test_a_shipped_model_that_reduces_a_few_points_is_compiled():
    inputs = {"T": {"value": [20, 23, 21, 26], "along": "station", "u": [0.1, 0.2, 0.3, 0.4]}}
    program = mcuq.Study(inputs=inputs, equations={"s": "2 * averages.weighted_spread(T, uncertainty(T))"}).program
    tiling = compiled(program.nodes).tiling(program.sampler, program.nominal, 16, at_random=True)
    assert tiling.pipeline.width == 0  # nothing passes through NumPy
    assert_same_trials(program)


@pytest.mark.parametrize(
    ("first", "second", "fails"),
    [
        ({"solve": "y * exp(y) = 1e6 * a * x"}, {"solve": "1e6 * x + y = 3"}, False),
        ({"solve": "x^2 + y^2 = 0.7", "start": 2}, {"solve": "x + y = a"}, True),
        ({"solve": "x * y = a", "bracket": [0.9, "2 * a"]}, {"solve": "y = x^2"}, False),
        ({"solve": "y = sqrt(100 * a - x)", "start": "100 * a - 0.5"}, {"solve": "y = sqrt(x + 1 - 100 * a)"}, False),
    ],
    ids=["sizes", "a branch that ends", "bounds", "followed in NumPy"],
)
def test_systems(first, second, fails):
    inputs = {"a": {"value": [1, 1.1, 0.95], "along": "case", "u": 0.06}}
    program = mcuq.Study(inputs=inputs, equations={"x": first, "y": second}).program
    operations = [node.operation for node in ancestors(program.nodes) if isinstance(node.operation, System)]
    assert [systems.has_code(operation) for operation in operations] == [True]
    assert np.isnan(assert_same_trials(program, 300)).any() == fails
