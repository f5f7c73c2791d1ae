import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.errors import DataError, InputError
from tests.support import prices


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "a.csv").write_bytes(text.encode() if isinstance(text, str) else text)
        return tmp_path / "a.csv"

    return write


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


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("date,a,b\n2020-01-01,1,2\n", "several numeric columns: a, b"),
        ("date,close\n2020-01-01,1\n2020-01-02,$2\n", r"line 3, column 'close': '\$2'"),
        ("date,close\n01/02/2020,1\n", "line 2.*not a date"),
        ("date,close\n2020-01-01,1,5\n", "line 2: 3 cells"),
        ("date,close\n2020-01-01,1\n2020-01-01,2\n", "Duplicate.*2020-01-01"),
        ("date;close\n2020-01-01;1\n", "not separated by commas"),
        ("2020-01-01,1\n2020-01-02,2\n", "header"),
        ("data,preço\n2020-01-01,1\n".encode("latin-1"), "UTF-8"),
    ],
)
def test_what_cannot_be_read_is_named(file, text, message):
    with pytest.raises(DataError, match=message):
        bt.read_series(file(text))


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
