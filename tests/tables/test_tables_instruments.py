"""Synthetic files in the layouts that instruments save."""

import pytest
from table_samples import codes, read, read_book, workbook

import mcuq
from mcuq.base.messages import StudyError
from mcuq.tables import DataSection, read_table


def lvm(*segments, x_columns="One", decimal=".", separator="\t"):
    """A LabVIEW file. Its first segment starts in row 8, and | stands for the separator."""
    text = (
        f"LabVIEW Measurement|\nWriter_Version|2\nSeparator|{'Tab' if separator == chr(9) else 'Comma'}\n"
        f"Decimal_Separator|{decimal}\nX_Columns|{x_columns}\n***End_of_Header***|\n|\n"
    )
    return (text + "|\n".join(segments)).replace("|", separator).replace("\n", "\r\n")


def segment(rows, units="kPa|Volts", samples=3, start="0", step="0.500000"):
    """Seven rows of header, the titles, and the data."""
    return (
        f"Channels|2||\nSamples|{samples}|{samples}|\nY_Unit_Label|{units}|\nX_Dimension|Time|Time|\n"
        f"X0|{start}|{start}|\nDelta_X|{step}|{step}|\n***End_of_Header***|||\nX_Value|Pressure|Supply|Comment\n{rows}"
    )


LVM_ROWS = "0.0|101.2|4.98\n0.5|101.3|4.99|valve open\n1.0|101.4|5.00\n"
TOA5 = """\
"TOA5","mast","CR1000","1","CR1000.Std.32","CPU:mast.CR1","1","Min10"
"TIMESTAMP","RECORD","AirT_Avg","Soil(1)","Signal"
"TS","RN","Deg C","C","mVolts"
"","","Avg","Avg","Smp"
"2024-05-06 10:00:00",40,14.2,9.1,310
"2024-05-06 10:10:00",41,14.3,"NAN",330
"2024-05-06 10:20:00",42,14.7,9.3,350
"""
HOBOWARE = """\
"Plot Title: Shed"
"#","Date Time, GMT-05:00","Temp, °F (LGR S/N: 1, SEN S/N: 7, LBL: roof)","Temp, °F (LGR S/N: 1, SEN S/N: 8)",\
"RH, % (LGR S/N: 1, SEN S/N: 7)","Stopped (LGR S/N: 1)"
1,01/13/24 01:00:00 AM,50.0,41.0,79.6,Logged
2,01/13/24 01:20:00 AM,,,,Logged
3,01/13/24 02:00:00 AM,59.0,42.0,78.9
4,01/13/24 03:00:00 AM,68.0,43.0,,
"""
BENCHLINK = """\
Name:,Data 1
Acquisition Date:,4/21/2024 1:39:54 PM
Total Channels:,2
Channel,Name,Function,Range,Resolution,AdvSettings,Scale,Gain,Offset,Label
101,Inlet,Temp (Type K),None,C,Temp (Type K),False,1,0,C
102,,DC Voltage,Auto,5.5,DC Voltage,False,1,0,VDC
Scan Control:,Start Action:,Immediately
Scan,Time,101 <Inlet> (C),Alarm 101,102 (VDC),Alarm 102
1,4/21/2024 13:39:54:460,21.5,0,1.25,0
2,4/21/2024 13:40:04:460,21.7,0,9.9E+37,2
"""
PASCO = """\
"Time (s) Run #1","Position (cm) Run #1","Time (s) Run #3","Position (cm) Run #3"
0.0,1.5,0.0,2.5
0.1,1.6,0.2,2.7
0.2,1.8,,
"""
RIGOL = "CH1,CH2,Start,Increment,\nVolt,Volt,-2.00000e-03,1.00000e-03\n0.20,1.5,\n0.24,1.2,\n0.28,0.9,\n"
TEKTRONIX = """\
Record Length,5.000000e+00,,0.000,1.20,
Sample Interval,1.000000e-03,,0.001,1.24,
Source,CH1,,0.002,1.28,
Vertical Units,A,,0.003,1.32,
,,,0.004,1.36,
"""


