# ruff: noqa: E501
import json

import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests._display import label
from bayests.data.reading import Layout
from bayests.errors import DataError, DataWarning, InputError
from tests.support import prices, shared


def test_what_pandas_writes_is_read_back_exactly(file):
    for y in (prices(), prices().rename_axis(None), prices().reset_index(drop=True)):
        assert bt.read_series(file(y.to_csv())).equals(y)


def test_the_close_is_found_and_dates_are_put_oldest_first(file):
    path = file(
        "\ufeffDate,Open,Close,Adj Close\r\n2020-01-03,1,null,5\r\n2020-01-02,2,4,6\r\n\r\n"
    )
    np.testing.assert_equal(bt.read_series(path).to_numpy(), [4, np.nan])
    assert bt.read_series(path, "adj_close").tolist() == [6, 5]
    assert list(bt.read_frame(path).columns) == ["Open", "Close", "Adj Close"]
    assert bt.read_frame(path, ["open"]).index[0] == pd.Timestamp("2020-01-02")


def test_offsets_leave_the_local_date(file):
    path = file("Date,Close\n2020-03-06 00:00:00-05:00,1\n2020-03-09 00:00:00-04:00,2\n")
    assert bt.read_series(path).index.equals(pd.DatetimeIndex(["2020-03-06", "2020-03-09"]))


DAYS = pd.DatetimeIndex(["2020-01-30", "2020-01-31", "2020-02-03"])
VALUES = [1234.5, 1240.25, 998.0]
BODY = "2020-01-30,1234.5\n2020-01-31,1240.25\n2020-02-03,998\n"
LAYOUTS = {
    "no header": BODY,
    "titles": f"Prices, daily\nExported,2024-05-06\nRows,3\n\nDate,Close\n{BODY}",
    "titles with no gap": f"Exported,2024-05-06\nRows,3\nDate,Close\n{BODY}",
    "a date for a title": f"2024-05-06\nDate,Close\n{BODY}",
    "footers": f"Date,Close\n{BODY}Total,3472.75\n,\n1) Provisional\nSource: the exchange, 2024\n",
    "units": f"Date,Close\n,(USD)\n{BODY}",
    "three header rows": f"Price,Close\nTicker,ABC\nDate,\n{BODY}",
    "a number for a name": f"Date,7203\n{BODY}",
    "a heading of two lines": f'Date,"Closing\nprice"\n{BODY}',
    "comments": f"# made by hand\nDate,Close\n{BODY.replace('.5', '.5\n# checked')}",
    "joined files": f"Date,Close\n{BODY.replace('.5', '.5\nDate,Close')}",
    "old Mac lines": f"Date,Close\n{BODY}".replace("\n", "\r"),
    "trailing commas": f"Date,Close\n{BODY}".replace("\n", ",\n"),
    "declared separator": f"sep=|\nDate|Close\n{BODY.replace(',', '|')}",
    "tabs in UTF-16": f"Date\tClose\n{BODY.replace(',', '\t')}".encode("utf-16"),
    "UTF-16 with no mark": f"Date,Close\n{BODY}".encode("utf-16-le"),
    "aligned": f"Date        Adj Close\n----------  ---------\n{BODY.replace(',', '    ')}",
    "R's row names": '"close"\n"2020-01-30" 1234.5\n"2020-01-31" 1240.25\n"2020-02-03" 998\n',
    "pandas' row numbers": ",day,x\n0,2020-01-30,1234.5\n1,2020-01-31,1240.25\n2,2020-02-03,998\n",
    "Latin-1": "Data;Preço\n30/01/2020;1.234,5\n31/01/2020;1.240,25\n03/02/2020;998\n".encode("latin-1"),
    "dollars": 'Date, Close/Last, Low\n02/03/2020, $998, $1\n01/31/2020, "$1,240.25", $1\n01/30/2020, $1234.5, $1',
    "reais": "Último;Vol.;Data\nR$ 1\xa0234,5;1K;30 de jan. de 2020\nR$ 1\xa0240,25;-;31 de jan. de 2020\nR$ 998;2M;3 de fev. de 2020",
    "three columns of date": "Ano,Mês,Dia,x\n2020,jan,30,1234.5\n2020,jan,31,1240.25\n2020,fev,3,998",
}  # fmt: skip


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_is_worked_out(file, name):
    y = bt.read_series(file(LAYOUTS[name]))
    assert y.tolist() == VALUES
    assert y.index.equals(DAYS)


