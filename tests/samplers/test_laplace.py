import numpy as np
import pytest

import bayests as bt
from bayests.errors import ConvergenceWarning, InputError
from bayests.samplers.laplace import normal_at_mode
from tests.support import assert_mean, flat, prices, table


def test_a_normal_density_is_its_own_approximation():
    mean, cov = np.array([1e3, -2e-3]), np.array([[4e2, 1.9e-3], [1.9e-3, 1e-8]])
    precision, spread = np.linalg.inv(cov), np.array([100, 1e-3])
    found = normal_at_mode(
        lambda z: -(z - mean) @ precision @ (z - mean) / 2, [mean + spread], spread
    )
    np.testing.assert_allclose(found[0], mean, rtol=1e-6)
    np.testing.assert_allclose(found[1] @ found[1].T, cov, rtol=1e-6)


def test_a_good_approximation_is_named_and_its_weights_give_the_posterior(tmp_path):
    model, y = bt.RandomWalk(transform="log"), prices(500)
    model.fit(y[:-1], sampler="laplace", seed=1).save(tmp_path / "fit.nc")
    fit = bt.load(tmp_path / "fit.nc").update(y)
    assert "normal approximation passes its check" in repr(fit)
    logs, exact = flat(fit.idata.sample_stats["log_weight"]), model.fit(y, seed=1, thin=5)
    weights = np.exp(logs - logs.max())
    for name in fit.priors.keys() & exact.idata.posterior.keys():
        below = flat(fit.idata.posterior[name]) < flat(exact.idata.posterior[name])
        assert_mean(weights * (below - 0.5), 0)


def test_a_poor_one_warns():
    with pytest.warns(ConvergenceWarning, match="approximation is poor.*sigma_"):
        fit = bt.DLM(bt.Trend()).fit(prices(40), sampler="laplace", seed=1)
    assert not fit.diagnose().ok


def test_a_model_with_no_likelihood_names_its_own_sampler(no_sampling):
    for model, y in [
        (bt.StochasticVolatility(transform="log-return"), prices()),
        (bt.BVAR(1), table()),
    ]:
        with pytest.raises(InputError, match='Use sampler="gibbs"'):
            model.fit(y, sampler="laplace")
