import numpy as np

from bayests.data.description import describe
from tests.support import prices


def test_the_note_gives_column_rows_dates_frequency_and_missing_values():
    y = prices(10)
    y.iloc[3] = np.nan
    assert describe(y.set_axis(list(y.index)), "a.csv", ["decimal commas"]) == (
        "Column price of a.csv: 10 rows from 2020-01-01 to 2020-01-14 (trading days), 1 missing. "
        "Read as: decimal commas."
    )
