"""Integrals, differences, interpolation, crossings and mod, against NumPy and closed forms. Data are synthetic."""

import math

import numpy as np
import pytest
from curve_cases import along, by_differences, codes, run, uncertainties, values
from pytest import approx
from scipy import integrate, stats

import mcuq
from mcuq.messages import StudyError

T = [0, 1, 2, 4, 7]
P = [10, 12, 15, 13, 11]
# Two runs, written in turn and with labels that sort otherwise. In run b, t falls.
LOG = "run,tag,t [s],y [V]\na,z,0,0\nb,z,6,1\na,m,1,2\nb,m,4,3\na,k,3,8\nb,k,2,7\nb,a,1,9\n"
TRIALS = 20_000
NOISE = 4 / math.sqrt(2 * TRIALS)  # four standard errors of a sampled u


@pytest.fixture
def log(tmp_path):
    def make(expression, table=LOG):
        (tmp_path / "d.csv").write_text(table)
        (tmp_path / "study.toml").write_text(
            'data.d = { file = "d.csv", keys = ["run", "tag"] }\ninputs.t = { column = "t", u = 0.01 }\n'
            'inputs.y = { column = "y", u = 0.02 }\ninputs.level = "5 V"\ninputs.t0 = { value = "2.5 s", u = 0.05 }\n'
            f'equations.r = "{expression}"'
        )
        return tmp_path / "study.toml"

    return make


def test_the_area_under_sampled_data(command, tmp_path):
    """The weights are 0.5, 1, 1.5, 2.5 and 1.5."""
    (tmp_path / "d.csv").write_text("t,P\n0,10\n1,12\n2,15\n4,13\n7,11\n")
    study = '[data.d]\nfile="d.csv"\n[inputs]\nt={column="t"}\nP={column="P",u="2 %"}\n[equations]\nE="trapz(P,t)"'
    (tmp_path / "study.toml").write_text(study)
    status, _, problem = command("run", tmp_path)
    assert (status, 'Did you mean "integrate(y, x)"' in problem) == (2, True)
    (tmp_path / "study.toml").write_text(study.replace("trapz", "integrate"))
    row = mcuq.load(tmp_path).run(trials=TRIALS, seed=1, workers=1).get("E")
    u = 0.02 * math.hypot(5, 12, 22.5, 32.5, 16.5)
    assert (row.value, row.linear.u) == approx((88.5, u))
    assert row.monte_carlo.u == approx(u, rel=NOISE)


@pytest.mark.parametrize(("written", "meant"), [("cumsum", "cumulative"), ("np.interp1d", "interp"), ("fmod", "mod")])
def test_other_names_suggest_the_right_one(written, meant):
    with pytest.raises(StudyError, match=f'Did you mean "{meant}'):
        run(f"{written}(x)", x=along(T))


