"""Priors on one number. Given for an array, they apply to each entry on its own."""

import copy
import dataclasses
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayests._spec import Spec
from bayests._typing import Floats, Rng
from bayests.errors import InputError, check_number
from bayests.kernels import priors as table

type _Range = tuple[float, float]
type _Compiled = tuple[int, tuple[float, ...], float]

_REAL = (-math.inf, math.inf)
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True, repr=False)
class Prior(Spec, abstract=True):
    """The base of all priors.

    Examples
    --------
    >>> model = bt.RandomWalk(priors={"sigma": bt.priors.HalfNormal(2)})
    """

    _signed: ClassVar[tuple[str, ...]] = ()  # arguments that need not be positive
    _shared: ClassVar[bool] = False  # whether it covers several parameters, and comes as prior=
    _constant_entries: ClassVar[bool] = False  # whether all draws of an entry may rightly agree
    _pymc_name: ClassVar[str | None] = None  # where it is not the class's own

    def __post_init__(self) -> None:
        for name, given in dataclasses.asdict(self).items():
            value = check_number(f"{type(self).__name__}'s {name}", given)
            if value <= 0 and name not in self._signed:
                raise InputError(f"{type(self).__name__}'s {name} must be positive, not {given}.")
            self._set(name, value)

    def _support(self) -> _Range:
        return 0.0, math.inf

    def _compiled(self) -> _Compiled:
        """Give the compiled family, its arguments and its log normalising constant."""
        raise NotImplementedError

    def _scipy(self, stats: Any) -> Any:
        """Give the frozen distribution of ``scipy.stats``, which is slow to import."""
        raise NotImplementedError

    def _entry(self, position: int) -> "Prior":
        """Give the prior of one entry of an array."""
        return self

    def _check_shape(self, name: str, shape: tuple[int, ...]) -> None:
        """Refuse a parameter of the wrong size."""

    def _within(self, limits: _Range) -> _Range:
        lower, upper = self._support()
        return max(lower, limits[0]), min(upper, limits[1])

    def _mass(self, limits: _Range) -> float:
        """Give the probability that the uncut prior puts within the limits."""
        lower, upper = self._within(limits)
        if (lower, upper) == self._support() or lower >= upper:
            return float(lower < upper)
        from scipy import stats

        law = self._scipy(stats)
        return float(max(law.cdf(upper) - law.cdf(lower), law.sf(lower) - law.sf(upper)))

    def _row(self, limits: _Range) -> Floats:
        """Give the row of `kernels.priors` for this prior, cut to the limits."""
        family, arguments, constant = self._compiled()
        a, b, c = (*arguments, 0.0, 0.0, 0.0)[:3]
        constant -= math.log(self._mass(limits))
        return np.array([family, a, b, c, 0.0, *self._within(limits), constant])

    def _rows(self, limits: _Range, shape: tuple[int, ...]) -> Floats:
        """Give a row for each entry of an array."""
        return np.tile(self._row(limits), (math.prod(shape), 1))

    def _draw(self, limits: _Range, size: tuple[int, ...], rng: Rng) -> Floats:
        from scipy import stats

        law = self._scipy(stats)
        lower, upper = self._within(limits)
        return law.isf(rng.uniform(law.sf(upper), law.sf(lower), size))

    def _arguments(self) -> dict[str, float]:
        """Give the arguments of the PyMC distribution."""
        return dataclasses.asdict(self)

    def _dist(self, limits: _Range, size: Any = None) -> Any:
        """Give the unnamed PyMC distribution, cut to the limits."""
        import pymc as pm

        family = getattr(pm, self._pymc_name or type(self).__name__)
        arguments = {name: np.float64(value) for name, value in self._arguments().items()}
        if self._within(limits) == self._support():
            return family.dist(**arguments, size=size)
        lower, upper = (None if math.isinf(x) else np.float64(x) for x in self._within(limits))
        return pm.Truncated.dist(family.dist(**arguments), lower=lower, upper=upper, size=size)


