"""What every sequential model shares: its filter, forecasts, states and PyMC graph."""

import abc
import functools
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayests._display import label
from bayests._random import stream
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.data import observations
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError
from bayests.kernels import beliefs, sequential
from bayests.kernels.beliefs import Events, Regimes, Setup, Watch
from bayests.kernels.dlm import Structure
from bayests.kernels.sequential import BLIND, HELD, LINEAR, LIVE, Outlook
from bayests.models.base import Model
from bayests.models.components.model import vectors
from bayests.models.parameters import Parameters
from bayests.priors import Prior
from bayests.results.fit import Fit
from bayests.results.prediction import Law, Prediction
from bayests.samplers import resampling
from bayests.samplers.settings import Samples, Settings
from bayests.samplers.target import Likelihood
from bayests.sequential.course import Course, Run
from bayests.sequential.grid import Grid, weigh_grid
from bayests.sequential.laws import Repeated, joint_density, law_of


class Start(NamedTuple):
    """What is believed before the first time. See `kernels.beliefs`."""

    opening: int
    m: Floats  # (n, q)
    C: Floats  # (n, n), over V, beside that of the structure
    waiting: Floats  # (n,)
    dof: float
    root: Floats  # (q, q)
    scale: float  # the estimate of V until the opening ends
    centre: Floats | float = 0.0  # what the filter measures the series from
    F_centre: Floats | float = 0.0


