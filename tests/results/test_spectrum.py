import numpy as np
import pandas as pd
import pytest
from scipy import signal

import bayests as bt
from bayests.errors import DataError, InputError
from tests.support import assert_mean, table

PERIODS = np.array([2, 3.5, 7, 50])
OMEGA = 2 * np.pi / PERIODS


def test_arma_and_dynamic_linear_spectra_have_their_closed_forms(rng):
    y = pd.Series(rng.normal(size=60).cumsum(), pd.period_range("2000", periods=60, freq="Q"))
    priors = {"ar": [0.6], "ma": [0.3], "seasonal_ma": [-0.5], "sigma": 2}
    found = bt.SARIMA((1, 1, 1), (0, 0, 1, 4), priors=priors).fit(y).spectrum(PERIODS)
    ma, ar = np.convolve([1, 0.3], [1, 0, 0, 0, -0.5]), np.convolve([1, -0.6], [1, -1])
    np.testing.assert_allclose(
        found.power()["median"], 4 * np.abs(signal.freqz(ma, ar, OMEGA)[1]) ** 2
    )
    assert "pseudo-spectrum" in repr(found)
    assert "in quarters" in repr(found)

    priors = {"sigma_obs": 1, "sigma_level": 0.5, "sigma_ar": 2, "ar": [0.6]}
    found = bt.DLM(bt.Level() + bt.AR(1), priors=priors).fit(y).spectrum(PERIODS)
    expected = 1 + 0.25 / (2 - 2 * np.cos(OMEGA)) + 4 / (1.36 - 1.2 * np.cos(OMEGA))
    np.testing.assert_allclose(found.power()["median"], expected)
    assert "pseudo-spectrum" in repr(found)
    still = bt.DLM(bt.Level() + bt.AR(1), priors=priors | {"sigma_level": 0}).fit(y)
    assert not still.spectrum().notes


def delayed(rng, n):
    """b is twice the a of the step before, plus noise."""
    y = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    return y.assign(b=y.b + 2 * y.a.shift(fill_value=0))


def test_a_var_s_coherence_phase_and_gain(rng, figures):
    priors = {"coefs": [[[0, 0], [2, 0]]], "cov": np.eye(2)}
    found = bt.BVAR(1, constant=False, priors=priors).fit(delayed(rng, 30)).spectrum(PERIODS[1:])
    np.testing.assert_allclose(found.power()["median"], [1, 1, 1, 5, 5, 5])
    np.testing.assert_allclose(found.coherence()["median"], 0.8)
    np.testing.assert_allclose(found.gain()["median"], 2)
    np.testing.assert_allclose(found.phase().loc["a", "b"]["median"], OMEGA[1:])
    found.plot("phase").canvas.draw()


def test_unit_roots_are_named_and_explosive_draws_counted():
    y = np.log(table()).cumsum()
    fit = bt.BVAR(1).fit(y, seed=1)
    explosive = int((fit.stability(draws=250).draws > 1).sum())
    assert f"{explosive} of 1,000 draws are explosive" in fit.spectrum().notes[0]
    assert fit.spectrum().draws.sizes["draw"] == 1000 - explosive
    assert "pseudo" in repr(bt.VECM(1).fit(np.log(table()), seed=1).spectrum())


def test_common_noises_give_their_coherence(rng):
    priors = {"sigma_obs": [1, 2], "sigma_ar": [1], "ar": [0.0], "loadings_1": [2]}
    found = bt.MultivariateDLM(bt.AR(1), 1, priors=priors).fit(delayed(rng, 30)).spectrum(PERIODS)
    np.testing.assert_allclose(found.power()["median"], [2] * 4 + [8] * 4)
    np.testing.assert_allclose(found.coherence()["median"], 0.25)


def test_the_periodogram_is_scipy_s(rng):
    y = delayed(rng, 101)
    how = {"window": signal.windows.tukey(101, 0.2), "return_onesided": False}
    raw = {pair: signal.csd(y[pair[1]], y[pair[0]], **how)[1][1:51] for pair in ("aa", "bb", "ab")}
    aa, bb, ab = (np.convolve(x, np.ones(5) / 5, "valid") for x in raw.values())
    found = bt.spectrum(y, span=5)
    np.testing.assert_allclose(found.power().loc["b", "estimate"].iloc[2:-2], bb.real)
    np.testing.assert_allclose(
        found.coherence()["estimate"].iloc[2:-2], (abs(ab) ** 2 / aa / bb).real
    )
    np.testing.assert_allclose(np.exp(1j * found.phase()["estimate"].iloc[2:-2]), ab / abs(ab))


def test_its_bands_hold_the_true_spectrum(rng):
    found = bt.spectrum(delayed(rng, 1001), span=9)
    for bands, truth in ((found.power().loc["b"], 5), (found.gain(), 2)):
        apart = bands.iloc[5::10]
        assert_mean((apart.lower < truth) & (truth < apart.upper), 0.9)


def test_spectra_by_date_follow_a_change(rng, figures):
    y = delayed(rng, 600)
    y.loc[300:, "b"] = rng.normal(size=300)
    model = bt.DynamicBVAR(
        1, bt.Litterman(1, own_mean=0, conjugate=True), discount=0.95, variance_discount=0.95
    )
    for found in (bt.spectrum(y, window=128, span=21), model.fit(y, seed=1).spectrum(PERIODS)):
        by_time = found.coherence()["median"].groupby("time").median()
        assert by_time.loc[50:200].min() > 0.6
        assert by_time.loc[400:].max() < 0.3
        found.plot().canvas.draw()


def test_bad_requests_are_refused(rng):
    y = delayed(rng, 50)
    for error, message, attempt in [
        (DataError, "none at 7", lambda: bt.spectrum(y.a.mask(y.index == 7))),
        (InputError, "odd", lambda: bt.spectrum(y, span=4)),
        (InputError, "50 rows", lambda: bt.spectrum(y, window=80)),
        (InputError, "two or more", lambda: bt.spectrum(y.a).coherence()),
        (InputError, "at least 2", lambda: bt.BVAR(1).fit(y, seed=1).spectrum([0.25])),
    ]:
        with pytest.raises(error, match=message):
            attempt()
