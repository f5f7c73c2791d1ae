"""How the variance of some noise moves. See `kernels.scales` for the equations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.parameters import NON_NEGATIVE, POSITIVE, Default, Range
from bayests.errors import InputError, check_choice
from bayests.priors import Beta, Gamma, HalfNormal, Uniform

PATHS = "log_scales"
"""The latent draws (path, time) of a fit: for each noise in turn, log lambda and then h."""

_REDRAWN = 20  # times


class Errors(NamedTuple):
    """One noise, whose parameters begin with ``prefix``."""

    errors: str
    volatility: str
    prefix: str = ""

    @classmethod
    def checked(cls, errors: str, volatility: str, others: Sequence[str] = ()) -> "Errors":
        """Check the two arguments. ``others`` are any further kinds of volatility."""
        check_choice("errors", errors, ["normal", "student"])
        if volatility == "garch" and (errors == "student" or volatility not in others):
            raise InputError(
                'volatility="garch" is only for the normal observations of a DLM. The nearest is '
                'volatility="stochastic".'
            )
        check_choice("volatility", volatility, ["constant", "stochastic", *others])
        return cls(errors, volatility)

    @property
    def student(self) -> bool:
        """Whether it has a weight lambda at each time."""
        return self.errors == "student"

    @property
    def stochastic(self) -> bool:
        """Whether it has a log volatility h."""
        return self.volatility == "stochastic"

    @property
    def paths(self) -> int:
        """How many rows of `PATHS` it has."""
        return self.student + self.stochastic

    @property
    def _described(self) -> dict[str, tuple[Range, Default]]:
        own = {"nu": (Range(2.0), Default(Gamma(2, 0.1), 8, 6))} if self.student else {}
        if self.stochastic:
            own["volatility_phi"] = Range(-1.0, 1.0), Default(Beta(20, 1.5, lower=-1), 0.9, 0.08)
            own["volatility_sigma"] = POSITIVE, Default(HalfNormal(0.5), 0.25, 0.15)
        if self.volatility == "garch":
            own["garch_alpha"] = NON_NEGATIVE, Default(HalfNormal(0.5), 0.1, 0.08)
            own["garch_beta"] = NON_NEGATIVE, Default(Uniform(0, 1), 0.6, 0.25)
        return {self.prefix + name: pair for name, pair in own.items()}

    @property
    def ranges(self) -> dict[str, Range]:
        """Its parameters."""
        return {name: pair[0] for name, pair in self._described.items()}

    @property
    def defaults(self) -> dict[str, Default]:
        """Their default priors, which depend on no data."""
        return {name: pair[1] for name, pair in self._described.items()}

    def nu(self, draws: Draws) -> Floats:
        """Give the degrees of freedom."""
        return draws[f"{self.prefix}nu"]

    def law(self, draws: Draws) -> tuple[Floats, Floats]:
        """Give phi and sigma."""
        return draws[f"{self.prefix}volatility_phi"], draws[f"{self.prefix}volatility_sigma"]

    def simulate(self, draws: Draws, steps: int, rng: Rng, last: Floats | None = None) -> Floats:
        """Draw its paths (..., draw, path, step): from the start, or on from an h (..., draw)."""
        shape = (len(next(iter(draws.values()))),) if last is None else last.shape
        paths = []
        if self.student:
            half = self.nu(draws)[:, None] / 2
            paths.append(np.log(half / rng.standard_gamma(half, (*shape, steps))))
        if self.stochastic:
            phi, sigma = self.law(draws)
            h = sigma[:, None] * rng.standard_normal((*shape, steps))
            h[..., 0] = h[..., 0] / np.sqrt(1 - phi**2) if last is None else h[..., 0] + phi * last
            for t in range(1, steps):
                h[..., t] += phi * h[..., t - 1]
            paths.append(h)
        return np.stack(paths, axis=-2) if paths else np.empty((*shape, 0, steps))


def split(noises: Sequence[Errors], paths: Floats) -> list[tuple[Floats, Floats]]:
    """Give each noise's log lambda and h (draw, time), which are 0 if it has none."""
    rows, zeros = iter(paths.swapaxes(0, 1)), np.zeros(paths.shape[::2])
    return [
        (next(rows) if x.student else zeros, next(rows) if x.stochastic else zeros) for x in noises
    ]


def first_filtered(seen: int, origins: Ints) -> int:
    """Give the time from which to filter the scales, where a fit has paths for the first ``seen``.

    Before it each draw keeps its own path. One path could not be revised by values that come after
    the fit, so for those the filter starts a while earlier.
    """
    if origins[0] < seen:
        return 0
    return seen if origins[-1] == seen else max(seen - _REDRAWN, 0)
