"""A series whose law is given by a filter that has no analytic gradient."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify

from bayests._typing import Floats, Rng
from bayests.core.distribution import series_variable

type LogTerms = Callable[[Floats, Floats], Floats]

_STEP = 1e-6  # relative to each parameter


class _Python(Op):
    """Calls a Python function of float arrays that gives a vector."""

    def __init__(self, function: Callable[..., Floats], gradient: Op | None = None) -> None:
        self.function, self.gradient = function, gradient

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(x).astype("float64") for x in inputs], [pt.dvector()])

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.function(*(np.array(x, order="C") for x in inputs))

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        unknown = [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]
        return [self.gradient(*inputs, *cotangents), *unknown[1:]] if self.gradient else unknown


@numba_funcify.register(_Python)
def _in_object_mode(op: _Python, node: Apply, **kwargs: Any) -> Any:
    import warnings

    with warnings.catch_warnings(action="ignore"):  # The work is compiled; only the call is not.
        return generate_fallback_impl(op, node=node, **kwargs)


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

    op, out = _Python(log_terms, _Python(gradient)), "(t)" if observed.ndim == 1 else "(t,p)"
    return series_variable(
        name,
        [values, np.zeros(observed.shape)],
        f"(s),{out}->{out}",
        lambda series, at, _: op(at, series),
        lambda rng, at, _: draw(rng, np.array(at, order="C")),
        observed=observed,
        **kwargs,
    )
