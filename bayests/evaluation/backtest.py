"""Rolling-origin backtests."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayests._files import PathLike
from bayests._inputs import ExecutorLike, SeriesLike, SizesLike, TableLike, TimeLike
from bayests.data.sizes import given_sizes
from bayests.evaluation.joint import backtest_of
from bayests.evaluation.plan import Models, Plan
from bayests.evaluation.result import Backtest
from bayests.evaluation.rivals import Rival
from bayests.samplers.progress import telling_of_compiling
from bayests.tasks.checkpoints import Checkpoints, check_resumable


def backtest(
    models: Models,
    y: SeriesLike,
    *,
    X: TableLike | None = None,
    trials: SizesLike | None = None,
    exposure: SizesLike | None = None,
    calendar: str | None = None,
    test: int | TimeLike | None = None,
    horizon: int | Sequence[int] = 1,
    refit_every: int = 50,
    update: bool = False,
    window: int | None = None,
    baseline: str | None = None,
    prob: float | Sequence[float] = (0.5, 0.9),
    risk: float | Sequence[float] = (0.95, 0.99),
    combine: str | Sequence[str] | None = None,
    rivals: Mapping[str, Rival] | None = None,
    seed: int | None = None,
    executor: ExecutorLike | None = None,
    resume: PathLike | Checkpoints | None = None,
    **sampling: Any,
) -> Backtest:
    """Forecast the last rows of a series from the rows before them, and compare the models.

    Between refits the parameter draws are held or updated, and the states are filtered through
    each new observation.
    Nothing after an origin reaches its forecast, default priors included.

    A price that is coarsely rounded is an interval, and every model's log score is then
    log(P(interval) / tick). A price that a model of volatility takes to be stale counts as
    missing for all of them. `Backtest.notes` says what was found.

    Parameters
    ----------
    models
        Models by name; or one model, or a list, which are named for their classes.
    y
        The series, as for `Model.fit`. If any model describes several, it may be a DataFrame; the
        other models are then fitted to each column, and the result is a `JointBacktest`.
    X
        Regressors, for the models that have any. Their values after an origin are taken as known,
        so pass only what would have been: lag the rest.
    trials, exposure
        The sizes of counts, as for `Model.fit`.
    calendar
        An exchange whose holidays the dates follow, as for `Model.fit`.
    test
        How many rows at the end are held out, or the date of the first of them; an integer is
        always a count. There is an origin before each. By default a quarter of the rows, and at
        most 250.
    horizon
        How many steps ahead to score, or several such numbers. ``5`` scores the fifth step alone.
    refit_every
        The number of origins between fits.
    update
        Between fits, let the posterior follow every origin, as `Fit.update` does.
    window
        Fit to only this many rows, the latest. By default the window expands from the first row.
    baseline
        The name of the model or rival to beat. By default the random walk, or else the first model.
    prob
        The probabilities of the central intervals to check. The pinball loss is averaged over
        their ends and the median.
    risk
        The confidences of the values at risk to check. See `Backtest.exceedances`.
    combine
        ``"stacking"``, ``"bma"`` or both, to score mixtures of the models. See `Backtest.combine`.
    rivals
        Forecasts made elsewhere, by name, in the units of ``y`` and indexed by origin. Each is a
        Series of log densities; a DataFrame of draws, or of quantiles with their levels as
        columns; or a dict with any of ``"log_density"``, ``"draws"`` and ``"quantiles"``. For
        several horizons, give a dict by horizon; for several series, a dict by series.
    seed
        Fixes every forecast, whatever the executor and whichever other models take part.
    executor
        Any ``concurrent.futures`` executor or ``dask.distributed`` client, which is given one task
        for each refit.
    resume
        A folder that keeps each finished refit. A later call with a seed does only what it lacks.
    **sampling
        For `Model.fit`: ``sampler``, ``draws``, ``tune``, ``chains``, ``thin``, ``cores``,
        ``target_accept`` and ``progress``. Unless ``draws`` is given, a fit stops when it has
        enough effective draws, and each forecast uses 250 draws of each chain.

    Returns
    -------
    Backtest
        The scores, the comparisons and the conclusion.

    Examples
    --------
    >>> prices = bt.datasets.load("eustockmarkets")["dax"]
    >>> models = {"garch": bt.GARCH(transform="log-return"), "walk": bt.RandomWalk(transform="log")}
    >>> print(bt.backtest(models, prices, test=500, refit_every=250, seed=1).conclusion)
    """
    check_resumable(resume, seed)
    design = (test, horizon, refit_every, window, baseline, prob, risk, combine)
    sizes = given_sizes(trials, exposure)
    with telling_of_compiling(sampling.get("progress", True) is True):
        plan = Plan(models, y, X, *design, seed, sampling, sizes, rivals, calendar, update)
        return backtest_of(plan.run(executor, resume)).combine(plan.combine)