def values(table, *names):
    return [table.numbers(name).tolist() for name in names]


def units(table, *names):
    return [table.unit(name) for name in names]


@pytest.mark.parametrize("separator", ["\t", ","])
def test_labview_gives_units_and_rows_of_the_file(tmp_path, separator):
    table = read(tmp_path, lvm(segment(LVM_ROWS), separator=separator))
    assert values(table, "X_Value", "Pressure") == [[0, 0.5, 1], [101.2, 101.3, 101.4]]
    assert units(table, "X_Value", "Pressure", "Supply") == ["s", "kPa", "Volts"]
    assert table.labels("Comment") == ["", "valve open", ""]
    assert table.place(0) == "runs.csv, row 16"
    assert table.notices == ()


def test_labview_declares_its_decimal_comma_and_computes_its_times(tmp_path):
    text = lvm(segment("|1,234|2,000\n|1,235|3,000\n", start="1,0E-1", step="1,0E-1"), x_columns="No", decimal=",")
    table = read(tmp_path, text, used=["X_Value"])
    assert values(table, "X_Value", "Pressure") == [[0.1, 0.2], [1.234, 1.235]]
    assert table.notices == ()


@pytest.mark.parametrize(("header", "reason"), [({"step": "0.000977"}, "rounded"), ({"samples": 2}, "first 2 rows")])
def test_computed_times_that_may_be_wrong_draw_a_warning_where_they_are_read(tmp_path, header, reason):
    text = lvm(segment("|1.5|2\n|1.6|3\n|1.7|4\n", **header), x_columns="No")
    (notice,) = read(tmp_path, text, used=["X_Value"]).notices
    assert notice.code == "time_assumed"
    assert reason in notice.message
    assert codes(read(tmp_path, text, used=["Pressure"])) == []


def test_labview_written_sample_by_sample_has_no_times(tmp_path):
    assert not read(tmp_path, lvm(segment("|1.5|2\n|1.6|3\n", samples=1), x_columns="No")).has("X_Value")


@pytest.mark.parametrize(("last", "names"), [("0.5", ["X_Value"]), ("0.7", ["X_Value a", "X_Value b"])])
def test_labview_with_a_column_of_x_for_each_channel(tmp_path, last, names):
    header = "Channels|2||||\nY_Unit_Label|N||mm|\nX_Dimension|Time||Time|\n***End_of_Header***||||\n"
    rows = f"X_Value|a|X_Value|b|Comment\n0.0|1.5|0.0|7.5\n0.5|1.6|{last}|7.6\n"
    table = read(tmp_path, lvm(header + rows, x_columns="Multi"))
    assert table.columns == (*names, "a", "b", "Comment", "segment")
    assert values(table, names[-1], "b") == [[0, float(last)], [7.5, 7.6]]
    assert units(table, names[-1], "a", "b") == ["s", "N", "mm"]


def test_labview_segments_are_numbered_and_must_agree_on_units(tmp_path):
    notes = "***Start_Special***\n1|2|3\n***End_Special***\n"
    table = read(tmp_path, lvm(segment(LVM_ROWS), notes + segment("2.0|0.9|5.1\n", units="bar|Volts")))
    assert table.labels("segment") == [1, 1, 1, 2]
    assert values(table, "Supply") == [[4.98, 4.99, 5.0, 5.1]]
    with pytest.raises(StudyError, match=r'in "kPa" .* but in "bar"'):
        table.unit("Pressure")


@pytest.mark.parametrize("comment", ["", "|ok"])
@pytest.mark.parametrize("count", [1, 3])
def test_a_long_labview_log_keeps_its_segments(tmp_path, comment, count):
    rows = "".join(f"{at / 2:.6f}|{at:.6f}|4.980000{comment}\n" for at in range(4000))
    table = read(tmp_path, lvm(*[segment(rows)] * count))
    assert values(table, "Pressure") == [list(range(4000)) * count]
    assert table.labels("segment") == [number + 1 for number in range(count) for _ in range(4000)]


