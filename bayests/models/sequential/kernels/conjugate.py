"""The conjugate update by a normal value whose variance may be unknown, and its monitor.

The law of the next value is a Student: ``law`` holds its degrees of freedom, its centre (q,) and
the Cholesky factor (q, q) of its scale. A known variance has infinite degrees of freedom.
"""

import math

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.compiler import inline_kernel, leaf_kernel
from bayests.kernels.elementary import log_rising
from bayests.kernels.kalman import LOG_2PI, add_outer, project
from bayests.kernels.rows import set_scaled
from bayests.kernels.smoother import move
from bayests.models.sequential.kernels.state import (
    CAUSE,
    DOF,
    FRESH,
    LOG_H,
    LOG_L,
    NOISE,
    POSTERIOR,
    PRIOR,
    REVEALING,
    RUN,
    SCALE,
    SIGNAL,
    FilterState,
    MonitorRule,
    Q,
    Rules,
    copy_rows,
    reveal,
)

QUIET, OUTLIER, CHANGE = range(3)
_DOF, _SCALE, _SD, _ERROR, GAINS = range(5)  # of a noted step; G follows the gains
RISE, FALL, SPREAD = range(3)
_MOST_TAUGHT = 3.0  # A signalled error teaches V as if it were at most this many scales.
_PLAUSIBLE, _MOST_WIDENINGS = 2.0, 6  # A change widens the prior until its error is so many scales.


@inline_kernel
def forget_variance(delta: float, b: FilterState) -> None:
    """Discount what is known of V."""
    b.x[DOF] *= delta
    for i in range(b.root.shape[0]):
        for j in range(i + 1):
            b.root[i, j] *= math.sqrt(delta)


@inline_kernel
def forecast(law: Floats, b: FilterState, F: Floats, forecast_mean: float, k: Floats) -> None:
    """Write the law of the next value, and leave k = F Z. The variance law may be given its f."""
    Z, n, q = b.Z[POSTERIOR], F.size, b.root.shape[0]
    noise = law[0]
    if law[1]:
        f = 0.0
        for i in range(n):
            f += F[i] * Z[i, n]
        f = f if math.isnan(forecast_mean) else forecast_mean
        noise = abs(law[0] + law[1] * abs(f) ** law[2] + law[3] * f * f)
    reveal(b, F, noise)
    b.x[NOISE], b.x[Q] = noise, project(F, noise, Z, k, n + q)
    unit = math.sqrt(b.x[Q] / b.x[DOF] if b.x[DOF] < math.inf else b.x[Q])
    b.law[0] = b.x[DOF]
    for i in range(q):
        b.law[1 + i] = k[n + i]
        for j in range(q):
            b.law[1 + q + i * q + j] = unit * b.root[i, j]


@leaf_kernel
def draw(law: Floats, rng: Rng, y: Floats) -> None:
    """Draw from the law."""
    q, dof = y.size, law[0]
    stretch = math.sqrt(dof / (2 * rng.standard_gamma(dof / 2))) if 0 < dof < math.inf else 1.0
    for i in range(q):
        y[i] = law[1 + i]
    for j in range(q):
        noise = stretch * rng.standard_normal()
        for i in range(j, q):
            y[i] += law[1 + q + i * q + j] * noise


@leaf_kernel
def note(law: Floats, variance: float, k: Floats, G: Floats, y: float, row: Floats) -> None:
    """Keep one step of a path for `retrace`."""
    n = k.size - 1
    row[_DOF], row[_SCALE], row[_SD], row[_ERROR] = law[0], law[2], math.sqrt(variance), y - law[1]
    set_scaled(row[GAINS:], 1 / variance, k, n)
    set_scaled(row[GAINS + n :], 1.0, G, G.size)


@leaf_kernel
def retrace(
    guide: Floats, G_at: Ints, F: Floats, first: Floats, gaps: Floats, rng: Rng, y: Floats
) -> None:
    """Draw another path, through the gains of the first: only its errors and its mean differ."""
    n, dof, gap, moved = F.shape[1], guide[0, _DOF], gaps[0], gaps[1]
    stretch = math.sqrt(dof / (2 * rng.standard_gamma(dof / 2))) if dof < math.inf else 1.0
    for i in range(n):
        gap[i] = 0.0
    for k, row in enumerate(guide):
        move(G_at[0], G_at[1], row[GAINS + n :], gap, moved)
        sd = stretch * guide[0, _SCALE] * row[_SD] / guide[0, _SD]
        change = sd * rng.standard_normal() - row[_ERROR]
        y[k, 0] = first[k, 0] + change
        for i in range(n):
            y[k, 0] += F[k, i] * moved[i]
            gap[i] = moved[i] + row[GAINS + i] * change


@leaf_kernel
def _log_shape(squares: float, dof: float, q: int) -> float:
    return -0.5 * ((dof + q) * math.log1p(squares / dof) if dof < math.inf else squares)