@dataclass(frozen=True, repr=False)
class Normal(Prior):
    """Normal, with mean ``mu`` and standard deviation ``sigma``."""

    mu: float
    sigma: float
    _signed = ("mu",)

    def _support(self) -> _Range:
        return _REAL

    def _compiled(self) -> _Compiled:
        return table.NORMAL, (self.mu, self.sigma), -_LOG_ROOT_2PI - math.log(self.sigma)

    def _scipy(self, stats: Any) -> Any:
        return stats.norm(self.mu, self.sigma)


@dataclass(frozen=True, repr=False)
class HalfNormal(Prior):
    """The absolute value of a normal with mean 0 and standard deviation ``sigma``."""

    sigma: float

    def _compiled(self) -> _Compiled:
        return table.NORMAL, (0.0, self.sigma), math.log(2 / self.sigma) - _LOG_ROOT_2PI

    def _scipy(self, stats: Any) -> Any:
        return stats.halfnorm(scale=self.sigma)


@dataclass(frozen=True, repr=False)
class Student(Prior):
    """Student's t, with ``nu`` degrees of freedom, location ``mu`` and scale ``sigma``."""

    nu: float
    mu: float = 0.0
    sigma: float = 1.0
    _signed = ("mu",)
    _pymc_name = "StudentT"

    def _support(self) -> _Range:
        return _REAL

    def _compiled(self) -> _Compiled:
        constant = math.lgamma((self.nu + 1) / 2) - math.lgamma(self.nu / 2)
        constant -= 0.5 * math.log(self.nu * math.pi) + math.log(self.sigma)
        return table.STUDENT, (self.nu, self.mu, self.sigma), constant

    def _scipy(self, stats: Any) -> Any:
        return stats.t(self.nu, self.mu, self.sigma)


@dataclass(frozen=True, repr=False)
class HalfCauchy(Prior):
    """The absolute value of a Cauchy with scale ``beta``."""

    beta: float

    def _compiled(self) -> _Compiled:
        return table.STUDENT, (1.0, 0.0, self.beta), math.log(2 / (math.pi * self.beta))

    def _scipy(self, stats: Any) -> Any:
        return stats.halfcauchy(scale=self.beta)


@dataclass(frozen=True, repr=False)
class Exponential(Prior):
    """Exponential, with rate ``lam``."""

    lam: float

    def _compiled(self) -> _Compiled:
        return table.GAMMA, (1.0, self.lam), math.log(self.lam)

    def _scipy(self, stats: Any) -> Any:
        return stats.expon(scale=1 / self.lam)


@dataclass(frozen=True, repr=False)
class Gamma(Prior):
    """Gamma, with shape ``alpha`` and rate ``beta``."""

    alpha: float
    beta: float

    def _compiled(self) -> _Compiled:
        constant = self.alpha * math.log(self.beta) - math.lgamma(self.alpha)
        return table.GAMMA, (self.alpha, self.beta), constant

    def _scipy(self, stats: Any) -> Any:
        return stats.gamma(self.alpha, scale=1 / self.beta)


@dataclass(frozen=True, repr=False)
class InverseGamma(Prior):
    """Inverse gamma, with shape ``alpha`` and scale ``beta``.

    On a scale parameter it describes the standard deviation. The conjugate prior of the textbooks
    is ``OnVariance(InverseGamma(alpha, beta))``.
    """

    alpha: float
    beta: float

    def _compiled(self) -> _Compiled:
        constant = self.alpha * math.log(self.beta) - math.lgamma(self.alpha)
        return table.INVERSE_GAMMA, (self.alpha, self.beta), constant

    def _scipy(self, stats: Any) -> Any:
        return stats.invgamma(self.alpha, scale=self.beta)


