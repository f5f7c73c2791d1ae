"""What every model is and does."""

import abc
import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import xarray as xr

from bayests._display import count
from bayests._limits import check_numbers
from bayests._random import resolve_seed, stream
from bayests._spec import FrozenMap, Spec
from bayests._typing import Bools, Draws, Floats, Ints, Rng
from bayests.data import observations
from bayests.data.columns import as_columns
from bayests.data.observations import Observations
from bayests.data.regressors import Regressors, as_table
from bayests.data.sizes import check_taken, given_sizes, with_sizes
from bayests.data.timeline import plain_times
from bayests.data.transforms import TransformLike, check_transform, transform_of
from bayests.errors import ConvergenceWarning, InputError, check_count, unknown, warn
from bayests.models.external import samples_from
from bayests.models.groups import sampled_groups
from bayests.models.parameters import Default, Parameters, PriorLike, Range, check_priors
from bayests.results.ahead import paths_from
from bayests.results.checks import PredictiveCheck, predictive_check
from bayests.results.diagnostics import doubts
from bayests.results.fit import Fit, fit_of
from bayests.results.prediction import Prediction
from bayests.results.storage import build_tree
from bayests.samplers import hamiltonian, metropolis
from bayests.samplers.settings import Samples, Settings
from bayests.samplers.target import Likelihood

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(Spec, abc.ABC, abstract=True):
    """An immutable description of a model, and the base of all of them.

    Parameters
    ----------
    transform
        ``None``, ``"log"``, ``"log-return"`` or a Box-Cox power. Parameters describe the
        transformed series; forecasts and scores come back in the units of the input. For several
        series, one for all or a dict by name, in which those left out have none.
    priors
        For any parameter, a prior from `bayests.priors`, or a number that fixes it. The rest get
        defaults that scale with the training data.
    """

    transform: TransformLike = None
    priors: Mapping[str, PriorLike] = field(default_factory=FrozenMap)

    samplers: ClassVar[tuple[str, ...]] = ("metropolis", "gibbs", "nuts")
    """The samplers that the model has, fastest first."""
    _target_accept: ClassVar[float] = 0.95
    _nuts_moves: ClassVar[int] = 1  # trajectories in each iteration after the warm-up

    def __post_init__(self) -> None:
        self._set("transform", check_transform(self.transform))
        self._set("priors", check_priors(self.priors, self._ranges()))

    def fit(
        self,
        y: Any,
        *,
        X: Any = None,
        trials: Any = None,
        exposure: Any = None,
        sampler: str = "auto",
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        thin: int = 1,
        seed: int | None = None,
        cores: int | None = None,
        progress: bool = True,
        target_accept: float | Literal["auto"] = "auto",
    ) -> Fit:
        """Sample the posterior, and warn if the chains have not converged.

        Parameters
        ----------
        y
            A pandas Series indexed by dates, periods or numbers, or a plain sequence. A model of
            several series takes a DataFrame.
        X
            A DataFrame of regressors, for a model that has any. They are matched by date and name.
        trials, exposure
            For a model of counts, the size of each value: a number, a Series, or one for each row.
        sampler
            One of the model's `samplers`, or ``"auto"`` for the fastest.
        draws
            The draws kept from each chain.
        tune
            The iterations of warm-up, which are discarded.
        chains
            The number of chains.
        thin
            Keep one iteration in this many. Each chain runs ``tune + draws * thin``.
        seed
            Fixes the draws, whatever the cores. By default one is made, and kept in the fit.
        cores
            How many chains run at once. By default, one for each core.
        progress
            Whether a run that takes over a second shows a bar.
        target_accept
            The acceptance rate that NUTS aims for, or ``"auto"`` for the model's own: 0.99 for a
            random-coefficient autoregression, and otherwise 0.95.
        """
        settings = Settings.checked(
            sampler=self._choose(sampler),
            draws=draws,
            tune=tune,
            chains=chains,
            thin=thin,
            seed=seed,
            cores=cores,
            progress=progress,
            target_accept=target_accept,
        )
        return self._vetted(self._fit(self._prepare(y, X, trials, exposure), settings))

    def to_pymc(
        self, y: Any, *, X: Any = None, trials: Any = None, exposure: Any = None
    ) -> "pm.Model":
        """Build the PyMC model: the priors, and the transformed series as the observed ``y``."""
        data = self._prepare(y, X, trials, exposure)
        return self._graph(data, self._parameters(data))

    def from_idata(
        self, y: Any, idata: xr.DataTree, *, X: Any = None, trials: Any = None, exposure: Any = None
    ) -> Fit:
        """Make a fit from your own draws of the model that `to_pymc` gave for ``y``."""
        data = self._prepare(y, X, trials, exposure)
        parameters = self._parameters(data)
        samples = samples_from(idata, parameters, data.y[self._modelled(data)])
        chains, draws = (idata["posterior"].sizes[dim] for dim in ("chain", "draw"))
        record = {"sampler": "external", "draws": draws, "chains": chains, "seed": 0}
        return self._vetted(self._assemble(data, parameters, samples, record))

    def prior_predictive(
        self,
        y: Any,
        *,
        X: Any = None,
        trials: Any = None,
        exposure: Any = None,
        draws: int = 500,
        joint: bool = False,
        seed: int | None = None,
    ) -> PredictiveCheck:
        """Replicate the data from the priors, and compare. See `Fit.posterior_predictive`."""
        data, n = self._prepare(y, X, trials, exposure), check_count("draws", draws)
        rng = stream(resolve_seed(seed), "prior")
        drawn = self._parameters(data).draw(n, rng)
        return predictive_check(self, data, drawn, "prior", joint, rng)

    # What a model supplies.

    _takes_several: ClassVar[bool] = False
    """Whether the model describes several series jointly."""

    _zeros_are: ClassVar[str] = "treated as missing"
    """What becomes of exact zeros, if the model skips them, in the words of the fit's note."""

    _result: ClassVar[type[Fit]] = Fit
    """The kind of fit: a subclass, if the model answers questions of its own."""

    @abc.abstractmethod
    def _ranges(self) -> dict[str, Range]:
        """Name the parameters, in the order that the kernels expect."""

    @abc.abstractmethod
    def _defaults(self, data: Observations) -> dict[str, Default]:
        """Give each parameter a default prior and a rough estimate."""

    def _likelihood(self, data: Observations) -> Likelihood:
        """Give the kernels of the compiled samplers, unless the model has its own `_sample`."""
        raise NotImplementedError

    def _observe(self, data: Observations, variables: dict[str, Any]) -> None:
        """Add the observed ``y``, on the dimension ``time``, to the current PyMC model."""
        raise NotImplementedError

    @abc.abstractmethod
    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        """Look ahead from each origin: a rising count of the values of ``data.y`` seen so far."""

    def _states(self, data: Observations, draws: Draws, rng: Rng) -> dict[str, Floats]:
        """Draw each hidden state (draw, time), ending at the last time, given all the data."""
        return {}

    def _replicate(self, data: Observations, draws: Draws, n: int, rng: Rng) -> Floats:
        """Simulate the last n rows of the input afresh, as (draw, time)."""
        return paths_from(self, data, draws, len(data.values) - n - 1, n, rng)

    def _conditioned(self, data: Observations) -> int:
        """Count the leading values of ``data.y`` that the likelihood takes as given."""
        return 0

    @property
    def _takes_missing(self) -> bool:
        """Whether the likelihood integrates over missing values."""
        return True

    @property
    def _seasonal(self) -> bool:
        """Whether a row's number tells its season, so that no row may be left out."""
        return False

    @property
    def _skips_zeros(self) -> bool:
        """Whether its scale can shrink onto exact zeros, which its likelihood leaves out.

        Such a zero comes from a rounded or a stale price, not from a continuous law.
        """
        return False

    def _regressors(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        """Name the columns of X that the model needs, given those that the user offers."""
        return ()

    @property
    def _leads(self) -> dict[str, int]:
        """The shortest lag at which each regressor enters, if that is above 0."""
        return {}

    def _notes(self, data: Observations) -> list[str]:
        """Say what was done with the data that a reader of the results should know."""
        zeros, n = int((data.y == 0).sum()), int((~np.isnan(data.y)).sum())
        if not (zeros and self._skips_zeros):
            return []
        return [f"Exact zeros, {zeros} of {count(n, 'return')}, are {self._zeros_are}."]

    def _check(self, data: Observations) -> None:
        """Refuse data that this model in particular cannot fit."""

    @property
    def _counts(self) -> bool:
        """Whether the values are whole numbers, scored by their mass. Paths are then integers."""
        return False

    @property
    def _baseline_rank(self) -> int:
        """Above 0 for a naive model: a comparison takes the highest as its baseline."""
        return 0

    # The shared machinery.

    def _choose(self, sampler: str) -> str:
        if sampler == "auto":
            return self.samplers[0]
        if sampler not in self.samplers:
            what = f"sampler for {type(self).__name__}:"
            raise InputError(unknown(what, sampler, ["auto", *self.samplers]))
        return sampler

    def _settled(self, settings: Settings) -> Settings:
        """Put the model's own choices in place of each ``"auto"``."""
        rate = self._target_accept if settings.target_accept == "auto" else settings.target_accept
        sampler = self._choose(settings.sampler)
        return dataclasses.replace(settings, sampler=sampler, target_accept=rate)

    def _prepare(
        self, y: Any, X: Any = None, trials: Any = None, exposure: Any = None
    ) -> Observations:
        series, sizes = self._on_calendar(y), given_sizes(trials, exposure)
        data = self._view(series, with_sizes(X, y, series, sizes))
        check_taken(sizes, data.regressors.names, f"this {type(self).__name__}")
        if X is not None and not data.regressors.names:
            raise InputError(f"X= was given, but this {type(self).__name__} has no regressors.")
        self._check_training(data)
        return data

    def _on_calendar(self, y: Any) -> Any:
        read = as_columns if self._takes_several else observations.as_series
        return observations.on_calendar(
            read(y), None if self._takes_missing else type(self).__name__
        )

    def _view(self, series: Any, X: Any = None) -> Observations:
        """Check what must hold of every value that the model is shown."""
        transform, table = transform_of(self.transform, observations.names_of(series)), as_table(X)
        names = self._regressors(tuple(table.columns))
        regressors = Regressors.matched(table, names, series, unused=int(transform.differenced))
        data = Observations(series, transform, regressors)
        if self._seasonal:
            observations.check_unbroken(series, type(self).__name__)
        for column in data.columns:
            observations.check_positive(column)
            if not self._takes_missing:
                observations.check_complete(column, type(self).__name__)
        return data

    def _check_training(self, data: Observations) -> None:
        for column in data.columns:
            observations.check_informative(column, type(self).__name__, len(self._ranges()) + 2)
        self._check(data)

    def _counted(self, data: Observations) -> Bools:
        """Mark the values of ``data.y`` that have a term in the likelihood."""
        counted = ~np.isnan(data.y) & ~((data.y == 0) & self._skips_zeros)
        counted[: self._conditioned(data)] = False
        return counted

    def _modelled(self, data: Observations) -> Ints:
        """Give the rows of ``data.y`` that the observed variable holds."""
        if data.several:
            return np.arange(self._conditioned(data), len(data.y))
        return np.flatnonzero(self._counted(data))

    def _parameters(self, data: Observations) -> Parameters:
        return Parameters.resolve(self._ranges(), self._defaults(data), self.priors)

    def _graph(self, data: Observations, parameters: Parameters) -> "pm.Model":
        import pymc as pm

        from bayests.models.graph import add_priors

        with pm.Model(coords={"time": plain_times(data.times[self._modelled(data)])}) as graph:
            self._observe(data, add_priors(parameters))
        return graph

    def _fit(self, data: Observations, settings: Settings) -> Fit:
        settings = self._settled(settings)
        parameters = self._parameters(data)
        size = sum(math.prod(entry.default.shape) for entry in parameters.drawn.values())
        shape = {"draws": settings.chains * settings.draws, "parameters": size}
        check_numbers("the posterior", shape, "Lower draws or chains, or use a smaller model.")
        unknowns = parameters.drawn or parameters.states
        moves = self._nuts_moves if settings.sampler == "nuts" else 1
        run = dataclasses.replace(settings, thin=settings.thin * moves)
        samples = self._sample(data, parameters, run) if unknowns else Samples({}, {})
        return self._assemble(data, parameters, samples, settings.record())

    def _sample(self, data: Observations, parameters: Parameters, settings: Settings) -> Samples:
        if settings.sampler != "nuts":
            likelihood = self._likelihood(data)
            sampler = metropolis if likelihood.gradient is None else hamiltonian
            return sampler.sample(likelihood, parameters.layout(), settings)
        from bayests.samplers import nuts

        graph, states = self._graph(data, parameters), tuple(parameters.states)
        samples = nuts.sample(graph, parameters.layout(), settings, states)
        return Samples({**samples.posterior, **samples.latent}, samples.stats)

    def _assemble(
        self, data: Observations, parameters: Parameters, samples: Samples, record: dict[str, Any]
    ) -> Fit:
        groups = sampled_groups(samples, parameters, record["chains"], record["draws"])
        return fit_of(build_tree(self, data, parameters.priors, record, groups))

    def _vetted(self, fit: Fit) -> Fit:
        if problems := doubts(fit.idata):
            warn(
                f"{type(self).__name__} has not converged. {' '.join(problems)}", ConvergenceWarning
            )
        return fit
