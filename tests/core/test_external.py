import pymc as pm
import pytest

import bayests as bt
from bayests.errors import ConvergenceWarning, InputError
from tests.support import assert_posterior, prices

MODEL = bt.HierarchicalRCAR(transform="log", priors={"tau": 0.01})


def test_draws_from_pymc_make_a_whole_fit(tmp_path):
    y = prices()
    with MODEL.to_pymc(y):
        idata = pm.sample(chains=4, tune=1000, nuts_sampler="nutpie", random_seed=1, quiet=True)
    fit = MODEL.from_idata(y, idata)
    assert_posterior(fit, MODEL.fit(y, seed=1))
    assert len(fit.diagnose().acceptance) == 4
    fit.save(tmp_path / "fit.nc")
    assert bt.load(tmp_path / "fit.nc").forecast(3).draws.identical(fit.forecast(3).draws)


def test_draws_of_another_posterior_are_refused():
    idata = MODEL.fit(prices(), seed=1).idata
    with pytest.raises(InputError, match="other data"):
        MODEL.from_idata(prices(seed=1), idata)
    with pytest.raises(InputError, match="no draws of tau"):
        bt.HierarchicalRCAR(transform="log").from_idata(prices(), idata)
    with pytest.raises(InputError, match="gamma, which this model fixes"):
        bt.HierarchicalRCAR(transform="log", priors={"gamma": 0.1}).from_idata(prices(), idata)
    with pytest.raises(InputError, match="DataTree"):
        MODEL.from_idata(prices(), {})


def test_a_divergence_fails_the_fit():
    idata = MODEL.fit(prices(), seed=1).idata.copy(deep=True)
    rate = idata.sample_stats["acceptance_rate"]
    idata.sample_stats["diverging"] = (rate.draw == 3) & (rate.chain == 0)
    idata.sample_stats["diverging"] = idata.sample_stats["diverging"].transpose("chain", "draw")
    with pytest.warns(ConvergenceWarning, match="1 divergence,"):
        MODEL.from_idata(prices(), idata)
