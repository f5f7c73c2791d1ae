"""Forecasts of a VAR whose errors are Student, or share a volatility that moves."""

import numpy as np
from scipy import special

from bayests._typing import Draws, Floats, Ints, Rng
from bayests.data.observations import Observations
from bayests.models.errors.part import PATHS, Errors, first_filtered
from bayests.models.var.kernels import forecast
from bayests.models.var.kernels.volatility import filter_volatility
from bayests.models.var.shocks import propagate
from bayests.results.laws import ScaleMixtureLaw, StudentLaw, log_spherical
from bayests.results.prediction import NormalLaw, Prediction

_NODES = 24  # in the law of the next volatility


def predict(
    data: Observations,
    systems: forecast.Systems,
    noise: Errors,
    draws: Draws,
    origins: Ints,
    horizon: int,
    rng: Rng,
) -> Prediction:
    """Forecast from each origin. A later step's density is given the steps before it."""
    (filtering, simulating), (size, _, n) = rng.spawn(2), systems.A.shape[:3]
    summed = np.array([part.differenced for part in data.transform.columns])
    own = slice(None) if data.multivariate else 0
    root, shape = np.linalg.cholesky(systems.cov), (len(origins), size)
    last, weights, scales = np.zeros(shape), np.ones((*shape, 1)), np.ones((*shape, 1))
    if noise.stochastic:
        last, (h, weights) = _volatility_at(systems, root, noise, draws, origins, filtering)
        scales = np.exp(h / 2)
    logs = noise.simulate(draws, horizon, simulating, last)
    sizes = np.exp(logs.sum(axis=2) / 2)
    shocks = sizes[..., None] * simulating.standard_normal((*shape, horizon, n)) @ root.mT
    means = forecast.simulate(systems._replace(cov=0 * systems.cov), origins, horizon, simulating)
    paths = means + propagate(systems.A, shocks.transpose(1, 2, 3, 0), horizon).transpose(
        3, 1, 0, 2
    )
    nu = noise.nu(draws)[:, None] if noise.student else None

    def mixture(h: int) -> tuple[Floats, Floats, Floats]:
        """Give the centre (origin, draw, series), and the weights and scales of the volatility."""
        if h == 1:
            return means[:, 0], weights, scales
        centre = paths[:, h - 1] - shocks[:, :, h - 1] + summed * paths[:, : h - 1].sum(axis=1)
        return centre, np.ones((*shape, 1)), np.exp(noise.stochastic * logs[:, :, -1, [h - 1]] / 2)

    def law(h: int) -> ScaleMixtureLaw:
        centre, chances, each = mixture(h)
        sd = np.sqrt(systems.cov.diagonal(axis1=1, axis2=2))
        parts = centre[..., own, None], (sd[..., None] * each[:, :, None])[:, :, own]
        kind = NormalLaw(*parts) if nu is None else StudentLaw(*parts, nu[:, None][:, own])
        return ScaleMixtureLaw(chances[:, :, None][:, :, own], kind)

    def joint(h: int, targets: Floats) -> Floats:
        (centre, chances, each), found = mixture(h), np.zeros(shape)
        seen = ~np.isnan(targets := targets.reshape(-1, n))
        for pattern in np.unique(seen[seen.any(axis=1)], axis=0):
            rows, k = (seen == pattern).all(axis=1), int(pattern.sum())
            white = np.linalg.inv(np.linalg.cholesky(systems.cov[:, pattern][..., pattern]))
            gaps = (targets[rows, None] - centre[rows])[..., pattern, None]
            q = ((white @ gaps) ** 2).sum(axis=2) / each[rows] ** 2
            logs = log_spherical(q, k, nu) - k * np.log(each[rows])
            found[rows] = special.logsumexp(logs, -1, chances[rows]) + np.linalg.slogdet(white)[1]
        return found

    return Prediction(
        np.ascontiguousarray(paths[..., own]),
        law(1),
        lambda h, y: law(h).log_density(y[:, None]),
        joint,
    )


def _volatility_at(
    systems: forecast.Systems, root: Floats, noise: Errors, draws: Draws, origins: Ints, rng: Rng
) -> tuple[Floats, Floats]:
    """Give a draw of the last h before each origin, and the law of the next."""
    size, p, n = systems.A.shape[:3]
    begin = first_filtered(draws[PATHS].shape[2] if PATHS in draws else 0, origins - p)
    start = draws[PATHS][:, -1, begin - 1].copy() if begin else np.full(size, np.nan)
    rows = np.arange(p + begin, origins[-1])
    errors = systems.Y[rows] - systems.W[:, rows] @ systems.C.mT
    for lag in range(p):
        errors -= systems.Y[rows - lag - 1] @ systems.A[:, lag].mT
    q = np.ascontiguousarray(((errors @ np.linalg.inv(root).mT) ** 2).sum(axis=2))
    nu = noise.nu(draws) if noise.student else np.full(size, np.inf)
    laws = np.column_stack([*noise.law(draws), nu, start])
    out = np.empty((len(origins), size)), np.empty((2, len(origins), size, _NODES))
    filter_volatility(q, n, laws, origins - p - begin, *out, rng)
    return out
