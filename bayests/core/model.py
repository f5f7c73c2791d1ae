"""The base of every model, with the methods that a user calls."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, Literal, cast, get_args

import xarray as xr
from typing_extensions import TypeVar

from bayests._inputs import SeriesLike, SizesLike, TableLike, TimesLike
from bayests._limits import DRAWS, check_numbers, check_size
from bayests._random import resolve_seed, stream
from bayests._typing import Draws, Ints, Rng
from bayests.core.bound import BoundModel
from bayests.core.contract import ModelContract
from bayests.core.evidence import log_evidence
from bayests.core.updating import updated
from bayests.data.sizes import given_sizes
from bayests.errors import InputError, check_flag
from bayests.results.checks import PredictiveCheck, predictive_check
from bayests.results.fit import Fit
from bayests.samplers.progress import telling_of_compiling
from bayests.samplers.settings import Settings

if TYPE_CHECKING:
    import pymc as pm

FitT = TypeVar("FitT", bound=Fit, default=Fit, covariant=True)
"""The kind of fit that a model gives, as in ``class GARCH(Model[VolatilityFit])``."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ModelContract, Generic[FitT], abstract=True):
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

    Examples
    --------
    >>> nile = bt.datasets.load("nile")
    >>> model = bt.RandomWalk(transform="log", priors={"sigma": bt.priors.HalfNormal(1)})
    """

    def __init_subclass__(cls, abstract: bool = False) -> None:
        super().__init_subclass__(abstract)
        for base in vars(cls).get("__orig_bases__", ()):
            for argument in get_args(base):
                if isinstance(argument, type) and issubclass(argument, Fit):
                    cls._fit_class = argument

    def fit(
        self,
        y: SeriesLike,
        *,
        X: TableLike | None = None,
        trials: SizesLike | None = None,
        exposure: SizesLike | None = None,
        calendar: str | None = None,
        sampler: str = "auto",
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        thin: int = 1,
        seed: int | None = None,
        cores: int | None = None,
        progress: bool = True,
        target_accept: float | Literal["auto"] = "auto",
    ) -> FitT:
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
        calendar
            An exchange, such as ``"BVMF"`` or ``"XNYS"``. A trading day with no row is then a
            missing value, where otherwise it is taken as a holiday. Forecasts keep the calendar.
        sampler
            One of the model's `samplers`, or ``"auto"`` for the fastest. ``"laplace"`` draws from
            the normal approximation at the mode, and warns if importance weights show it is poor.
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

        Returns
        -------
        Fit
            The posterior, with the model and the data. Some families give a subclass with more
            answers.

        Examples
        --------
        >>> fit = bt.RandomWalk().fit(bt.datasets.load("nile"), seed=1)
        """
        settings = Settings.checked(
            sampler=sampler,
            draws=draws,
            tune=tune,
            chains=chains,
            thin=thin,
            seed=seed,
            cores=cores,
            progress=progress,
            target_accept=target_accept,
        )
        with telling_of_compiling(settings.progress):
            return cast(FitT, BoundModel.of(self, y, X, trials, exposure, calendar).fit(settings))

    def to_pymc(
        self,
        y: SeriesLike,
        *,
        X: TableLike | None = None,
        trials: SizesLike | None = None,
        exposure: SizesLike | None = None,
        calendar: str | None = None,
        states: bool = False,
        horizon: int | None = None,
        index: TimesLike | None = None,
    ) -> "pm.Model":
        """Build the PyMC model: the priors, and the transformed series as the observed ``y``.

        Parameters
        ----------
        y, X, trials, exposure, calendar
            As for `fit`. With a ``horizon``, X and the sizes run on into the future.
        states
            Give the textbook form, in which the hidden states are named variables and the data are
            ``pm.Data``. By default the states are integrated out, where that is possible.
        horizon
            Add the variable ``forecast``: this many steps ahead, in the units of the input.
        index
            Labels for those steps, as for `Fit.forecast`.

        Returns
        -------
        pymc.Model
            A new model, which may be changed freely.

        Examples
        --------
        >>> fit, graph = model.fit(nile, seed=1), model.to_pymc(nile, horizon=30)
        >>> pm.sample_posterior_predictive(fit.idata, graph, var_names=["forecast"])
        """
        from bayests.core.export import Exported, ahead_of

        bound = BoundModel.of(self, y, X, trials, exposure, calendar)
        if horizon is None and index is not None:
            raise InputError("index= labels the steps of a forecast, so it needs horizon=.")
        sizes = given_sizes(trials, exposure)
        ahead = None if horizon is None else ahead_of(bound, horizon, X, sizes, index)
        exported = Exported.of(bound, check_flag("states", states))
        if ahead is not None:
            exported.add_forecast(*ahead)
        return exported.graph

    def from_idata(
        self,
        y: SeriesLike,
        idata: xr.DataTree,
        *,
        X: TableLike | None = None,
        trials: SizesLike | None = None,
        exposure: SizesLike | None = None,
        calendar: str | None = None,
    ) -> FitT:
        """Make a fit from your own draws of a graph that `to_pymc` gave for ``y``.

        A fit forecasts by the model's own equations, so the draws of a changed graph are refused.

        Parameters
        ----------
        y, X, trials, exposure, calendar
            As for `fit`.
        idata
            The draws, as ``pm.sample`` returns them.

        Returns
        -------
        Fit
            The same kind of fit as `fit` gives, with the same checks of convergence.

        Examples
        --------
        >>> fit = model.from_idata(nile, pm.sample(model=model.to_pymc(nile), random_seed=1))
        """
        from bayests.core.external import adopt

        return cast(FitT, adopt(BoundModel.of(self, y, X, trials, exposure, calendar), idata))

    def prior_predictive(
        self,
        y: SeriesLike,
        *,
        X: TableLike | None = None,
        trials: SizesLike | None = None,
        exposure: SizesLike | None = None,
        calendar: str | None = None,
        draws: int = 500,
        joint: bool = False,
        seed: int | None = None,
    ) -> PredictiveCheck:
        """Replicate the data from the priors, and compare. See `Fit.posterior_predictive`.

        Parameters
        ----------
        y
            The series, as for `Model.fit`.
        X
            The regressors, as for `Model.fit`.
        trials, exposure, calendar
            As for `Model.fit`.
        draws
            The number of draws from the priors.
        joint
            Whether to simulate whole series, in place of one step at a time.
        seed
            The seed of the draws.

        Returns
        -------
        PredictiveCheck
            The replicates, and a table that sets their statistics against the data's.

        Examples
        --------
        >>> bt.RandomWalk().prior_predictive(bt.datasets.load("nile"), seed=1).plot()
        """
        n = check_size("draws", draws, DRAWS)
        bound = BoundModel.of(self, y, X, trials, exposure, calendar)
        check_numbers("the replicates", {"draws": n, "values": bound.data.y.size}, "Lower draws.")
        rng = stream(resolve_seed(seed), "prior")
        drawn = bound.parameters().draw(n, rng)
        return predictive_check(self, bound.data, drawn, "prior", joint, rng)

    # `Fit` lies below the machinery that makes fits, and reaches it through its model.
    _update = staticmethod(updated)
    _log_evidence = staticmethod(log_evidence)

    def _arviz_tree(
        self, fit: Fit, kept: Ints, draws: Draws, states: bool, rng_for: Callable[[str], Rng]
    ) -> xr.DataTree:
        """Answer `Fit.to_arviz`, which needs the model's graph."""
        from bayests.core.arviz import arviz_tree

        return arviz_tree(fit, kept, draws, states, rng_for)
