"""Logs that invite a wrong reading. All the data are synthetic; Python's datetime gives the times that are expected."""

import datetime as dt
import tomllib

import numpy as np
import pytest
from table_samples import codes, read

import mcuq
from mcuq.base.messages import StudyError
from mcuq.start.draft import study_for
from mcuq.tables.codes import suspect_codes

SIZES = [40, 12_000]  # the longer file is read by column


def log(form, start, step, header="time", count=40):
    first = dt.datetime.fromisoformat(start)
    return f"{header},v\n" + "".join(f"{first + dt.timedelta(seconds=step * at):{form}},{at}\n" for at in range(count))


def span(table, name="time"):
    seconds = table.numbers(name)
    return seconds[-1] - seconds[0]


def columns_read(study):
    return [entry["column"] for entry in study["inputs"].values() if isinstance(entry, dict)]


def draft(tmp_path, text, **settings):
    (tmp_path / "log.csv").write_text(text)
    study, notes = study_for(tmp_path / "log.csv", tmp_path, settings)
    return tomllib.loads(study), " ".join(notes)


@pytest.mark.parametrize("header", ["Date,Hour", "Tag,Uhr", "a,b"])
def test_a_clock_takes_the_dates_beside_it_whatever_their_names(tmp_path, header):
    name = header.split(",")[1]
    table = read(tmp_path, log("%d/%m/%Y,%H:%M:%S", "2024-03-14 10:00", 86_700, header), [name])
    assert span(table, name) == 39 * 86_700
    assert codes(table) == ["time_assumed"]


@pytest.mark.parametrize(("name", "settings"), [("Duration", {}), ("Hour", {"units": {"Hour": "s"}})])
def test_a_duration_takes_no_dates(tmp_path, name, settings):
    table = read(tmp_path, log("%F,%H:%M:%S", "2024-03-14 00:10", 86_700, f"Date,{name}"), [name], **settings)
    assert (span(table, name), codes(table)) == (39 * 300, [])


@pytest.mark.parametrize("count", SIZES)
@pytest.mark.parametrize("cut", ["10", "1013.", "1013.2"])
def test_a_last_cell_that_was_cut_off_draws_a_warning(tmp_path, count, cut):
    text = "t,v\n" + "".join(f"{at},1013.2{at % 7}\n" for at in range(count)) + f"{count},{cut}"
    (notice,) = read(tmp_path, text, ["v"]).notices
    assert notice.code == "line_cut"
    assert f"row {count + 2}" in notice.message
    assert "footer = 1" in notice.message
    assert len(read(tmp_path, text, ["v"], footer=1)) == count
    assert codes(read(tmp_path, text, ["t"])) == codes(read(tmp_path, text, ["v"], footer=0)) == []


@pytest.mark.parametrize("cells", ["1.25 1.75 2.5", "9.81 9.79 9.8", "10.2 10.1 9.9", "1.0 1.1 1.2 1.3 1.4 1.5"])
def test_a_typed_file_needs_no_line_end(tmp_path, cells):
    assert codes(read(tmp_path, "v\n" + cells.replace(" ", "\n"), ["v"])) == []


def test_a_short_last_line_is_sent_to_footer_and_not_to_ragged(tmp_path):
    text = "t,a,b\n1,1013.2,2.5\n2,1013.3,2.5\n3,10"
    with pytest.raises(StudyError, match="footer = 1") as refusal:
        read(tmp_path, text, ["a"])
    assert "ragged" not in str(refusal.value)
    assert codes(read(tmp_path, text, ["a"], ragged=True)) == ["line_cut"]


@pytest.mark.parametrize("count", SIZES)
@pytest.mark.parametrize(
    ("strays", "found"),
    [
        ([-9.160131e17], [-9.160131e17]),
        ([85, -127], [-127]),
        ([-500.5, -127], [-127]),
        ([3.3e12, 9999], [9999, 3.3e12]),
        ([85, 400.5], []),
    ],
)
def test_codes_and_glitches_are_found_beside_other_strays(count, strays, found):
    values = 21 + 0.06 * (np.arange(count) % 3)
    values[5 : 5 + len(strays)] = strays
    assert suspect_codes(values) == found


def test_a_logarithmic_sweep_has_no_glitch():
    assert suspect_codes(3.1 * 10.0 ** np.arange(20)) == []


@pytest.mark.parametrize("count", [2, 20_000])
@pytest.mark.parametrize(
    ("top", "again", "word"),
    [("t,p\ns,kPa\n", "t,p\ns,Pa\n", "Pa"), ("t,p\n", "p,t\n", "t"), ("t,p\n", "ms,q\n", "q")],
)
def test_another_header_is_named_and_never_hidden(tmp_path, count, top, again, word):
    above = top + "100,1\n" * count + again
    text = above + "1,1000\n2,1000\n"
    start = f"row {above.count(chr(10))}: another header starts here"
    with pytest.raises(StudyError, match=start) as refusal:
        read(tmp_path, text, ["p"]).numbers("p")
    assert "missing" not in str(refusal.value)
    assert "other_header" in codes(read(tmp_path, text, ["p"], missing=[word], drop_missing=True))
    assert set(read(tmp_path, text, ["p"], last_row=above.count("\n") - 1).numbers("p")) == {1}


def test_a_row_of_failed_readings_is_no_header(tmp_path):
    assert codes(read(tmp_path, "a,b\n1,2\nOVER,OVER\n3,4\n")) == []


