import importlib.util
import math

import numpy as np
import pytest
from compare_cases import STANDARD, correlated, figures

import mcuq

pytestmark = pytest.mark.filterwarnings("error:The balance properties")
each = pytest.mark.parametrize("sampler", ["sobol", "lhs"])


def run(study, sampler, **options):
    options = {"trials": 4096, "seed": 1, "workers": 1, **options}
    return study.run(sampler=sampler, origin=False, **options).results[0].monte_carlo


@pytest.fixture(scope="module")
def four_sum():
    return mcuq.Study(inputs=dict.fromkeys("abcd", STANDARD), equations={"y": "a + b + c + d"})


@each
def test_error_bars_match_the_scatter_between_seeds(four_sum, sampler):
    runs = [run(four_sum, sampler, seed=seed) for seed in range(30)]
    for errors in (
        [(answer.u - 2, answer.sampling_error.u) for answer in runs],
        [(answer.interval[1] - 3.91993, answer.sampling_error.interval[1]) for answer in runs],
    ):
        actual, stated = np.sqrt(np.mean(np.square(errors), axis=0))
        assert 0.55 < actual / stated < 1.5  # 30 seeds give the ratio to 13 %


@each
def test_stratified_points_find_the_mean_of_a_sum_far_better_than_random_ones(four_sum, sampler):
    answer = run(four_sum, sampler)
    assert max(abs(answer.mean), answer.sampling_error.mean) < 2 / math.sqrt(4096) / 8


@each
def test_correlations_and_t_draws_survive(sampler):
    inputs = {"a": STANDARD, "b": {"value": 0, "half_width": math.sqrt(3)}, "c": {**STANDARD, "dof": 12}}
    answer = run(mcuq.Study(inputs=inputs, equations={"y": "a + b + c"}, **correlated(0.6)), sampler, trials=2**14)
    assert answer.u == pytest.approx(math.sqrt(2 + 1.2 + 1.2), abs=5 * answer.sampling_error.u)
    assert answer.sampling_error.u < 0.02


@each
def test_the_seed_decides_the_figures_and_the_workers_do_not(four_sum, sampler):
    assert run(four_sum, sampler) == run(four_sum, sampler, workers=2) != run(four_sum, sampler, seed=2)


@each
def test_compare_gives_each_replicate_a_power_of_two(sampler):
    assert figures(sampler, "x", x=STANDARD, options={"trials": 3000}).evaluations == 16 * 128


def test_the_error_of_sobol_points_falls_faster_than_the_root():
    stages = figures("sobol", "a * exp(b / 4)", a=STANDARD, b=STANDARD, options={"trials": 2**16}).convergence
    slope = np.polyfit(*np.log([(stage.evaluations, stage.u_error) for stage in stages]).T, 1)[0]
    assert slope < -0.65


@pytest.mark.slow
def test_sobol_and_chaos_need_30_times_fewer_evaluations(studies):
    spec = importlib.util.spec_from_file_location("evaluations", studies.parent / "benchmarks" / "evaluations.py")
    benchmark = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(benchmark)
    assert benchmark.mass_calibration()[1] == pytest.approx(0.075480, abs=5e-7)
    assert benchmark.meets_goal(benchmark.measure())
