"""Shares against closed forms and independent calculations."""

import math
from itertools import permutations

import numpy as np
import pytest

import mcuq
from mcuq.api.indices import sobol_indices


def ishigami_indices(a=7, b=0.1):
    v1, v2, v13 = (1 + b * math.pi**4 / 5) ** 2 / 2, a * a / 8, 8 * b * b * math.pi**8 / 225
    parts = {"first": [v1, v2, 0], "total": [v1 + v13, v2, v13], "share": [v1 + v13 / 2, v2, v13 / 2]}
    return {kind: np.array(values) / (v1 + v2 + v13) for kind, values in parts.items()}


def column(shares, kind):
    return [getattr(share, kind) for share in sorted(shares, key=lambda share: share.source)]


def only_row(inputs, equation, trials=20_000, **sections):
    return mcuq.Study(inputs=inputs, equations={"y": equation}, **sections).run(trials=trials, seed=1).results[0]


@pytest.mark.parametrize(("trials", "seed"), [(None, 1), (None, 2), (None, 3), (1_000_000, 4)])
def test_ishigami(studies, trials, seed):
    (row,) = mcuq.load(studies / "ishigami").run(trials=trials, seed=seed).results
    for kind, exact in ishigami_indices().items():
        assert column(row.origin, kind) == pytest.approx(exact, abs=0.008)
    assert sum(column(row.origin, "share")) == pytest.approx(1, abs=1e-12)
    assert column(row.origin, "source") == ["X1", "X2", "X3"]
    assert [share.share for share in row.origin] == sorted(column(row.origin, "share"), reverse=True)


def test_intervals_cover_the_truth_about_19_times_in_20(studies):
    study, exact, hits = mcuq.load(studies / "ishigami"), ishigami_indices(), []
    for seed in range(60):
        (found,) = sobol_indices(study, tolerance=0.01, shapley=True, seed=seed)
        assert found.converged
        for kind, values in exact.items():
            ends = np.array(column(found.sources.values(), f"{kind}_interval"))
            assert np.ptp(ends, axis=1).max() <= 0.02
            hits.extend((ends[:, 0] <= values) & (values <= ends[:, 1]))
    assert 0.89 < np.mean(hits) < 0.995


# Owen and Prieur 2017; Iooss and Prieur 2019: slopes, u, r of the last two; Shapley, first-order and total.
GAUSSIAN = [
    ([1.3, 1.5], [4, 2], 0.3, [0.68080, 0.31920], [0.81960, 0.45801], [0.54199, 0.18040]),
    ([1, 1, 1], [1, 1, 2], 0.5, [0.125, 0.29688, 0.57813], [0.125, 0.5, 0.78125], [0.125, 0.09375, 0.375]),
    ([1, 1, 1], [1, 1, 2], 0.9, [0.10417, 0.41823, 0.4776], [0.10417, 0.81667, 0.87604], [0.10417, 0.01979, 0.07917]),
    ([1, 1, 1], [1, 1, 2], -0.9, [0.41667, 0.17292, 0.41042], [0.41667, 0.26667, 0.50417], [0.41667, 0.07917, 0.31667]),
]


@pytest.mark.parametrize(("slopes", "us", "r", "share", "first", "total"), GAUSSIAN)
def test_linear_gaussian_shapley_effects(slopes, us, r, share, first, total):
    inputs = {f"x{i}": {"value": 0, "u": u} for i, u in enumerate(us)}
    equations = {"y": " + ".join(f"{slope} * x{i}" for i, slope in enumerate(slopes))}
    study = mcuq.Study(inputs=inputs, equations=equations, correlations=[{"between": list(inputs)[-2:], "r": r}])
    (row,) = study.run(trials=20_000, seed=1).results
    (sampled,) = sobol_indices(study, tolerance=0.003, shapley=True, seed=1)
    assert row.origin_summary.method == "linear"
    for kind, exact in {"share": share, "first": first, "total": total}.items():
        assert column(row.origin, kind) == pytest.approx(exact, abs=1e-5)
        assert column(sampled.sources.values(), kind) == pytest.approx(exact, abs=0.006)


def shapley(count, explained):
    """By the definition: the mean, over all orders, of what a source explains beyond those before it."""
    effects = np.zeros(count)
    for order in permutations(range(count)):
        effects[list(order)] += np.diff([0, *(explained(sorted(order[: k + 1])) for k in range(count))])
    return effects / effects.sum()


