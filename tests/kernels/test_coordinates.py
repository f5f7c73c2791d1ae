import numpy as np
import pytest

from bayests.kernels.coordinates import Space, constrain, unconstrain
from bayests.kernels.priors import log_prior
from bayests.priors import HalfNormal, Normal, Uniform


def test_the_map_inverts_and_carries_its_jacobian(rng):
    whole = (-np.inf, np.inf)
    rows = [p._row(whole) for p in (HalfNormal(1), Normal(0, 1), Uniform(0, 3), HalfNormal(2))]
    rows.append(Normal(0, 1)._row((-np.inf, 1)))
    arc = np.array([0, 2, 3]), np.array([1.0, -2.0, 0.5])
    space = Space(np.array(rows), np.arange(5), *arc, np.empty((0, 3), np.int64))

    def values_at(z):
        values = np.empty(5)
        constrain(z, space, values)
        return values

    for z in rng.normal(size=(10, 5)):
        values = values_at(z)
        np.testing.assert_allclose(unconstrain(values, space), z)
        jacobian = [(values_at(z + h) - values_at(z - h)) / 2e-6 for h in 1e-6 * np.eye(5)]
        expected = sum(map(log_prior, values, rows)) + np.linalg.slogdet(jacobian)[1]
        assert constrain(z, space, values) == pytest.approx(expected, abs=1e-6)
