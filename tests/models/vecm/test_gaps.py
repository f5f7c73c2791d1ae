import numpy as np
import pytest

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import DataError
from bayests.samplers.settings import Settings
from tests.support import assert_posterior, table


def with_gaps():
    y = np.log(table(60))
    y.iloc[0, 1] = y.iloc[20] = y.iloc[30:34, 0] = y.iloc[45, 2] = y.iloc[-1, 1:] = np.nan
    return y


def test_empty_last_rows_change_no_posterior():
    y, model = np.log(table(64)), bt.VECM(1, 1)
    y.iloc[-4:] = np.nan
    longer = BoundModel.of(model, y).trained_on(BoundModel.of(model, y[:-4]))
    assert_posterior(longer.fit(Settings.checked(seed=1)), model.fit(y[:-4], seed=2))


@pytest.mark.slow
def test_nuts_agrees_with_the_gaps_integrated_out():
    model, y = bt.VECM(1, 1), with_gaps()
    assert_posterior(model.fit(y, seed=1), model.fit(y, sampler="nuts", target_accept=0.99, seed=1))


def test_the_answers_of_a_fit_with_gaps():
    y = with_gaps()
    fit = bt.VECM(1, 1).fit(y, seed=1)
    assert list(fit.states(draws=5)) == list(y)
    assert np.isfinite(fit.forecast(3).draws).all()
    assert np.isfinite(fit.relations()).all(axis=None)
    assert fit.error_correction()["median"].isna().sum() == y.isna().any(axis=1).sum()
    assert (fit.nowcast()["gdp"].draws == y.gdp.iloc[-1]).all()
    for attempt in (fit.log_evidence, lambda: fit.model.compare_ranks(y)):
        with pytest.raises(DataError, match=r"complete rows.*1995-01-01"):
            attempt()
