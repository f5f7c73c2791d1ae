"""An updated fit is the posterior given all the rows, under the first fit's priors."""

import dataclasses

import numpy as np
import pytest

import bayests as bt
from bayests.core import updating
from bayests.core.bound import BoundModel
from bayests.priors import Prior
from bayests.samplers.settings import Settings
from tests.contract.cases import CASES, MULTIVARIATE
from tests.support import Z, assert_posterior

ROWS = CASES | MULTIVARIATE
QUICK = ("walk", "garch", "sv", "dlm", "bvar")  # between them, every way of updating
every_row = pytest.mark.parametrize("case", ROWS.values(), ids=ROWS)


def assert_as_fresh(case, first, fit, y):
    assert fit.model == first.model
    assert dict(fit.priors) == dict(first.priors)
    assert fit.data.equals(y)
    whole = BoundModel.of(case.model, y, case.X(y)).trained_on(BoundModel.behind(first))
    settings = Settings.checked(**{**first.settings, "seed": 2})
    fresh = dataclasses.replace(whole, priors=first.priors).sample(settings)
    assert_posterior(fit, fresh)
    ours, theirs = (case.forecast(x, 2, seed=k).draws for k, x in enumerate((fit, fresh)))
    ess = min(x.summary().ess_bulk.min() for x in (fit, fresh))
    for level in (0.1, 0.9):
        cut = theirs.quantile(level, ["chain", "draw"])
        gap = (ours <= cut).mean(["chain", "draw"]) - (theirs <= cut).mean(["chain", "draw"])
        assert np.abs(gap).max() < Z * np.sqrt(2 * level * (1 - level) / min(ess, 4000))


@pytest.mark.parametrize(
    "case",
    [pytest.param(x, id=k, marks=() if k in QUICK else pytest.mark.slow) for k, x in ROWS.items()],
)
def test_a_few_new_rows(case, tmp_path):
    y = case.data()
    first = case.fit(y.iloc[:-3], seed=1)
    first.update(y.iloc[:-2], X=case.X(y)).save(tmp_path / "fit.nc")
    fit = bt.load(tmp_path / "fit.nc").update(y.iloc[-2:], X=case.X(y))
    assert any(isinstance(prior, Prior) for prior in fit.priors.values())
    assert fit.updates["rows"].tolist() == [1, 2]
    assert_as_fresh(case, first, fit, y)


@every_row
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayests.errors.BayestsWarning")  # The crash suits few models.
def test_a_hundred_new_rows_with_a_crash(case):
    y = case.data().astype(float)
    start = max(len(y) - 100, 50)
    if case.model.traits.counts:
        y.iloc[-20] = 0
    else:
        y.iloc[-20:] *= np.exp(-6 * np.log(y).diff().std())
    fit = first = case.fit(y.iloc[:start], seed=1)
    for stop in [*range(start + 10, len(y) - 30, 10), *range(len(y) - 22, len(y) + 1, 2)]:
        fit = fit.update(y.iloc[:stop], X=case.X(y))
    print(fit.updates["method"].value_counts().to_dict())
    assert_as_fresh(case, first, fit, y)


def test_draws_that_were_not_reweighted_fail(monkeypatch):
    case = CASES["walk"]
    y = case.data()
    monkeypatch.setattr(BoundModel, "log_likelihood", lambda *_: np.zeros((1, 4000)))
    first = case.fit(y[:100], seed=1)
    with pytest.raises(AssertionError, match="z = "):
        assert_as_fresh(case, first, updating.updated(first, y, None, None, None), y)
