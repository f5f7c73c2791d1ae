"""The data of a series, as values for the placeholders of a `Traced`."""

import math
from collections.abc import Sequence

import numpy as np

from bayests._limits import check_numbers
from bayests._typing import Floats
from bayests.data.observations import Observations
from bayests.models.steps.symbols import Tensor
from bayests.models.steps.tracing import Traced


def complete_rows(data: Observations) -> Floats:
    """Give the ``y`` of a definition: rows of the training series, and nothing that follows it."""
    y = data.training.y
    return y[~np.isnan(y.reshape(len(y), -1)).any(axis=1)]


def known_ahead(trace: Traced, data: Observations, X: Floats) -> dict[Tensor, Floats]:
    """Split regressors (..., column) into x, the trials and the exposure, which is 1 by default."""
    names, X = data.regressors.names, np.nan_to_num(X)
    found = {trace.given["x"]: X[..., [names.index(name) for name in trace.regressors]]}
    for name in ("trials", "exposure"):
        found[trace.given[name]] = (
            X[..., names.index(name)] if name in names else np.ones(X.shape[:-1])
        )
    return found


def pasts(trace: Traced, y: Floats, times: np.ndarray) -> Floats:
    """Give ``past`` (time, lag, ...) at some positions in y."""
    shape = {"times": len(times), "lags": trace.lags, "series": math.prod(y.shape[1:])}
    check_numbers("the lags", shape, "Use fewer lags.")
    return y[times[:, None] - 1 - np.arange(trace.lags)]


def rows_of(trace: Traced, data: Observations) -> dict[Tensor, Floats]:
    """Give each of `Traced.given` at every time after the first ``lags``.

    A missing value is replaced by a seen one, so that its term, which is dropped, stays finite.
    """
    y, lags = data.y, trace.lags
    seen = ~np.isnan(y)
    if not seen.all():
        y = np.where(seen, y, np.take_along_axis(y, seen.argmax(axis=0)[None], 0))
    X = data.X if data.regressors.names else np.empty((len(y), 0))
    return {
        trace.given["value"]: y[lags:],
        trace.given["seen"]: seen[lags:].astype(float),
        trace.given["past"]: pasts(trace, y, np.arange(lags, len(y))),
        **known_ahead(trace, data, X[lags:]),
    }


def joined(parts: Sequence[Floats], leading: tuple[int, ...]) -> Floats:
    """Lay arrays end to end along a last axis, after the ``leading`` ones that they share."""
    flat = [np.reshape(x, (*leading, math.prod(x.shape[len(leading) :]))) for x in parts]
    return np.concatenate([np.empty((*leading, 0)), *flat], axis=-1)


def split(vectors: Tensor, placeholders: Sequence[Tensor]) -> dict[Tensor, Tensor]:
    """Invert `joined`, for arrays or tensors."""
    found, start = {}, 0
    for x in placeholders:
        shape = x.type.shape
        part = vectors[..., start : start + math.prod(shape)] if shape else vectors[..., start]
        found[x] = part.reshape((*vectors.shape[:-1], *shape)) if len(shape) > 1 else part
        start += math.prod(shape)
    return found


def size_of(placeholders: Sequence[Tensor]) -> int:
    """Count the numbers that `joined` gives."""
    return sum(math.prod(x.type.shape) for x in placeholders)
