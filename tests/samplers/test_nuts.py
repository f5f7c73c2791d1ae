import numpy as np
import pandas as pd
import pytest

import bayests as bt
from tests.support import assert_posterior, prices


@pytest.mark.slow
def test_counts_reach_the_sampler_whole(rng):
    y = pd.Series(rng.poisson(5e9, 10))  # more than 32 bits hold
    model = bt.DynamicGLM(bt.Level(dynamic=False, initial=bt.priors.Normal(22, 1)), "poisson")
    level = model.fit(y, sampler="nuts", seed=1).idata.posterior["last_state"]
    # So much data leaves a normal posterior about the log of the mean.
    z = (level - np.log(y.mean())) * np.sqrt(y.sum())
    assert (z.mean().item(), z.std().item()) == pytest.approx((0, 1), abs=0.1)


@pytest.mark.slow
def test_a_graph_is_compiled_again_only_if_more_than_its_data_has_changed(monkeypatch):
    import nutpie

    compiled, compile_model = [], nutpie.compile_pymc_model
    monkeypatch.setattr(
        nutpie, "compile_pymc_model", lambda *a, **k: compiled.append(1) or compile_model(*a, **k)
    )
    calm, wild = prices(20), prices(20, seed=1, sd=0.2)
    wild.iloc[0] = calm.iloc[0]
    for y, scale, count in [(calm, 3.1, 1), (wild, 3.1, 1), (wild, 0.5, 2)]:
        model = bt.RandomWalk(priors={"sigma": bt.priors.HalfNormal(scale)})
        assert_posterior(model.fit(y, sampler="nuts", seed=1), model.fit(y, seed=1))
        assert len(compiled) == count
