import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayests as bt
from bayests.errors import BayestsWarning, InputError
from bayests.results.summaries import quantiles
from tests.support import Z, prices

PATHS = np.array([[[1.0, 5, 3], [2, 2, 2]], [[4, 1, 6], [3, 4, 5]]])


@pytest.fixture(scope="module")
def fit():
    return bt.RandomWalk(transform="log", priors={"sigma": 0.02}).fit(prices(), draws=5000, seed=1)


def test_events_are_counted_on_joint_paths():
    forecast = bt.Forecast(PATHS, pd.RangeIndex(3, 6), pd.Series([1.0, 2, 3]))
    assert forecast.probability(above=3) == 0.5
    assert forecast.probability(below=2, when="any") == 0.5
    assert forecast.probability(above=1, when="all") == 0.5
    assert forecast.probability(above=2, below=5) == 0.25
    np.testing.assert_allclose(
        forecast.quantile([0.25, 0.6]).T, np.quantile(PATHS, [0.25, 0.6], (0, 1))
    )
    np.testing.assert_allclose(forecast.summary(0.5).upper, np.quantile(PATHS, 0.75, (0, 1)))
    for arguments in ({}, {"above": 1, "when": "ever"}, {"above": 3, "below": 1}):
        with pytest.raises(InputError):
            forecast.probability(**arguments)
    with pytest.raises(InputError, match="between 0 and 1"):
        forecast.summary(90)


def test_a_price_event_has_its_lognormal_probability(fit):
    exact = stats.norm.sf(np.log(1.1) / (0.02 * np.sqrt(30)))
    found = fit.forecast(30).probability(above=1.1 * prices().iloc[-1])
    assert abs(found - exact) < Z * np.sqrt(exact * (1 - exact) / 20_000)


def test_quantiles_beside_infinity_are_not_nan():
    found = quantiles(np.array([-np.inf, 0, 1, 2, np.inf]), [0.1, 0.25, 0.5, 0.75, 0.9])
    assert found.tolist() == [-np.inf, 0, 1, 2, np.inf]


def test_labels_can_be_given(fit):
    days = ["2020-08-03", "2020-08-05"]
    assert fit.forecast(2, index=days).summary().index.equals(pd.DatetimeIndex(days))
    for index, message in [
        (days[:1], "1 labels"),
        (["2020-01-01", days[0]], "after"),
        ([1, 2], "int"),
    ]:
        with pytest.raises(InputError, match=message):
            fit.forecast(2, index=index)
    with pytest.raises(InputError, match="horizon"):
        fit.forecast(0)


def test_paths_that_leave_the_range_of_box_cox_are_said():
    fit = bt.RandomWalk(transform=0.5, priors={"sigma": 5}).fit(prices(), seed=1)
    with pytest.warns(BayestsWarning, match="zero under the transform"):
        assert fit.forecast(10).draws.min() == 0


def test_a_plot_goes_on_the_users_axes_and_names_stay_text(figures):
    import matplotlib.pyplot as plt

    y = prices().rename(r"R$ \frac{ per US$")
    figure, ax = plt.subplots()
    forecast = bt.RandomWalk().fit(y[:-5], seed=1).forecast(5)
    assert forecast.plot(actual=y, ax=ax) is figure
    figure.canvas.draw()
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), y[-5:])
    assert "<b>" not in bt.RandomWalk().fit(y.rename("<b>"), seed=1)._repr_html_()
