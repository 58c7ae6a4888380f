"""Dates and times as loggers write them. All the data are synthetic; Python's datetime gives what is expected."""

import datetime as dt
import warnings

import numpy as np
import pandas as pd
import pytest
from table_samples import codes, read, read_book, workbook

import mcuq
from mcuq.base.messages import StudyError
from mcuq.tables import DataSection, read_table, table_from_frame

MOMENTS = [dt.datetime(2023, 12, 31, 23, 59, 58), dt.datetime(2024, 1, 1, 0, 0, 1), dt.datetime(2024, 2, 29, 12, 5, 7)]
SECONDS = [(moment - dt.datetime(2023, 12, 31)).total_seconds() for moment in MOMENTS]


def column(tmp_path, cells, header="t", **settings):
    text = f'"{header}";x\n' + "".join(f"{cell};{at}\n" for at, cell in enumerate(cells))
    name = header.split(" (")[0].split(" [")[0]
    return read(tmp_path, text, used=[name], footer=0, **settings).numbers(name).tolist()


def study(tmp_path, text, **files):
    for name, content in files.items():
        (tmp_path / f"{name}.csv").write_text(content)
    (tmp_path / "study.toml").write_text("".join(f'[data.{name}]\nfile = "{name}.csv"\n' for name in files) + text)
    return mcuq.load(tmp_path / "study.toml")


def linear(loaded):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        document = loaded.run(monte_carlo=False).to_dict()
    return {row["output"]: row | row["linear"] for row in document["results"]}, [
        w["code"] for w in document["warnings"]
    ]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S +02:00",
        "%Y/%m/%d %H:%M:%S,000",
        "%Y-%m-%d_%H-%M-%S",
        "%Y%m%dT%H%M%S",
        "%d.%m.%Y %H:%M:%S",
        "%d.%m.%y %H.%M.%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%m/%d/%Y %H:%M:%S:000",
        "%d-%b-%y %H:%M:%S",
        "%B %d, %Y %I:%M:%S%p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S %Y",
        "%H:%M:%S %d/%m/%Y",
        "%Y年%m月%d日 %H:%M:%S",
    ],
)
def test_a_moment_in_any_form(tmp_path, form):
    assert column(tmp_path, [moment.strftime(form) for moment in MOMENTS]) == SECONDS


@pytest.mark.parametrize(
    ("cells", "settings", "seconds"),
    [
        (["1. März 2024", "2. Mai 2024"], {}, [0, 62 * 86400]),
        (["01/02/2024", "01/03/2024"], {"date_order": "dmy"}, [0, 29 * 86400]),
        (["01/02/2024", "01/03/2024"], {"date_order": "mdy"}, [0, 86400]),
        (["01/02/2024", "01/03/2024"], {"header": "t (dd/mm/yyyy)"}, [0, 29 * 86400]),
        (["24.01.02", "24.01.03"], {"date_order": "ymd"}, [0, 86400]),
        (["12/31/99", "1/1/00"], {}, [0, 86400]),
        (["2024-01-01", "2024-01-01 24:00"], {}, [0, 86400]),
        (["2024-03-31T01:59:00+01:00", "2024-03-31T03:01:00+02:00"], {}, [7140, 7260]),
        (["12:34:56:789", "12:34:57:001"], {}, [45296.789, 45297.001]),
        (["11:59:59 PM", "12:00:01 AM", "12:00:01 PM"], {}, [86399, 86401, 129601]),
        (["0:00:10", "23:00:00", "136:15:00", "-0:00:05"], {}, [10, 82800, 490500, -5]),
        (["23:30:00", "0:10:00"], {"header": "t [s]"}, [84600, 600]),
        (["14:00:00", "09:30:00", "22:00:00", "08:00:00"], {}, [50400, 34200, 79200, 28800]),
        (["12:30", "12:45"], {"time_form": "h:mm"}, [45000, 45900]),
        (["12:30", "12:45"], {"time_form": "m:ss"}, [750, 765]),
        (["12:30", "12:45"], {"header": "t [mm:ss]"}, [750, 765]),
        (["59:30.5", "1:00:10.5"], {}, [3570.5, 3610.5]),
        (["1 day, 2:03:04", "-1 days +23:59:59", "2 days"], {}, [93784, -1, 172800]),
    ],
)
def test_seconds_of_a_column(tmp_path, cells, settings, seconds):
    assert column(tmp_path, cells, **settings) == pytest.approx(seconds, abs=1e-10)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/01/2024", "01/02/2024"], 'row 3.*"01/02/2024" is ambiguous.*date_order = "dmy" for 1 February 2024'),
        (["14/09/22", "15/09/22"], 'date_order = "ymd" for 22 September 2014'),
        (["13/01/2024", "01/14/2024"], "row 3.*Write all the dates one way"),
        (["12:30", "12:45"], 'row 2.*"12:30" is ambiguous. Set time_form'),
        (["2023-02-28", "2023-02-29"], "row 3.*is no possible date"),
        (["10:59:00", "10:60:00"], "row 3.*is no possible time"),
        (["2024-01-01 10:00Z", "2024-01-01 11:00"], "row 3.*has no zone"),
        (["2024-01-01 10:00", "11:00:00"], "row 3.*lacks the date"),
        (["2024-01-01", "2024-01-02", "45294"], 'row 4.*"45294" is not written as the dates'),
        (["2024-01-01", "", "2024-01-03"], "row 3.*the cell is empty.*drop_missing"),
    ],
)
def test_what_cannot_be_told_is_refused(tmp_path, cells, message):
    with pytest.raises(StudyError, match=message):
        column(tmp_path, cells)


