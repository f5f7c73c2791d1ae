"""The term of a normal value that was rounded, in a PyMC graph."""

from typing import Any

import pytensor.tensor as pt

from bayests.core.ops import log_terms_op
from bayests.kernels import intervals

_LOG_TERMS = log_terms_op(intervals.log_terms, intervals.pullback, differentiable=2)


def log_mean_normal(lower: Any, upper: Any, sd: Any) -> Any:
    """Give the log of the mean density of N(0, sd^2) over intervals, in arrays of any shape."""
    ends = lower / sd, upper / sd
    return _LOG_TERMS(*(end.ravel() for end in ends)).reshape(ends[0].shape) - pt.log(sd)
