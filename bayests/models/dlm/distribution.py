"""The linear Gaussian state-space model, with its states integrated out."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph import Variable

from bayests._typing import Floats, Rng
from bayests.core.distribution import TensorLike, as_float, series_variable
from bayests.core.ops import log_terms_op
from bayests.errors import DataError, InputError
from bayests.kernels import smoother
from bayests.kernels.kalman import System
from bayests.models.dlm.kernels import kalman_terms

_LOG_TERMS = log_terms_op(kalman_terms.log_terms, kalman_terms.pullback, differentiable=7, ndim=2)


def DynamicLinear(
    name: str,
    *,
    F: TensorLike,
    G: TensorLike,
    V: TensorLike,
    W: TensorLike,
    observed: TensorLike,
    initial_mean: TensorLike | None = None,
    initial_cov: TensorLike | None = None,
    diffuse: ArrayLike | None = None,
    G_pattern: ArrayLike | None = None,
    **kwargs: Any,
) -> Any:
    """Add a series from a dynamic linear model to the current PyMC model.

    The law is ``y_t = F_t theta_t + N(0, V_t)`` with ``theta_t = G_t theta_{t-1} + N(0, W_t)``,
    for n states. Each of F, G, V and W may be a PyMC variable, and may have a leading axis of T
    times; the first G and W are then unused.

    Parameters
    ----------
    name
        The variable's name.
    F
        Shaped (n,) for one series, and (p, n) for p series.
    G, W
        Shaped (n, n).
    V
        A variance for one series. For p series, their variances (p,). To correlate their errors,
        make those errors states.
    observed
        An array (T,) or (T, p), with NaN where a value is missing. If any is, the variable holds
        only the others, flattened in time order.
    initial_mean, initial_cov
        The law of theta_1. Without ``initial_cov``, every state is diffuse.
    diffuse
        A flag for each state that has a flat prior at the first time. Simulation draws those
        states given ``observed``, since a flat prior cannot be drawn from.
    G_pattern
        A flag (n, n) for each entry of a symbolic G that can be nonzero, to make the filter faster.
    **kwargs
        For ``pm.CustomDist``, such as ``dims``.
    """
    y = np.array(observed, dtype=float)
    if y.ndim not in (1, 2) or np.isinf(y).any():
        raise DataError("observed must be an array (T,) or (T, p) of finite values and NaN.")
    seen, series = ~np.isnan(y), y.shape[1:]
    value = y if seen.all() else y[seen]
    y, seen = y.reshape(len(y), -1), seen.reshape(len(y), -1)
    (T, p), symbolic = y.shape, [isinstance(x, Variable) for x in (F, G)]

    n = _shape(G)[-1] if _shape(G) else 0
    if G_pattern is None:
        G_pattern = np.ones((n, n)) if symbolic[1] else np.reshape(G, (-1, n, n)).any(axis=0)
    flat = np.full(n, initial_cov is None) if diffuse is None else np.asarray(diffuse, bool)
    if np.shape(G_pattern) != (n, n) or flat.shape != (n,):
        raise InputError(f"G_pattern must be ({n}, {n}), and diffuse ({n},), for {n} states.")
    G_at, flat = np.argwhere(G_pattern).T.copy(), np.flatnonzero(flat)
    arrays = [
        _by_time("F", F, (*series, n), T).reshape((-1, p, n)),
        _by_time("G", G, (n, n), T)[:, G_at[0], G_at[1]],
        _by_time("V", V, series, T).reshape((-1, p)),
        _by_time("W", W, (n, n), T),
        _by_time("initial_mean", np.zeros(n) if initial_mean is None else initial_mean, (n,), 1)[0],
        _by_time(
            "initial_cov", np.zeros((n, n)) if initial_cov is None else initial_cov, (n, n), 1
        )[0],
    ]

    def log_terms(given: Any, *system: Any) -> Any:
        whole = given.reshape((T, p)) if seen.all() else pt.as_tensor(y)[seen.nonzero()].set(given)
        terms = _LOG_TERMS(whole, *system[:-1], G_at, flat, np.array(symbolic, float))
        return terms.reshape(value.shape) if seen.all() else terms[seen.nonzero()]

    def draw(rng: Rng, *given: Floats) -> Floats:
        F, G, V, W, m, C = (np.array(x, order="C") for x in given[:-1])
        system = System(F, G, V, W, m, C, G_at, flat)
        return smoother.replicate(system, y, rng)[seen].reshape(value.shape)

    out = "(t)" if value.ndim == 1 else "(t,p)"
    signature = f"(a,p,n),(b,e),(c,p),(d,n,n),(n),(n,n),{out}->{out}"
    parameters = [*arrays, np.zeros(value.shape)]
    return series_variable(name, parameters, signature, log_terms, draw, observed=value, **kwargs)


def _shape(x: Any) -> tuple[int, ...]:
    if not isinstance(x, Variable):
        return np.shape(x)
    static = x.type.shape
    return static if None not in static else tuple(map(int, x.shape.eval(mode="FAST_COMPILE")))


def _by_time(name: str, x: Any, core: tuple[int, ...], T: int) -> Any:
    """Give an array a leading axis of time, which has length 1 if it is constant."""
    shape = _shape(x)
    if shape not in (core, (T, *core)):
        raise InputError(
            f"{name} must have the shape {core}{f' or {(T, *core)}' * (T > 1)}, not {shape}."
        )
    x = as_float(x if isinstance(x, Variable) else np.array(x, dtype=float))
    return x[None] if shape == core else x
