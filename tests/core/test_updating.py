import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.errors import ConvergenceWarning, DataError, InputError
from bayests.priors import Normal
from tests.support import assert_posterior, prices

Y = prices(400)
KNOWN = bt.RandomWalk(drift=True, transform="log", priors={"sigma": 0.02, "drift": Normal(0, 0.01)})


@pytest.fixture(scope="module")
def fit():
    return KNOWN.fit(Y[:100], seed=1)


def exact(y):
    steps = np.log(y).diff().dropna()
    precision = 0.01**-2 + len(steps) / 0.02**2
    return {"drift": (steps.sum() / 0.02**2 / precision, precision**-0.5)}


@pytest.mark.filterwarnings("ignore:The move from")
@pytest.mark.parametrize(("jump", "method"), [(0, "reweighted"), (0.2, "moved"), (0.6, "refitted")])
def test_each_method_gives_the_conjugate_posterior(fit, jump, method):
    y = Y[:101].copy()
    y.iloc[-1] = y.iloc[-2] * np.exp(jump)
    later = fit.update(y.iloc[-1:])
    assert later.updates.loc[y.index[-1]].tolist() == [1, method]
    assert f"refitted {int(method == 'refitted')} time" in repr(later)
    assert_posterior(later, exact(y))


@pytest.mark.slow
def test_many_small_updates_do_not_wear_the_draws_out(fit):
    for value in Y[100:220]:
        fit = fit.update(value)
    assert fit.diagnose().ok
    assert {*fit.updates["method"]} == {"reweighted", "moved"}
    assert_posterior(fit, exact(Y[:220]))


def test_an_update_is_repeatable_and_changes_nothing(fit):
    before = fit.idata.copy(deep=True)
    assert fit.update(Y[:105]).idata.identical(fit.update(Y[100:105]).idata)
    assert fit.idata.identical(before)
    assert fit.updates.empty
    assert fit.update(Y[90:100]) is fit


def test_a_missing_day_and_rows_before_the_fit_s_first():
    later = KNOWN.fit(Y[50:100], seed=1).update(Y[:102].mask(Y.index[:102] == Y.index[100]))
    assert later.data.index.equals(Y.index[50:102])
    assert later.update(np.nan).updates["rows"].tolist() == [2, 1]


def test_revised_history_is_named(fit):
    adjusted = pd.concat([0.98 * Y[:100], Y[100:102]])
    with pytest.raises(DataError, match=r"revises 100 earlier.*0\.98 times.*dividend"):
        fit.update(adjusted)
    with pytest.raises(DataError, match=r"1 earlier value, at 2020-01-08: price.*is now 1\. Fit"):
        fit.update(Y[:102].mask(Y.index[:102] == "2020-01-08", 1.0))


@pytest.mark.filterwarnings("ignore:The move from")
def test_a_poor_update_warns_and_foreign_draws_are_not_replaced(fit):
    with pytest.warns(ConvergenceWarning):
        few = KNOWN.fit(Y[:100], draws=20, seed=1)
    with pytest.warns(ConvergenceWarning):
        few.update(Y[:101])
    with pytest.raises(InputError, match="sampled elsewhere"):
        KNOWN.from_idata(Y[:100], fit.idata).update(2 * Y.iloc[99])
