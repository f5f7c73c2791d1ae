"""Stochastic volatility by quadrature, from its definition as a scale mixture of normals."""

import numpy as np
import pytest
from scipy import special, stats

import bayests as bt


def normal(x, mean, variance):
    return np.exp(-0.5 * (x - mean) ** 2 / variance) / np.sqrt(2 * np.pi * variance)


class Grid:
    """A hidden Markov model on a fine grid of h. A residual is NaN, a number or an interval."""

    def __init__(self, mu, phi, sigma, nu=None, rho=0.0, size=120):
        self.mu, self.phi, self.sigma, self.nu, self.rho = mu, phi, sigma, nu, rho
        sd = sigma / np.sqrt(1 - phi**2)
        self.h, self.width = np.linspace(mu - 6 * sd, mu + 7 * sd, size, retstep=True)
        self.error = self._error()
        self.stationary = normal(self.h, mu, sd**2) * self.width

    def _error(self):
        """The law of the residual at each h."""
        if self.nu is None:
            return stats.norm(0, np.exp(self.h / 2))
        return stats.t(self.nu, 0, np.exp(self.h / 2) * np.sqrt(1 - 2 / self.nu))

    def step(self, residual):
        """The joint density (h, next h) of the residual and the next h."""
        if np.ndim(residual):
            nodes, weights = np.polynomial.legendre.leggauss(10)
            points = np.mean(residual) + np.ptp(residual) * nodes / 2
            return sum(w / 2 * self.step(x) for x, w in zip(points, weights, strict=True))
        eta = (self.h - self.mu - self.phi * (self.h[:, None] - self.mu)) / self.sigma
        transition = normal(eta, 0, 1) * self.width / self.sigma
        if np.isnan(residual):
            return transition
        if self.rho == 0:
            return transition * self.error.pdf(residual)[:, None]
        precisions, weights = np.ones(1), np.ones(1)
        if self.nu is not None:  # the trapezium rule, in the log of a Gamma(nu / 2, nu / 2 - 1)
            logs, spacing = np.linspace(-7, 3, 50, retstep=True)
            precisions, shape = np.exp(logs), self.nu / 2
            log_density = shape * (logs + np.log(shape - 1)) - (shape - 1) * precisions
            weights = spacing * np.exp(log_density - special.gammaln(shape))
        sd = np.exp(self.h / 2)[:, None, None] / np.sqrt(precisions)
        given = normal(residual, sd * self.rho * eta[..., None], sd**2 * (1 - self.rho**2))
        return transition * (given @ weights)

    def filter(self, residuals):
        """Give the law of h before each residual and after the last, and the log densities."""
        laws, terms = [self.stationary], []
        for residual in residuals:
            joint = laws[-1] @ self.step(residual)
            laws.append(joint / joint.sum())
            terms.append(np.log(joint.sum()))
        return np.array(laws), np.array(terms)

    def smooth(self, residuals):
        """Give the mean and variance of each h, and of the one after, given all the residuals."""
        laws, later = self.filter(residuals)[0], np.ones(self.h.size)
        for t in reversed(range(len(residuals))):
            later = self.step(residuals[t]) @ later
            later /= later.max()
            laws[t] *= later / (laws[t] @ later)
        mean = laws @ self.h
        return mean, laws @ self.h**2 - mean**2


def log_likelihood(model, data, draw):
    grid = Grid(**{k: draw[k] for k in ("mu", "phi", "sigma", "nu", "rho") if k in draw})
    mean = draw.get("intercept", 0.0) + (data.X @ draw["coefs"] if "coefs" in draw else 0.0)
    added = np.zeros(len(data.y))
    if "variance_coefs" in draw:
        added = (data.X - data.training.X.mean(axis=0)) @ draw["variance_coefs"]
    return grid.filter((data.y - mean) * np.exp(-added / 2))[1].sum() - added.sum() / 2


def simulate(n, rng, mu, phi, sigma, nu=None, rho=0.0):
    """Give n shocks, the n + 1 values of h, and the precisions that scale the errors."""
    eta, h = rng.normal(size=n + 1), np.empty(n + 1)
    h[0] = mu + sigma / np.sqrt(1 - phi**2) * eta[0]
    for t in range(n):
        h[t + 1] = mu + phi * (h[t] - mu) + sigma * eta[t + 1]
    z = rho * eta[1:] + np.sqrt(1 - rho**2) * rng.normal(size=n)
    precisions = np.ones(n) if nu is None else rng.gamma(nu / 2, 1 / (nu / 2 - 1), n)
    return np.exp(h[:-1] / 2) * z / np.sqrt(precisions), h, precisions


def log_joint(residuals, h, precisions, mu, phi, sigma, nu=None, rho=0.0):
    """The density of the residuals and h, and of the precisions if both nu and rho are at work."""
    eta = (h[1:] - mu - phi * (h[:-1] - mu)) / sigma
    total = stats.norm.logpdf(h[0], mu, sigma / np.sqrt(1 - phi**2))
    total += stats.norm.logpdf(sigma * eta, 0, sigma).sum()
    for t in np.flatnonzero(~np.isnan(residuals)):
        sd = np.exp(h[t] / 2)
        if nu is not None and rho == 0:
            total += stats.t.logpdf(residuals[t], nu, 0, sd * np.sqrt(1 - 2 / nu))
            continue
        if nu is not None:
            total += stats.gamma.logpdf(precisions[t], nu / 2, scale=1 / (nu / 2 - 1))
            sd /= np.sqrt(precisions[t])
        total += stats.norm.logpdf(residuals[t], sd * rho * eta[t], sd * np.sqrt(1 - rho**2))
    return total


LAW = {"mu": -0.4, "phi": 0.9, "sigma": 0.45}
LAWS = {
    "normal": LAW,
    "student": LAW | {"nu": 6.0},
    "leverage": LAW | {"rho": -0.6},
    "both": LAW | {"nu": 6.0, "rho": -0.6},
}
every_law = pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)


def model_for(law, **options):
    return bt.StochasticVolatility("student" if "nu" in law else "normal", "rho" in law, **options)
