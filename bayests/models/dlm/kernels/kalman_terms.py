"""The Kalman likelihood and its gradient on loose float arrays, as PyTensor hands them over.

The arguments are y, the fields of `kalman.System`, and two flags: whether the gradients by F and by
G are wanted. Each array is copied, so that the filter is compiled for one memory layout only.
"""

import numpy as np

from bayests._typing import Floats
from bayests.kernels.compiler import kernel
from bayests.kernels.kalman import System, run, start
from bayests.kernels.smoother import Gradient, add_gradient
from bayests.models.dlm.kernels import scalar_gradient

type Arrays = tuple[Floats, ...]


@kernel
def _system(arrays: Arrays) -> System:
    _, F, G, V, W, m, C, G_at, diffuse = arrays[:9]
    at, flat = G_at.copy().astype(np.int64), diffuse.copy().astype(np.int64)
    return System(F.copy(), G.copy(), V.copy(), W.copy(), m.copy(), C.copy(), at, flat)


@kernel
def log_terms(*arrays: Floats) -> Floats:
    """Give the log density (T, p) of each entry given those before it; 0 where it is missing."""
    y, system = arrays[0].copy(), _system(arrays)
    terms = np.zeros(y.shape)
    run(system, y, start(system), 0, y.shape[0], terms)
    return terms


@kernel
def pullback(*arrays: Floats) -> Arrays:
    """Differentiate the weighted sum of `log_terms`. The weights (T, p) come last.

    That sum is a combination of the likelihoods of the data up to each change of weight. So the
    plain sum takes one pass, and weights that differ take a pass for each change.
    """
    y, s, weights = arrays[0].copy(), _system(arrays), arrays[10]
    by_F, by_G = arrays[9][0] > 0, arrays[9][1] > 0
    out = Gradient(
        np.zeros(y.shape),
        np.zeros(s.F.shape),
        np.zeros(s.G.shape),
        np.zeros(s.V.shape),
        np.zeros(s.W.shape),
        np.zeros(s.m.shape),
        np.zeros(s.C.shape),
    )
    later = 0.0
    for t in range(y.shape[0] - 1, -1, -1):
        for j in range(y.shape[1] - 1, -1, -1):
            if not np.isnan(y[t, j]) and weights[t, j] != later:
                if by_F or by_G or not scalar_gradient.suits(s, y):
                    add_gradient(s, y[: t + 1], weights[t, j] - later, by_F, by_G, out)
                else:
                    scalar_gradient.add_gradient(s, y[: t + 1], weights[t, j] - later, out)
                later = weights[t, j]
            y[t, j] = np.nan
    return out.y, out.F, out.G, out.V, out.W, out.m, out.C
