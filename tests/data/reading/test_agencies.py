"""Layouts that statistical agencies and grid operators publish."""

import re

import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.analysis.request import Source
from bayests.data.reading import Layout
from bayests.errors import DataError

HOURS = pd.date_range("2023-03-30", periods=72, freq="h")


@pytest.mark.parametrize(
    ("header", "row", "shift"),
    [
        ("Date,Hour", "{t:%Y-%m-%d},{ending}", 1),
        ("Data,Hora", "{t:%d/%m/%Y},{t.hour}", 0),
        ("date,Hour Ending", "{t:%Y%m%d},{ending:02}", 1),
        ("date,HE", "{t:%m/%d/%Y},{ending}:00", 1),
        ("year,month,day,hour", "{t.year},{t.month},{t.day},{t.hour}", 0),
        ("year,month,day,time", "{t.year},{t:%b},{t.day},{t:%H:%M}", 0),
        ("date,hour", "{t:%Y-%m-%d},{ending}00", 1),
        ("date,time", "{serial},{t:%H%M}", 0),
    ],
)
def test_an_hour_is_added_to_its_date(file, header, row, shift):
    rows = [
        row.format(t=t, ending=t.hour + 1, serial=45015 + i // 24) + f",{i}.5"
        for i, t in enumerate(HOURS)
    ]
    for ordered in (rows, rows[::-1]):
        y = bt.read_series(file("\n".join([f"{header},load", *ordered])))
        assert y.index.equals(HOURS + pd.Timedelta(hours=shift))
        assert y.tolist() == [i + 0.5 for i in range(72)]


def test_minutes_join_the_hour_and_a_date_format_may_spell_the_day_alone(file):
    path = file("date,hour,minute,x\n30|03|23,9,0,1\n30|03|23,9,5,2\n")
    for spelling in ("%d|%m|%y", "%d|%m|%y %H:%M"):
        y = bt.read_series(path, date_format=spelling, separator=",")
        assert y.index.equals(pd.DatetimeIndex(["2023-03-30 09:00", "2023-03-30 09:05"]))


def test_an_hour_is_a_value_where_dates_do_not_repeat_and_a_25th_is_refused(file):
    frame = bt.read_frame(file("date,hour,peak\n2023-03-30,18,5\n2023-03-31,19,6\n"))
    assert frame["hour"].to_dict() == {HOURS[0]: 18, HOURS[24]: 19}
    with pytest.raises(DataError, match=r"line 3, column 'hour': '25'.*does not exist"):
        bt.read_series(file("date,hour,x\n2023-10-29,24,1\n2023-10-29,25,1\n2023-10-30,1,1\n"))


@pytest.mark.parametrize("name", ["Year", "Financial year"])
@pytest.mark.parametrize(
    "form", ["{a}/{c:02}", "{a}\u2013{c:02}", "{a}-{b}", "FY{a}", "FY {a}/{b}"]
)
@pytest.mark.parametrize("years", [range(1997, 2015), range(2005, 2001, -1)])
def test_a_fiscal_year_is_known_by_its_first_year(file, name, form, years):
    rows = "".join(f"{form.format(a=a, b=a + 1, c=(a + 1) % 100)},{a}.5\n" for a in years)
    y = bt.read_series(file(f"{name},Outlay\n{rows}"))
    assert list(y.items()) == [(year, year + 0.5) for year in sorted(years)]


def test_a_stray_row_among_fiscal_years_is_the_one_cited(file):
    with pytest.raises(DataError, match=r"line 5.*'Total' is not a fiscal year"):
        bt.read_series(file("Year,x\n2018/2019,1\n2019/2020,2\n2020/2021,3\nTotal,6\n"))


def test_a_year_in_its_own_column_may_be_early_but_not_abbreviated(file):
    assert bt.read_series(file("year,month,x\n999,12,1\n1000,1,2\n")).index[0].year == 999
    with pytest.raises(DataError, match="'19' does not make a date"):
        bt.read_series(file("year,month,day,x\n19,12,30,1\n19,12,31,2\n"))


def test_months_are_not_taken_for_fiscal_years(file):
    for months in (["2000-01"], ["2000-01", "2001-01"], ["2011-12", "2012-01"]):
        y = bt.read_series(file("month,x\n" + "".join(f"{month},1\n" for month in months)))
        assert y.index.equals(pd.DatetimeIndex(months))


def test_both_remedies_for_a_short_header_work(file):
    path = file("# ppm\n#\nyear,month,mean\n2020,11,412.5,30,0.2\n2020,12,413.5,29,0.3\n")
    with pytest.raises(DataError, match=r"5 cells under 3 headings.*header=3.*header=0"):
        bt.read_series(path, "mean")
    y = bt.read_series(path, "mean", header=3)
    assert y.to_dict() == {pd.Timestamp("2020-11"): 412.5, pd.Timestamp("2020-12"): 413.5}
    assert bt.read_series(path, "column 3", header=0).tolist() == [412.5, 413.5]


def test_a_stated_header_does_not_excuse_one_long_row(file):
    with pytest.raises(DataError, match=r"line 3: 3 cells under 2 headings.*separator\.$"):
        bt.read_series(file("date,x\n2020-01-30,1\n2020-01-31,1,5\n2020-02-03,2\n"), header=1)


PERIODS = {
    "yearly": (["2019", "2020"], [2019, 2020]),
    "quarterly": (["2019 Q4", "2020 Q1"], pd.to_datetime(["2019-10", "2020-01"])),
    "monthly": (["2019 DEC", "2020 JAN"], pd.to_datetime(["2019-12", "2020-01"])),
}


@pytest.mark.parametrize("interleaved", [False, True])
def test_mixed_frequencies_are_named_and_each_can_be_taken(file, interleaved):
    rows = [f"{cell},{len(f) + i}.5" for f in PERIODS for i, cell in enumerate(PERIODS[f][0])]
    top = ["Title,Output", "Code,XY99", "Released,15-02-2021", "Notes,"]
    path = file("\n".join(top + (sorted(rows) if interleaved else rows)))
    with pytest.raises(DataError, match=r"mixes frequencies:.* yearly \(2020\).*frequency="):
        bt.read_series(path)
    for frequency, (_, index) in PERIODS.items():
        y = bt.read_series(path, frequency=frequency)
        assert (y.name, list(y.index)) == ("Output", list(index))
        assert y.tolist() == [len(frequency) + 0.5, len(frequency) + 1.5]
    with pytest.raises(DataError, match=r"no dates.*daily"):
        bt.read_series(path, frequency="daily")


def test_years_among_numbered_months_are_not_read_as_plain_numbers(file):
    path = file("period,x\n2019,1\n2020,2\n201912,3\n202001,4\n")
    with pytest.raises(DataError, match="mixes frequencies"):
        bt.read_series(path)
    assert bt.read_series(path, frequency="monthly").index.equals(PERIODS["monthly"][1])


def test_choosing_a_frequency_does_not_hide_a_mistyped_date(file):
    path = file("date,x\n2019,1\n2019-11,2\n2019-1x,3\n2020-01,4\n")
    with pytest.raises(DataError, match=r"line 4.*not a date"):
        bt.read_series(path, frequency="monthly")


def test_each_series_of_a_long_table_may_have_its_own_frequency(file):
    panel = bt.read_many(file("id,date,x\na,2019Q4,1\na,2020Q1,2\nb,2019-12,3\nb,2020-01,4\n"))
    assert panel["a"].index.equals(PERIODS["quarterly"][1])
    assert panel["b"].index.equals(PERIODS["monthly"][1])


@pytest.mark.parametrize("between", ["\nBy year\n,A,B\n", "\n2. By year\n\n,A,B\n", "year,A,B\n"])
@pytest.mark.parametrize("month", ["2020{:02}", "2020-{:02}"])
def test_tables_one_above_another_are_named_and_each_can_be_taken(file, between, month):
    first = "".join(f"{month.format(m)},{m}.5,0.1\n" for m in range(1, 7))
    path = file(f"Returns\n\n,A,B\n{first}{between}2019,7.5,0.1\n2020,8.5,0.1\n\nAll our own\n")
    with pytest.raises(DataError, match=r"holds 2 tables, from line 1, 1\d.*table=1 or 2"):
        bt.read_series(path, "A")
    y = bt.read_series(path, "A", table=1)
    assert y.equals(pd.Series(np.arange(1.5, 7), pd.date_range("2020-01", periods=6, freq="MS")))
    assert bt.read_series(path, "A", table=2).to_dict() == {2019: 7.5, 2020: 8.5}
    with pytest.raises(DataError, match="holds 2 tables"):
        bt.read_series(path, "A", table=3)


def test_the_new_options_can_be_flags():
    assert Layout.from_flags(["table=2", "frequency=yearly"]) == Layout(table=2, frequency="yearly")


@pytest.mark.parametrize(
    ("close", "adjusted"),
    [("Close", "Adj Close"), ("close", "adjusted_close"), ("Fechamento", "Fechamento Ajustado")],
)
def test_the_note_says_which_close_was_taken_and_how_to_take_the_other(file, close, adjusted):
    path = file(f"Date,Open,{adjusted},{close}\n2020-01-30,1,2,3\n2020-01-31,1,4,5\n")
    y = bt.read_series(path)
    (note,) = y.attrs["notes"]
    assert note.startswith(f"{close} taken, not {adjusted}")
    assert note in Source(path).read().note
    assert note in bt.read_many(path.parent).notes["a"]
    assert bt.read_many(path).notes[close] == []
    other = bt.read_series(path, re.search("column='(.*?)'", note)[1])
    assert (y.tolist(), other.tolist()) == ([3, 5], [2, 4])
    assert other.attrs["notes"][0].startswith(f"{adjusted} taken, not {close}")
    assert bt.read_frame(path).attrs["notes"] == bt.read_series(path, "Open").attrs["notes"] == []


def test_the_other_close_is_that_of_the_same_ticker(file):
    path = file("Date,A.Close,A.Adjusted,B.Close,B.Adjusted\n2020-01-30,1,2,3,4\n")
    (note,) = bt.read_series(path, "B.Close").attrs["notes"]
    assert note.startswith("B.Close taken, not B.Adjusted")
    path = file("ticker,date,close,adj close\nA,2020-01-30,1,2\nB,2020-01-30,3,4\n")
    assert bt.read_many(path).notes["B"][0].startswith("close taken, not adj close")
