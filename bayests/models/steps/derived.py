"""The numerical functions of a traced definition. Each is built when it is first needed."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph.traversal import toposort

from bayests._random import stream
from bayests._typing import Draws, Floats, Rng
from bayests.core.state_form import RESERVED
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError
from bayests.models.steps import laws, likelihood
from bayests.models.steps.batch import Batched, Point, RandomBatched
from bayests.models.steps.likelihood import SeriesData
from bayests.models.steps.rows import complete_rows, joined, rows_of, split
from bayests.models.steps.symbols import LOCK, Tensor, interpreted
from bayests.models.steps.tracing import Traced


class Derived:
    """All that is computed from a definition. It holds no data, and so serves every fit."""

    def __init__(self, trace: Traced) -> None:
        self.trace, self.priors = trace, trace.priors

    @property
    def state_labels(self) -> list[str]:
        """A name for each number in the state."""
        return [
            f"{name}[{', '.join(map(str, entry))}]" if entry else name
            for name, part in zip(self.trace.state_names, self.trace.state, strict=True)
            for entry in np.ndindex(part.type.shape)
        ]

    @property
    def path_names(self) -> list[str]:
        """The variable of the graph that holds each part of the state."""
        taken = {*RESERVED, *self.trace.coords}
        return [f"{name}_path" if name in taken else name for name in self.trace.state_names]

    @property
    def latent_names(self) -> tuple[str, ...]:
        """The innovations and the paths of a hidden state, which a fit keeps."""
        innovations = [*self.trace.start.innovations, *self.trace.advance.innovations]
        return (*(x.value.name for x in innovations), *self.path_names) if innovations else ()

    # The training series.

    @cached_property
    def _summaries(self) -> Any:
        return interpreted([self.trace.y], list(self.trace.summaries.values()))

    def summaries(self, data: Observations) -> dict[Tensor, Floats]:
        """Summarise the training series."""
        complete = complete_rows(data)
        try:
            with LOCK, np.errstate(all="ignore"):
                values = [np.array(x, float) for x in self._summaries(complete)]
            found = dict(zip(self.trace.summaries, values, strict=True))
            short = any(x.type.shape != value.shape for x, value in found.items())
        except (IndexError, ValueError):
            short = True
        if short:
            raise DataError(
                f"Too short: the definition reads more of y than the {len(complete)} complete "
                f"rows of {data.name}."
            )
        return found

    def point(self, data: Observations, draws: Draws) -> dict[Tensor, Floats]:
        """Give the values that hold at every time: the summaries and the parameters."""
        values = {x: draws[name][:, None] for name, x in self.priors.values.items()}
        return self.summaries(data) | values

    def series_data(self, data: Observations) -> SeriesData:
        """Give the data of `kernel` and `gradient`."""
        rows = rows_of(self.trace, data)
        table = joined(
            [rows[x] for x in self.trace.given.values()], (len(data.y) - self.trace.lags,)
        )
        summaries = joined(list(self.summaries(data).values()), ())
        return SeriesData(summaries, np.array(table.T, order="C"))

    # The priors.

    @cached_property
    def _constrained(self) -> Batched:
        return Batched(list(self.priors.constrained.values()), "once")

    @cached_property
    def _unconstrained(self) -> Batched:
        return Batched(list(self.priors.unconstrained.values()), "once")

    @cached_property
    def _deterministic(self) -> Batched:
        return Batched(list(self.priors.deterministic.values()), "once")

    @cached_property
    def _random(self) -> RandomBatched:
        return RandomBatched(list(self.priors.random.values()), "once")

    @cached_property
    def _potential(self) -> Batched:
        return Batched([self.priors.potential], "once")

    @cached_property
    def _initial(self) -> RandomBatched:
        return RandomBatched(list(self.priors.initial.values()), "once")

    @cached_property
    def _log_prior(self) -> Batched:
        return Batched([self.priors.log_density], "once")

    @cached_property
    def _arguments(self) -> Batched:
        every = (x for shown in self.priors.arguments.values() for x in shown)
        return Batched([x for x in every if not isinstance(x, str)], "once")

    def _at(self, summaries: Point, vectors: Floats) -> Point:
        return {**summaries, **split(vectors[:, None], list(self.priors.coordinates.values()))}

    def _given(self, summaries: Point, draws: Draws) -> tuple[Point, tuple[int, int]]:
        values = {x: draws[name][:, None] for name, x in self.priors.values.items()}
        return {**summaries, **values}, (len(next(iter(draws.values()))), 1)

    def _completed(self, summaries: Point, values: Sequence[Floats], n: int) -> Draws:
        """Name the parameters (draw, 1, ...), and add the deterministic variables."""
        point = {**summaries, **dict(zip(self.priors.values.values(), values, strict=True))}
        every = [*values, *self._deterministic(point, (n, 1))]
        # The diagonal of a correlation matrix must not seem to vary by its rounding.
        every = [np.where(np.abs(x - 1) < 1e-14, 1.0, x) if x.ndim > 3 else x for x in every]
        names = [*self.priors.values, *self.priors.deterministic]
        return {name: np.array(x[:, 0]) for name, x in zip(names, every, strict=True)} or {
            "none": np.zeros(n)
        }

    def constrain(self, summaries: Point, vectors: Floats) -> Draws:
        """Turn coordinates (draw, coordinate) into the named variables."""
        values = self._constrained(self._at(summaries, vectors), (len(vectors), 1))
        return self._completed(summaries, values, len(vectors))

    def unconstrain(self, summaries: Point, draws: Draws) -> Floats:
        """Invert `constrain`. A whole number is spread over all that rounds to it."""
        (point, batch), rng = self._given(summaries, draws), stream(0, "rounding")
        pairs = zip(self._unconstrained(point, batch), self.priors.random.values(), strict=True)
        parts = [
            x + rng.uniform(-0.5, 0.5, x.shape) if laws.is_discrete(z) else x for x, z in pairs
        ]
        return joined(parts, batch)[:, 0]

    def log_prior(self, summaries: Point, vectors: Floats) -> Floats:
        """Give the log prior density of coordinates (draw, coordinate)."""
        return self._log_prior(self._at(summaries, vectors), (len(vectors), 1))[0][:, 0]

    def initial(self, summaries: Point, rng: Rng) -> Floats:
        """Give the coordinates at which PyMC would start."""
        draws = self._completed(summaries, self._initial(summaries, (1, 1), rng), 1)
        return self.unconstrain(summaries, draws)[0]

    def draw(self, summaries: Point, n: int, rng: Rng) -> tuple[Draws, Floats]:
        """Draw from the priors but for any ``pm.Potential``, and give its value at each draw."""
        try:
            draws = self._completed(summaries, self._random(summaries, (n, 1), rng), n)
        except NotImplementedError as error:
            raise InputError(f"The priors must be proper to be drawn from: {error}.") from None
        potential = self._potential(*self._given(summaries, draws))[0][:, 0]
        return draws, potential

    def priors_in_words(self, summaries: Point) -> dict[str, str]:
        """Write each prior with the numbers that the training series gave it."""
        numbers = iter(self._arguments(summaries, (1, 1)))

        def written(x: Tensor | str) -> str:
            if isinstance(x, str):
                return x
            values = next(numbers).ravel()
            if len(np.unique(values)) == 1:
                return f"{values[0]:.6g}"
            shown = ", ".join(f"{value:.6g}" for value in values[:4])
            return f"[{shown}, ...]" if len(values) > 4 else f"[{shown}]"

        return {
            name: f"{family}({', '.join(map(written, rest))})"
            for name, (family, *rest) in self.priors.arguments.items()
        }

    # One step.

    @cached_property
    def start(self) -> RandomBatched:
        """The parts of the first state."""
        return RandomBatched(likelihood.as_parts(self.trace, self.trace.start.random), "once")

    @cached_property
    def advance(self) -> RandomBatched:
        """The parts of the next state."""
        return RandomBatched(likelihood.as_parts(self.trace, self.trace.advance.random), "always")

    def _shaped(self, x: Tensor) -> Tensor:
        """Drop the axis of length 1 that the law of one series may have."""
        return x if x.ndim == self.trace.given["value"].ndim else x[0]

    @cached_property
    def value(self) -> RandomBatched:
        """A draw from the law."""
        return RandomBatched([self._shaped(self.trace.law)])

    @cached_property
    def log_density(self) -> Batched:
        """The term of the likelihood."""
        return Batched([self.trace.log_density])

    @cached_property
    def conditions(self) -> tuple[list[str], Batched]:
        """What the law asks of its arguments; and its density, if each holds, and those."""
        law = self.trace.law
        nodes = toposort([laws.log_density(law, self.trace.given["value"])])
        checks = [node for node in nodes if isinstance(node.op, CheckParameterValue)]
        holds = [pt.all(pt.stack(node.inputs[1:])) for node in checks]
        return [node.op.msg for node in checks], Batched(
            [self.trace.log_density, *holds, *laws.arguments(law)], "once"
        )

    @cached_property
    def _margins(self) -> Tensor | None:
        return laws.margins(self.trace.law, self.trace.given["value"])

    def _known_margins(self) -> Tensor:
        if self._margins is None:
            raise InputError(
                "The density of each series on its own is not known for this law, so it cannot be "
                "scored. It is for MvNormal, MvStudentT and independent entries."
            )
        return self._margins

    @cached_property
    def log_margins(self) -> Batched:
        """The log density of each series on its own."""
        value = self.trace.given["value"]
        return Batched([self._shaped(laws.log_density(self._known_margins(), value))])

    @cached_property
    def log_joint(self) -> Batched:
        """The log density of the entries that are seen."""
        if self.trace.takes_missing or self._margins is None:
            return self.log_density
        law, given = self.trace.law, self.trace.given
        return Batched([laws.log_density_of_seen(law, given["value"], given["seen"])])

    @property
    def has_margins(self) -> bool:
        """Whether the law of each series on its own is known."""
        return self._margins is not None

    @cached_property
    def log_tails(self) -> Batched | None:
        """See `laws.log_tails`."""
        tails = self.has_margins and laws.log_tails(self._margins, self.trace.given["value"])
        return Batched(list(map(self._shaped, tails))) if tails else None

    @cached_property
    def median(self) -> Batched | None:
        """See `laws.median`."""
        median = laws.median(self._margins) if self.has_margins else None
        return None if median is None else Batched([self._shaped(median)])

    # The whole series.

    @cached_property
    def kernel(self) -> Callable[[Floats, SeriesData], float]:
        """See `likelihood.kernel_of`."""
        with LOCK:
            return likelihood.kernel_of(self.trace)

    @cached_property
    def gradient(self) -> Callable[[Floats, SeriesData], tuple[Any, ...]]:
        """See `likelihood.gradient_of`."""
        with LOCK:
            return likelihood.gradient_of(self.trace)
