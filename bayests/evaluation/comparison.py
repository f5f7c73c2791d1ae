"""Whether two models' scores differ by more than chance. See docs/comparing.md for the method."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayests._typing import Bools, Floats
from bayests.evaluation.persistence import Volatility, cosines, signs_of_persistence
from bayests.evaluation.scores import BATCHES

LEVEL = 0.05
NEGLIGIBLE = 0.001  # in log score, what a standard deviation that is 3% out costs
FEWEST_BLOCKS = 4  # stretches of one horizon, below which a standard error is a guess

# benchmarks/verdict.py measures the error rates that these settings give.
_FEWEST_COSINES = 4  # With fewer, the test has little power.
_FLAT = 0.8  # the share of the long-run variance that the cosines should see
_TOO_LITTLE = 0.6  # the share below which the test abstains,
_CLEAR = 2.0  # if the log Bayes factor for persistence is above this
_SKEW = 1.5  # Slow swings of volatility are more skewed than the days suggest.


class Difference(NamedTuple):
    """A mean difference, and the two-sided test that its expectation is zero.

    The standard error and the p-value are NaN if the period is too short to tell.
    """

    mean: float
    se: float
    p: float
    dof: float = math.inf
    negligible: bool = False

    @property
    def too_short(self) -> bool:
        """Whether the test abstains."""
        return math.isnan(self.p) and not math.isnan(self.mean)


class LongRun(NamedTuple):
    """The variance of a mean, with its degrees of freedom, and the skewness to allow for."""

    variance: float
    dof: int
    skewness: float


def mean_difference(
    differences: Floats,
    horizon: int,
    *,
    noise: Floats | None = None,
    volatility: Volatility | None = None,
    negligible: float = 0.0,
) -> Difference:
    """Test Diebold and Mariano's null, that differences at consecutive origins have mean zero.

    ``noise`` is the mean's Monte Carlo error in each batch of draws, as `simulation_error` takes
    it. A mean below ``negligible``, whose error is below it too, is no finding: its p-value is 1.
    """
    mean, mcse = float(np.mean(differences)), simulation_error(noise)
    if not differences.any():
        return Difference(0.0, 0.0, 1.0, negligible=True)
    if math.isinf(mean):  # One model gave no density at all to something that happened.
        return Difference(mean, math.nan, 0.0)
    if math.isnan(mean) or len(differences) < FEWEST_BLOCKS * horizon:
        return Difference(mean, math.nan, math.nan)

    # In units of the largest, so that no square overflows.
    unit = float(np.abs(differences).max())
    long_run = _long_run(differences / unit, horizon, volatility)
    if long_run is None:
        plain = math.hypot(unit * np.std(differences / unit) / math.sqrt(len(differences)), mcse)
        small = max(abs(mean), plain) < negligible
        return Difference(mean, math.nan, 1.0 if small else math.nan, negligible=small)
    se = math.hypot(unit * math.sqrt(long_run.variance), mcse)
    if max(abs(mean), se) < negligible:
        return Difference(mean, se, 1.0, negligible=True)
    if not se:
        return Difference(mean, 0.0, 0.0)

    dof, t = float(long_run.dof), mean / se
    if noise is not None and mcse:  # Satterthwaite's rule, where simulation is the weaker part
        simulated = (mcse / se) ** 2
        dof = min(dof, 1 / ((1 - simulated) ** 2 / dof + simulated**2 / (len(noise) - 1)))
    if long_run.skewness * t < 0:  # Small steady gains may only await a rare large loss.
        t = math.log1p(-long_run.skewness * t) / abs(long_run.skewness)
    return Difference(mean, se, float(2 * special.stdtr(dof, -abs(t))), dof)


def _long_run(differences: Floats, horizon: int, volatility: Volatility | None) -> LongRun | None:
    """Average the squares of as many slow cosines as persistence allows, or give up."""
    n, power = len(differences), cosines(differences) ** 2
    most = min(round(n ** (2 / 3)), n // (2 * horizon))
    level, size = signs_of_persistence(differences, horizon, volatility)
    if not (level or size) or not np.ptp(differences):
        return LongRun(float(power[:most].mean()) / n, most, 0.0)

    each = [sign.captured(n, most) for sign in level + size]
    captured = np.min(each, axis=0)
    used = min(max(int((captured >= _FLAT).sum()), _FEWEST_COSINES), most)
    clear = any(sign.log_bayes_factor > _CLEAR for sign in level)
    if clear and any(own[used - 1] < _TOO_LITTLE for own in each[: len(level)]):
        return None
    centred = differences - differences.mean()
    daily = float(np.mean(centred**2))
    variance = max(float(power[:used].mean() / captured[used - 1]), daily) / n
    # A mean of m independent terms has their skewness over the root of m, and m = daily / variance.
    skewness = float(np.mean(centred**3)) / daily**1.5 * math.sqrt(variance / daily)
    return LongRun(variance, used, _SKEW * skewness)


def simulation_error(noise: Floats | None) -> float:
    """Give the Monte Carlo error of a mean score, from its deviation in each batch of draws."""
    if noise is None or len(noise) < 2:
        return 0.0
    return math.hypot(*noise) / math.sqrt(len(noise) * (len(noise) - 1))


def batches_with_error(errors: Floats) -> Floats:
    """Invert `simulation_error`, for errors that are known: give deviations (..., batch)."""
    return errors[..., None] * np.resize([1, -1], BATCHES) * math.sqrt(BATCHES - 1)


def gain_interval(differences: Floats, noise: Floats | None = None) -> tuple[float, float]:
    """Give a 95% interval for the mean, over these forecasts, of each one's expected gain.

    One step ahead, a gain less its expectation at the origin is a martingale difference, however
    long the expectations remember. The variance of the gains bounds that of those differences.
    """
    n, mean = len(differences), float(np.mean(differences))
    if n < FEWEST_BLOCKS or not math.isfinite(mean):
        return math.nan, math.nan
    se = math.hypot(np.std(differences, ddof=1) / math.sqrt(n), simulation_error(noise))
    half = float(special.stdtrit(n - 1, 1 - LEVEL / 2)) * se
    return mean - half, mean + half


def miscalibrated(covered: Bools, prob: float, horizon: int) -> bool:
    """Tell whether intervals held too few or too many outcomes for it to be chance.

    If they are right, outcomes that do not overlap fall inside independently. The variance of the
    share is then at most ``horizon`` times the binomial one.
    """
    error = math.sqrt(horizon * prob * (1 - prob) / len(covered))
    enough = len(covered) >= FEWEST_BLOCKS * horizon
    return enough and bool(abs(covered.mean() - prob) > 3 * error)


def holm(p: Floats) -> Floats:
    """Adjust p-values for being several, so that one chance finding is as rare as with one test."""
    order = np.argsort(p)  # NaN last
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)