@pytest.mark.parametrize("size", [0.1, 0.5])  # with and without a control variate
def test_exponential_of_six_correlated_normals(size):
    slopes, matrix = size * np.array([1, 0.6, -0.5, 0.8, 0.3, 0.7]), np.eye(6)
    pairs = {(0, 1): 0.7, (1, 2): -0.4, (3, 4): 0.5}
    for (i, j), r in pairs.items():
        matrix[i, j] = matrix[j, i] = r

    def explained(given):  # Owen and Prieur 2017, 4.3
        reach = (matrix @ slopes)[given]
        return math.expm1(reach @ np.linalg.solve(matrix[np.ix_(given, given)], reach))

    row = only_row(
        {f"x{i}": {"value": 0, "u": 1} for i in range(6)},
        f"exp({' + '.join(f'{slope} * x{i}' for i, slope in enumerate(slopes))})",
        correlations=[{"between": [f"x{i}", f"x{j}"], "r": r} for (i, j), r in pairs.items()],
    )
    whole, others = explained(list(range(6))), [[j for j in range(6) if j != i] for i in range(6)]
    exact = {
        "share": shapley(6, explained),
        "first": [explained([i]) / whole for i in range(6)],
        "total": [1 - explained(rest) / whole for rest in others],
    }
    assert row.origin_summary.method == "pick_freeze"
    for kind, values in exact.items():
        margins = np.ptp(column(row.origin, f"{kind}_interval"), axis=1) / 2
        assert (np.abs(np.array(column(row.origin, kind)) - values) < 2 * margins).all()
        assert margins.max() < (0.005 if size == 0.1 else 0.08)


def test_three_way_interaction_is_split_in_thirds():
    row = only_row({name: {"value": 0, "half_width": math.sqrt(3)} for name in "abcde"}, "a * b * c + d + a * e")
    assert column(row.origin, "share") == pytest.approx([5 / 18, 1 / 9, 1 / 9, 1 / 3, 1 / 6], abs=0.015)
    assert column(row.origin, "first") == pytest.approx([0, 0, 0, 1 / 3, 0], abs=0.01)


def test_correlated_rectangular_errors_are_conditioned_in_the_copula():
    inputs = {name: {"value": 0, "u": 1, "dist": "rectangular"} for name in "ab"}
    row = only_row(inputs, "a + 1e-9 * b", correlations=[{"between": ["a", "b"], "r": 0.8}])
    # Two draws of a, given b, have the normal correlation rho², and uniforms have (6 / pi) asin(rho / 2).
    rho = 2 * math.sin(math.pi * 0.8 / 6)
    first = 6 / math.pi * math.asin(rho**2 / 2)
    assert column(row.origin, "first") == pytest.approx([1, first], abs=0.004)
    assert column(row.origin, "share") == pytest.approx([1 - first / 2, first / 2], abs=0.004)


def test_many_correlated_sources():
    count, r = 14, 0.4
    inputs = {f"x{i:02}": {"value": 0, "u": 1} for i in range(count)}
    row = only_row(inputs, " + ".join(inputs) + " + 4 * x00", correlations=[{"between": list(inputs), "r": r}])
    matrix, slopes = r + (1 - r) * np.eye(count), np.array([5.0] + [1] * (count - 1))

    def explained(given):
        reach = (matrix @ slopes)[given]
        return reach @ np.linalg.solve(matrix[np.ix_(given, given)], reach)

    steps = [explained(list(range(k + 1))) - explained(list(range(1, k + 1))) for k in range(count)]
    lead = np.mean(steps) / explained(list(range(count)))
    assert column(row.origin, "share") == pytest.approx([lead] + [(1 - lead) / 13] * 13, abs=0.002)


SWIRL = {
    ("PII", "45deg_4"): {"I": 0.671, "t": 0.222, "V": 0.076, "volume": 0.031},
    ("W_avg", "45deg_4"): {"volume": 0.853, "I": 0.088, "t": 0.042, "V": 0.017},
    ("HTII", "45deg_1"): {"volume": 0.700, "t": 0.261, "t_wall": 0.017, "D_inner": 0.011, "D_outer": 0.011},
}


@pytest.mark.parametrize(("monte_carlo", "tolerance"), [(False, 0.0006), (True, 0.025)])
def test_swirl_shares(studies, monte_carlo, tolerance):
    """The reference shares are linear, and the full model's differ a little from them."""
    result = mcuq.load(studies / "swirl/reference.toml").run(trials=40_000, seed=1, monte_carlo=monte_carlo)
    rows = {(row.output, row.key["config"]): row for row in result.results}
    for place, expected in SWIRL.items():
        shares = {share.source: share.share for share in rows[place].origin}
        assert {name: shares[name] for name in expected} == pytest.approx(expected, abs=tolerance)
        assert sum(shares.values()) == pytest.approx(1, abs=1e-9)
        assert rows[place].origin_summary.by_kind["shared"] == pytest.approx(expected["volume"], abs=0.05)
    assert rows["PII", "axial"].origin == ()
    assert rows["PII", "axial"].origin_summary.measure == "none"
    assert {run.key["config"] for run in rows["PII", "45deg_4"].origin_summary.runs} == {"axial", "45deg_4"}