@leaf_kernel
def _log_density(law: Floats, y: Floats, z: Floats) -> float:
    """Evaluate the law, and leave the standardised errors in z."""
    q, dof, squares, total = y.size, law[0], 0.0, 0.0
    for i in range(q):
        z[i] = y[i] - law[1 + i]
        for j in range(i):
            z[i] -= law[1 + q + i * q + j] * z[j]
        z[i] /= law[1 + q + i * q + i]
        squares, total = squares + z[i] ** 2, total - math.log(law[1 + q + i * q + i])
    if dof < math.inf:
        total += log_rising(dof / 2, q / 2)
    return total - q / 2 * LOG_2PI + _log_shape(squares, dof, q)


@leaf_kernel
def rearm(monitor: MonitorRule, x: Floats) -> None:
    """Reset the monitor after a change. However wild an outlier, it counts as just one signal."""
    for a in range(3):
        if x[SIGNAL] == CHANGE:
            x[LOG_L + a] = x[RUN + a] = 0.0
        elif x[SIGNAL] == OUTLIER:
            x[LOG_L + a] = max(x[LOG_L + a], math.log(monitor.threshold))
        x[LOG_H + a] = math.nan
    x[SIGNAL] = QUIET


@leaf_kernel
def _monitor(monitor: MonitorRule, x: Floats, z: float) -> None:
    """Weigh the model against each alternative. One bad value is an outlier, and more a change."""
    own, limit, worst = _log_shape(z * z, x[DOF], 1), math.log(monitor.threshold), 0.0
    for a in range(3):
        other = z / monitor.scale if a == SPREAD else z - monitor.shift * (1 if a == RISE else -1)
        x[LOG_H + a] = (
            own - _log_shape(other**2, x[DOF], 1) + (a == SPREAD) * math.log(monitor.scale)
        )
        x[RUN + a] = x[RUN + a] + 1 if x[LOG_L + a] < 0 else 1.0
        x[LOG_L + a] = x[LOG_H + a] + min(x[LOG_L + a], 0.0)
        if x[LOG_L + a] < (0.0 if x[RUN + a] > monitor.run else limit):
            signal = CHANGE if x[RUN + a] > 1 else OUTLIER
            if signal > x[SIGNAL] or (signal == x[SIGNAL] and a != SPREAD and x[LOG_L + a] < worst):
                x[SIGNAL], x[CAUSE], worst = signal, a, x[LOG_L + a]


@inline_kernel
def _widen(monitor: MonitorRule, b: FilterState) -> None:
    Z = b.Z[POSTERIOR]
    for i in range(Z.shape[0]):
        for j in range(Z.shape[0]):
            if monitor.widened[i] == monitor.widened[j] >= 0:
                Z[i, j] /= monitor.discount
    copy_rows(Z, b.Z[PRIOR])


@inline_kernel
def _learn(b: FilterState, u: Floats) -> None:
    """Add u u' to the sum of squares, by rotations. u is overwritten."""
    b.x[DOF] += 1
    for j in range(b.root.shape[0]):
        length = math.sqrt(b.root[j, j] ** 2 + u[j] ** 2)
        if length > 0:
            c, s = b.root[j, j] / length, u[j] / length
            for i in range(j, b.root.shape[0]):
                b.root[i, j], u[i] = c * b.root[i, j] + s * u[i], c * u[i] - s * b.root[i, j]


@inline_kernel
def observe(
    rules: Rules, b: FilterState, t: int, F: Floats, y: Floats, k: Floats, z: Floats, held: bool
) -> float:
    """Update by y, and return its log density. ``held`` keeps W, as within one forecast."""
    Z, x, n, q, monitor = b.Z[POSTERIOR], b.x, F.size, y.size, rules.monitor
    term, variance = _log_density(b.law, y, z) if t >= rules.n_diffuse else 0.0, x[Q]
    if monitor.threshold and t >= rules.n_diffuse and not (held or x[REVEALING]):
        _monitor(monitor, x, z[0])
    signal = x[SIGNAL] if monitor.automatic else QUIET
    if signal == CHANGE:
        for _ in range(_MOST_WIDENINGS):
            _widen(monitor, b)
            variance = project(F, x[NOISE], Z, k, n + q)
            if z[0] ** 2 * x[Q] <= _PLAUSIBLE**2 * variance:
                break
    for i in range(q):
        k[n + i] -= y[i]
        z[i] = k[n + i] / math.sqrt(variance)
    if signal != OUTLIER:
        add_outer(Z, k, -1 / variance, n + q)
        x[FRESH] = not held
    if x[DOF] < math.inf and not x[REVEALING]:
        if signal != QUIET:  # Were it left out, V would shrink and breed more alarms.
            z[0] = min(abs(z[0]), _MOST_TAUGHT * b.root[0, 0] / math.sqrt(x[DOF]))
        _learn(b, z)
        if t + 1 >= rules.n_diffuse and not held:
            x[SCALE] = b.root[0, 0] ** 2 / x[DOF]
    return term
