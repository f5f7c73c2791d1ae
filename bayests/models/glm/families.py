"""The families of a GLM, on arrays: their support, links, draws and distribution functions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayests._display import listing
from bayests._typing import Floats, Rng
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError, check_choice
from bayests.models.glm.kernels.families import (
    CLOGLOG,
    GAMMA,
    LOGIT,
    NEGATIVE_BINOMIAL,
    POISSON,
    PROBIT,
)
from bayests.results.ahead import LARGEST_COUNT

_BINARY = {"logit": LOGIT, "probit": PROBIT, "cloglog": CLOGLOG}
_KINDS = {
    "binomial": _BINARY,
    "bernoulli": _BINARY,
    "poisson": {"log": POISSON},
    "negative-binomial": {"log": NEGATIVE_BINOMIAL},
    "gamma": {"log": GAMMA},
}
_SIZES = {"binomial": "trials", "poisson": "exposure", "negative-binomial": "exposure"}


@dataclass(frozen=True)
class Family:
    """An observation law with its link. ``size`` and ``alpha`` are as in `glm.kernels.families`."""

    name: str
    link: str
    kind: int

    @classmethod
    def of(cls, name: str, link: str | None) -> "Family":
        """Check the user's words. Without a link, take the family's usual one."""
        links = _KINDS[check_choice("family", name, _KINDS)]
        if link is not None and link not in links:
            raise InputError(
                f"The {name} family takes the link {' or '.join(links)}, not {link!r}."
            )
        link = link or next(iter(links))
        return cls(name, link, links[link])

    @property
    def size_name(self) -> str | None:
        """What the size of an observation is called, if it has one."""
        return _SIZES.get(self.name)

    @property
    def has_trials(self) -> bool:
        """Whether the values are successes, and the mean a probability."""
        return self.kind <= PROBIT

    @property
    def has_alpha(self) -> bool:
        """Whether the law has a shape to learn."""
        return self.kind >= NEGATIVE_BINOMIAL

    @property
    def mean_name(self) -> str:
        """What `mean` is called."""
        return "probability" if self.has_trials else "mean" if self.kind == GAMMA else "rate"

    def mean(self, eta: Floats) -> Floats:
        """Give the mean for one trial, or one unit of exposure."""
        with np.errstate(over="ignore"):
            if self.kind == CLOGLOG:
                return -np.expm1(-np.exp(eta))
            return {LOGIT: special.expit, PROBIT: special.ndtr}.get(self.kind, np.exp)(eta)

    def _failure(self, eta: Floats) -> Floats:
        """Give one less the probability, with its own digits."""
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(eta)) if self.kind == CLOGLOG else self.mean(-eta)

    def rough(self, y: Floats, size: Floats) -> tuple[Floats, Floats]:
        """Estimate eta from one value alone, with the variance that counting gives it."""
        if self.kind == GAMMA:
            return np.log(y), 0 * y
        if not self.has_trials:
            return np.log((y + 0.5) / size), 1 / (y + 0.5)
        p, variance = (y + 0.5) / (size + 1), 1 / (y + 0.5) + 1 / (size - y + 0.5)
        if self.kind == CLOGLOG:
            return np.log(-np.log1p(-p)), variance * (p / np.log1p(-p)) ** 2
        return (
            (special.logit(p), variance) if self.kind == LOGIT else (special.ndtri(p), variance / 3)
        )

    def pooled(self, y: Floats, size: Floats) -> float:
        """Estimate one eta for all the values."""
        total = y.mean(keepdims=True) if self.kind == GAMMA else y.sum(keepdims=True)
        return float(self.rough(total, size.sum(keepdims=True))[0][0])

    def drift(self, y: Floats, size: Floats) -> float:
        """Estimate a step of eta, from totals over blocks of the length that shows it best."""
        largest, length = 0.0, 1
        while len(y) >= (2 if length == 1 else 8 * length):
            totals = (x[: len(y) // length * length].reshape(-1, length) for x in (y, size))
            eta, noise = self.rough(*(x.sum(axis=1) for x in totals))
            largest = max(largest, (np.mean(np.diff(eta) ** 2) - 2 * noise.mean()) / length)
            length *= 2
        return largest**0.5

    def draw(self, eta: Floats, size: Floats, alpha: Floats, rng: Rng) -> np.ndarray:
        """Draw values: integers, unless the family is gamma."""
        mean = self.mean(eta)
        if self.has_trials:
            return rng.binomial(size.astype(np.int64), mean)
        mean = np.minimum(mean, 1e200)
        if self.has_alpha:
            mean = mean * rng.standard_gamma(alpha, mean.shape) / alpha
        if self.kind == GAMMA:
            return mean
        return np.minimum(rng.poisson(np.minimum(size * mean, 2 * LARGEST_COUNT)), LARGEST_COUNT)

    def tails(self, y: Floats, eta: Floats, size: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        """Give P(Y <= y) and P(Y > y), each with its own digits."""
        mean = self.mean(eta)
        if self.kind == GAMMA:
            return special.gammainc(alpha, alpha * y / mean), special.gammaincc(
                alpha, alpha * y / mean
            )
        if self.kind == POISSON:
            below, above = (f(y + 1, size * mean) for f in (special.gammaincc, special.gammainc))
        else:
            other = size - y if self.has_trials else alpha
            p = mean if self.has_trials else size * mean / (size * mean + alpha)
            above = np.where(other > 0, special.betainc(y + 1, other, p), 0.0)
            rest = self._failure(eta) if self.has_trials else alpha / (size * mean + alpha)
            below = np.where(other > 0, special.betainc(other, y + 1, rest), 1.0)
        return np.where(y < 0, 0.0, below), np.where(y < 0, 1.0, above)

    def check_sizes(self, size: Floats, times: Any) -> None:
        """Refuse trials or exposures that cannot be. ``size`` is (time, ...)."""
        bad = (size < 0) | (self.has_trials & (np.floor(size) < size))
        if (bad := bad.reshape(len(times), -1).any(axis=1)).any():
            kind = "whole numbers" if self.has_trials else "numbers"
            raise DataError(
                f"The {self.size_name} must be {kind} of 0 or more: see {listing(times[bad])}."
            )

    def check(self, data: Observations, size: Floats) -> None:
        """Refuse values outside the support, naming their times."""
        y, name = data.y, data.name
        self.check_sizes(size, data.times)
        if self.kind == GAMMA:
            faults = {f"The gamma family needs positive values, but {name} is not": y <= 0}
        else:
            limit = "1, the most for Bernoulli data," if self.name == "bernoulli" else "the trials"
            faults = {
                f"Counts cannot be negative, but {name} is": y < 0,
                f"Counts must be whole numbers, but {name} is fractional": np.floor(y) < y,
                f"The successes in {name} exceed {limit}": self.has_trials & (y > size),
                f"The exposure is 0, but {name} is not,": (size == 0) & (y > 0),
                f"Counts above 1e12 lose their digits, and {name} has one": y > 1e12,
            }
        for message, bad in faults.items():
            if bad.any():
                raise DataError(f"{message} at {listing(data.times[bad])}.")
