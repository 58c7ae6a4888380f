"""A header's unit is read however it is written, or else draws a warning. All data are synthetic."""

import pytest
from lab_files import codes, message, run, values
from pytest import approx

import mcuq
from mcuq import StudyError
from mcuq.tables import DataSection, read_table


def read(folder, header, unit=None, beside="z", column=None, **settings):
    """The result for one column that holds 120."""
    entry = {"column": column or header, "u": 0.1} | ({} if unit is None else {"unit": unit})
    return run(folder, f'"{header}","{beside}"\n120,1\n', {"x": entry}, **settings)


@pytest.mark.parametrize(
    ("header", "unit", "value"),
    [
        ("U(mV)", "V", 0.12),
        ("f(kHz)", "Hz", 120_000),
        ("s(mm)", "m", 0.12),
        ("U / mV", "V", 0.12),
        ("I in mA", "A", 0.12),
        ("l/cm", "m", 1.2),
        ("t/s", "ms", 120_000),
        ("Position (cm) Run #1", "m", 1.2),
        ("<I>/mA", "A", 0.12),
        ("Q charge/discharge/mA.h", "A*s", 432),
        ("v / (km/h)", "m/s", 120 / 3.6),
        ("Speed km/h", "m/s", 120 / 3.6),
        ("Mass m/g", "kg", 0.12),
        ("time_ms", "s", 0.12),
        ("p (kPa, abs)", "Pa", 120_000),
        ("U (in mV)", "V", 0.12),
        ("U {mV}", "V", 0.12),
        ("Temp, °C", "K", 393.15),
        ("T/°C", "K", 393.15),
        ("ΔT / °C", "K", 120),
        ("n(r/min)", "Hz", 2),
    ],
)
def test_a_header_s_unit_is_converted_to_the_input_s(tmp_path, header, unit, value):
    result = read(tmp_path, header, unit)
    assert values(result) == approx([value])
    assert "unit_unread" not in codes(result)


@pytest.mark.parametrize(
    ("header", "unit", "beside"),
    [
        ("U / mV", None, "z"),  # the equations may divide by 1000
        ("U / mV", "A", "z"),
        ("eff / %", None, "z"),
        ("p / 10^5 Pa", "Pa", "z"),
        ("k in W/mK", "W/(m*K)", "z"),
        ("V/L", "m^3", "z"),
        ("u / mv", "V", "z"),
        ("VOLTAGE / MV", "V", "z"),
        ("m(t)", "kg", "t"),
        ("d_in", "mm", "z"),
        ("Temp_C", "K", "z"),
        ("flow_L_min", "m^3/s", "z"),
        ("km/h", "m/s", "z"),
    ],
)
def test_a_header_that_may_name_another_unit_draws_a_warning(tmp_path, header, unit, beside):
    result = read(tmp_path, header, unit, beside)
    assert values(result) == approx([120])
    assert header in message(result, "unit_unread")


@pytest.mark.parametrize(
    ("header", "unit", "beside"),
    [
        ("U / mV", "mV", "z"),
        ("x/L", None, "z"),
        ("F/A", "Pa", "z"),
        ("u(V)", "mV", "V"),
        ("ln(m)", None, "z"),
        ("d_in", "mm", "d_out"),
        ("T_in", "degC", "z"),
        ("dp/dL", "Pa/m", "z"),
        ("time_ms", None, "z"),
    ],
)
def test_a_ratio_an_argument_or_a_subscript_is_no_unit(tmp_path, header, unit, beside):
    result = read(tmp_path, header, unit, beside)
    assert values(result) == approx([120])
    assert not {"unit_unread", "unit_converted"} & codes(result)


def test_units_on_the_table_settles_a_header(tmp_path):
    result = read(tmp_path, "U / mV", "V", units={"U / mV": "V"})
    assert values(result) == approx([120])
    assert "unit_unread" not in codes(result)


@pytest.mark.parametrize(
    ("header", "column", "unit"),
    [("U / mV", "U", "mV"), ("U(mV)", "U", "mV"), ("Temp, °F (LGR S/N: 1, SEN S/N: 1)", "Temp, °F", "°F")],
)
def test_an_input_with_no_unit_takes_the_one_that_its_column_s_name_leaves_off(tmp_path, header, column, unit):
    result = read(tmp_path, header, column=column)
    assert [(row.value, row.unit) for row in result.results] == [(approx(120), unit)]
    assert "unit_unread" not in codes(result)


def test_a_resistance_from_millivolts_and_milliamperes(tmp_path):
    inputs = {"U": {"column": "U(mV)", "unit": "V", "u": "1 %"}, "I": {"column": "I(mA)", "unit": "A", "u": "1 %"}}
    outputs = {"R": {"expression": "U / I", "unit": "ohm"}}
    result = run(tmp_path, "run,U(mV),I(mA)\n1,120.5,10.2\n2,241.3,20.1\n", inputs, outputs)
    assert values(result) == approx([120.5 / 10.2, 241.3 / 20.1])


def test_the_columns_of_errors_and_of_readings_are_read_alike(tmp_path):
    content = "U / V,u / mV,sd / mA\n1,3,1\n3,3,1\n"
    inputs = {
        "a": {"column": "U / V", "unit": "V", "u": {"column": "u / mV"}},
        "b": {"readings": "U / V", "unit": "mV"},
        "c": {"column": "U / V", "unit": "V", "u": {"column": "sd / mA"}},
    }
    result = run(tmp_path, content, inputs)
    assert result.get("a", row=1).linear.u == approx(0.003)
    assert (result.get("b").value, result.get("b").linear.u) == approx((2000, 1000))
    assert "sd / mA" in message(result, "unit_unread")