@pytest.mark.parametrize(
    ("expression", "reference"),
    [
        ("integrate(y, x)", lambda x, y, x0: np.trapezoid(y, x)),
        ("cumulative(y, x)", lambda x, y, x0: integrate.cumulative_trapezoid(y, x, initial=0)),
        ("diff(y) / diff(x)", lambda x, y, x0: np.diff(y) / np.diff(x)),
        ("interp(x0, x, y)", lambda x, y, x0: np.interp(x0, x, y)),
        ("interp(-x0, -x, y)", lambda x, y, x0: np.interp(x0, x, y)),
        ("interp(x0, nominal(x), nominal(y))", lambda x, y, x0: np.interp(x0, T, P)),
        ("crossing(x, y, 11 + x0)", lambda x, y, x0: np.interp(11 + x0, y[:3], x[:3])),
        ("crossing(x, y, 11 + x0, direction='falling')", lambda x, y, x0: np.interp(11 + x0, y[:1:-1], x[:1:-1])),
        ("mod(-y, x0)", lambda x, y, x0: -y % x0),
    ],
)
def test_both_methods_with_errors_in_everything(expression, reference):
    result = run(expression, TRIALS, x=along(T, u=0.01), y=along(P, u=0.03), x0={"value": 2.7, "u": 0.005})
    numbers = np.array([*T, *P, 2.7])
    u = by_differences(lambda z: reference(z[:5], z[5:10], z[10]), numbers, np.repeat([0.01, 0.03, 0.005], [5, 5, 1]))
    assert values(result) == approx(np.atleast_1d(reference(numbers[:5], numbers[5:10], 2.7)))
    assert uncertainties(result) == approx(np.atleast_1d(u), rel=1e-6)
    assert [row.monte_carlo.u for row in result.results] == approx(np.atleast_1d(u), rel=NOISE, abs=1e-12)
    assert codes(result) <= {"not_settled", "linear_invalid"}


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("integrate(y, t, by='run')", [11, -22]),
        ("cumulative(y, t, over='tag')", [0, 0, 1, -4, 11, -14, -22]),
        ("diff(y, by='run')", [2, 2, 6, 4, 2]),
        ("interp(t0, t, y, by='run')", [6.5, 6]),
        ("crossing(t, y, level, by='run')", [2, 3]),
        ("median(y, by='run')", [2, 5]),
    ],
)
def test_each_run_in_the_order_written_under_every_command(log, command, expression, expected):
    file = log(expression)
    result = mcuq.load(file).run(trials=TRIALS, seed=1, workers=1)
    assert values(result) == approx(expected)
    assert [row.monte_carlo.u for row in result.results] == approx(uncertainties(result), rel=NOISE, abs=1e-12)
    for words in (["check"], ["compare", "--trials", 1000, "--workers", 1], ["plan", "--trials", 1000]):
        status, _, problem = command(words[0], file, *words[1:])
        assert status == 0, problem


def test_a_long_running_integral_has_no_triangle_of_derivatives():
    rows = 5001
    study = mcuq.Study(
        inputs={"t": along(np.arange(rows)), "y": along(np.ones(rows), u=0.1)},
        outputs={"r": {"expression": "max(cumulative(y, t))"}},
    )
    row = study.run(monte_carlo=False, origin=False).get("r")
    assert (row.value, row.linear.u) == approx((rows - 1, 0.1 * math.sqrt(rows - 1.5)))
    assert study.program.linearisation.jacobian([study.program.nodes[0].args[0]]).nnz < 30 * rows


def test_units_and_temperatures():
    t = along([0, 1, 2], unit="min")
    hot = along([20, 30, 50], unit="degC")
    (rise,) = run("integrate(T - T0, t)", t=t, T=hot, T0="20 degC").results
    assert (rise.value, rise.unit.count("min")) == (approx(25), 1)
    assert "absolute_temperature" in codes(run("integrate(T, t)", t=t, T=hot))
    assert values(run("diff(T)", T=hot)) == approx([10, 20])
    assert values(run("interp(t0, t, T)", t=t, T=hot, t0="90 s")) == approx([40])
    assert values(run("crossing(t, T, T0)", t=t, T=hot, T0="104 degF")) == approx([1.5])
    assert values(run("mod(a, b)", a="1110 deg", b="1 turn")) == approx([30])
    assert values(run("mod(0.3, 0.1)")) == approx([0])
    for wrong in ("interp(1, t, T)", "crossing(t, T, quantity(30, 'delta_degC'))", "mod(t, 2)", "mod(T, T)"):
        with pytest.raises(StudyError):
            run(wrong, t=t, T=hot)


def test_x_out_of_order_names_the_run_and_the_place(log, command):
    status, _, problem = command("run", log("integrate(y, t, by='run')", LOG.replace("b,k,2", "b,k,5")))
    assert status == 2
    assert "t is out of order for run b: it goes from 4 s at run b, tag m to 5 s at run b, tag k" in problem
    with pytest.raises(StudyError, match="add by='run'"):
        mcuq.load(log("cumulative(y, t)"))
    with pytest.raises(StudyError, match="no value twice"):
        run("interp(1, x, x)", x=along([0, 2, 2, 3]))
    assert "point_order" in codes(mcuq.load(log("diff(y)")).run(monte_carlo=False))