def test_a_log_that_was_cut_off_names_its_row_and_a_cure_that_keeps_the_units(tmp_path):
    text = lvm(segment(LVM_ROWS + "1.5|10"))
    with pytest.raises(StudyError, match=r"row 19 has 2 cells.*last_row = 18"):
        read(tmp_path, text)
    table = read(tmp_path, text, last_row=18)
    assert (len(table), table.unit("Pressure")) == (3, "kPa")


def test_campbell_skips_the_processing_and_reads_its_own_units(tmp_path):
    table = read(tmp_path, TOA5 + TOA5)
    assert values(table, "AirT_Avg") == [[14.2, 14.3, 14.7] * 2]
    assert units(table, "RECORD", "AirT_Avg", "Soil(1)", "Signal") == [None, "Deg C", "degC", "mV"]
    with pytest.raises(StudyError, match=r'row 6, column "Soil\(1\)": "NAN" is not a reading'):
        table.numbers("Soil(1)")


@pytest.mark.parametrize("processing", ['"","","","",""\n', ""])
def test_campbell_keeps_its_first_reading_without_a_row_of_processing(tmp_path, processing):
    assert len(read(tmp_path, TOA5.replace('"","","Avg","Avg","Smp"\n', processing))) == 3


def test_hoboware_leaves_out_events_but_not_gaps(tmp_path):
    table = read(tmp_path, HOBOWARE)
    assert values(table, "Temp roof", "Temp 8") == [[50, 59, 68], [41, 42, 43]]
    assert units(table, "Temp roof", "RH") == ["°F", "%"]
    assert "1 row of events left out" in table.understood
    with pytest.raises(StudyError, match='row 6, column "RH": the cell is empty'):
        table.numbers("RH")


def test_hobomobile(tmp_path):
    text = 'Serial Number:1 --\n\nDate Time - GMT +01:00,"Temp, (*C)",Button Down,\n'
    text += "2024-05-03 08:08:23,12.5, ,\n2024-05-03 08:10:03, ,Logged,\n2024-05-03 08:23:23,12.7, ,\n"
    table = read(tmp_path, text, used=["Temp"])
    assert (values(table, "Temp"), table.unit("Temp")) == ([[12.5, 12.7]], "degC")


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-8"])
def test_benchlink(tmp_path, encoding):
    table = read(tmp_path, BENCHLINK.encode(encoding))
    assert values(table, "101 <Inlet>", "Alarm 102") == [[21.5, 21.7], [0, 2]]
    assert units(table, "101 <Inlet>", "102") == ["degC", "V"]
    with pytest.raises(StudyError, match=r"row 10.*overload"):
        table.numbers("102")


@pytest.mark.parametrize("text", [PASCO, PASCO.replace(",", ";").replace(".", ",")])
def test_pasco_runs_are_stacked(tmp_path, text):
    table = read(tmp_path, text, used=["Position"], keys=["run", "row"])
    assert table.labels("run") == [1, 1, 1, 3, 3]
    assert values(table, "Time", "Position") == [[0, 0.1, 0.2, 0, 0.2], [1.5, 1.6, 1.8, 2.5, 2.7]]
    assert table.unit("Position") == "cm"
    assert table.place(4) == "runs.csv, run 3, row 3"


def test_rigol_times_follow_from_start_and_increment(tmp_path):
    table = read(tmp_path, RIGOL)
    assert values(table, "time", "CH2") == [[-0.002, -0.001, 0], [1.5, 1.2, 0.9]]
    assert units(table, "time", "CH1") == ["s", "Volt"]
    counted = read(tmp_path, "X,CH1,Start,Increment,\nSequence,Volt,-1e-3,2e-6\n22,0.5,\n23,0.6,\n")
    assert values(counted, "time", "CH1") == [[-0.000956, -0.000954], [0.5, 0.6]]