@pytest.mark.parametrize(
    ("cells", "first", "last"),
    [
        ("Jan 30, 2020|Feb 3, 2020", "2020-01-30", "2020-02-03"),
        ("Thursday, January 30th, 2020|Monday, February 3rd, 2020", "2020-01-30", "2020-02-03"),
        ("30-Dec-99|03-Jan-00", "1999-12-30", "2000-01-03"),
        ("30DEC1959|03JAN1960", "1959-12-30", "1960-01-03"),
        ("1º de março de 2020|2 de março de 2020", "2020-03-01", "2020-03-02"),
        ("20200130|20200203", "2020-01-30", "2020-02-03"),
        ("30012020|3022020", "2020-01-30", "2020-02-03"),
        ("202001300930|202001300931", "2020-01-30 09:30", "2020-01-30 09:31"),
        ("43860|43864.5", "2020-01-30", "2020-02-03 12:00"),
        ("1580342400|1580688000", "2020-01-30", "2020-02-03"),
        ("1/30/2020 12:30 AM|1/30/2020 1:05 PM", "2020-01-30 00:30", "2020-01-30 13:05"),
        ("11/01/2020|12/01/2020|01/02/2020", "2020-01-11", "2020-02-01"),
        ("01/11/2019|01/12/2019|01/01/2020", "2019-11-01", "2020-01-01"),
        ("2019Q4|2020Q1", "2019-10-01", "2020-01-01"),
        ("4º trimestre 2019|1º trimestre 2020", "2019-10-01", "2020-01-01"),
        ("4T19|1T20", "2019-10-01", "2020-01-01"),
        ("2019.3|2019.4|2020.1", "2019-07-01", "2020-01-01"),
        ("2019.09|2019.10", "2019-09-01", "2019-10-01"),
        ("2019.09|2019.1", "2019-09-01", "2019-10-01"),
        ("2019M12|2020M01", "2019-12-01", "2020-01-01"),
        ("201912|202001", "2019-12-01", "2020-01-01"),
        ("dez/19|jan/20", "2019-12-01", "2020-01-01"),
        ("12/2019|01/2020", "2019-12-01", "2020-01-01"),
        ("2020-W01|2020-W53", "2019-12-30", "2020-12-28"),
    ],
)
def test_dates_in_their_spellings(file, cells, first, last):
    y = bt.read_series(file("date;x\n" + "".join(f"{cell};1\n" for cell in cells.split("|"))))
    assert (y.index[0], y.index[-1]) == (pd.Timestamp(first), pd.Timestamp(last))


def test_times_of_day_join_their_dates_and_survive_daylight_saving(file):
    y = bt.read_series(file("<DATE>,<TIME>,<CLOSE>\n20200130,093000,1\n20200130,093100,2\n"))
    assert y.index[1] == pd.Timestamp("2020-01-30 09:31")
    hours = pd.date_range("2020-10-31 22:00", periods=8, freq="h", tz="America/New_York")
    y = bt.read_series(file(pd.Series(1.5, hours, name="load").to_csv()))
    assert (y.index == hours).all()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("(1,234.50)|$2.00|-$3|4-|\u22125", [-1234.5, 2, -3, -4, -5]),
        ("8,73M|165,72K|1B|3", [8.73e6, 165720, 1e9, 3]),
        ("0,50%|-1,25%|0", [0.5, -1.25, 0]),
        ("1'234.5|12,34,567.5|1E-3|.5", [1234.5, 1234567.5, 0.001, 0.5]),
        ("1.234.567|2.000", [1234567, 2000]),
        ("12,5 €|n/d|#DIV/0!|.||NULL", [12.5, *[np.nan] * 5]),
    ],
)
def test_numbers_in_their_spellings(file, cells, expected):
    rows = "".join(f"{t};{cell}\n" for t, cell in enumerate(cells.split("|")))
    np.testing.assert_equal(bt.read_series(file(f"t;x\n{rows}")).to_numpy(), expected)


def test_another_column_or_one_late_cell_settles_the_decimal_mark(file):
    assert bt.read_series(file("t;close;change\n1;119.380;0,5%\n")).iloc[0] == 119380
    assert bt.read_series(file("t;close;change\n1;119.380;0.5%\n")).iloc[0] == 119.38
    rows = "".join(f"{t};2,322\n" for t in range(5000))
    assert bt.read_series(file(f"t;x\n{rows}5000;2,3\n")).iloc[0] == 2.322
    assert bt.read_series(file(f"t;x\n{rows}5000;2.3\n")).iloc[0] == 2322


