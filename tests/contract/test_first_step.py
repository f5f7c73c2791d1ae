"""The quantiles and risk of the first step come from its law, and agree with its paths."""

import pickle

import numpy as np
import pytest

from tests.contract.cases import CASES, MULTIVARIATE
from tests.support import assert_mean, flat

ROWS = {k: case for k, case in (CASES | MULTIVARIATE).items() if not case.model.traits.counts}


@pytest.mark.parametrize("case", ROWS.values(), ids=ROWS)
def test_the_first_step_has_no_noise_of_paths(case):
    fit = case.fit(seed=1)
    forecast, other = (case.forecast(fit, 1, seed=seed) for seed in (1, 2))
    forecast = pickle.loads(pickle.dumps(forecast))
    if fit.data.ndim == 2:
        forecast, other = forecast[fit.data.columns[-1]], other[fit.data.columns[-1]]
    paths, levels = flat(forecast.draws), [0.05, 0.5, 0.8]
    cuts = forecast.quantile(levels).to_numpy()
    assert_mean(paths < cuts, levels)
    if not case.latent:  # Otherwise the law itself holds simulated states.
        np.testing.assert_allclose(other.quantile(levels), cuts, rtol=1e-8)
    at_risk, _, shortfall, _ = forecast.risk(0.95, kind="returns").iloc[0]
    assert at_risk == pytest.approx(-cuts[0, 0])
    assert_mean(at_risk + np.maximum(-paths - at_risk, 0) / 0.05, shortfall)
