import numpy as np
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import InputError
from bayests.models.dlm.em import em_step

NILE = bt.datasets.load("nile")["flow"]


def test_a_step_takes_the_mean_squares_of_statsmodels_smoothed_errors():
    y, model = NILE.mask(NILE.index == "1900"), bt.DLM(bt.Level())
    theirs = UnobservedComponents(y.to_numpy(), "llevel", use_exact_diffuse=True).smooth(
        [1e4, 2500]
    )
    V = (
        theirs.smoothed_measurement_disturbance[0] ** 2
        + theirs.smoothed_measurement_disturbance_cov[0, 0]
    )
    W = theirs.smoothed_state_disturbance[0] ** 2 + theirs.smoothed_state_disturbance_cov[0, 0]
    data = BoundModel.of(model, y).data
    found = em_step(model._likelihood(data), np.array([100.0, 50]), model._errors_by_sd(data))
    np.testing.assert_allclose(found**2, [V[y.notna()].mean(), W[:-1].mean()], rtol=1e-6)


@pytest.mark.parametrize("parts", [bt.Level(), bt.Level(dynamic=False) + bt.AR(1)], ids=repr)
def test_em_ends_at_the_maximum(parts):
    direct, em = (bt.DLM(parts).maximum_likelihood(NILE, method=x) for x in ("direct", "em"))
    assert em.log_likelihood == pytest.approx(direct.log_likelihood, abs=1e-5)
    np.testing.assert_allclose(em.table, direct.table, rtol=0.01)


def test_a_model_without_it_says_so():
    with pytest.raises(InputError, match="direct"):
        bt.SARIMA((1, 0, 0)).maximum_likelihood(NILE, method="em")
