"""Every model's evidence has the constants of its predictive densities."""

import numpy as np
import pytest
from scipy import special

from bayests.core.bound import BoundModel
from tests.contract.cases import CASES, MULTIVARIATE
from tests.support import Z

ROWS = {k: case for k, case in (CASES | MULTIVARIATE).items() if not case.hidden_scales}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*has not converged")
@pytest.mark.parametrize("case", ROWS.values(), ids=ROWS)
def test_one_more_row_adds_its_predictive_density(case, rng):
    y = case.data()
    before = case.fit(y.iloc[:-1], seed=1)
    after = before.update(y, X=case.X(y))
    bound = BoundModel.of(case.model, y, case.X(y)).trained_on(BoundModel.behind(before))
    terms = bound.log_likelihood(before._draws(), rng, len(bound.data.y) - 1)[0]
    density = special.logsumexp(terms) - np.log(len(terms))
    density += np.sum(bound.data.transform.log_jacobian(bound.data.values[-1:]))
    error = np.exp(terms - terms.max()).std() / np.exp(terms - terms.max()).mean() / np.sqrt(400)
    a, b = before.log_evidence(), after.log_evidence()
    print(f"{b.value:.2f} ± {b.se:.3f}")
    assert abs(b.value - a.value - density) < Z * np.sqrt(a.se**2 + b.se**2 + error**2)
