"""Convergence diagnostics through ArviZ, with a verdict in words."""

import itertools
import math
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayests._display import Displayed, count
from bayests._typing import Bools, Floats
from bayests.results import convergence

MAX_R_HAT = 1.01
MIN_ESS = 400
_LEAST_SHARE, _MOST_MOVE = 0.5, 0.25  # of an approximation: see `_approximation`
_MOST_FOR_ARVIZ = 32  # quantities
_COLUMNS = ["r_hat", "gelman_rubin", "ess_bulk", "ess_tail", "mcse_mean", "mcse_sd"]


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Displayed):
    """Whether the chains of a fit can be trusted.

    Attributes
    ----------
    table
        For each parameter: rank-normalised split R-hat, the classic Gelman-Rubin factor, bulk and
        tail ESS, and the Monte Carlo errors of the mean and the sd.
    problems
        What is wrong and what to try, a sentence or two for each fault.
    divergences
        The number of divergent transitions; 0 for samplers other than NUTS.
    acceptance
        The acceptance rate of each chain, if the sampler has one.
    """

    table: pd.DataFrame
    problems: tuple[str, ...]
    divergences: int
    acceptance: tuple[float, ...]
    _approximation: str = ""

    @property
    def ok(self) -> bool:
        """Whether every R-hat is at most 1.01, every ESS at least 400, and nothing diverged."""
        return not self.problems

    @property
    def verdict(self) -> str:
        """The result in words."""
        if self._approximation:
            return " ".join(self.problems) or self._approximation
        if self.problems:
            return " ".join(["Not converged.", *self.problems])
        if self.table.empty:
            return "Every parameter is fixed, so there was nothing to sample."
        ess = self.table[["ess_bulk", "ess_tail"]].min().min()
        return (
            f"Converged: the largest R-hat is {self.table.r_hat.max():.3f}, and the smallest "
            f"effective sample size is {ess:.0f}."
        )

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        lines = [self.verdict]
        if self.acceptance:
            rates = ", ".join(f"{rate:.2f}" for rate in self.acceptance)
            lines.append(f"Acceptance by chain: {rates}. Divergences: {self.divergences}.")
        return lines, self.table


def parameters_in(idata: xr.DataTree) -> xr.Dataset:
    """Give the posterior without the parts that joint priors are composed from."""
    posterior = idata["posterior"].to_dataset()
    return posterior.drop_vars([k for k, v in posterior.items() if "part_of" in v.attrs])


def scalar_rows(posterior: xr.Dataset) -> tuple[list[str], Floats]:
    """Lay every scalar in the posterior out as (quantity, chain, draw), with a name for each."""
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    names, rows = [], [np.empty((0, *shape))]
    for name, variable in posterior.data_vars.items():
        for entry in itertools.product(*(variable[dim].to_numpy() for dim in variable.dims[2:])):
            names.append(f"{name}[{', '.join(map(str, entry))}]" if entry else str(name))
        rows.append(np.moveaxis(variable.to_numpy().reshape(*shape, -1), -1, 0))
    return names, np.concatenate(rows)


def _statistic(idata: xr.DataTree, *names: str) -> np.ndarray | None:
    stats = idata["sample_stats"].data_vars if "sample_stats" in idata.children else ()
    return next((np.asarray(idata["sample_stats"][name]) for name in names if name in stats), None)


def _divergences(idata: xr.DataTree) -> int:
    diverging = _statistic(idata, "diverging")
    return 0 if diverging is None else int(diverging.sum())


def convergence_problems(idata: xr.DataTree) -> tuple[str, ...]:
    """Give the problems that `diagnose` finds, without the cost of importing ArviZ."""
    return diagnose(idata, most_for_arviz=0).problems


def diagnose(idata: xr.DataTree, most_for_arviz: int = _MOST_FOR_ARVIZ) -> Diagnosis:
    """Diagnose the posterior and the sampler's statistics."""
    names, rows = scalar_rows(posterior := parameters_in(idata))
    compiled = len(rows) > most_for_arviz and convergence.measurable(rows)
    measures = convergence.measure(rows) if compiled else _by_arviz(rows)
    table = pd.DataFrame(measures, index=pd.Index(names, name="parameter"), columns=_COLUMNS)
    problems: tuple[str, ...] = ()
    if (weights := _statistic(idata, "importance_ess")) is not None:
        table, problems = _resampled(table, float(weights.min()))
    if (weights := _statistic(idata, "log_weight")) is not None:
        words, poor = _approximation(names, rows.reshape(len(rows), -1), weights.ravel())
        return Diagnosis(table, (words,) * poor, 0, (), words)
    rates = _statistic(idata, "acceptance_rate", "mean_tree_accept")
    by_chain = () if rates is None else tuple(rates.reshape(len(rates), -1).mean(axis=1).tolist())
    divergences = _divergences(idata)
    problems = problems or _problems(table[~_certain(posterior, rows)], rows.shape[1], divergences)
    return Diagnosis(table, problems, divergences, by_chain)


