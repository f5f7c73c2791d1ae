import numpy as np
import pytest

import bayests as bt
from bayests.core.bound import BoundModel
from tests.models.sv import oracle
from tests.support import Z


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"nu": 7.0, "rho": -0.5}])
def test_the_evidence_of_known_parameters_is_the_likelihood_by_quadrature(more, rng):
    law = {"mu": -1.0, "phi": 0.9, "sigma": 0.3} | more
    y = rng.standard_t(5, 60) / 2
    errors = "student" if more else "normal"
    model = bt.StochasticVolatility(errors=errors, leverage=bool(more), mean="zero", priors=law)
    found = model.fit(y, draws=50, seed=1).log_evidence()
    exact = oracle.log_likelihood(model, BoundModel.of(model, y).data, law)
    assert found.se < 0.05
    assert np.abs(found.value - exact) < Z * found.se


@pytest.mark.slow
def test_it_survives_a_crash_in_a_long_series():
    y = np.log(bt.datasets.load("eustockmarkets")["dax"]).diff().dropna() * 100
    law = {"mu": -0.2, "phi": 0.96, "sigma": 0.2}
    model = bt.StochasticVolatility(mean="zero", priors=law)
    found = model.fit(y[y != 0].to_numpy(), draws=50, seed=1).log_evidence()
    exact = oracle.log_likelihood(model, BoundModel.of(model, y[y != 0].to_numpy()).data, law)
    print(found.value, found.se, exact)
    assert np.abs(found.value - exact) < Z * found.se < 0.5
