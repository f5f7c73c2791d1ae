"""Returns with a volatility of the GARCH family."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayests._typing import Floats, Rng
from bayests.core.distribution import TensorLike, as_float, series_variable, steps_of
from bayests.core.ops import log_terms_op
from bayests.errors import InputError, check_choice, check_flag
from bayests.models.garch.kernels import likelihood
from bayests.models.garch.kernels.forecast import simulate
from bayests.models.garch.kernels.shock_draws import draw_shocks

_LOG_TERMS = log_terms_op(likelihood.log_terms, likelihood.pullback, differentiable=2)


def GARCHReturns(
    name: str,
    *,
    omega: TensorLike,
    alpha: TensorLike,
    initial: TensorLike,
    beta: TensorLike = (),
    gamma: TensorLike = 0.0,
    kind: str = "garch",
    nu: TensorLike | None = None,
    skew: TensorLike | None = None,
    mean: TensorLike = 0.0,
    ar: TensorLike = (),
    before: TensorLike = (),
    presample: bool = False,
    zeros: ArrayLike | None = None,
    steps: int | None = None,
    **kwargs: Any,
) -> Any:
    """Add one series of returns to the current PyMC model. `bayests.GARCH` has the equations.

    No constraint is imposed: keeping the variance positive is up to the priors.

    Parameters
    ----------
    name
        The variable's name.
    omega, alpha, beta, gamma
        As in the equations. The last three are numbers, or vectors with an entry for each lag.
    initial
        The volatility of the first return; with ``presample``, that of the steps before it.
    kind
        As for `bayests.GARCH`.
    nu, skew
        With ``nu`` the shocks are Student, and with ``skew`` too they are skewed.
    mean
        A number, or one for each step.
    ar, before
        The coefficients of lagged returns in the mean, and as many returns before the first.
    zeros
        A mask of the steps at which the return is known to be zero. They move the volatility, but
        are no part of the variable.
    steps
        The length of the variable, if ``observed`` or ``zeros`` does not give it.
    **kwargs
        For ``pm.CustomDist``: ``observed``, ``dims`` and the like.
    """
    power = likelihood.POWERS[check_choice("kind", kind, likelihood.POWERS)]
    if skew is not None and nu is None:
        raise InputError("skew= needs nu=: the skewed law is a Student one.")
    (alpha, p), (beta, q) = _lags("alpha", alpha), _lags("beta", beta)
    (ar, k), (before, given) = _lags("ar", ar), _lags("before", before)
    if p < 1 or k != given:
        raise InputError("alpha needs at least one entry, and before needs one for each of ar.")
    form = likelihood.Recursion(power, p, q, not check_flag("presample", presample))
    zeros = np.zeros(steps_of(steps, kwargs), bool) if zeros is None else np.array(zeros, bool)
    moved, T = np.flatnonzero(~zeros), len(zeros)
    scalars = [omega, np.inf if nu is None else nu, 0.0 if skew is None else skew, initial]
    if any(as_float(x).ndim for x in scalars):
        raise InputError("omega, nu, skew and initial must each be one number.")
    gamma = pt.broadcast_to(_lags("gamma", gamma)[0], (p,))
    system = pt.concatenate([pt.stack([as_float(x) for x in scalars]), alpha, gamma, beta])
    level = pt.concatenate([ar, before, pt.broadcast_to(as_float(mean), (T,))])

    def log_terms(value: Any, system: Any, level: Any, times: Any) -> Any:
        y = pt.zeros(T)[moved].set(value) if zeros.any() else value
        e, past = y - level[2 * k :], pt.concatenate([level[k : 2 * k], y])
        for lag in range(1, k + 1):
            e -= level[lag - 1] * past[k - lag : k - lag + T]
        terms = _LOG_TERMS(system, e, np.array(form, float))
        return terms[moved] if zeros.any() else terms

    def draw(rng: Rng, system: Floats, level: Floats, times: Floats) -> Floats:
        z = draw_shocks(system[likelihood.NU], system[likelihood.SKEW], (T,), rng)
        ar, before, mean = np.split(np.array(level), [k, 2 * k])
        return simulate(np.array(system), form, mean, ar, before, z, 1.0 * zeros)[moved]

    parameters = [system, level, np.zeros(len(moved))]
    return series_variable(name, parameters, "(s),(m),(t)->(t)", log_terms, draw, **kwargs)


def _lags(name: str, given: Any) -> tuple[Any, int]:
    """Give a number or a vector as a vector, with its length."""
    vector = pt.atleast_1d(as_float(given))
    if vector.ndim > 1:
        raise InputError(f"{name} must be a number, or a vector with an entry for each lag.")
    known = vector.type.shape[0]
    return vector, int(vector.shape[0].eval()) if known is None else known
