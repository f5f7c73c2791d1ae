"""Random-coefficient autoregression, with its coefficients integrated out."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Variable

from bayests._typing import Floats, Rng
from bayests.core.distribution import TensorLike, as_float, series_variable, steps_of, with_gaps
from bayests.core.ops import log_terms_op
from bayests.errors import InputError, check_flag
from bayests.models.rcar.kernels.forecast import simulate, started_given
from bayests.models.rcar.kernels.likelihood import log_terms, pullback

_LOG_TERMS = log_terms_op(log_terms, pullback, differentiable=2)


def RandomCoefficientAR(
    name: str,
    *,
    intercept: TensorLike,
    persistence: TensorLike,
    gamma: TensorLike,
    tau: TensorLike,
    first: TensorLike,
    initial_mean: TensorLike = 1.0,
    initial_sd: TensorLike = 0.5,
    initial_from_data: bool = False,
    steps: int | None = None,
    **kwargs: Any,
) -> Any:
    """Add y_2..y_T, given y_1, to the current PyMC model.

    The law is ``y_t = theta_t y_{t-1} + N(0, tau^2)`` with
    ``theta_t = intercept + persistence theta_{t-1} + N(0, gamma^2)``.

    Parameters
    ----------
    name
        The variable's name.
    intercept, persistence, gamma, tau
        As in the equations. With leading dimensions, they describe independent series.
    first
        The value y_1.
    initial_mean, initial_sd
        The normal prior of theta_1.
    initial_from_data
        Whether simulation draws theta_1 given ``observed``, as a posterior check needs: a series
        that starts from a wide prior explodes or dies away. The density is the same either way.
    steps
        T - 1, if ``observed`` does not give it.
    **kwargs
        For ``pm.CustomDist``: ``observed``, ``dims`` and the like.
    """
    W, V, C = (as_float(sd) ** 2 for sd in (gamma, tau, initial_sd))
    parts = [intercept, persistence, W, V, initial_mean, C]
    system = pt.stack(pt.broadcast_arrays(*map(as_float, parts)), axis=-1)
    observed, draw = kwargs.get("observed"), _draw
    series = observed if isinstance(observed, Variable) else np.zeros(steps_of(steps, kwargs))
    if check_flag("initial_from_data", initial_from_data):
        if observed is None or np.isnan(values := with_gaps(observed)).any():
            raise InputError("initial_from_data needs an observed series with no missing values.")
        series, draw = observed if isinstance(observed, Variable) else values, _draw_again
    return series_variable(
        name, [system, first, series], "(s),(),(t)->(t)", _log_terms, draw, **kwargs
    )


def _log_terms(value: Any, system: Any, first: Any, times: Any) -> Any:
    return _LOG_TERMS(system, pt.concatenate([first[None], value]))


def _draw(rng: Rng, system: Floats, first: float, series: Floats) -> Floats:
    start = np.array([[[first, *system[4:]]]])
    return simulate(np.array([system]), start, series.size, rng)[0][0, :, 0]


def _draw_again(rng: Rng, system: Floats, first: float, series: Floats) -> Floats:
    known = started_given(np.array([system]), np.append(first, series), rng)[0]
    return _draw(rng, known, first, series)
