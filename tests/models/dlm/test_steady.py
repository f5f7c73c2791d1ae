"""The filter for long series, against the ordinary one."""

import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.models.dlm.kernels import likelihood, steady

PARTS = {
    "daily": bt.Level() + bt.Seasonal(7) + bt.Fourier(365.25, 2),
    "static": bt.Trend() + bt.Seasonal(12, dynamic=False),
}


def series(rng, n=1500):
    t = np.arange(n)
    return np.sin(t / 58.1) + rng.normal(size=7)[t % 7] + rng.normal(size=n).cumsum() / 9


@pytest.mark.parametrize("parts", PARTS)
@pytest.mark.parametrize("level", [0, 1e6])
def test_the_likelihood_is_that_of_the_ordinary_filter_at_any_scales(parts, level, rng):
    model = bt.DLM(PARTS[parts])
    data = BoundModel.of(model, level + series(rng)).data
    structure, size = model._structure(data), model._parameters(data).layout().guess.size
    assert model._likelihood(data).log_likelihood is steady.log_likelihood
    draws = 10 ** rng.uniform(-6, 0, (200, size))
    draws[:, 0] = np.append(10 ** rng.uniform(-2, 0, 198), [1e-9, 0.0])
    for values in draws:
        expected = likelihood.log_likelihood(values, structure)
        assert steady.log_likelihood(values, structure) == pytest.approx(expected, rel=1e-7)
    served = ~np.isnan(steady.states_after(draws, structure, 1500)[:, 0, 0])
    assert served.mean() > 0.5
    assert not served[-1]


@pytest.mark.parametrize("parts", PARTS)
def test_the_forecasts_are_those_of_the_ordinary_filter(parts, rng, monkeypatch):
    model = bt.DLM(PARTS[parts])
    data, origins = BoundModel.of(model, series(rng)).data, np.array([1400, 1401, 1500])
    draws = {name: 10 ** rng.uniform(-4, -1, 30) for name in model._ranges()}
    draws["sigma_obs"] += 0.2
    quick = model._forecast_arrays(data, draws, origins, 9, rng, False)
    assert steady.suits(model._structure(data), 1400)
    monkeypatch.setattr(steady, "suits", lambda *_: False)
    plain = model._forecast_arrays(data, draws, origins, 9, rng, False)
    np.testing.assert_allclose(quick.mean, plain.mean, atol=1e-7)
    np.testing.assert_allclose(quick.sd, plain.sd, rtol=1e-7)


def test_gaps_regressors_and_stationary_states_keep_the_ordinary_filter(rng):
    y, x = series(rng), {"x": rng.normal(size=1500)}
    for parts, values, X in [
        (PARTS["daily"], np.where(np.arange(1500) == 700, np.nan, y), None),
        (PARTS["daily"] + bt.Regression("x"), y, pd.DataFrame(x)),
        (PARTS["daily"] + bt.AR(1), y, None),
    ]:
        bound = BoundModel.of(bt.DLM(parts), values, X)
        assert not steady.suits(bound.model._structure(bound.data), 1500)
