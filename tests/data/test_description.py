import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.data.description import describe, suspect_values
from tests.support import prices


def test_the_account_gives_column_rows_dates_frequency_and_missing_values():
    y = prices(10)
    y.iloc[3] = np.nan
    assert describe(y.set_axis(list(y.index)), "a.csv", ["decimal commas"]) == (
        "Column price of a.csv: 10 rows from 2020-01-01 to 2020-01-14 (trading days), 1 missing. "
        "Read as: decimal commas."
    )


@pytest.mark.parametrize(
    ("rows", "factor", "words"),
    [
        (slice(50, None), 1 / 2, "2-for-1 split"),
        (slice(50, None), 10, "1-for-10 reverse split"),
        (50, 100, "bad tick"),
        (50, 0, "bad tick or a mark"),
    ],
)
def test_a_split_or_a_bad_tick_is_flagged_once_with_its_date(rows, factor, words):
    y = prices()
    y.iloc[rows] *= factor
    before = y.copy()
    (flag,) = suspect_values(y)
    assert words in flag
    assert "2020-03-11" in flag
    assert y.equals(before)


def test_sound_series_are_not_flagged():
    assert suspect_values(pd.Series([2.0] * 30 + [1.0] + [2.0] * 30)) == []
    for name in ("eustockmarkets", "ecb_euro_rates_daily", "dem_gbp_returns", "polio", "nile"):
        for _, y in bt.datasets.load(name).items():
            assert suspect_values(y) == []
