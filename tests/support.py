"""Checks that many tests share. Tolerances are Monte Carlo standard errors."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.results.diagnostics import scalar_rows

ROOT = Path(__file__).parent.parent
Z = 4.5  # standard errors: among thousands of comparisons, a false alarm has a chance of about 1%


def shared(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"needs {name}, which may not be redistributed, in ../shared/data")
    return path


def prices(n=150, seed=0, drift=3e-4, sd=0.02):
    steps = np.random.default_rng(seed).normal(drift, sd, n)
    index = pd.bdate_range("2020-01-01", periods=n, name="date")
    return pd.Series(30 * np.exp(steps.cumsum()), index, name="price")


def moments(fit):
    """Each parameter's mean and sd, with their Monte Carlo errors."""
    names, rows = scalar_rows(fit._posterior)
    table = pd.DataFrame({"mean": rows.mean(axis=(1, 2)), "sd": rows.std(axis=(1, 2))}, names)
    return table.join(fit.diagnose().table[["mcse_mean", "mcse_sd"]])


def assert_posterior(fit, reference):
    """Hold a fit to exact values {name: (mean, sd)}, or to another fit."""
    ours = moments(fit)
    if isinstance(reference, bt.Fit):
        theirs = moments(reference)
    else:
        theirs = pd.DataFrame.from_dict(reference, orient="index", columns=["mean", "sd"])
        theirs = theirs.assign(mcse_mean=0.0, mcse_sd=0.0)
    for name in theirs.index:
        for moment in ("mean", "sd"):
            a, b = ours.loc[name], theirs.loc[name]
            if a.sd == b.sd == 0 and a["mean"] == b["mean"]:  # a whole number that is certain
                continue
            z = (a[moment] - b[moment]) / np.hypot(a[f"mcse_{moment}"], b[f"mcse_{moment}"])
            assert abs(z) < Z, f"{moment} of {name}: {a[moment]} against {b[moment]}, z = {z:.1f}"


def assert_mean(draws, expected):
    """Hold the mean of independent draws (draw, ...) to an exact value."""
    draws = np.asarray(draws, dtype=float)
    gap = draws.mean(axis=0) - expected
    se = draws.std(axis=0) / np.sqrt(len(draws))
    rounding = 1e-10 * np.abs(draws).max(axis=0)
    assert np.all(np.abs(gap) <= Z * se + rounding), (
        f"z = {np.max(np.abs(gap) / (se + 1e-300)):.1f}"
    )


def assert_moments(draws, mean, variance):
    assert_mean(draws, mean)
    assert_mean((draws - mean) ** 2, variance)


def assert_gradient(function, x, gradient, step=1e-6):
    """Hold a gradient to central differences."""
    x = np.array(x, dtype=float)
    numeric = np.empty(x.size)
    for i, shift in enumerate(step * np.eye(x.size).reshape(-1, *x.shape)):
        numeric[i] = (function(x + shift) - function(x - shift)) / (2 * step)
    floor = 1e-13 * max(abs(function(x)), 1) / step  # what rounding does to a difference
    np.testing.assert_allclose(np.ravel(gradient), numeric, rtol=1e-5, atol=floor)


def flat(array):
    """Join the chains of a DataArray (chain, draw, ...)."""
    return array.to_numpy().reshape(-1, *array.shape[2:])


def table(n=120, seed=0):
    """Three positive quarterly series in different units, with correlated shocks."""
    root = np.array([[1.0, 0, 0], [0.6, 0.8, 0], [-0.3, 0.4, 0.9]])
    logs = np.random.default_rng(seed).normal(0, 0.02, (n, 3)) @ root.T
    for t in range(1, n):
        logs[t] += np.array([[0.9, 0.1, 0], [0, 0.8, 0], [0.3, 0, 0.6]]) @ logs[t - 1]
    index = pd.date_range("1990-01-01", periods=n, freq="QS", name="date")
    return pd.DataFrame(np.exp(logs) * [900, 40, 2], index, ["gdp", "cpi", "rate"])
