"""Parameters whose priors are a PyMC graph, in the form that the shared machinery takes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from bayests._random import stream
from bayests._typing import Draws, Floats, Rng
from bayests.core.parameters import Parameters
from bayests.errors import InputError
from bayests.kernels import priors as table
from bayests.kernels.coordinates import Space
from bayests.priors import Prior
from bayests.samplers.target import ParameterLayout

if TYPE_CHECKING:
    from bayests.models.steps.batch import Point
    from bayests.models.steps.derived import Derived

LAST_STATE = "last_state"
"""The draws of a hidden state at the step after the last value, from which forecasts start."""

COORDINATES = "coordinates"
"""The one variable of the layout."""

_TRIED = 200  # draws from the priors, which show where the chains may start
_MOST_ROUNDS = 200
_MASS_DRAWS = 20_000


@dataclass(frozen=True, repr=False)
class Defined(Prior):
    """The record of a prior that a definition gave. It is only there to be read."""

    text: str

    _constant_entries = True

    def __post_init__(self) -> None:
        self._set("text", str(self.text))

    def __repr__(self) -> str:
        return self.text


@dataclass(frozen=True, kw_only=True)
class DefinedParameters(Parameters):
    """The parameters of a definition, for one training series.

    A sampler moves in PyMC's unconstrained coordinates, under a flat prior: the model's kernel
    holds the real one.
    """

    source: "Callable[[], Derived]"
    summaries: list[Floats] = field(repr=False)

    @property
    def _derived(self) -> "Derived":
        return self.source()

    @property
    def _point(self) -> "Point":
        return dict(zip(self._derived.trace.summaries, self.summaries, strict=True))

    @property
    def deterministic(self) -> tuple[str, ...]:
        """See `Parameters.deterministic`."""
        return tuple(self._derived.priors.deterministic)

    def draw(self, n: int, rng: Rng) -> Draws:
        """Draw from the priors. A ``pm.Potential`` is the log of a draw's chance of being kept."""
        kept: list[Draws] = []
        total = 0
        for _ in range(_MOST_ROUNDS):
            draws, log_weights = self._weighted(n, rng)
            if (log_weights > 0).any():
                raise InputError("Priors with a pm.Potential above 0 cannot be drawn from.")
            chosen = -rng.standard_exponential(n) <= log_weights
            kept.append({name: values[chosen] for name, values in draws.items()})
            if (total := total + int(chosen.sum())) >= n:
                found = {name: np.concatenate([one[name] for one in kept])[:n] for name in draws}
                return self._with_fixed(found, n)
        raise InputError("The priors put too little weight on the allowed values to be drawn from.")

    def log_mass(self, rng: Rng) -> tuple[float, float]:
        """Give the log of the mass that any potential or ordering leaves, and its error."""
        weights = np.exp(self._weighted(_MASS_DRAWS, rng)[1])
        if not 0 < (mass := float(weights.mean())) < math.inf:
            raise InputError(
                "The priors put too little weight on the allowed values to measure it."
            )
        return math.log(mass), float(weights.std()) / mass / math.sqrt(_MASS_DRAWS)

    def _weighted(self, n: int, rng: Rng) -> tuple[Draws, Floats]:
        """Draw each variable in turn. A transform, such as an ordering, may rule a draw out."""
        draws, potential = self._derived.draw(self._point, n, rng)
        outside = np.isnan(self.vectors(draws)).any(axis=1) | np.isnan(potential)
        return draws, np.where(outside, -math.inf, potential)

    def _with_fixed(self, draws: Draws, n: int) -> Draws:
        return {
            name: draws[name] if name in draws else np.full((n, *default.shape), prior)
            for name, (prior, _, default) in self.own.items()
        } or {"none": np.zeros(n)}

    def named(self, vectors: Floats) -> Draws:
        """See `Parameters.named`."""
        return self._with_fixed(self._derived.constrain(self._point, vectors), len(vectors))

    def vectors(self, draws: Draws) -> Floats:
        """See `Parameters.vectors`."""
        return self._derived.unconstrain(self._point, draws)

    def candidates(self) -> tuple[Floats, bool]:
        """Give PyMC's starting point and then others, and tell whether they are from the priors."""
        rng = stream(0, "candidates")
        initial = self._derived.initial(self._point, rng)
        try:
            others, proper = self.vectors(self.draw(_TRIED, rng)), True
        except InputError:
            others, proper = initial + rng.standard_normal((_TRIED, initial.size)), False
        return np.vstack([initial, others[np.isfinite(others).all(axis=1)]]), proper

    def layout(self) -> ParameterLayout:
        """Lay the coordinates end to end. The chains start across the middle of the priors."""
        candidates = self.candidates()[0]
        guess, d = candidates[0], candidates.shape[1]
        lower, upper = np.quantile(candidates, [0.25, 0.75], axis=0)
        trace = self._derived.trace
        bounded = [
            trace.ranges[name].limits != (-math.inf, math.inf)
            for name, x in trace.priors.coordinates.items()
            for _ in range(math.prod(x.type.shape))
        ]
        spread = np.where(upper > lower, (upper - lower) / 2, 1.0)
        spread = np.where(bounded, np.minimum(spread, 2.0), spread)
        flat = np.tile([table.UNIFORM, 0, 0, 0, 0, -math.inf, math.inf, 0.0], (d, 1))
        none = np.empty(0, np.int64)
        space = Space(flat, np.arange(d), none, np.empty(0), np.empty((0, 3), np.int64))
        described = (COORDINATES,), (COORDINATES,), space, guess, spread
        return ParameterLayout(
            {COORDINATES: (d,)}, *described, searches=4, earlier=self._earlier_vectors
        )
