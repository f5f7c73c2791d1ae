"""The Kalman gradient for one state and one series, with the moments held in registers.

It is the disturbance smoother's score. A diffuse start is its limit as the first variance grows:
a gain of 1 / F, and an error that weighs nothing.
"""

import math

import numpy as np

from bayests._typing import Floats
from bayests.kernels.compiler import kernel, leaf_kernel
from bayests.kernels.kalman import System, at
from bayests.kernels.smoother import Gradient


@leaf_kernel
def suits(system: System, y: Floats) -> bool:
    """Tell whether the system is scalar, and its first observation ends any diffuse start."""
    if not system.m.size == y.shape[1] == system.G.shape[1] == 1:
        return False
    revealed = system.F.shape[0] == 1 and system.F[0, 0, 0] != 0 and not math.isnan(y[0, 0])
    return system.diffuse.size == 0 or revealed


@kernel
def add_gradient(system: System, y: Floats, weight: float, out: Gradient) -> None:
    """Add ``weight`` times the gradient to ``out``, except those by F and G."""
    history = np.empty((y.shape[0], 3))
    _forward(system, y, history)
    _backward(system, y, history, weight, out)


@leaf_kernel
def _forward(system: System, y: Floats, history: Floats) -> None:
    """Write each observation's error, precision and gain."""
    m, C = system.m[0], system.C[0, 0]
    for t in range(y.shape[0]):
        F, V = at(system.F, t)[0, 0], at(system.V, t)[0]
        if t > 0:
            G = at(system.G, t)[0]
            m, C = G * m, G * G * C + at(system.W, t)[0, 0]
        if t == 0 and system.diffuse.size:
            m, C = y[0, 0] / F, V / (F * F)
            history[0, 0], history[0, 1], history[0, 2] = 0.0, 0.0, 1 / F
        elif not math.isnan(y[t, 0]):
            e, precision = y[t, 0] - F * m, 1 / (F * F * C + V)
            gain = C * F * precision
            m, C = m + gain * e, C * V * precision
            history[t, 0], history[t, 1], history[t, 2] = e, precision, gain


@leaf_kernel
def _backward(system: System, y: Floats, history: Floats, weight: float, out: Gradient) -> None:
    r = N = 0.0
    for t in range(y.shape[0] - 1, -1, -1):
        if not math.isnan(y[t, 0]):
            F, e, precision, gain = (
                at(system.F, t)[0, 0],
                history[t, 0],
                history[t, 1],
                history[t, 2],
            )
            u, kept = e * precision - gain * r, at(system.V, t)[0] * precision
            at(out.V, t)[0] += 0.5 * weight * (u * u - precision - gain * gain * N)
            out.y[t, 0] -= weight * u
            r, N = F * e * precision + kept * r, F * F * precision + kept * kept * N
        if t > 0:
            at(out.W, t)[0, 0] += 0.5 * weight * (r * r - N)
            G = at(system.G, t)[0]
            r, N = G * r, G * G * N
    out.m[0] += weight * r
    out.C[0, 0] += 0.5 * weight * (r * r - N)
