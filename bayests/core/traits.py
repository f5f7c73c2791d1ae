"""The facts about a model that the shared machinery needs, as one record."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bayests._spec import FrozenMap


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What kind of data a model takes, and how it is to be sampled and compared.

    Attributes
    ----------
    multivariate
        Whether it describes several series jointly.
    most_series, for_more_series
        How many it can take, and a sentence on what to do with more.
    takes_missing
        Whether its likelihood integrates over missing values.
    seasonal
        Whether a row's number tells its season, so that every step needs a row, holidays too.
    periods
        The lengths of the seasons that it tells by date, through `Observations.positions`.
    counts
        Whether the values are whole numbers, which are scored by their probability mass.
    volatility
        Whether it describes returns whose variance moves, and so tells stale prices from rounded.
    regressor_lags
        The shortest lag at which each regressor enters, where that is above 0.
    regressors_carry_over
        Whether a regressor's value bears on later times, so that a forecast needs it at every step.
    needs_data
        False if its priors are proper and owe nothing to the data, so that it can start from none.
    minimum_length
        The fewest usable values that it can be fitted to. By default, two more than its parameters.
    baseline_rank
        Above 0 for a naive model. A comparison takes the highest as its baseline.
    target_accept
        The acceptance rate that NUTS aims for, unless the user gives one.
    nuts_trajectories
        How many NUTS trajectories make one iteration, after the warm-up.
    states_only_integrated
        Whether it has hidden states that no graph of it holds as variables.
    collapses_coefficients
        Whether its samplers integrate some parameters out, so that no one likelihood takes all.
    options
        The optional requests of an analysis that its fit can answer, such as ``"given"``.
    """

    multivariate: bool = False
    most_series: int = 1_000
    for_more_series: str = "Model them in groups, or one by one with run_many."
    takes_missing: bool = True
    seasonal: bool = False
    periods: tuple[float, ...] = ()
    counts: bool = False
    volatility: bool = False
    regressor_lags: Mapping[str, int] = field(default_factory=FrozenMap)
    regressors_carry_over: bool = True
    needs_data: bool = True
    minimum_length: int | None = None
    baseline_rank: int = 0
    target_accept: float = 0.95
    nuts_trajectories: int = 1
    states_only_integrated: bool = False
    collapses_coefficients: bool = False
    options: tuple[str, ...] = ()