def test_plain_columns(file):
    assert bt.read_series(file("  4319\n 4097.9\n   NA\n")).fillna(0).tolist() == [4319, 4097.9, 0]
    assert bt.read_series(file("Preço\n1,5\n7,25\n3,5\n")).tolist() == [1.5, 7.25, 3.5]
    assert bt.read_series(file("1871,1120\n1872,1160\n1873,963\n")).to_dict()[1873] == 963
    assert bt.read_series(file("year x\n2002 1.5\n2001 2.5\n")).tolist() == [2.5, 1.5]
    with pytest.warns(DataWarning, match="empty rows are read as missing values: line 3"):
        assert bt.read_series(file("x\n1\n\n2\n3\n")).isna().tolist() == [0, 1, 0, 0]


def test_names_match_loosely_and_several_header_rows_tell_columns_apart(file):
    path = file("Data;Preço Médio;Máxima\n2020-01-30;1;2\n".encode("cp1252"))
    assert bt.read_series(path, " PRECO_medio").name == "Preço Médio"
    path = file("Дата;Цена закрытия;Объем торгов\n2020-01-30;1;2\n".encode("cp1251"))
    assert bt.read_series(path, "цена закрытия", encoding="cp1251").iloc[0] == 1
    path = file("Price,Close,Close,Low,Low\nTicker,A,B,A,B\nDate,,,,\n2020-01-30,1,2,3,4\n")
    assert list(bt.read_frame(path)) == ["Close A", "Close B", "Low A", "Low B"]
    assert bt.read_series(path, "b close").iloc[0] == 2
    with pytest.raises(DataError, match="several closing prices: Close A, Close B"):
        bt.read_series(path)


@pytest.mark.parametrize(
    ("text", "options", "last"),
    [
        ("date,x\n01/02/2020,1\n01/03/2020,2\n", {"dayfirst": True}, ("2020-03-01", 2)),
        ("date,x\n20/01/13,1\n20/01/14,2\n", {"date_format": "%y/%m/%d"}, ("2020-01-14", 2)),
        ("date,x\n991230,1\n991231,2\n", {"date_format": "%y%m%d"}, ("1999-12-31", 2)),
        ("date;x\n2020-01-30;1.234\n", {"decimal": ","}, ("2020-01-30", 1234)),
        ('date,x\n2020-01-30,"1,234"\n', {"decimal": ","}, ("2020-01-30", 1.234)),
        ("1,5\n7,25\n3,5\n", {"separator": "none"}, ("2", 3.5)),
        ("from,to,x\n2020-01-01,2020-01-31,1\n", {"time": "to"}, ("2020-01-31", 1)),
        (f"date,x\n{BODY},3472.75\n", {"footer": 1}, ("2020-02-03", 998)),
        (f"date,x\n{BODY}2020-01-02,1\n", {"sort": True}, ("2020-02-03", 998)),
        (f"date,x\n2020-01-02,shut\n{BODY}", {"missing": ["shut"]}, ("2020-02-03", 998)),
        (f"Prices\n{BODY.replace('\n', ',a\n')}", {"header": 0}, None),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(file, text, options, last):
    with pytest.raises(DataError, match=f"{next(iter(options))}="):
        bt.read_series(file(text))
    if last is not None:
        y = bt.read_series(file(text), **options)
        assert (label(y.index[-1]), y.iloc[-1]) == last


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("date,close\n", "no rows"),
        ("t,x\n1,\n2,\n", "no column of numbers"),
        ("date,a,b\n2020-01-01,1,2\n", "several numeric columns: a, b"),
        ("date,close,close\n2020-01-01,1,2\n", "several closing prices: close 2, close 3"),
        ("date,open,close\n2020-01-01,1,ca. 2\n", r"line 2, column 'close': 'ca. 2'"),
        (f"date,x\n{BODY}2020-02-04,inf\n", "line 5.*not a finite number"),
        ("t;x\n1;1,5\n2;2.5\n", "decimal mark changes.*line 3.*line 2"),
        ("t;x\n1;$1\n2;€2\n", r"line 3.*not in \$"),
        ("t;x\n1;5%\n2;0.05\n", "line 3.*no % sign"),
        ("date,x\n13/01/2020,1\n14/01/2020,1\n01/15/2020,1\n", "line 4.*day first"),
        (f"date,x\n2020-01-2x,1\n{BODY}", "line 2.*not a date"),
        (f"date,x\n,1\n{BODY}", "line 2.*not a date"),
        (f"date,x\n{BODY}2020-02-30,1\n", "line 5.*not a date"),
        (f"date,x\n{BODY}04/02/2020,1\n", "line 5.*not a date like"),
        ("date,close\n2020-01-01,1,5\n", "line 2: 3 cells"),
        ("date,a,close,b\n2020-01-01,1,2,3\n2020-01-02,2,3\n", "line 3: 3 cells"),
        ('date,x,note\n2020-01-01,1,"a\n2020-01-02,2,b\n2020-01-03,3,c"\n', "line 2: a quote"),
        ("date,close\n2020-01-01,1\n2020-01-01,2\n", "Duplicate.*line 3.*2020-01-01 of line 2"),
        ("x,2020-01,2020-02,2020-03,2020-04\na,1,2,3,4\n", "run across"),
        ("<!DOCTYPE html><p>Too many requests", "web page"),
        (b"\xd0\xcf\x11\xe0....", "Save it as xlsx"),
        (b"PK\x03\x04....", "damaged"),
        (b"PAR1....", "damaged"),
    ],
)
def test_what_cannot_be_read_is_named(file, text, message):
    with pytest.raises(DataError, match=message):
        bt.read_series(file(text))


