"""Workbooks and Parquet files, whose cells have types."""

import datetime
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayests as bt
from bayests.errors import DataError, DataWarning

DAYS = pd.date_range("2024-01-01", periods=3)


@pytest.fixture
def workbook(tmp_path):
    """Write columns to a sheet, and then make replacements in its XML."""

    def write(*, epoch=None, edits=(), **columns):
        book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
        book.epoch = epoch or book.epoch
        columns = {"Date": DAYS} | columns
        for row in [list(columns), *zip(*columns.values(), strict=True)]:
            book.active.append(row)
        book.save(path)
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in parts.items():
                text = text.replace("<v></v>", "<v/>").replace("<v />", "<v/>")
                for old, new in edits:
                    text = text.replace(old, new)
                archive.writestr(name, text)
        return path

    return write


def test_options_for_text_leave_typed_cells_alone(workbook, tmp_path):
    values = [1.234, 1e-7, 1234.5]
    pd.DataFrame({"Date": DAYS.date, "x": values}).to_parquet(tmp_path / "a.parquet")
    for path in (workbook(x=values), tmp_path / "a.parquet"):
        y = bt.read_series(path, decimal=",", dayfirst=True, date_format="%d/%m/%Y")
        assert y.equals(pd.Series(values, DAYS))
        assert bt.read_series(path, missing=[1234.5]).isna().tolist() == [False, False, True]


def test_numbers_stored_as_text_join_the_typed_ones(workbook):
    assert bt.read_series(workbook(x=[1.234, "2,5", 1e-7])).tolist() == [1.234, 2.5, 1e-7]
    assert bt.read_series(workbook(x=[1e22, "$4", 0])).tolist() == [1e22, 4, 0]
    with pytest.raises(DataError, match=r"row 2.*no % sign"):
        bt.read_series(workbook(x=[0.05, "5%", 0]))
    path = workbook(x=[1.5, "2,345", 3])
    with pytest.warns(DataWarning, match=r"row 3.*read as thousands.*decimal="):
        assert bt.read_series(path).tolist() == [1.5, 2345, 3]
    assert bt.read_series(path, decimal=",").tolist() == [1.5, 2.345, 3]


def test_thousands_that_a_spreadsheet_took_for_a_fraction_are_refused(workbook):
    with pytest.raises(DataError, match=r"row 2.*stored as a fraction"):
        bt.read_series(workbook(x=[998.125, "1.002.500", "1.004.750"]))


@pytest.mark.parametrize("epoch", [datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)])
def test_serials_count_from_the_workbooks_own_epoch(workbook, epoch):
    for dates in (DAYS, (DAYS - epoch).days.tolist()):
        assert bt.read_series(workbook(epoch=epoch, Date=dates, x=[1, 2, 3])).index.equals(DAYS)


def test_the_drift_of_filled_times_is_rounded_away_but_true_milliseconds_stay(workbook):
    def read(milliseconds):
        times = DAYS[0] + pd.to_timedelta(milliseconds, "ms")
        index = bt.read_series(workbook(Date=times, x=[1, 2, 3])).index
        return ((index - DAYS[0]) // pd.Timedelta("1ms")).tolist()

    assert read([0, 3_599_999, 7_199_998]) == [0, 3_600_000, 7_200_000]
    assert read([0, 1250, 2500]) == [0, 1250, 2500]
    assert read([0, 1, 2]) == [0, 1, 2]


def test_dates_stored_as_text_join_the_typed_ones_if_their_spelling_is_sure(workbook):
    y = bt.read_series(workbook(Date=[DAYS[0], "2024-01-02", DAYS[2]], x=[1, 2, 3]))
    assert y.index.equals(DAYS)
    path = workbook(Date=[DAYS[0], "02/01/2024", DAYS[2]], x=[1, 2, 3])
    with pytest.raises(DataError, match=r"row 3.*swapped their day and month.*date_format="):
        bt.read_series(path)
    assert bt.read_series(path, date_format="%d/%m/%Y").index.equals(DAYS)


def test_typed_dates_take_typed_times_of_day(workbook):
    clock = [datetime.time(8, 59, 59, 999_000), datetime.time(10), datetime.time(11)]
    y = bt.read_series(workbook(Date=[DAYS[0]] * 3, Time=clock, x=[1, 2, 3]))
    assert y.index.equals(pd.date_range("2024-01-01 09:00", periods=3, freq="h"))


@pytest.mark.parametrize(
    "columns",
    [
        {"x": [1, "=1+1", 3]},
        {"x": ["=1+1"] * 3},
        {"Date": [DAYS[0], "=A2+1", "=A3+1"], "x": [1, 2, 3]},
        {"x": [1, "=1+1", 3], "edits": [("<v/>", "<v>0</v>")]},
    ],
)
def test_a_formula_that_was_never_calculated_is_refused(workbook, columns):
    with pytest.raises(DataError, match=r"row \d.*formula with no stored value.*save it again"):
        bt.read_series(workbook(**columns))


def test_a_calculated_formula_gives_its_value_and_others_do_not_matter(workbook):
    def read(*edits):
        return bt.read_series(workbook(x=[1, "=B2-1", 3], edits=edits)).tolist()

    assert read(("<v/>", "<v>2.5</v>")) == [1, 2.5, 3]
    assert read(("<v/>", "<v>0</v>"), (' fullCalcOnLoad="1"', "")) == [1, 0, 3]
    np.testing.assert_equal(read(('<c r="B3"', '<c r="B3" t="str"')), [1, np.nan, 3])
    assert bt.read_series(workbook(x=[1, 2, 3], twice=["=2*B2"] * 3)).tolist() == [1, 2, 3]


def test_parquets_other_types(tmp_path):
    times = (DAYS.as_unit("ns") + pd.Timedelta(1)).tz_localize("America/Sao_Paulo")
    columns = {
        "decimal": [Decimal("1.234"), None, Decimal("0.100")],
        "nullable": pd.array([1, None, 2**53], "Int64"),
        "strike": [True, False, True],
    }
    pd.DataFrame(columns, times).to_parquet(path := tmp_path / "a.parquet")
    frame = bt.read_frame(path, list(columns), decimal=",")
    assert frame.index.equals(times)
    np.testing.assert_equal(
        frame.to_numpy().T, [[1.234, np.nan, 0.1], [1, np.nan, 2**53], [1, 0, 1]]
    )
    assert list(bt.read_frame(path)) == ["decimal", "nullable"]
