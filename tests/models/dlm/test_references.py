"""Published figures, and convergence on real series."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayests as bt
from tests.models.dlm.series import AIR, BELT, BELT_X, DRIVERS, NILE, NILE_PRIORS
from tests.support import assert_moments, assert_posterior, flat, shared

slow = pytest.mark.slow


@pytest.mark.parametrize("sampler", ["metropolis", "gibbs", pytest.param("nuts", marks=slow)])
def test_the_nile_s_posterior_is_that_of_quadrature(sampler):
    fit = bt.DLM(bt.Level(), priors=NILE_PRIORS).fit(NILE, sampler=sampler, seed=1)
    assert_posterior(fit, {"sigma_obs": (120.64776, 12.51267), "sigma_level": (44.91822, 16.22777)})


def test_the_nile_s_maximum_likelihood():
    best = bt.DLM(bt.Level()).maximum_likelihood(NILE)
    np.testing.assert_allclose(best.table.estimate**2, [15098.52, 1469.18], rtol=1e-4)
    assert best.log_likelihood == pytest.approx(-632.5456251, abs=1e-6)
    peer = sm.tsa.UnobservedComponents(NILE.to_numpy(), "llevel", use_exact_diffuse=True)
    se_of_variances = peer.smooth(best.table.estimate.to_numpy() ** 2, cov_type="approx").bse
    np.testing.assert_allclose(best.table.se * 2 * best.table.estimate, se_of_variances, rtol=2e-3)


def test_an_estimate_of_zero_has_no_standard_error():
    table = bt.DLM(bt.Trend()).maximum_likelihood(NILE).table
    assert table.estimate["sigma_slope"] < 1e-2
    assert table.se.isna().tolist() == [False, False, True]


def test_the_nile_s_filtered_and_smoothed_level():
    fit = bt.DLM(bt.Level(), priors={"sigma_obs": 15099**0.5, "sigma_level": 1469.1**0.5}).fit(NILE)
    years = [0, 1, 27, 28, 49, 99]
    filtered, smoothed = fit.filtered()["level"].iloc[years], fit.smoothed()["level"].iloc[years]
    figures = [
        (filtered["mean"], [1120, 1140.92784, 1133.126291, 1037.222326, 849.070566, 798.370293]),
        (filtered.sd**2, [15099, 7899.736379, 4032.158207, 4032.158084, 4032.157942, 4032.157942]),
        (
            smoothed["mean"],
            [1111.668319, 1110.857665, 999.585219, 950.930087, 834.76326, 798.37029],
        ),
        (smoothed.sd**2, [4032.15794, 3242.93007, 2326.75696, 2326.75692, 2326.75687, 4032.15794]),
    ]
    for ours, published in figures:
        np.testing.assert_allclose(ours, published, rtol=1e-8)


def test_the_seat_belt_law():
    estimate = bt.DLM(BELT, transform="log").maximum_likelihood(DRIVERS, X=BELT_X).table.estimate
    np.testing.assert_allclose(estimate**2, [0.0040339862, 0.00026807622], rtol=1e-4)
    fit = bt.DLM(BELT, transform="log", priors=estimate.to_dict()).fit(DRIVERS, X=BELT_X, seed=1)
    last = fit.smoothed().iloc[-1].unstack().loc[["beta_petrol", "beta_law"]]
    np.testing.assert_allclose(last["mean"], [-0.27674124, -0.23758695], rtol=1e-4)
    np.testing.assert_allclose(last.sd, [0.09840603, 0.04644560], rtol=1e-4)
    assert_moments(flat(fit.states(draws=250).beta_law)[:, 0], -0.23758695, 0.0464456**2)
    # The law's first month cannot be predicted, and must not spoil the checks.
    unknown = fit.residuals().table.residual.isna()
    assert unknown.index[unknown].tolist() == [pd.Timestamp("1983-02-01")]
    assert np.isfinite(fit.posterior_predictive(joint=True).idata.posterior_predictive["y"]).all()


MACRO, LYNX = bt.datasets.load("us_macro"), bt.datasets.load("lynx").trappings
MEAN = bt.Level(dynamic=False)
REAL = {
    "seasonal": (bt.Trend() + bt.Seasonal(12), AIR),
    "damped_fourier": (bt.Trend(damped=True) + bt.Fourier(12, 6), AIR),
    "cubic": (bt.Trend(3), MACRO.cpi),
    "cycle": (MEAN + bt.Cycle(), LYNX),
    "ar": (MEAN + bt.AR(2), LYNX),
    "fractional_period": (MEAN + bt.Fourier(9.6, 2) + bt.AR(1), LYNX),
    "correlated": (bt.Trend(correlated=True), MACRO.realgdp),
    "business_cycle": (bt.Trend() + bt.Cycle(), MACRO.realgdp),
    "custom": (bt.Custom([1, 0], [[1, 1], [0, 0.9]]), MACRO.realgdp),
    "static_regression": (BELT, DRIVERS),
    "drifting_regression": (BELT[0] + BELT[1] + bt.Regression("petrol", lags=1), DRIVERS),
    "transfer": (BELT[0] + BELT[1] + bt.Transfer("law"), DRIVERS),
}
QUICK = [("seasonal", "metropolis"), ("cycle", "gibbs"), ("ar", "metropolis")]


@pytest.mark.parametrize(
    ("name", "sampler"),
    [
        pytest.param(name, sampler, marks=[] if (name, sampler) in QUICK else slow)
        for name in REAL
        for sampler in ("metropolis", "gibbs")
    ],
)
def test_each_component_converges_on_a_real_series(name, sampler):
    components, y = REAL[name]
    model, X = bt.DLM(components, transform="log"), BELT_X if y is DRIVERS else None
    assert model.fit(y, X=X, sampler=sampler, seed=1).diagnose().ok


@slow
@pytest.mark.parametrize("column", ["capital", "intermediate", "durable", "nondurable"])
def test_brazilian_industry(column):
    y = bt.read_series(shared("local/brazil_industrial_production.csv"), column=column)
    fit = bt.DLM(bt.Trend() + bt.Seasonal(12) + bt.Cycle(), transform="log").fit(y, seed=1)
    assert fit.diagnose().ok
    assert fit.significance().probability["seasonal"] > 0.99


def test_the_lynx_has_a_cycle_of_about_ten_years():
    for part, word in [(bt.Cycle(), "cycle"), (bt.AR(2), "ar")]:
        table = bt.DLM(MEAN + part, transform="log").fit(LYNX, seed=1).cycles()
        assert 8.5 < table.lower[f"{word}_wavelength"] < table.upper[f"{word}_wavelength"] < 12.5
        assert 0.75 < table["median"][f"{word}_decay"] < 1