def test_tektronix_keeps_the_samples_beside_its_settings(tmp_path):
    table = read(tmp_path, TEKTRONIX)
    assert values(table, "time", "CH1") == [[0, 0.001, 0.002, 0.003, 0.004], [1.2, 1.24, 1.28, 1.32, 1.36]]
    assert units(table, "time", "CH1") == ["s", "A"]
    other = TEKTRONIX.replace("CH1", "CH2").replace(",A,", ",V,").replace(",1.2", ",7.2")
    both = read(tmp_path, "\n".join(map(str.__add__, TEKTRONIX.splitlines(), other.splitlines())))
    assert (both.columns, both.unit("CH2"), both.numbers("CH2")[0]) == (("time", "CH1", "CH2"), "V", 7.2)


def test_keysight_oscilloscope(tmp_path):
    text = "x-axis,1,2\nsecond,Volt,Ampere\n-1.000E-03,+0.0E+00,-402.0E-06\n-995.0E-06,-80.4E-03,+1.2E-03\n"
    table = read(tmp_path, text)
    assert values(table, "time", "CH2") == [[-1e-3, -995e-6], [-402e-6, 1.2e-3]]
    assert units(table, "time", "CH1", "CH2") == ["second", "Volt", "Ampere"]
    assert values(read(tmp_path, text, used=["2"]), "2") == [[-402e-6, 1.2e-3]]


@pytest.mark.parametrize(
    ("text", "settings", "column", "unit", "expected"),
    [
        (lvm(segment(LVM_ROWS)), {"header": 15, "ragged": True}, "Pressure", None, [101.2, 101.3, 101.4]),
        (TOA5, {"first_row": 5}, "Signal", "mVolts", [310, 330, 350]),
        (TOA5, {"exclude": {"row": 1}}, "AirT_Avg", "Deg C", [14.2, 14.3, 14.7]),
        (TOA5, {"missing": ["Avg"], "drop_missing": True}, "AirT_Avg", "Deg C", [14.2, 14.3, 14.7]),
        (RIGOL, {"ragged": True, "first_row": 3}, "CH1", "Volt", [0.2, 0.24, 0.28]),
        (TEKTRONIX, {"names": ["", "", "", "t [s]", "U [V]"]}, "U", "V", [1.2, 1.24, 1.28, 1.32, 1.36]),
        (PASCO, {}, "Position (cm) Run #1", None, [1.5, 1.6, 1.8]),
        (
            HOBOWARE.replace("78.9", "78.9,").replace("43.0,,", "43.0,77.0,"),
            {"exclude": {"row": 2}},
            "RH",
            "%",
            [79.6, 78.9, 77],
        ),
    ],
)
def test_settings_for_the_plain_reading_keep_their_meaning(tmp_path, text, settings, column, unit, expected):
    table = read(tmp_path, text, used=[column], **settings)
    assert (values(table, column), table.unit(column)) == ([expected], unit)
    assert "layout is not used" in table.understood


def test_the_columns_of_other_tables_do_not_decide_the_reading(tmp_path):
    assert len(read(tmp_path, PASCO, used=["Position (cm) Run #1", "mass"])) == 3
    assert len(read(tmp_path, PASCO, used=["Position", "mass"])) == 5


def test_the_name_of_a_file_with_one_pasco_run_may_label_it(tmp_path):
    (tmp_path / "slow.csv").write_text("Time (s) Run #1,Force (N) Run #1\n0,1.5\n1,2.5\n")
    assert read_table(DataSection(file="{run}.csv"), tmp_path, ["Force"]).labels("run") == ["slow", "slow"]


