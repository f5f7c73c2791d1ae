"""The linear Gaussian state-space model, with its states integrated out."""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph import Variable

from bayests._typing import Floats, Rng
from bayests.core.distribution import (
    TensorLike,
    as_flags,
    as_float,
    checked,
    series_variable,
    shape_of,
    with_gaps,
)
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
        An array (T,) or (T, p), with NaN or a mask where a value is missing. If any is, the
        variable holds only the others, flattened in time order. ``pm.Data`` serves for a complete
        series, and may be reset to another length along with whatever else has an axis of time.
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
    y = with_gaps(observed)
    if y.ndim not in (1, 2) or np.isinf(y).any():
        raise DataError("observed must be an array (T,) or (T, p) of finite values and NaN.")
    seen, series = ~np.isnan(y), y.shape[1:]
    value = observed if isinstance(observed, Variable) else y if seen.all() else y[seen]
    y, seen = y.reshape(len(y), -1), seen.reshape(len(y), -1)
    p, symbolic = y.shape[1], [isinstance(x, Variable) for x in (F, G)]
    times = _Times(len(y), value.shape[0] if isinstance(value, Variable) else len(y))

    n = shape_of(G)[-1] if shape_of(G) else 0
    if G_pattern is None:
        G_pattern = np.ones((n, n)) if symbolic[1] else np.reshape(G, (-1, n, n)).any(axis=0)
    flat = np.full(n, initial_cov is None) if diffuse is None else as_flags("diffuse", diffuse)
    if (pattern := as_flags("G_pattern", G_pattern)).shape != (n, n) or flat.shape != (n,):
        raise InputError(f"G_pattern must be ({n}, {n}), and diffuse ({n},), for {n} states.")
    G_at, flat = np.argwhere(pattern).T.copy(), np.flatnonzero(flat)
    mean = np.zeros(n) if initial_mean is None else initial_mean
    cov = np.zeros((n, n)) if initial_cov is None else initial_cov
    arrays = [
        _by_time("F", F, (*series, n), times).reshape((-1, p, n)),
        _by_time("G", G, (n, n), times)[:, G_at[0], G_at[1]],
        _by_time("V", V, series, times).reshape((-1, p)),
        _by_time("W", W, (n, n), times),
        _by_time("initial_mean", mean, (n,), _Times(1, 1))[0],
        _by_time("initial_cov", cov, (n, n), _Times(1, 1))[0],
    ]

    def log_terms(given: Any, *system: Any) -> Any:
        whole = given.reshape((-1, p)) if seen.all() else pt.as_tensor(y)[seen.nonzero()].set(given)
        terms = _LOG_TERMS(whole, *system[:-1], G_at, flat, np.array(symbolic, float))
        return terms.reshape(given.shape) if seen.all() else terms[seen.nonzero()]

    def draw(rng: Rng, *given: Floats) -> Floats:
        F, G, V, W, m, C, values = (np.array(x, order="C") for x in given)
        system = System(F, G, V, W, m, C, G_at, flat)
        if seen.all():
            return smoother.replicate(system, values.reshape(-1, p), rng).reshape(values.shape)
        return smoother.replicate(system, y, rng)[seen]

    out = "(t)" if value.ndim == 1 else "(t,p)"
    signature = f"(a,p,n),(b,e),(c,p),(d,n,n),(n),(n,n),{out}->{out}"
    parameters = [*arrays, value]
    return series_variable(name, parameters, signature, log_terms, draw, observed=value, **kwargs)


class _Times(NamedTuple):
    """The length of the series."""

    now: int
    always: Any  # a tensor, if `pm.set_data` can change it


def _by_time(name: str, x: Any, core: tuple[int, ...], times: _Times) -> Any:
    """Give an array a leading axis of time, which has length 1 if it is constant."""
    shape, varying = shape_of(x), (times.now, *core)
    if shape not in (core, varying):
        either = f"{core} or {varying}" if times.now > 1 else f"{core}"
        raise InputError(f"{name} must have the shape {either}, not {shape}.")
    x = as_float(x if isinstance(x, Variable) else np.ma.array(x, dtype=float, copy=True))
    if shape == core:
        return pt.specify_shape(x, core)[None] if core else x[None]
    message = f"{name} must have as many rows as the observed series, and its shape has changed."
    return checked(pt.specify_shape(x, (None, *core)), pt.eq(x.shape[0], times.always), message)
