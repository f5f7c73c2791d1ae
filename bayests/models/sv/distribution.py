"""The log variance of stochastic volatility, as a function of its standard normal steps."""

from typing import Any

import pytensor.tensor as pt

from bayests.core.ops import log_terms_op
from bayests.models.sv.kernels.forecast import recursion, recursion_pullback

_RECURSION = log_terms_op(recursion, recursion_pullback, differentiable=2)


def log_variance(mu: Any, phi: Any, sigma: Any, eta: Any) -> Any:
    """Give h_t = mu + phi (h_{t-1} - mu) + sigma eta_t, with h_1 from the stationary law."""
    steps = sigma * eta[0].set(eta[0] / pt.sqrt(1 - phi**2))
    return mu + pt.specify_shape(_RECURSION(pt.atleast_1d(phi), steps), eta.type.shape)
