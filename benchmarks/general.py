"""The general dynamic models beside their Gaussian siblings.

python -m benchmarks.general [times] [backtests]

``times`` gives the seconds of a default fit after the first, and at four times the length.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import bayests as bt

MACRO = bt.datasets.load("us_macro")[1:]
LOGS = {"realgdp": "log", "cpi": "log"}
INFLATION, ECONOMY = MACRO["infl"], MACRO[["realgdp", "cpi", "tbilrate"]]
SV = {"volatility": "stochastic"}
TRENDS = {
    "constant": bt.DLM(bt.Level()),
    "student": bt.DLM(bt.Level(), errors="student"),
    "garch": bt.DLM(bt.Level(), volatility="garch"),
    "sv": bt.DLM(bt.Level(), **SV),
    "sv in both": bt.DLM(bt.Level(**SV), **SV),
}
VARS = {
    "constant": bt.BVAR(4, transform=LOGS),
    "student": bt.BVAR(4, errors="student", transform=LOGS),
    "sv": bt.BVAR(4, transform=LOGS, **SV),
}


def panel(n):
    """Three noisy series about one trend, with 3% of the values missing."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=(n, 1)).cumsum(axis=0) + rng.normal(size=(n, 3))
    return pd.DataFrame(np.where(rng.random(y.shape) < 0.03, np.nan, y), columns=list("abc"))


def repeated(y):
    """Make a series four times as long, by running it back and forth."""
    return pd.concat([y, y[::-1], y, y[::-1]], ignore_index=True)


def timed(model, y):
    start = time.perf_counter()
    fit = model.fit(y, seed=1, progress=False)
    return time.perf_counter() - start, fit.diagnose().ok


def times():
    rows = [(f"DLM, {k}", model, INFLATION, repeated(INFLATION)) for k, model in TRENDS.items()]
    rows += [(f"BVAR, {k}", model, ECONOMY, repeated(ECONOMY)) for k, model in VARS.items()]
    short, long = panel(200), panel(800)
    rows += [
        ("MultivariateDLM", bt.MultivariateDLM(bt.Level()), short, long),
        ("MultivariateDLM, one factor", bt.MultivariateDLM(bt.Level(), 1), short, long),
        ("VECM", bt.VECM(2), short.ffill().dropna(), long.ffill().dropna()),
        ("VECM, gaps", bt.VECM(2), short, long),
        ("ConjugateRegression", bt.ConjugateRegression(), short.dropna(), long.dropna()),
    ]
    for name, model, *series in rows:
        model.fit(series[0], seed=1, draws=10, tune=10)
        (first, ok), (second, still) = (timed(model, y) for y in series)
        print(f"{name}: {first:.2f} s, {second:.2f} s; converged: {ok}, {still}", flush=True)


def backtests():
    for models, y in ((TRENDS, INFLATION), (VARS, ECONOMY)):
        result = bt.backtest(models, y, test=100, refit_every=20, baseline="constant", seed=1)
        print(result, result.table.to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (times, backtests):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
