"""The vector autoregression, with its missing values integrated out."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Variable

from bayests._typing import Bools, Floats, Rng
from bayests.core.distribution import (
    TensorLike,
    as_float,
    checked,
    series_variable,
    shape_of,
    with_gaps,
)


def VectorAR(
    name: str,
    *,
    coefs: TensorLike,
    shift: TensorLike,
    cov: TensorLike,
    first: TensorLike,
    scales: TensorLike | None = None,
    **kwargs: Any,
) -> Any:
    """Add ``y[t] = shift[t] + sum(coefs[l] @ y[t - 1 - l]) + N(0, cov)`` to the current model.

    Parameters
    ----------
    name
        The variable's name.
    coefs
        The coefficients (lag, equation, variable).
    shift
        The intercept and any exogenous effects (time, series).
    cov
        The covariance of the shocks.
    first
        The rows (lag, series) before the first, oldest first.
    scales
        What multiplies ``cov`` at each time. By default, 1.
    **kwargs
        For ``pm.CustomDist``: ``observed``, ``dims`` and the like. A NaN or a masked cell in an
        observed array is integrated out. The log-likelihood then has the right sum, but its terms
        near a gap are not one-step densities.
    """
    missing, flat, lags = np.zeros((0, 0), bool), False, shape_of(first)[0]
    if (given := kwargs.get("observed")) is not None:
        observed = with_gaps(given)
        missing, flat = np.isnan(observed).reshape(len(observed), -1), observed.ndim == 1
        if not isinstance(given, Variable):
            typical = np.nanmean(observed, axis=0)  # Any will do, but a near one rounds least.
            kwargs["observed"] = np.where(np.isnan(observed), typical, observed)
    coefs, first = as_float(coefs), as_float(first)
    same = [pt.eq(x.shape[-axis], lags) for x, axis in ((coefs, 3), (first, 2))]
    first = checked(first, same, f"coefs and first must each keep the shape of {lags} lags.")

    def log_terms(value: Any, *parameters: Any) -> Any:
        return _log_terms(value[:, None] if flat else value, lags, missing, *parameters)

    def draw(rng: Rng, *parameters: Floats) -> Floats:
        return _draw(rng, *parameters)[:, 0] if flat else _draw(rng, *parameters)

    parameters = [coefs, shift, cov, first, *([] if scales is None else [scales])]
    signature = f"(p,n,n),(t,n),(n,n),(p,n){',(t)' * (scales is not None)}"
    signature += "->(t)" if flat else "->(t,n)"
    return series_variable(name, parameters, signature, log_terms, draw, **kwargs)


def _log_terms(
    value: Any,
    lags: int,
    missing: Bools,
    coefs: Any,
    shift: Any,
    cov: Any,
    first: Any,
    scales: Any = None,
) -> Any:
    rows, n = pt.concatenate([first, value]), value.shape[1]
    errors = value - shift
    for lag in range(1, lags + 1):
        errors -= rows[lags - lag : -lag] @ coefs[lag - 1].T
    root = pt.linalg.cholesky(cov)
    white = pt.linalg.solve_triangular(root, pt.eye(n, dtype="float64"), lower=True)
    shocks, log_root_2pi = errors @ white.T, np.float64(0.5 * math.log(2 * math.pi))
    constant = pt.zeros(value.shape[:1]) - pt.log(pt.diag(root)).sum() - n * log_root_2pi
    if scales is not None:
        shocks, constant = shocks / pt.sqrt(scales)[:, None], constant - n / 2 * pt.log(scales)
    if missing.any():
        # The shocks are linear in the missing cells. Move those to their mean, and integrate.
        times, series = np.nonzero(missing)
        gap = np.arange(len(missing)) - times[:, None]
        effects = pt.concatenate([white[None], -(white @ coefs), pt.zeros_like(white)[None]])
        at = np.where((gap < 0) | (gap > lags), lags + 1, gap)
        J = effects.transpose(0, 2, 1)[at, series[:, None]]
        J = (J if scales is None else J / pt.sqrt(scales)[:, None]).reshape((len(times), -1))
        L = pt.linalg.cholesky(J @ J.T)
        change = pt.linalg.cho_solve((L, True), J @ shocks.ravel(), b_ndim=1)
        shocks -= (change @ J).reshape(missing.shape)
        constant = constant[times].inc(log_root_2pi - pt.log(pt.diag(L)))
    return constant - 0.5 * (shocks**2).sum(axis=1)


def _draw(
    rng: Rng, coefs: Floats, shift: Floats, cov: Floats, first: Floats, scales: Any = 1.0
) -> Floats:
    lags, errors = len(first), rng.standard_normal(shift.shape) @ np.linalg.cholesky(cov).T
    y = np.vstack([first, shift + np.sqrt(scales)[..., None] * errors])
    for t in range(lags, len(y)):
        y[t] += np.einsum("lji,li->j", coefs, y[t - lags : t][::-1])
    return y[lags:]
