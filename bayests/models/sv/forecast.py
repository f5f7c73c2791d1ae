"""What stochastic volatility expects after an origin: the filtered h, and the law of a return."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayests._typing import Bools, Draws, Floats, Ints, Rng
from bayests.models.sv.kernels import forecast
from bayests.models.sv.kernels.forecast import Starts
from bayests.models.sv.kernels.likelihood import log_height
from bayests.samplers.blocks import in_blocks
from bayests.samplers.particles import filter_to, log_likelihood

NEXT, SEEN = "h_next", "returns_seen"
"""The latent draws of a fit: h at the step after the last return, and that step's position."""

PARTICLES, KEPT = 128, 16  # for each draw: in the filter, and in the law of a forecast
_FOR_EVIDENCE = 512
_FAVOUR = 0.8  # A crash after a calm puts h four standard deviations up, or more.
_REACH = 5.0


def laws_of(draws: Draws) -> Floats:
    """Give the ``laws`` of `sv.kernels.forecast`."""
    none = np.zeros(len(draws["mu"]))
    tail = 1 / (draws["nu"] - 2) if "nu" in draws else none
    columns = [draws["mu"], draws["phi"], draws["sigma"], tail, draws.get("rho", none)]
    return np.column_stack(columns)


class VolatilityDynamics(NamedTuple):
    """The model's side of `samplers.particles`."""

    laws: Floats
    y: Floats
    bounds: Floats  # (time, 2): the ends of a rounded return's interval less the return, or 0
    counted: Bools
    steps: Ints  # that each return covers. It has been divided by their root.
    design: Floats  # (time, column)
    drivers: Floats  # (time, column): the regressors of the log variance
    coefficients: Floats  # (draw, column): of the design, and then of the drivers

    def weigh(self, cloud: Floats, t: int, out: Floats) -> bool:
        """Weigh the particles by return t, if it counts."""
        if self.counted[t] and self.bounds[t, 1]:
            forecast.weigh_between(self.laws, *self._residuals(t), cloud[..., 0], out)
        elif self.counted[t]:
            forecast.weigh(self.laws, self._residuals(t)[0], cloud[..., 0], out)
        return bool(self.counted[t])

    def move(self, cloud: Floats, t: int, rng: Rng) -> None:
        """Step on. With leverage, the step depends on return t."""
        forecast.move(self.laws, *self._residuals(t), bool(self.counted[t]), cloud[..., 0], rng)

    def log_constant(self, start: int) -> Floats:
        """Give what `weigh` leaves out (draw,) of the log densities from a time on."""
        times = start + np.flatnonzero(self.counted[start:])
        added = self.coefficients[:, self.design.shape[1] :] @ self.drivers[times].sum(axis=0)
        tails, of_draw = np.unique(self.laws[:, 3], return_inverse=True)
        heights = np.array([log_height(tail) for tail in tails])[of_draw]
        return times.size * heights - 0.5 * (added + np.log(self.steps[times]).sum())

    def _residuals(self, t: int) -> tuple[Floats, Floats]:
        """Give the least and the greatest that the residual (draw,) can be, on the scale of h."""
        k = self.design.shape[1]
        residuals = self.y[t] - (self.coefficients[:, :k] * self.design[t]).sum(axis=1)
        scale = 1.0
        if self.drivers.size:
            scale = np.exp(-0.5 * (self.coefficients[:, k:] * self.drivers[t]).sum(axis=1))
        return (residuals + self.bounds[t, 0]) * scale, (residuals + self.bounds[t, 1]) * scale