def test_a_loop_gives_its_area_and_an_offset_cancels():
    loop = {"V": along([1, 4, 4, 1]), "p": along([5, 5, 3, 3], u=0.1, per=[])}
    (row,) = run("integrate(p, V, path='closed')", **loop).results
    assert (row.value, row.linear.u) == approx((6, 0))
    path = {"V": along([1, 4, 2]), "p": along([5, 5, 3])}
    assert values(run("integrate(p, V, path='closed')", **path)) == approx([3])
    assert values(run("cumulative(p, V, path='open')", **path)) == approx([0, 15, 7])


@pytest.mark.parametrize("u_table", [0, 0.02])
def test_on_a_point_of_the_table_the_slope_is_the_mean_of_both_sides(u_table):
    table = {"x": along([10, 20, 30], unit="degC", u=u_table), "y": along([0, 10, 22])}
    result = run("interp(x0, x, y)", x0={"value": "68 degF", "u": 0.18}, **table)
    assert uncertainties(result) == approx([1.1 * math.hypot(0.1, u_table)])
    assert not codes(result)
    assert uncertainties(run("crossing(x, y, y0)", y0={"value": 10, "u": 1}, **table)) == approx(
        [math.hypot((1 + 1 / 1.2) / 2, u_table)]
    )
    table["y"] = along([0, 10, 1])
    assert "not_smooth" in codes(run("interp(x0, x, y)", x0={"value": "20 degC", "u": 0.1}, **table))


@pytest.mark.parametrize(
    ("x0", "warns"),
    [
        ({"value": 8}, True),
        ({"value": 7}, False),
        ({"value": 6.85, "u": 0.1}, True),
        ({"value": 6.5, "u": 0.1}, False),
        ({"value": 6.82, "u": 0.1, "dist": "rectangular"}, False),
    ],
)
def test_extrapolation_warns(x0, warns):
    result = run("interp(x0, x, y)", x0=x0, x=along(T), y=along(P))
    assert values(result) == approx([13 - (x0["value"] - 4) * 2 / 3])
    assert ("extrapolation" in codes(result)) == warns


def test_a_certificate_is_shared_by_the_readings_that_it_corrects():
    readings = along([0.5, 0.5, 0.5], key="run")
    result = run("mean(interp(x0, x, y))", x0=readings, x=along(T), y=along(P, u=0.2))
    assert uncertainties(result) == approx([0.2 / math.sqrt(2)])


def test_a_property_table_in_an_implicit_equation():
    equations = {"z": {"solve": "z * interp(z, x, y) = q", "start": 0.2}}
    study = mcuq.Study(inputs={"x": along(T), "y": along(P), "q": {"value": 20.25, "u": 0.18}}, equations=equations)
    row = study.run(trials=TRIALS, seed=1, workers=1, origin=False).get("z")  # z (9 + 3 z) = q
    assert (row.value, row.linear.u) == approx((1.5, 0.01))
    assert row.monte_carlo.u == approx(0.01, rel=NOISE)


def test_a_missing_crossing():
    curve = {"x": along(T), "y": along(P)}
    with pytest.raises(StudyError, match="y does not cross 16: it lies between 10 and 15"):
        run("crossing(x, y, 16)", **curve)
    equations = {"when": "crossing(x, y, level)", "later": "when + 1"}
    study = mcuq.Study(inputs={**curve, "level": {"value": 14.9, "u": 0.1}}, equations=equations, outputs=["later"])
    (failure,) = study.run(trials=TRIALS, seed=1, workers=1, origin=False).failures
    assert failure.step == "equations.when"
    assert failure.trials / TRIALS == approx(stats.norm.sf(1), abs=0.01)  # four standard errors


def test_a_crossing_for_each_level():
    result = run("crossing(x, y, level)", x=along(T), y=along(P), level=along([10, 11, 13.5, 15], key="mark"))
    assert values(result) == approx([0, 0.5, 1.5, 2])


def test_a_crossing_in_noise_and_a_jump_of_mod_warn():
    ramp = np.arange(50)
    assert "not_smooth" in codes(run("crossing(x, y, 20.5)", x=along(ramp), y=along(ramp, u=1)))
    result = run("mod(x, 7)", TRIALS, x={"value": 13.9, "u": 0.1})
    assert "not_smooth" in codes(result)
    assert result.get("r").recommended.method == "monte_carlo"