def test_one_file_settles_the_order_for_all_even_if_it_is_left_out(tmp_path):
    (tmp_path / "a.csv").write_text("t,x\n01/02/2024,1\n02/02/2024,2\n")
    (tmp_path / "b.csv").write_text("t,x\n13/02/2024,1\n")
    table = read_table(DataSection(file="{run}.csv", where={"run": "a"}), tmp_path, ["t"])
    assert table.numbers("t").tolist() == [0, 86400]
    assert table.labels("t") == ["01/02/2024", "02/02/2024"]


def test_each_file_passes_its_own_midnight(tmp_path):
    (tmp_path / "a.csv").write_text("t,x\n23:59:59,1\n00:00:01,2\n")
    (tmp_path / "b.csv").write_text("t,x\n00:00:00,1\n21:00:00,3\n03:00:00,2\n")
    table = read_table(DataSection(file="*.csv"), tmp_path, ["t"])
    assert table.numbers("t").tolist() == [86399, 86401, 0, 75600, 97200]
    assert codes(table) == ["midnight_assumed"]
    assert "b.csv, row 4" in table.notices[0].message


def test_date_and_time_in_two_columns(tmp_path):
    text = "Date,Time,fill time\n30.12.2023,23:59:58,0:02:00\n02.01.2024,00:00:01,0:02:10\n"
    table = read(tmp_path, text, used=["Time", "fill time"])
    assert table.numbers("Time").tolist() == [86398, 3 * 86400 + 1]
    assert table.numbers("fill time").tolist() == [120, 130]
    both = read(tmp_path, text, used=["Date", "Time"])
    assert (both.numbers("Date") + both.numbers("Time")).tolist() == [86398, 3 * 86400 + 1]


def test_cells_of_workbooks_and_frames(tmp_path):
    spans = [dt.timedelta(seconds=1.5), dt.timedelta(days=2), dt.timedelta(hours=30)]
    sheet = read_book(tmp_path, workbook(data=[["t", "span", "x"], *zip(MOMENTS, spans, [1, 5, 2], strict=True)]))
    frame = table_from_frame(pd.DataFrame({"t": MOMENTS, "span": spans}), DataSection(), "frame")
    for table in (sheet, frame):
        assert table.numbers("t").tolist() == SECONDS
        assert table.numbers("span").tolist() == [1.5, 172800, 108000]
        assert table.unit("t") == "s"


