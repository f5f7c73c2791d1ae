"""Definitions that several tests share, so that each is compiled once."""

import numpy as np
import pandas as pd
import pymc as pm

import bayests as bt

QUICK = {"draws": 500, "tune": 500, "seed": 1, "progress": False}


def returns(n=200):
    return bt.datasets.load("dem_gbp_returns").iloc[:n, 0]


def dated(values):
    index = pd.date_range("2020-01-01", periods=len(values))
    return pd.Series(values, index) if np.ndim(values) == 1 else pd.DataFrame(values, index)


@bt.from_pymc
def student_garch(y):
    omega = pm.HalfNormal("omega", y.var())
    alpha = pm.Beta("alpha", 2, 10)
    beta = pm.Uniform("beta", 0, 1 - alpha)
    nu = pm.Truncated("nu", pm.Gamma.dist(2, 0.1), lower=2)
    return bt.Steps(
        start=y.var(),
        law=lambda v: pm.StudentT.dist(nu, mu=0, sigma=(v * (nu - 2) / nu) ** 0.5),
        advance=lambda v, value: omega + alpha * value**2 + beta * v,
    )


@bt.from_pymc
def autoregression(y):
    phi = pm.Normal("phi", 0, 0.3, shape=2)
    slope = pm.Normal("slope", 0, 1)
    sigma = pm.HalfNormal("sigma", y.std())
    pm.Deterministic("persistence", phi.sum())
    return bt.Steps(
        lags=2,
        regressors=["rate"],
        law=lambda past, x: pm.Normal.dist(phi @ past + slope * x[0], sigma),
    )


@bt.from_pymc
def hidden_ar(y):
    phi = pm.Uniform("phi", 0, 0.9)
    step = pm.Gamma("step", mu=0.7, sigma=0.2)
    return bt.Steps(
        start=pm.Normal.dist(0, 1),
        law=lambda h: pm.Normal.dist(h, 1),
        advance=lambda h, value: pm.Normal.dist(phi * h, step),
    )
