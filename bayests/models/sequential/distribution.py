"""A series whose law is given by a filter that has no analytic gradient."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayests._typing import Floats, Rng
from bayests.core.distribution import series_variable
from bayests.core.ops import PythonOp

type LogTerms = Callable[[Floats, Floats], Floats]

_STEP = 1e-6  # relative to each parameter


def filtered_series(
    name: str,
    values: Any,
    free: list[int],
    log_terms: LogTerms,
    draw: Callable[[Rng, Floats], Floats],
    observed: Floats,
    **kwargs: Any,
) -> Any:
    """Add a series with the one-step log densities ``log_terms(values, series)``.

    Its gradient by the ``free`` entries of the vector ``values`` is by central differences. That
    costs NUTS time but no accuracy, since its steps are accepted by the density itself.
    """

    def gradient(at: Floats, series: Floats, weights: Floats) -> Floats:
        slopes = np.zeros(len(at))
        for i in free:
            shift = np.eye(len(at))[i] * _STEP * (abs(at[i]) or 1.0)
            change = log_terms(at + shift, series) - log_terms(at - shift, series)
            slopes[i] = weights @ change / (2 * shift[i])
        return slopes

    op = PythonOp(log_terms, 1, PythonOp(gradient, 1))
    out = "(t)" if observed.ndim == 1 else "(t,p)"
    return series_variable(
        name,
        [values, np.zeros(observed.shape)],
        f"(s),{out}->{out}",
        lambda series, at, _: op(at, series),
        lambda rng, at, _: draw(rng, np.array(at, order="C")),
        observed=observed,
        **kwargs,
    )
