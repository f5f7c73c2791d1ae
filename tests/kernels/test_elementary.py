import numpy as np
import pytest

from bayests.kernels.elementary import exp, log, log_rising


def test_exp_and_log_have_their_digits(rng):
    x = np.concatenate([rng.uniform(-690, 690, 2000), rng.normal(0, 1, 2000), [0.0]])
    np.testing.assert_allclose([exp(v) for v in x], np.exp(x), rtol=3e-13)
    np.testing.assert_allclose([log(v) for v in np.exp(x)], np.log(np.exp(x)), rtol=1e-14)


def test_the_ends_of_the_range():
    assert np.isnan([exp(np.nan), log(np.nan)]).all()
    assert (log(0.0), log(-1.0), log(np.inf)) == (-np.inf, -np.inf, np.inf)
    assert [exp(-np.inf), exp(np.inf)] == pytest.approx(np.exp([-700.0, 700.0]), rel=1e-12, abs=0)


@pytest.mark.parametrize("a", [0.3, 9e3, 1.1e4, 1e9, 1e17])
def test_the_log_of_a_rising_product_keeps_its_digits(a):
    assert log_rising(a, 7.0) == pytest.approx(np.log1p(np.arange(7) / a).sum(), abs=1e-10)
