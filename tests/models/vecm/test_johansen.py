import numpy as np
import pytest
from statsmodels.tsa.vector_ar.vecm import coint_johansen

import bayests as bt
from bayests.models.vecm.design import Rows
from bayests.models.vecm.johansen import critical_values, statistics
from tests.support import assert_mean, table


def test_the_critical_values_are_those_of_statsmodels():
    y = np.log(table())
    ours, theirs = bt.VECM().compare_ranks(y, draws=2)[:3], coint_johansen(y, 0, 1)
    np.testing.assert_allclose(ours.trace_95, theirs.trace_stat_crit_vals[:, 1])
    np.testing.assert_allclose(ours.max_eigenvalue_95, theirs.max_eig_stat_crit_vals[:, 1])


@pytest.mark.parametrize(
    "n", [1, 3, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, *range(4, 13)))]
)
@pytest.mark.parametrize("trend", [False, True])
def test_those_of_a_restricted_term_are_passed_once_in_twenty(n, trend, rng):
    T, found, terms = 200 + 200 * n, [], (True, "restricted") if trend else ("restricted", False)
    inside, free = (
        np.arange(T)[:, None] ** float(trend),
        {"intercept": np.ones((T, 1))} if trend else {},
    )
    for _ in range(400):
        changes = rng.normal(size=(T, n))
        rows = Rows(
            changes, {"long_run": np.hstack([changes.cumsum(axis=0) - changes, inside])} | free
        )
        found.append(statistics(rows, *terms).to_numpy()[0, 1:3])
    assert_mean(np.array(found) > critical_values(*terms)[:, n - 1], 0.05)