def test_a_difference_in_celsius_is_as_many_kelvins(tmp_path):
    inputs = {"rise": {"column": "rise", "unit": "K", "temperature": "difference", "u": 0.1}}
    assert values(run(tmp_path, "rise [°C]\n5\n", inputs)) == approx([5])


def test_such_a_header_stays_whole_in_what_checkpoints_digest(tmp_path):
    (tmp_path / "runs.csv").write_text("U / mV,n(r/min)\n1,2\n")
    headers = [column[1] for column in read_table(DataSection(file="runs.csv"), tmp_path).contents[:2]]
    assert headers == [("U / mV", None, "U / mV"), ("n(r/min)", None, "n(r/min)")]


def test_new_writes_the_units(tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs.csv").write_text("Nr;U / mV;I in mA;l/cm;x/L\n1;120,5;10,2;25,0;0,1\n2;241,3;20,1;25,5;0,2\n")
    assert command("new", "runs.csv")[0] == 0
    assert [entry.get("unit") for entry in mcuq.load(tmp_path).document["inputs"].values()] == ["mV", "mA", "cm", None]


@pytest.mark.parametrize("keys", [["config"], ["row"]])
@pytest.mark.parametrize("dashes", [",-,-", "---,---,---"])
def test_a_row_of_dashes_under_the_header_is_named_as_the_cause(tmp_path, dashes, keys):
    content = f"config,run,flow\n{dashes}\na,1,12.5\nb,2,15.25\n"
    inputs = {"Q": {"column": "flow", "u": 0.1}}
    with pytest.raises(StudyError, match=r"only dashes.*first_row = 3"):
        run(tmp_path, content, inputs, keys=keys)
    assert values(run(tmp_path, content, inputs, keys=keys, first_row=3)) == [12.5, 15.25]


@pytest.mark.parametrize("path", [r"data\runs.csv", r"data\test.csv", r"data\scan.csv", r"C:\Users\lab\a=1,5.csv"])
def test_a_backslash_in_a_path_gets_a_hint(tmp_path, path):
    (tmp_path / "study.toml").write_text(f'[data.runs]\nfile = "{path}"\n[inputs]\nx = {{ column = "x", u = 1 }}\n')
    with pytest.raises(StudyError, match=r"backslash.*forward slashes"):
        mcuq.load(tmp_path).check()


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        *[(header, "V") for header in ("U (mVpp)", "U_mV_avg", "U_mVpp", "[mV]", "U-mV", "U.mV", "U..mV.", "U_kV_ch2")],
        *[
            (header, "V")
            for header in ("U, мВ", "U (мВ)", r"$U/\si{\milli\volt}$", r"$U$ ($\mu$V)", "UmV", "voltageMv")
        ],
        ("U_V_avg", "mV"),
        ("p, кПа", "Pa"),
        ("v_mm_s_avg", "m/s"),
        (r"v/\unit{\kilo\metre\per\hour}", "m/s"),
        ("t..min.", "s"),
        ("TempF", "degC"),
        ("E (Cal)", "J"),
        ("p (mb)", "Pa"),
        ("B (Gs)", "T"),
        ("B (kGs)", "T"),
        ("m (gm)", "kg"),
        ("R (k)", "ohm"),
        ("d x 10^-3 (m)", "m"),
        ("d x 10^-3", "m"),
        ("d×1000 [m]", None),
        ("10³ d / m", "m"),
        ("p_atm", "kPa"),
    ],
)
def test_a_trace_of_another_unit_of_the_input_s_kind_draws_a_warning_that_units_settles(tmp_path, header, unit):
    result = read(tmp_path, header, unit)
    assert values(result) == approx([120])
    assert header in message(result, "unit_unread")
    assert "unit_unread" not in codes(read(tmp_path, header, unit, units={header: unit or "m"}))


@pytest.mark.parametrize(
    ("header", "unit", "beside"),
    [
        ("U_mV_avg", "mV", "z"),
        ("U (мВ)", "mV", "z"),
        ("p (mb)", "hPa", "z"),
        ("R (k)", "kohm", "z"),
        ("U_100mV_range", "V", "z"),
        ("U_V_ref_mV_off", "V", "z"),
        ("T_C_in", "K", "z"),
        ("I-A", "mA", "I-B"),
        ("d_in_avg", "mm", "z"),
        ("t-min", "s", "z"),
        ("p_atm_start", "kPa", "z"),
        ("dm_1", "mm", "z"),
        ("T (out)", "K", "z"),
        ("m (Cu)", "g", "z"),
        ("p (abs)", "Pa", "z"),
        ("U (rms)", "V", "z"),
        ("t (sd)", "ms", "z"),
        ("x(k)", "m", "k"),
        ("x10 (m)", "m", "z"),
        ("F at Re 2 x 10^5 (N)", "N", "z"),
        ("Cd x 10^3", None, "z"),
    ],
)
def test_a_name_a_setting_or_the_input_s_own_unit_is_no_such_trace(tmp_path, header, unit, beside):
    result = read(tmp_path, header, unit, beside)
    assert values(result) == approx([120])
    assert "unit_unread" not in codes(result)
