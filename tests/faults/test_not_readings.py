"""Codes, totals and misplaced names are not taken for readings in silence. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from lab_files import codes, message, run, values
from pytest import approx

import mcuq
from mcuq import StudyError
from mcuq.tables import DataSection, read_table

T = {"T": {"column": "T", "u": 0.5}}
X = {"x": {"column": "x", "u": 0.1}}
MEAN = {"m": {"expression": "mean(T)"}}


def scan(code, header="T [degC]"):
    return f"n,{header}\n1,41.212\n2,41.305\n3,{code}\n4,41.288\n5,41.297\n"


@pytest.mark.parametrize("code", ["9.9E+37", "-9.90000000E+37", "+9.91E37", "9.900000302e37", "3.402823E+38"])
def test_an_overload_is_refused_and_the_advice_leaves_it_out(tmp_path, code):
    with pytest.raises(StudyError, match=r"row 4.*overload") as refusal:
        run(tmp_path, scan(code), T, MEAN)
    advised = float(str(refusal.value).partition("missing = [")[2].partition("]")[0])
    assert values(run(tmp_path, scan(code), T, MEAN, missing=[advised], drop_missing=True)) == approx([41.2755])


def test_an_overload_in_a_column_that_is_not_read_does_no_harm(tmp_path):
    assert values(run(tmp_path, "x,y\n1,9.9E37\n2,3\n", X)) == [1, 2]


@pytest.mark.parametrize("code", ["-999", "-9999.0", "99999", "32767"])
def test_a_usual_code_far_from_the_readings_draws_a_warning(tmp_path, code):
    assert "row 4" in message(run(tmp_path, scan(code, "T"), T), "logger_code")


@pytest.mark.parametrize("column", ["1001\n1001\n1001\n999", "10\n100\n500\n999"])
def test_nines_among_their_like_are_a_reading(tmp_path, column):
    assert "logger_code" not in codes(run(tmp_path, f"x\n{column}\n", X))


@pytest.mark.parametrize(
    ("header", "entry"),
    [
        ("T [degC]", {"column": "T", "u": 1}),
        ("T [degF]", {"column": "T", "u": 1, "unit": "K"}),
        ("T [K]", {"column": "T", "u": 1, "temperature": "absolute"}),
        ("T [K]", {"column": "T", "u": 1, "unit": "degC"}),
        ("T [degC]", {"readings": "T"}),
        ("T", {"value": -500, "unit": "degC", "u": 1}),
    ],
)
def test_a_temperature_below_absolute_zero_is_refused(tmp_path, header, entry):
    with pytest.raises(StudyError, match="below absolute zero"):
        run(tmp_path, scan(-500, header), {"T": entry})


def test_a_difference_may_be_below_absolute_zero(tmp_path):
    assert values(run(tmp_path, "T [K]\n-500\n", T)) == [-500]
    assert values(run(tmp_path, "T [degC]\n-500\n", {"T": T["T"] | {"temperature": "difference"}})) == [-500]
    assert values(run(tmp_path, "T [degC]\n-273.15\n", T)) == approx([-273.15])


@pytest.mark.parametrize(
    "rows",
    [
        "a,1.5 a,2.25 Zwischensumme,3.8 b,4 b,7 b,5",  # rounded, so that only the label shows it
        "a,1.5 a,2.25 小計,3.8 b,4 b,7 b,5",
        "a,1.5 a,2.25 a_Ergebnis,3.8 b,4 b,7 b,5",
        "a,1.5 a,2.25 Total_a,3.8 b,4 b,7 b,5",
        "a,1.5 a,2.25 ,3.75 b,4 b,7 b,5",
        "a,1.5 a,2.25 ,1.875 b,4 b,7 b,5",
        "a,1.5 a,2.25 Subtotal,3.75 b,4 b,7 Subtotal,11",
        "a,1.5 a,2.25 a,3.75 b,4 b,7 b,11",
    ],
)
def test_a_subtotal_draws_a_warning(tmp_path, rows):
    content = "g,x\n" + rows.replace(" ", "\n").replace("_", " ")
    assert "row 4 " in message(run(tmp_path, content, X), "summary_rows")
    assert "summary_rows" not in codes(run(tmp_path, content, X, footer=0))


def test_a_subtotal_with_no_key_is_not_to_be_filled_down(tmp_path):
    content = "g,x\na,1.5\na,2.25\n,3.75\nb,4\n"
    with pytest.raises(StudyError, match=r"sum of the 2 before it.*row = 3") as refusal:
        run(tmp_path, content, X, keys=["g", "row"])
    assert "fill_down" not in str(refusal.value)
    assert values(run(tmp_path, content, X, keys=["g", "row"], exclude={"row": 3})) == [1.5, 2.25, 4]


def test_rounded_readings_are_seldom_taken_for_subtotals(tmp_path):
    generator = np.random.default_rng(1)
    warned = 0
    for _ in range(100):
        readings = "\n".join(f"{x:.1f}" for x in generator.normal(20, 0.3, 12))
        (tmp_path / "runs.csv").write_text(f"x\n{readings}\n")
        warned += bool(read_table(DataSection(file="runs.csv"), tmp_path).notices)
    assert warned <= 2


@pytest.mark.parametrize(
    "again", [[0.1, 0.2, 0.1 + 0.2], np.float32([0.1, 0.2, 0.3]).tolist()], ids=["added up", "single precision"]
)
def test_labels_that_differ_by_rounding_are_one(again):
    frame = pd.DataFrame({"v": [0.1, 0.2, 0.3, *again], "rep": [1, 1, 1, 2, 2, 2], "x": [1, 2, 3, 1.1, 2.1, 3.4]})

    def means(**settings):
        data = {"runs": {"keys": ["v", "rep"], **settings}}
        document = {"data": data, "inputs": X, "equations": {"y": "mean(x, over='rep')"}}
        return values(mcuq.Study(document, data={"runs": frame}).run(monte_carlo=False, origin=False))

    assert means() == approx([1.05, 2.05, 3.2])
    assert means(where={"v": 0.3}) == approx([3.2])


@pytest.mark.parametrize(
    ("labels", "count"),
    [
        ([1 / 3, 1 - 2 / 3], 1),
        ([0.0, -0.3 + 0.1 + 0.1 + 0.1, 0.3], 2),
        ([1700000000.000001, 1700000000.000002], 2),
        ([2**60, 2**60 + 1], 2),
        ([0.0, 1e-18, 1.0], 3),
    ],
)
def test_only_rounding_makes_labels_one(tmp_path, labels, count):
    (tmp_path / "runs.csv").write_text("v\n" + "\n".join(map(repr, labels)))
    assert len(set(read_table(DataSection(file="runs.csv"), tmp_path).labels("v"))) == count


@pytest.mark.parametrize("label", ["Data:", "%"])
@pytest.mark.parametrize("ragged", [False, True])
def test_a_label_before_the_names_does_not_shift_them(tmp_path, label, ragged):
    content = f"Gauge calibration\n\n{label}   y        x\n  1.52E0    10.0E0\n  3.01E0    20.0E0\n  4.47E0    30.0E0\n"
    with pytest.raises(StudyError, match=r'names = \["y", "x"\] and first_row = 4') as refusal:
        run(tmp_path, content, X, ragged=ragged)
    assert "ragged" not in str(refusal.value)
    assert values(run(tmp_path, content, X, names=["y", "x"], first_row=4)) == [10, 20, 30]


def test_a_name_of_two_words_between_blanks_is_not_advised_to_be_ragged(tmp_path):
    with pytest.raises(StudyError, match=r"names = \[...\] and first_row = 2"):
        run(tmp_path, "wall temperature x\n1.5 10\n2.5 20\n3.5 30\n4.5 40\n", X)


def one_column(cells, header="x"):
    return "\n".join([header, *cells.split()])


@pytest.mark.parametrize(
    "code",
    [-127, -273.15, 3276.7, -327.68, -99.9, -7999, 6999, -88888, 9.999e9, 2**32 - 1, 1e38, 9.99999e37, 1e30, 1e9],
)
def test_a_full_display_an_integer_s_limit_or_a_huge_number_draws_a_warning_with_sound_advice(tmp_path, code):
    advice = message(run(tmp_path, scan(code, "T"), T), "logger_code")
    advised = float(advice.partition("missing = [")[2].partition("]")[0])
    assert values(run(tmp_path, scan(code, "T"), T, MEAN, missing=[advised], drop_missing=True)) == approx([41.2755])


@pytest.mark.parametrize(
    "cells", ["20 -999 -999 -999 21", "-999 -999 -999", "20 -9999", "20 32767 32767 21", "20 -9999 21 20.5 -999"]
)
def test_codes_draw_a_warning_however_few_the_readings_are(tmp_path, cells):
    assert cells.split()[1] in message(run(tmp_path, one_column(cells), X), "logger_code")


@pytest.mark.parametrize(
    "cells",
    ["999 999 999", "0.03 0.05 0.02 99.9", "1 1e3 1e6 1e9", "-120 -125 -127 -118", "20 21 22 5417", "2e30 3e30 6e24"],
)
def test_a_constant_a_sweep_or_a_plain_outlier_is_no_code(tmp_path, cells):
    assert "logger_code" not in codes(run(tmp_path, one_column(cells), X))


def test_codes_in_a_list_are_treated_as_those_in_a_column():
    def listed(**entry):
        return mcuq.Study({"inputs": {"x": entry}}).run(monte_carlo=False, origin=False)

    with pytest.raises(StudyError, match=r"x.readings: 9.9e\+37 is a code for an overload"):
        listed(readings=[20, 21, 9.9e37])
    with pytest.raises(StudyError, match="overload"):
        listed(value=[20, 9.9e37], along="tap", u=1)
    assert "-999" in message(listed(readings=[20, 21, -999]), "logger_code")


@pytest.mark.parametrize("entry", [T["T"], {"readings": "T"}])
@pytest.mark.parametrize("cells", ["293.1 293.3 -1 293.2", "293.1 293.3 -127 293.2", "280 320 360 -1"])
def test_a_negative_code_among_absolute_kelvins_is_refused(tmp_path, cells, entry):
    with pytest.raises(StudyError, match="below absolute zero"):
        run(tmp_path, one_column(cells, "T [K]"), {"T": entry})
    assert not codes(
        run(tmp_path, one_column("293.1 293.3 -1", "T [K]"), {"T": T["T"] | {"temperature": "difference"}})
    )


@pytest.mark.parametrize("cells", ["4.21 4.22 -1 4.23", "293.1 293.3 -0.4 293.2"])
def test_negative_kelvins_with_one_sign_of_a_code_draw_a_warning(tmp_path, cells):
    assert "below absolute zero" in message(run(tmp_path, one_column(cells, "T [K]"), T), "logger_code")


@pytest.mark.parametrize(
    ("name", "cells"), [("dT", "250 251 -1"), ("rise", "5.0 5.1 -0.1 5.3"), ("rise", "-1 80 190 310"), ("e", "2 3 -1")]
)
def test_differences_in_kelvins_may_be_negative(tmp_path, name, cells):
    assert not codes(run(tmp_path, one_column(cells, f"{name} [K]"), {"x": {"column": name, "u": 0.1}}))


@pytest.mark.parametrize(
    "rows",
    [
        *[f"1,20.1 2,20.4 3,20.2 {label},20.23" for label in ("Subtotal_A", "Ave", "MW", "x̄", "")],
        "P1,20.1 P2,20.4 P3,20.2 all,60.7",
        "A,20.1 B,20.4 C,20.2 MW,20.2",
        "1,2.01E1 2,2.04E1 3,2.02E1 MW,2.023E1 s,0.153",
    ],
)
def test_a_rounded_mean_or_sum_under_an_odd_label_draws_a_warning(tmp_path, rows):
    content = "g,x\n" + rows.replace(" ", "\n").replace("_", " ")
    assert "row 5 " in message(run(tmp_path, content, X), "summary_rows")
    assert "summary_rows" not in codes(run(tmp_path, content, X, footer=0))


@pytest.mark.parametrize(
    "rows",
    [
        "1,20.1,5 2,20.4,5 3,20.2,5 4,20.2,5",
        "1,20.1,5 2,20.4,5 3,20.2,5 spare,20.25,5",
        "1,20.1,5 2,20.4,6 3,20.2,7 spare,20.2,9",
        "tin,20.1,5 lead,20.4,5 zinc,20.2,5 iron,20.2,5",
        "a,20.1,5 a,20.4,8 a,20.2,6 a,20.2,",
    ],
)
def test_a_last_reading_with_only_one_of_those_signs_draws_none(tmp_path, rows):
    assert "summary_rows" not in codes(run(tmp_path, "g,x,y\n" + rows.replace(" ", "\n"), X))