@pytest.mark.parametrize(
    ("form", "start", "step", "settings"),
    [
        ("%H.%M.%S", "2024-03-05 10:05:01", 1, {"time_form": {"time": "h.mm.ss"}}),
        ("%H.%M.%S", "2024-03-05 10:01:00", 60, {"time_form": {"time": "h.mm.ss"}}),
        ("%y.%m.%d %H:%M:%S", "2024-03-05 23:40", 60, {"date_order": "ymd"}),
        ("%y.%m.%d %H:%M:%S", "2023-12-31 23:40", 60, {"date_order": "ymd"}),
    ],
)
def test_points_that_hardly_run_as_day_month_year_are_asked_about(tmp_path, form, start, step, settings):
    text = log(form, start, step)
    with pytest.raises(StudyError, match=f"ambiguous.*{next(iter(settings))}"):
        read(tmp_path, text, ["time"]).numbers("time")
    assert span(read(tmp_path, text, ["time"], **settings)) == 39 * step


@pytest.mark.parametrize("step", [60, 86_400, 20 * 86_400])
def test_points_with_the_day_first_are_read(tmp_path, step):
    assert span(read(tmp_path, log("%d.%m.%y %H:%M", "2023-12-31 23:40", step), ["time"])) == 39 * step


@pytest.mark.parametrize("count", SIZES)
@pytest.mark.parametrize(
    ("form", "name", "step"),
    [
        ("%H%M%S", "hhmmss", 60),
        ("%H%M%S.50", "hhmmss", 1),
        ("%H%M", "hhmm", 300),
        ("%Y%m%d", "yyyymmdd", 86_400),
        ("%Y%m%d%H%M", "yyyymmddhhmm", 60),
        ("%Y%m%d%H%M%S", "yyyymmddhhmmss", 60),
    ],
)
def test_times_written_as_digits(tmp_path, count, form, name, step):
    text = log(form, "2024-03-14 23:50:30", step, count=count)
    (notice,) = read(tmp_path, text, ["time"]).notices
    assert f'time_form = {{ "time" = "{name}" }}' in notice.message
    table = read(tmp_path, text, ["time"], time_form={"time": name})
    assert (span(table), table.unit("time"), codes(table)) == ((count - 1) * step, "s", [])
    assert codes(read(tmp_path, text, ["time"], units={"time": "s"})) == []


def test_a_clock_in_digits_may_have_lost_its_zeros_but_must_be_possible(tmp_path):
    table = read(tmp_path, "t\n5\n130\n95900\n", ["t"], time_form={"t": "hhmmss"})
    assert table.numbers("t").tolist() == [5, 90, 9 * 3600 + 59 * 60]
    with pytest.raises(StudyError, match="row 3"):
        read(tmp_path, "t\n105900\n106000\n", ["t"], time_form={"t": "hhmmss"}).numbers("t")


@pytest.mark.parametrize("values", [range(0, 4000, 100), range(50), [0, 10, 20, 30, 45], range(10**5, 10**5 + 200)])
def test_plain_seconds_are_not_doubted(tmp_path, values):
    assert codes(read(tmp_path, "time\n" + "".join(f"{value}\n" for value in values), ["time"])) == []


def test_a_draft_takes_digits_for_the_time_only_when_told(tmp_path):
    text = log("%H%M%S", "2024-03-14 10:50", 60)
    study, notes = draft(tmp_path, text)
    assert columns_read(study) == ["v"]
    assert "hhmmss" in notes
    study, _ = draft(tmp_path, text, time_form={"time": "hhmmss"})
    study["equations"] = {"span": "max(t) - min(t)"}
    built = mcuq.Study({key: study[key] for key in ("data", "inputs", "equations")}, folder=tmp_path)
    assert built.run(monte_carlo=False, origin=False, workers=1).get("span").value == 39 * 60


@pytest.mark.parametrize("second", [",,Fahrenheit,INHG,INHG", "5s,20d,14n,14n,14n"])
def test_a_draft_takes_no_row_of_units_or_formats_for_the_header(tmp_path, second):
    rows = "".join(f"A,2020-11-15 21:{at:02},{at}.5,30.{at},29.{at}\n" for at in range(12))
    study, _ = draft(tmp_path, f"site,stamp,air,inlet,outlet\n{second}\n{rows}")
    assert columns_read(study) == ["stamp", "air", "inlet", "outlet"]


@pytest.mark.parametrize(
    ("first", "last", "seconds", "drawn"),
    [
        ("2024/3/4 9:5:7", "2024/3/4 9:15:10", 603, []),
        ("11/15/2020 21:56 AKST", "11/15/2020 22:01 AKST", 300, []),
        ("2021-11-07 01:45 AKDT", "2021-11-07 01:00 AKST", 900, []),
        ("2024-10-27 01:30 BST", "2024-10-27 01:10 GMT", 2400, []),
        ("2024-11-03 01:30 CDT", "2024-11-03 01:10 CST", 2400, []),
        ("2024-10-27 01:30 IST", "2024-10-27 01:40 IST", 600, ["time_assumed"]),
        ("10:30:00 14 OCT 2024", "10:31:00 14 OCT 2024", 60, []),
    ],
)
def test_clocks_without_padding_and_named_zones(tmp_path, first, last, seconds, drawn):
    table = read(tmp_path, f"time,v\n{first},1\n{last},2\n", ["time"])
    assert (span(table), codes(table)) == (seconds, drawn)


def test_a_zone_that_stays_unclear_is_named(tmp_path):
    text = "time,v\n2024-10-27 12:00 IST,1\n2024-10-27 07:00 UTC,2\n"
    with pytest.raises(StudyError, match=r"row 2.*zone IST"):
        read(tmp_path, text, ["time"]).numbers("time")
    assert span(read(tmp_path, text, ["time"], rename={"time": {"{t} IST": "{t}+05:30"}})) == 1800
    with pytest.raises(StudyError, match="zone IST"):
        mcuq.Study(inputs={"x": {"value": 1, "u": 1}}, equations={"y": "x * time('2024-10-27 12:00 IST')"})