def test_drift_of_a_standard_against_dates(tmp_path):
    days = [0, 373, 721, 1127]
    slope, covariance = np.polyfit(days, [1.0, 1.2, 1.5, 1.6], 1, cov=True)
    results, warned = linear(
        study(
            tmp_path,
            """[inputs]
            X = { column = "date", unit = "day" }
            Y = { column = "y" }
            [fits.f]
            model = "line"
            x = "X"
            y = "Y"
            [outputs]
            slope = { expression = "f.b", unit = "1/day" }
            later = { expression = "f(time('2024-03-01'))" }""",
            d="date,y\n2020-03-01,1.0\n2021-03-09,1.2\n2022-02-20,1.5\n2023-04-02,1.6\n",
        )
    )
    assert results["slope"]["value"] == pytest.approx(slope[0], rel=1e-9)
    assert results["slope"]["u"] == pytest.approx(covariance[0, 0] ** 0.5, rel=1e-6)
    assert results["later"]["value"] == pytest.approx(np.polyval(slope, 1461), rel=1e-9)
    assert "unit_converted" not in warned


def test_a_line_over_a_millisecond_keeps_its_digits(tmp_path):
    steps = np.arange(10) * 100
    y = 2 + 3e-3 * steps + np.random.default_rng(1).normal(0, 0.01, 10)
    slope, covariance = np.polyfit(steps * 1e-6, y, 1, cov=True)
    rows = "".join(f"2026-06-01 23:00:00.{step:06},{value}\n" for step, value in zip(steps, y, strict=True))
    text = '[inputs]\nt = { column = "t" }\ny = { column = "y" }\n[fits.f]\nmodel = "line"\nx = "t"\ny = "y"\n'
    results, _ = linear(study(tmp_path, text + '[outputs]\nb = { expression = "f.b" }', d="t,y\n" + rows))
    assert results["b"]["value"] == pytest.approx(slope[0], rel=1e-6)
    assert results["b"]["u"] == pytest.approx(covariance[0, 0] ** 0.5, rel=1e-4)


def test_tables_values_and_expressions_share_one_clock(tmp_path):
    results, _ = linear(
        study(
            tmp_path,
            """[inputs]
            t = { column = "stamp" }
            calibrated = { column = "on" }
            opened = { value = "2024-05-02 09:00", u = "30 s", unit = "h" }
            [outputs]
            age = { expression = "max(t) - min(calibrated)", unit = "day" }
            since = { expression = "max(t) - opened", unit = "s" }
            utc = { expression = "max(t) - time('2024-05-02T10:00Z')", unit = "s" }""",
            log="stamp,x\n2024-05-02T11:00+02:00,1\n2024-05-02T12:00+02:00,2\n",
            certificate="on,k\n2024-04-01,1\n2024-04-20,1\n",
        )
    )
    assert results["age"]["value"] == pytest.approx(31.5)
    assert (results["since"]["value"], results["since"]["u"]) == pytest.approx((10800, 30))
    assert results["utc"]["value"] == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [("01/02/2024", "ambiguous"), ("10:30", "h:mm:ss"), ("noon", "no date or time"), ("2024-05-02 10:00Z", "zone")],
)
def test_a_moment_in_the_study_must_be_plain(tmp_path, text, message):
    inputs = f'[inputs]\nt = {{ column = "t" }}\n[equations]\nd = "t - time(\'{text}\')"'
    with pytest.raises(StudyError, match=message):
        study(tmp_path, inputs, log="t,x\n2024-05-02 11:00,1\n2024-05-02 12:00,2\n").check()


@pytest.mark.parametrize("text", ["2024-05-02 11:00:00.250000", "2024-05-02 23:30:00-05:00"])
def test_a_moment_is_written_back_as_it_was_read(tmp_path, text):
    table = read(tmp_path, f"t,x\n{text},1\n", used=["t"])
    assert table.epoch.moment(table.numbers("t")[0]) == text