def starts_at(dynamics: VolatilityDynamics, draws: Draws, origins: Ints, rng: Rng) -> Starts:
    """Sample h (origin, draw, particle) at the step after each origin.

    From the end of the fitted returns on, the filter starts with the fit's own draws of h. For
    earlier origins it starts at the first return, with the stationary law.
    """
    laws, n = dynamics.laws, len(dynamics.laws)
    # The first particles are evenly spaced normal scores, weighted, so that they reach the tails.
    scores = _REACH * (2 * (np.arange(PARTICLES) + rng.random((n, 1))) / PARTICLES - 1)

    def filtered(cloud: Floats, start: int) -> Starts:
        out = np.empty((len(origins), n, KEPT), np.float32)

        def work(block: slice, own: Rng) -> None:
            part = dynamics._replace(laws=laws[block], coefficients=dynamics.coefficients[block])
            design = (start, origins, KEPT, own, _FAVOUR, np.exp(-0.5 * scores[block] ** 2))
            out[:, block] = filter_to(part, cloud[block, :, None], *design)[..., 0]

        in_blocks(n, rng, work)
        return out

    if SEEN not in draws or origins[0] < draws[SEEN][0]:
        mu, phi, sigma = laws.T[:3, :, None]
        return filtered(mu + sigma / np.sqrt(1 - phi**2) * scores, 0)

    # A draw comes with one h, but its filter needs many. So h is regressed on the parameters, and
    # each draw's fitted value gets residuals from all the draws.
    design, start = np.column_stack([np.ones(n), laws - laws[0]]), int(draws[SEEN][0])
    fitted = design @ np.linalg.lstsq(design, draws[NEXT])[0]
    ranks = (n * special.ndtr(scores)).astype(int)
    starts = filtered(fitted[:, None] + np.sort(draws[NEXT] - fitted)[ranks], start)
    starts[origins == start] = draws[NEXT][:, None]
    return starts


def estimated_likelihood(dynamics: VolatilityDynamics, rng: Rng) -> Floats:
    """Estimate the log-likelihood (draw,) by a particle filter."""
    laws, out = dynamics.laws, np.empty(len(dynamics.laws))

    def work(block: slice, own: Rng) -> None:
        part = dynamics._replace(laws=laws[block], coefficients=dynamics.coefficients[block])
        mu, phi, sigma = part.laws.T[:3, :, None]
        cloud = mu + sigma / np.sqrt(1 - phi**2) * own.standard_normal((len(mu), _FOR_EVIDENCE))
        out[block] = log_likelihood(part, cloud[..., None], len(dynamics.y), own, _FAVOUR)

    in_blocks(len(laws), rng, work)
    return out + dynamics.log_constant(0)


def follow(dynamics: VolatilityDynamics, h: Floats, start: int, rng: Rng) -> tuple[Floats, Floats]:
    """Take each draw's h at one time through the returns from then on.

    Gives their log density (draw,) given the path, and that path (draw, time) to the step after.
    """
    pair = np.repeat(h[:, None, None], 2, axis=1)  # The filter moves particles two at a time.
    total, logs, path = dynamics.log_constant(start), np.empty(pair.shape[:2]), [h]
    for t in range(start, len(dynamics.y)):
        total += logs[:, 0] if dynamics.weigh(pair, t, logs) else 0.0
        dynamics.move(pair, t, rng)
        path.append(pair[:, 0, 0].copy())
    return total, np.column_stack(path)


class MixtureLaw(NamedTuple):
    """The `Law` of a return: the error's law, averaged over the particles of h."""

    centre: Floats
    laws: Floats
    starts: Starts

    def log_density(self, y: Floats) -> Floats:
        """Evaluate the log density."""
        return forecast.log_density(self.laws, self.starts, y - self.centre)

    def normal_score(self, y: Floats) -> Floats:
        """Give the standard normal quantile of the cdf at y, from the nearer tail."""
        # The error's cdf is too slow to call for each particle, so it is interpolated.
        spacing, tail = 0.04, self.laws[:, 3:4]
        x = np.expm1(spacing * np.arange(-1, 300))
        table = np.tile(special.log_ndtr(-x), (len(tail), 1))
        if tail.any():
            chance = special.stdtr(2 + 1 / tail, -x * np.sqrt(1 + 2 * tail))
            table = np.log(np.maximum(chance, 1e-300))
        residuals = y - self.centre
        log_tail = forecast.log_tail(table, spacing, self.starts, residuals)
        return -np.sign(residuals) * special.ndtri_exp(log_tail)
