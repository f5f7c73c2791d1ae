import numpy as np
import pandas as pd
from scipy import stats

import bayests as bt
from tests.support import Z, shared


def watched(y, parts=bt.Level(), transform=None, **options):  # noqa: B008
    return bt.DiscountDLM(parts, monitor=bt.Monitor(**options), transform=transform).fit(y)


def test_the_factors_follow_their_recursion():
    fit = watched(bt.datasets.load("nile").squeeze(), automatic=False, threshold=1e-9, run=99)
    table, factors = fit.table[5:], fit.bayes_factors()[5:]
    z, law = table["e"] / table["Q"] ** 0.5, stats.t(table["n"] - 1)
    others = {"rise": law.pdf(z - 3.5), "fall": law.pdf(z + 3.5), "spread": law.pdf(z / 3) / 3}
    for name, other in others.items():
        L, run, rows = 1.0, 0, []
        for H in law.pdf(z) / other:
            L, run = H * min(1, L), run + 1 if L < 1 else 1
            rows.append([H, L, run])
        np.testing.assert_allclose(factors.xs(name, axis=1, level=1), rows)
    assert factors["run"].max(axis=None) > 2


def test_an_outlier_is_left_out_and_a_step_is_followed(figures):
    y = np.tile([1.0, -1.0], 40)
    y[30] += 50
    y[60:] += 8
    fit = watched(y)
    assert fit.signals()[["signal", "began"]].to_numpy().tolist() == [
        ["outlier", 30],
        ["outlier", 60],
        ["change", 60],
    ]
    level = fit.table["m", "level"]
    assert level[30] == level[29]
    assert fit.table["S"][31] < 1.5 * fit.table["S"][29]
    assert level[66] > 6.5 > watched(y, automatic=False).table["m", "level"][66]
    fit.plot_monitor().canvas.draw()


def test_a_long_run_of_mild_errors_is_a_change():
    y = np.r_[np.zeros(20), np.full(6, 1.8)]
    model = bt.DiscountDLM(bt.Level(initial=0.0), variance=1, monitor=bt.Monitor())
    assert model.fit(y).signals()[["signal", "began", "run"]].to_numpy().tolist() == [
        ["change", 20, 5]
    ]


def test_the_nile_falls_in_1899():
    signals = watched(bt.datasets.load("nile").squeeze()).signals()
    changes = signals[signals.signal == "change"]
    assert (changes.began.iloc[0].year, changes.cause.iloc[0]) == (1899, "fall")
    assert len(changes) <= 2
    assert len(signals) <= 8


def test_the_seat_belt_law_is_signalled():
    y = bt.datasets.load("seatbelts")["drivers_ksi"]
    signals = watched(y, bt.Level() + bt.Seasonal(12), "log").signals()
    changes = signals[signals.signal == "change"]
    assert pd.Timestamp("1983-02") in set(changes.began)
    assert len(changes) <= 3
    assert len(signals) <= 12


def test_the_changes_in_cp6_are_signalled():
    signals = watched(bt.read_series(shared("local/cp6.csv")), bt.Trend()).signals()
    assert {pd.Timestamp(x) for x in ("1955-12", "1957-01", "1958-01")} <= set(signals.began)


def test_outliers_are_as_rare_as_the_threshold_makes_them(rng):
    """With nothing to learn, a lone signal needs |z| above h / 2 - log(threshold) / h."""
    model = bt.DiscountDLM(bt.Level(initial=0.0), variance=1, monitor=bt.Monitor())
    y, cut = rng.normal(size=100_000), 1.75 - np.log(0.15) / 3.5
    signal = model.fit(y).bayes_factors()["signal"].to_numpy()
    assert (np.abs(y[signal == "outlier"]) > cut).all()
    assert (signal[np.abs(y) > cut] != "").all()
    rate = 2 * stats.norm.sf(cut)
    assert (signal == "outlier").mean() < rate + Z * (rate / len(y)) ** 0.5