def test_options_are_checked(file):
    with pytest.raises(InputError, match="Did you mean 'dayfirst'"):
        bt.read_series(file(BODY), day_first=True)
    flags = ["dayfirst=false", "decimal=comma", "separator=tab", "missing=-999", "header=2"]
    assert Layout.from_flags(flags) == Layout(
        dayfirst=False, decimal=",", separator="\t", missing=["-999"], header=2
    )
    y = bt.read_series(file("Sales\nt,7\n1,-999.0\n2,5\n"), missing=-999, header=2)
    assert (y.name, y.isna().tolist()) == ("7", [True, False])


def test_workbooks(tmp_path):
    y, path = pd.Series([1.234, 2.345, np.nan], DAYS.rename("date"), name="x"), tmp_path / "a.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.Series(["About these data", "Saved in 2024"]).to_excel(
            book, sheet_name="Notes", index=False, header=False
        )
        y.to_excel(book, sheet_name="Daily", startrow=3, startcol=1)
    assert bt.read_series(path).equals(y)
    with pd.ExcelWriter(path, mode="a") as book:
        (2 * y).rename("twice").to_excel(book, sheet_name="More")
    with pytest.raises(DataError, match=r"several sheets of data: Daily, More.*sheet="):
        bt.read_series(path)
    assert bt.read_series(path, "twice").equals(2 * y)
    assert bt.read_series(path, sheet="daily").equals(y)


def test_parquet_keeps_its_types(tmp_path):
    y, path = prices(20).round(3), tmp_path / "a.parquet"
    y.iloc[3] = np.nan
    for stored in (y, y.tz_localize("Asia/Tokyo"), y.reset_index(drop=True), y.astype("float32")):
        stored.to_frame().to_parquet(path)
        assert bt.read_series(path).equals(stored.astype(float))
    y[::-1].reset_index().assign(date=lambda t: t["date"].dt.date, tag="a").to_parquet(path)
    assert bt.read_series(path).equals(y)


def test_the_fourteen_real_exports():
    files = json.loads(shared("exports/expected.json").read_text(encoding="utf-8"))["files"]
    assert len(files) == 14
    for name, facts in files.items():
        y = bt.read_series(shared(f"exports/{name}"), facts["value_column"])
        assert y.equals(bt.read_series(shared(f"exports/{name}"))), name
        assert (len(y), y.isna().sum()) == (facts["n_rows"], facts["n_missing"]), name
        assert (y.iloc[0], y.iloc[-1]) == (facts["first_value"], facts["last_value"]), name
        assert y.sum() == pytest.approx(facts["sum_of_values"], abs=1e-5), name
        if facts["first_date"]:
            assert [*map(label, y.index[[0, -1]])] == [facts["first_date"], facts["last_date"]]
        for column, ends in facts.get("other_column_first_last", {}).items():
            assert bt.read_series(shared(f"exports/{name}"), column).iloc[[0, -1]].tolist() == ends


def test_every_bundled_series_loads_with_its_credit():
    names = bt.datasets.catalogue().index
    assert set(names) == {path.stem for path in bt.datasets.path("nile").parent.glob("*.csv")}
    for name in names:
        frame = bt.datasets.load(name)
        expected = pd.read_csv(bt.datasets.path(name), index_col=0)
        np.testing.assert_array_equal(frame, expected)
        assert frame.attrs["credit"]
    with pytest.raises(InputError, match="Did you mean 'nile'"):
        bt.datasets.load("niel")
