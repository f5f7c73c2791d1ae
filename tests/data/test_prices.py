import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.data.prices import is_traded, suspect_values, warn_of_splits
from bayests.errors import DataWarning, collecting
from tests.support import prices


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


WALK = bt.RandomWalk(transform="log")
ENTRY_POINTS = {
    "fit": lambda y: WALK.fit(y, seed=1),
    "prior_predictive": lambda y: WALK.prior_predictive(y, draws=20, seed=1),
    "update": lambda y: WALK.fit(y[:-3], seed=1).update(y[-3:]),
    "sequential update": lambda y: bt.DiscountDLM(bt.Level(), 0.9).fit(y[:-3]).update(y[-3:]),
    "backtest": lambda y: bt.backtest([WALK], y, test=5, seed=1),
    "evidence": lambda y: bt.evidence([WALK], y, seed=1),
    "to_pymc": WALK.to_pymc,
}


@pytest.mark.parametrize("entry", ENTRY_POINTS)
def test_every_entry_point_warns_once_of_a_split_with_its_date(entry):
    y = prices()
    y.iloc[-3:] /= 4
    with pytest.warns(DataWarning, match="on 2020-07-24 looks like a 4-for-1 split") as caught:
        ENTRY_POINTS[entry](y)
    assert sum("split" in str(warning.message) for warning in caught) == 1


@pytest.mark.parametrize("backtest", [True, False])
def test_a_run_of_many_series_names_the_one_that_was_split(backtest):
    table = pd.DataFrame({"a": prices(), "b": prices(seed=1)})
    table.iloc[-3:, 1] /= 4
    with pytest.warns(bt.errors.BayestsWarning, match="b: .*on 2020-07-24 looks like a 4-for-1"):
        result = bt.run_many([WALK], table, backtest=backtest, seed=1, workers=1)
    assert list(result.warnings.index) == ["b"]


def test_an_update_does_not_warn_again_of_an_old_split():
    y = prices()
    y.iloc[50:] /= 2
    with pytest.warns(DataWarning, match="split"):
        fit = WALK.fit(y[:-1], seed=1)
    with collecting() as said:
        fit.update(y)
    assert said == []


def test_a_split_on_the_last_day_of_one_of_several_series_is_named():
    table = pd.DataFrame({"a": prices(), "b": prices(seed=1)})
    table.iloc[-1, 1] /= 2
    with collecting() as said:
        warn_of_splits(table)
    assert len(said) == 1
    assert said[0].startswith("b: ")
    assert "2020-07-28" in said[0]


def test_a_fit_does_not_take_an_outlier_or_a_shift_in_a_noisy_level_for_a_split():
    outlier, shift = prices(), pd.Series(np.random.default_rng(0).normal(20, 0.1, 100))
    outlier.iloc[50] *= 2
    shift[50:] -= 10
    with collecting() as said:
        warn_of_splits(outlier)
        warn_of_splits(shift)
    assert said == []


def test_only_a_markets_prices_and_returns_count_as_traded():
    names = bt.datasets.catalogue().index
    traded = {k for k in names for _, y in bt.datasets.load(k).items() if is_traded(y)}
    assert traded == {"eustockmarkets", "ecb_euro_rates_daily", "dem_gbp_returns"}