def test_a_study_converts_the_units_of_an_instrument(tmp_path):
    (tmp_path / "rig.lvm").write_text(lvm(segment(LVM_ROWS)), newline="")
    study = mcuq.Study(
        data={"log": {"file": str(tmp_path / "rig.lvm")}},
        inputs={"p": {"column": "Pressure", "unit": "Pa", "u": 30}},
        equations={"level": "mean(p)"},
    )
    (result,) = study.run(monte_carlo=False).to_dict()["results"]
    assert (result["recommended"]["value"], result["linear"]["u"]) == pytest.approx((101300, 30 / 3**0.5))


BLOCKS = [
    [],
    [None, "T=20", None, None, "T=30", None],
    [None, "time [s]", "level", None, "time [s]", "level"],
    [None, 60, 29.5, None, 60, 29.1],
    [None, 120, 29.0, None, 130, 28.2],
    [None, 180, 28.5],
]


def test_repeated_names_are_told_apart_by_the_group_above(tmp_path):
    table = read_book(tmp_path, workbook(a=BLOCKS), used=["time T=30"], drop_missing=True)
    assert (values(table, "time T=30"), table.unit("time T=30")) == ([[60, 130]], "s")
    with pytest.raises(StudyError, match=r'Write one of "level T=20", "level T=30", or set stack'):
        read_book(tmp_path, workbook(a=BLOCKS), used=["level"])


def test_blocks_of_unequal_length_are_stacked(tmp_path):
    table = read_book(tmp_path, workbook(a=BLOCKS), used=["level"], stack="bath")
    assert table.labels("bath") == ["T=20"] * 3 + ["T=30"] * 2
    assert values(table, "time", "level") == [[60, 120, 180, 60, 130], [29.5, 29, 28.5, 29.1, 28.2]]


def test_numbered_blocks_share_the_columns_to_their_left(tmp_path):
    text = "t,U,I,U,I\ns,V,A,V,A\n0,1.5,0.1,2.5,0.3\n1,1.6,0.2,2.6,0.4\n"
    assert values(read(tmp_path, text, used=["U 2"]), "U 2") == [[2.5, 2.6]]
    table = read(tmp_path, text, stack="run")
    assert values(table, "run", "t", "I") == [[1, 1, 2, 2], [0, 1, 0, 1], [0.1, 0.2, 0.3, 0.4]]
    assert table.unit("I") == "A"


def test_labels_in_the_middle_of_blocks_are_not_passed_to_their_neighbours(tmp_path):
    table = read(tmp_path, "Trial,A,,,B,\nx,y,z,x,y,z\n1,2,3,4,5,6\n2,3,4,5,6,7\n", stack="run")
    assert values(table, "run", "x", "y") == [[1, 1, 2, 2], [1, 2, 4, 5], [2, 3, 5, 6]]


def test_a_row_of_units_that_repeat_is_no_header(tmp_path):
    table = read(tmp_path, "V,U,a,b,c\nV,V,ticks,ticks,ticks\n1,2,3,4,5\n", used=["V"], first_row=3)
    assert (table.columns, values(table, "V")) == (("V", "U", "a", "b", "c"), [[1]])
    assert read(tmp_path, ",CH1,CH2\nSecond,Volt,Volt\n0.1,3.0,9.4\n").unit("CH2") == "Volt"


def test_a_study_of_other_columns_keeps_the_plain_names(tmp_path):
    assert read(tmp_path, "t,U,I,U,I\n0,1,2,3,4\n", used=["t"]).columns == ("t", "U", "I", "U", "I")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,U\n0,1\n", "repeats no name"),
        ("t,a,t,t,a\n0,1,2,3,4\n", "blocks are unclear"),
        ("t,p [bar],t,p [kPa]\n0,1,2,3\n", "only once"),
        ("t,a,t,a\n0,1,2,3\n1,2,5,3,4\n", "row 3 has 5 cells"),
    ],
)
def test_blocks_that_cannot_be_stacked(tmp_path, text, message):
    with pytest.raises(StudyError, match=message):
        read(tmp_path, text, stack="run")
