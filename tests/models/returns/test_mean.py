import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayests.data.observations import Observations
from bayests.data.regressors import Regressors
from bayests.data.transforms import Transform
from bayests.errors import DataError, InputError
from bayests.models.returns.mean import Mean, mean_of
from bayests.results.laws import StudentLaw

RNG = np.random.default_rng(1)
Y, X = RNG.normal(size=30), RNG.normal(size=(36, 2))
DATA = Observations(pd.Series(Y), Transform(), Regressors(("a", "b"), X))
DRAWS = {
    "intercept": RNG.normal(size=3),
    "ar": RNG.normal(0, 0.3, (3, 2)),
    "coefs": RNG.normal(size=(3, 2)),
}


def test_the_mean_ahead_is_the_recursion_by_hand():
    mean, origins = Mean(lags=2, regressors=True), np.array([5, 30])
    shocks = np.random.default_rng(2).normal(size=(2, 6, 3))
    ahead = mean._ahead(DATA, DRAWS, origins, 6)
    paths = ahead.paths(shocks)
    for i, origin in enumerate(origins):
        for d, coefficients in enumerate(mean._coefficients(DRAWS)):
            y = list(Y[:origin])
            for step in range(6):
                y.append(coefficients @ [1, y[-1], y[-2], *X[origin + step]] + shocks[i, step, d])
            np.testing.assert_allclose(paths[i, :, d], y[origin:])
    np.testing.assert_allclose(
        ahead.expected[0, 0], mean._coefficients(DRAWS) @ mean._design(DATA)[5]
    )
    for summed, wanted in ((False, paths[:, 3]), (True, paths[:, :4].sum(axis=1))):
        centre, weights = ahead.target(4, summed)
        np.testing.assert_allclose(centre + (weights * shocks[:, :4]).sum(axis=1), wanted)


def test_a_zero_mean_has_no_columns():
    zero, rows = mean_of("zero"), np.arange(30)
    assert zero._design(DATA).shape == (30, 0)
    assert zero._coefficients(DRAWS).shape == (3, 0)
    assert zero._defaults(DATA, rows) == {}
    assert zero._least_squares(DATA, rows).noise == pytest.approx(np.sqrt(np.mean(Y**2)))


def test_bad_means_are_refused():
    with pytest.raises(InputError, match="Did you mean 'constant'"):
        mean_of("const")
    with pytest.raises(DataError, match="Pass them as X="):
        mean_of("regression")._columns(())
    twice = Observations(pd.Series(Y), Transform(), Regressors(("a", "b"), X[:, [0, 0]]))
    with pytest.raises(DataError, match="collinear"):
        mean_of("regression")._defaults(twice, np.arange(30))


def test_the_student_law_is_scipys():
    y = np.array([-300.0, -1.0, 0.5, 4.0])
    law, exact = StudentLaw.with_sd(0.5, 2.0, 5.0), stats.t(5, 0.5, 2 * np.sqrt(0.6))
    assert exact.std() == pytest.approx(2)
    np.testing.assert_allclose(law.log_density(y), exact.logpdf(y))
    np.testing.assert_allclose(law.normal_score(y), stats.norm.ppf(exact.cdf(y)), atol=1e-12)
