import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import bayests as bt
from bayests.errors import DataError, InputError
from bayests.priors import Conjugate, InverseWishart
from tests.support import assert_mean, flat, table

MEAN, PRECISION, N, S = np.array([1.0, -0.5]), np.array([[2.0, 0.5], [0.5, 1.0]]), 6, 0.8
MODEL = bt.ConjugateRegression(
    Conjugate(MEAN, PRECISION), priors={"cov": InverseWishart(N, [[N * S]])}
)


@pytest.fixture
def rows(rng):
    X = pd.DataFrame({"x": rng.normal(size=23)})
    return (2 + X.x + rng.normal(size=23)).rename("y"), X


def marginal(X):
    X = sm.add_constant(X).to_numpy()
    return stats.multivariate_t(
        X @ MEAN, S * (np.eye(len(X)) + X @ np.linalg.solve(PRECISION, X.T)), N
    )


def test_the_evidence_and_the_predictive_law_are_those_of_one_student_vector(rows):
    y, X = rows
    y[5], seen = np.nan, np.delete(np.arange(20), 5)
    fit = MODEL.fit(y[:20], X=X, seed=1)
    evidence = fit.log_evidence()
    assert (evidence.value, evidence.se) == (
        pytest.approx(marginal(X.loc[seen]).logpdf(y[seen])),
        0,
    )
    law, more = fit.predictive(3, X=X), [*seen, 20]
    first = stats.t(*law.iloc[0][["dof", "median", "scale"]])
    assert first.logpdf(y[20]) == pytest.approx(
        marginal(X.loc[more]).logpdf(y[more]) - evidence.value
    )
    assert_mean(flat(fit.forecast(3, X=X).draws) < law.upper.to_numpy(), 0.95)
    assert_mean(flat(fit.idata.posterior["beta"])[:, 0] < fit.coefficients().lower.to_numpy(), 0.05)


def test_a_known_variance(rows):
    y, X = rows
    fit = bt.ConjugateRegression(MODEL.prior, priors={"cov": [[S]]}).fit(y, X=X, seed=1)
    expected = stats.multivariate_normal(marginal(X).loc, marginal(X).shape).logpdf(y)
    assert fit.log_evidence().value == pytest.approx(expected)
    assert_mean(flat(fit.idata.posterior["beta"])[:, 0] < fit.coefficients().upper.to_numpy(), 0.95)


def test_an_update_and_a_stored_fit_keep_the_first_prior(rows, tmp_path):
    y, X = rows
    first = bt.ConjugateRegression().fit(y[:15], X=X, seed=1)
    first.update(y, X=X).save(tmp_path / "fit.nc")
    stated = bt.ConjugateRegression(first.priors["beta"], priors={"cov": first.priors["cov"]})
    ours, theirs = bt.load(tmp_path / "fit.nc"), stated.fit(y, X=X, seed=1)
    pd.testing.assert_frame_equal(ours.coefficients(), theirs.coefficients())


def test_a_flat_prior_gives_least_squares_for_each_series():
    y = np.log(table())
    fit = bt.ConjugateRegression(Conjugate(0, 1e-10), trend=True).fit(y, seed=1)
    expected = np.polyfit(np.arange(1, 121), y, 1)[::-1].T
    np.testing.assert_allclose(fit.posterior().mean, expected, rtol=1e-6)


def test_bad_priors_and_partial_rows_are_refused(rows, no_sampling):
    y, X = rows
    with pytest.raises(InputError, match=r"2 regressors.*constant"):
        bt.ConjugateRegression(Conjugate([0, 0, 0])).fit(y, X=X)
    for precision in (0, [[1, 2], [2, 1]], "high", [[1, 2], [3]]):
        with pytest.raises(InputError, match="precision"):
            Conjugate(0, precision)
    with pytest.raises(DataError, match=r"1990-04-01.*BVAR"):
        bt.ConjugateRegression().fit(table().assign(cpi=lambda y: y.cpi.drop(y.index[1])))