def _certain(posterior: xr.Dataset, rows: Floats) -> Bools:
    """Mark what may rightly be constant, such as a delay, where several chains agree on it."""
    variables = posterior.data_vars.values()
    whole = ["role" in x.attrs for x in variables for _ in range(math.prod(x.shape[2:]))]
    return np.array(whole, bool) & (rows == rows[:, :1, :1]).all(axis=(1, 2)) & (rows.shape[1] > 1)


def _resampled(table: pd.DataFrame, ess: float) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Add the error of the importance weights to that of resampling from them."""
    inflation = 1 + table["ess_bulk"] / ess
    table[["ess_bulk", "ess_tail"]] = table[["ess_bulk", "ess_tail"]].div(inflation, axis=0)
    table[["mcse_mean", "mcse_sd"]] = table[["mcse_mean", "mcse_sd"]].mul(inflation**0.5, axis=0)
    problem = (
        f"The importance weights of {', '.join(table.index)} have an effective sample size of "
        f"{ess:.0f}, below {MIN_ESS}. Narrow the priors, raise draws, or try another sampler."
    )
    return table, (problem,) * (ess < MIN_ESS)


def _approximation(names: list[str], rows: Floats, log_weights: Floats) -> tuple[str, bool]:
    """Say how far importance weights would move draws (quantity, draw), and if that is too far."""
    weights, sd = np.exp(log_weights - log_weights.max()), rows.std(axis=1)
    weights /= weights.sum()
    share, varying = 1 / (weights**2).sum() / len(weights), np.flatnonzero(sd > 0)
    scores = (rows - rows.mean(axis=1, keepdims=True))[varying] / sd[varying, None]
    mean = scores @ weights
    moves = np.maximum(np.abs(mean), np.abs(np.sqrt((scores - mean[:, None]) ** 2 @ weights) - 1))
    few, move = share * len(weights) < MIN_ESS, moves.max(initial=0)
    poor = share < _LEAST_SHARE or move > _MOST_MOVE
    verdict = "is poor" if poor else "has too few draws to check" if few else "passes its check"
    worst = names[varying[moves.argmax()]] if varying.size else "any parameter"
    words = (
        f"The normal approximation {verdict}: importance weights keep {share:.0%} of its draws "
        f"effective, and would move the mean or the sd of {worst} by {move:.2f} sd."
    )
    return words + ' Use sampler="auto", which is exact.' * bool(poor or few), bool(poor or few)


def _by_arviz(rows: Floats) -> Floats:
    if not len(rows) or rows.shape[2] < 4:
        return np.full((len(rows), len(_COLUMNS)), np.nan)
    from arviz_stats.base import array_stats as az

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        # ArviZ takes a range below 1e-15 for a constant, whatever the units.
        sd = rows.std(axis=(1, 2))
        unit = np.where(sd > 0, 2.0 ** np.round(np.log2(sd)), 1.0)
        rows = rows / unit[:, None, None]
        alone = np.full(len(rows), np.nan) if rows.shape[1] == 1 else None
        return np.column_stack(
            [
                az.rhat(rows) if alone is None else alone,
                az.rhat(rows, method="identity") if alone is None else alone,
                az.ess(rows),
                az.ess(rows, method="tail", prob=convergence.TAILS),
                az.mcse(rows) * unit,
                az.mcse(rows, method="sd") * unit,
            ]
        )


def _problems(table: pd.DataFrame, chains: int, divergences: int) -> tuple[str, ...]:
    if table.empty:
        return ()
    problems = []
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1, skipna=False)
    if chains == 1:
        problems.append("One chain cannot show convergence. Run at least two, better four.")
    elif table.r_hat.isna().any():
        problems.append(
            f"R-hat cannot be computed for {table.r_hat.isna().idxmax()}: its draws are too few, "
            "constant or not finite. Take more draws, or try another sampler."
        )
    elif table.r_hat.max() > MAX_R_HAT:
        problems.append(
            f"The chains disagree about {table.r_hat.idxmax()}: its R-hat is "
            f"{table.r_hat.max():.3f}, above {MAX_R_HAT}. Raise tune and draws; if that does not "
            "help, look at the traces for several modes."
        )
    if ess.min() < MIN_ESS:
        problems.append(
            f"The effective sample size of {ess.idxmin()} is {ess.min():.0f}, below {MIN_ESS}. "
            "Raise tune, and draws or thin."
        )
    if divergences:
        problems.append(
            f"NUTS had {count(divergences, 'divergence')}, so part of the posterior may be "
            "missed. Raise target_accept to 0.99 or even 0.999, or try another sampler."
        )
    return tuple(problems)
