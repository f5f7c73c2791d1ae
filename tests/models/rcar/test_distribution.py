import numpy as np
import pymc as pm
import pytest

from bayests.distributions import RandomCoefficientAR
from bayests.models.rcar.kernels.likelihood import log_terms
from tests.contract.proofs import graph_function
from tests.support import assert_gradient


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
@pytest.mark.slow
def test_several_series_at_once(rng):
    y = 3 + 0.1 * rng.normal(size=(2, 20)).cumsum(axis=1)
    with pm.Model() as graph:
        lam = pm.Normal("lam", 1, 1, shape=2)
        series = RandomCoefficientAR(
            "y", intercept=lam, persistence=0, gamma=0.02, tau=0.1, first=y[:, 0], observed=y[:, 1:]
        )

    def density(lam):
        systems = [np.array([x, 0, 0.02**2, 0.1**2, 1, 0.25]) for x in lam]
        prior = -0.5 * np.sum((lam - 1) ** 2) - np.log(2 * np.pi)
        return prior + sum(log_terms(*pair).sum() for pair in zip(systems, y, strict=True))

    point = np.array([0.99, 1.01])
    value, gradient = graph_function(graph)(point)
    assert value == pytest.approx(density(point))
    assert_gradient(density, point, gradient)
    assert pm.draw(series, random_seed=1).shape == (2, 19)