@dataclass(frozen=True, repr=False)
class Beta(Prior):
    """Beta with shapes ``alpha`` and ``beta``, stretched from (0, 1) to (``lower``, 1).

    With ``lower=-1`` it suits a correlation or a persistence x: (x + 1) / 2 is the plain Beta.
    """

    alpha: float
    beta: float
    lower: float = 0.0
    _signed = ("lower",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower >= 1:
            raise InputError(f"Beta's lower must be below 1, not {self.lower}.")

    def _support(self) -> _Range:
        return self.lower, 1.0

    def _compiled(self) -> _Compiled:
        a, b = self.alpha, self.beta
        constant = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
        return table.BETA, (a, b, self.lower), constant - (a + b - 1) * math.log1p(-self.lower)

    def _scipy(self, stats: Any) -> Any:
        return stats.beta(self.alpha, self.beta, self.lower, 1 - self.lower)

    def _arguments(self) -> dict[str, float]:
        return {"alpha": self.alpha, "beta": self.beta}

    def _dist(self, limits: _Range, size: Any = None) -> Any:
        if not self.lower:
            return super()._dist(limits, size)
        import pymc as pm

        start, width = np.float64(self.lower), np.float64(1 - self.lower)
        lower, upper = ((x - start) / width for x in self._within(limits))

        plain = copy.copy(self)
        plain._set("lower", 0.0)

        def stretched(size: Any) -> Any:
            return start + width * plain._dist((lower, upper), size)

        return pm.CustomDist.dist(dist=stretched, size=size, class_name="StretchedBeta")


@dataclass(frozen=True, repr=False)
class LogNormal(Prior):
    """A variable whose logarithm has mean ``mu`` and standard deviation ``sigma``."""

    mu: float
    sigma: float
    _signed = ("mu",)

    def _compiled(self) -> _Compiled:
        return table.LOG_NORMAL, (self.mu, self.sigma), -_LOG_ROOT_2PI - math.log(self.sigma)

    def _scipy(self, stats: Any) -> Any:
        return stats.lognorm(self.sigma, scale=math.exp(self.mu))


@dataclass(frozen=True, repr=False)
class Uniform(Prior):
    """Uniform between ``lower`` and ``upper``."""

    lower: float
    upper: float
    _signed = ("lower", "upper")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower >= self.upper:
            raise InputError(f"Uniform's lower, {self.lower}, must be below upper, {self.upper}.")

    def _support(self) -> _Range:
        return self.lower, self.upper

    def _compiled(self) -> _Compiled:
        return table.UNIFORM, (), -math.log(self.upper - self.lower)

    def _scipy(self, stats: Any) -> Any:
        return stats.uniform(self.lower, self.upper - self.lower)


@dataclass(frozen=True, repr=False)
class OnVariance(Prior):
    """A prior on the square of a scale parameter.

    The parameter and its draws remain standard deviations. ``OnVariance(InverseGamma(a, b))`` is
    the conjugate prior, for which Gibbs draws exactly.

    Parameters
    ----------
    prior
        The prior of the variance.

    Examples
    --------
    >>> conjugate = bt.priors.OnVariance(bt.priors.InverseGamma(3, 1e-4))
    """

    prior: Prior

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Prior) or isinstance(self.prior, OnVariance):
            raise InputError(
                f"OnVariance takes a prior such as InverseGamma(2, 0.1), not {self.prior!r}."
            )

    @staticmethod
    def _squared(limits: _Range) -> _Range:
        return max(limits[0], 0.0) ** 2, limits[1] ** 2

    def _support(self) -> _Range:
        lower, upper = (math.sqrt(max(x, 0.0)) for x in self.prior._support())
        return lower, upper

    def _mass(self, limits: _Range) -> float:
        return self.prior._mass(self._squared(limits))

    def _row(self, limits: _Range) -> Floats:
        row = self.prior._row(self._squared(limits))
        row[[table.ON_VARIANCE, table.LOWER, table.UPPER]] = 1.0, *self._within(limits)
        return row

    def _draw(self, limits: _Range, size: tuple[int, ...], rng: Rng) -> Floats:
        return np.sqrt(self.prior._draw(self._squared(limits), size, rng))

    def _dist(self, limits: _Range, size: Any = None) -> Any:
        import pymc as pm

        def root(size: Any) -> Any:
            return pm.math.sqrt(self.prior._dist(self._squared(limits), size))

        return pm.CustomDist.dist(dist=root, size=size, class_name="OnVariance")

    def __repr__(self) -> str:
        return f"OnVariance({self.prior!r})"