# What has been worked out from some training data, for as long as they are in use.
_STARTS: weakref.WeakKeyDictionary[Observations, dict[Model, Start]] = weakref.WeakKeyDictionary()
_RUNS: weakref.WeakKeyDictionary[Observations, dict[Model, Run]] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True, repr=False)
class SequentialModel(Model, abstract=True):
    """A model whose filter needs no sampler, unless one of its parameters is given a prior."""

    samplers: ClassVar[tuple[str, ...]] = ("metropolis", *resampling.STAGES, "nuts")

    def grid(
        self,
        y: Any,
        values: Mapping[str, Sequence[float]],
        *,
        X: Any = None,
        trials: Any = None,
        exposure: Any = None,
    ) -> Grid:
        """Run the filter at every combination of some parameters' values, and weigh them.

        Parameters
        ----------
        y, X, trials, exposure
            As for `fit`.
        values
            The values of each parameter, such as ``{"discount": [0.8, 0.9, 1]}``. They are equally
            likely beforehand, or in proportion to the density of the parameter's prior.
        """
        return weigh_grid(self, self._prepare(y, X, trials, exposure), values)

    # What a sequential model supplies.

    @abc.abstractmethod
    def _open(self, training: Observations) -> Start:
        """Work out the first belief."""

    @abc.abstractmethod
    def _configure(self, data: Observations) -> Setup:
        """Give the kernels' tables, through `_plain_setup`."""

    @abc.abstractmethod
    def _design_ahead(self, data: Observations, origins: Ints, horizon: int) -> Floats:
        """Give F (draw or 1, origin, step, n)."""

    @abc.abstractmethod
    def _labels(self, data: Observations) -> list[str]:
        """Name each entry of the state vector."""

    def _reported(self, data: Observations) -> dict[str, Floats]:
        """Give each state worth showing, as a row that multiplies the whole vector."""
        labels = self._labels(data)
        return dict(zip(labels, np.eye(len(labels)), strict=True))

    def _sizes_ahead(self, data: Observations, origins: Ints, horizon: int) -> Floats:
        return np.ones((len(origins), horizon))

    def _view_of_part(self, series: Any, X: Any) -> Observations:
        """Do as `_view` does, for rows that need not begin the series."""
        return self._view(series, X)

    def _check_trace(self, data: Observations, setup: Setup, values: Floats, trace: Floats) -> None:
        """Warn of anything amiss in a run of the filter."""

    # The shared machinery.

    def _start(self, data: Observations) -> Start:
        known = _STARTS.setdefault(data.training, {})
        if self not in known:
            known[self] = self._open(data.training)
        return known[self]

    def _plain_setup(self, kind: int, structure: Structure, start: Start, lags: int = 0) -> Setup:
        """Give a setup with no discount, variance law, event, monitor or regime."""
        n, q = start.m.shape
        flat = np.zeros(beliefs.extents(kind, n, q, lags)[-1])
        b, none = beliefs.beliefs_in(flat, kind, n, q, lags), np.full(n, -1)
        b.Z[beliefs.POSTERIOR] = np.hstack([start.C, start.m])
        b.root[:], b.marks[beliefs.WAITING] = start.root, start.waiting
        b.x[[beliefs.FRESH, beliefs.NOISE]] = 1
        b.x[beliefs.CHANCE] = kind == beliefs.MIXTURE
        b.x[beliefs.SCALE], b.x[beliefs.DOF] = start.scale, start.dof
        return Setup(
            kind=kind,
            structure=structure._replace(y=np.array(structure.y - start.centre, order="C")),
            size=np.ones(1),
            start=flat,
            opening=start.opening,
            lags=lags,
            block=none,
            discount_at=none,
            variance_law=np.array([1.0, 0, 0, 0]),
            events=Events(
                none[:0], none[:0], np.zeros((0, n)), np.zeros((0, n)), np.zeros((0, n, n))
            ),
            watch=Watch(0.0, 1.0, 0.0, 0, 1.0, False, none),
            regimes=Regimes(np.zeros(0), np.zeros(0), np.zeros((0, n, n)), np.zeros((0, n))),
        )

    def _conditioned(self, data: Observations) -> int:
        return self._start(data).opening

    def _modelled(self, data: Observations) -> Ints:
        setup = self._configure(data)
        rows = np.flatnonzero(~np.isnan(setup.structure.y[:, 0]))
        return rows[rows >= setup.opening]

    def _check_training(self, data: Observations) -> None:
        for column in data.columns:
            observations.check_informative(column, type(self).__name__, 2)
        self._check(data)

    def _check(self, data: Observations) -> None:
        values, setup = self._parameters(data).layout().guess, self._configure(data)
        run = _RUNS.setdefault(data, {})[self] = Run.of(values, setup)
        check_finite(run.terms, data)
        self._check_trace(data, setup, values, run.trace)

    def _checked_run(self, data: Observations, values: Floats) -> Run | None:
        """Give the run by which these data were checked, if it had these parameters."""
        run = _RUNS.get(data, {}).get(self)
        return run if run is not None and np.array_equal(run.values, values) else None

    def _fit(self, data: Observations, settings: Settings) -> Fit:
        if (parameters := self._parameters(data)).drawn:
            return super()._fit(data, settings)
        kind: Any = self._result
        return kind._unsampled(self, data, parameters.priors, self._settled(settings).record())

    def _vetted(self, fit: Fit) -> Fit:
        drawn = any(isinstance(prior, Prior) for prior in fit.priors.values())
        return super()._vetted(fit) if drawn else fit

    def _likelihood(self, data: Observations) -> Likelihood:
        return Likelihood(sequential.log_likelihood, self._configure(data))

    def _sample(self, data: Observations, parameters: Parameters, settings: Settings) -> Samples:
        if settings.sampler not in resampling.STAGES:
            return super()._sample(data, parameters, settings)
        rng = stream(settings.seed, "resampling")
        prior = vectors(parameters.draw(resampling.proposals(settings), rng))
        return resampling.sample(self._likelihood(data), parameters.layout(), prior, settings, rng)

    def _observe(self, data: Observations, variables: dict[str, Any]) -> None:
        from bayests.sequential.graph import observe

        observe(self, data, variables)

    def _course(self, data: Observations, values: Floats) -> Course:
        return Course.of(values, self._configure(data))

    def _courses(self, data: Observations) -> Callable[[Floats], Course]:
        """Give `_course` as a function of the parameters that remembers its last answer."""
        setup = self._configure(data)
        latest = functools.lru_cache(1)(lambda key: Course.of(np.frombuffer(key).copy(), setup))
        return lambda values: latest(values.tobytes())

    def _ahead(
        self,
        data: Observations,
        draws: Draws,
        origins: Ints,
        horizon: int,
        mode: int,
        rng: Rng,
        laws: bool = False,
    ) -> tuple[Floats, Floats, Ints]:
        """Give paths (origin, step, draw, q), the last laws (origin, row), and each draw's row.

        Draws that share their parameters share their filter, and when BLIND their row too.
        """
        setup, F = self._configure(data), self._design_ahead(data, origins, horizon)
        (distinct, group, counts), seen = _grouped(vectors(draws)), 0
        run = self._checked_run(data.training, distinct[0]) if len(distinct) == 1 else None
        if run is not None and len(run.trace) <= origins[0]:
            setup, seen = setup._replace(start=run.last), len(run.trace)
        order, rows = group.argsort(kind="stable"), group
        if mode == BLIND and len(F) == 1:
            counts = np.ones_like(counts)
        else:
            F, rows = F[order] if len(F) > 1 else F, order.argsort()
        if mode == HELD and len(F) == 1 and not (laws or data.several) and _is_linear(setup):
            mode = LINEAR
        q, shape = setup.structure.y.shape[1], (counts.sum(), len(origins))
        law = beliefs.beliefs_in(setup.start, setup.kind, len(setup.block), q, setup.lags).law
        out = Outlook(
            seen,
            np.array(origins, np.int64),
            np.array(F, float, order="C"),
            np.array(self._sizes_ahead(data, origins, horizon), float, order="C"),
            np.empty((*shape, horizon * (mode != BLIND), q)),
            np.empty((*shape, law.size * laws)),
        )
        bounds = np.append(0, counts.cumsum())
        sequential.look_ahead(np.array(distinct, order="C"), bounds, setup, mode, rng, out)
        paths = np.moveaxis(out.paths[rows], 0, 2) + self._start(data).centre
        return paths, out.laws.swapaxes(0, 1), rows

    def _as_values(self, paths: Floats, data: Observations) -> Floats:
        return paths if data.several else paths[..., 0]

    def _refuse_flat(self, data: Observations, setup: Setup, origins: Ints, horizon: int) -> None:
        """Refuse a forecast that depends on a state of which nothing is known at its origin."""
        events = setup.events
        told = events.chosen[events.kinds == beliefs.SET_PRIOR].any(axis=0)
        for i in np.flatnonzero((self._start(data).waiting > 0) & ~told):
            shown = np.append(setup.structure.F[: len(data.y), 0, i] != 0, True).argmax()
            needed = self._design_ahead(data, origins, horizon)[..., i].any(axis=(0, 2))
            if (blind := needed & (origins <= shown)).any():
                raise InputError(
                    f"The forecast from {label(data.times[origins[blind][0] - 1])} depends on "
                    f"{self._labels(data)[i]}, of which the data say nothing. Give it a prior."
                )

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        (simulating, jittering), setup = rng.spawn(2), self._configure(data)
        if origins[0] >= len(data.training.y):
            self._refuse_flat(data, setup, origins, horizon)
        seed, jitter = int(simulating.integers(2**63)), jittering.random((len(origins), 1))
        summed = np.array([part.differenced for part in data.transform.columns])

        @functools.lru_cache(2)
        def step(h: int) -> tuple[Floats, Ints, Floats]:
            """Give the laws, each draw's row, and what a target has before its last step."""
            blind = h == 1 or (_is_linear(setup) and not data.lost)
            own = np.random.default_rng([seed, h])
            paths, laws, rows = self._ahead(
                data, draws, origins, h, BLIND if blind else HELD, own, laws=True
            )
            if blind:
                return laws, rows, np.zeros(len(summed)) + self._start(data).centre
            before = summed * paths[:, :-1].sum(axis=1) + self._start(data).centre
            return laws[:, rows], np.arange(len(rows)), before

        def law(h: int) -> tuple[Law, Ints]:
            laws, rows, shift = step(h)
            return law_of(setup.kind, laws, shift, data.several, jitter), rows

        def joint(h: int, targets: Floats) -> Floats:
            laws, rows, shift = step(h)
            return joint_density(laws, targets.reshape(len(origins), 1, -1) - shift)[:, rows]

        def chance(h: int) -> tuple[Floats, Floats]:
            (a, b, trials), rows = np.moveaxis(step(h)[0], -1, 0), step(h)[1]
            return (a / (a + b))[:, rows].mean(axis=1), trials[:, 0]

        paths = self._ahead(data, draws, origins, horizon, HELD, simulating)[0]
        return Prediction(
            np.ascontiguousarray(self._as_values(paths, data)),
            Repeated(lambda: law(1)),
            lambda h, targets: Repeated(lambda: law(h)).log_density(targets[:, None]),
            joint if self._takes_several else None,
            chance if setup.kind == beliefs.BINOMIAL else None,
        )

    def _replicate(self, data: Observations, draws: Draws, n: int, rng: Rng) -> Floats:
        seen = data.series.iloc[:-n].dropna().to_numpy()[-1:]
        paths = self._ahead(data, draws, np.array([len(data.y) - n]), n, LIVE, rng)[0]
        return data.transform.restore(self._as_values(paths, data), seen)[0].swapaxes(0, 1)


def _grouped(values: Floats) -> tuple[Floats, Ints, Ints]:
    """Give the distinct rows, the number of each row's kind, and how many there are of each."""
    if (values == values[0]).all():
        return values[:1], np.zeros(len(values), np.int64), np.array([len(values)])
    return np.unique(values, axis=0, return_inverse=True, return_counts=True)


def _is_linear(setup: Setup) -> bool:
    """Tell whether the filter's gains ahead are the same whatever the values."""
    reset = (setup.events.kinds == beliefs.SET_PRIOR).any()
    return setup.kind == beliefs.NORMAL and not (setup.lags or setup.variance_law[1] or reset)


def check_finite(terms: Floats, data: Observations) -> None:
    """Refuse a run in which the filter has left the numbers."""
    if not (finite := np.isfinite(terms)).all():
        raise DataError(
            f"The filter breaks down at {label(data.times[finite.argmin()])}: a variance has "
            "overflowed or reached zero. A discount inflates any state that the data stop "
            "informing, as when a regressor, or a count, stays at 0. Raise that discount toward 1."
        )
