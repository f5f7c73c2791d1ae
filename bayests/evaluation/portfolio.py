"""The scores of a weighted sum of series, from the joint draws that a backtest kept."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayests._random import stream
from bayests._typing import Floats, Ints
from bayests.data.observations import names_of
from bayests.errors import DataError, InputError, check_choice, check_number
from bayests.evaluation.combining import Sketch, mixture_draws
from bayests.evaluation.design import Design
from bayests.evaluation.joint_refit import step_sizes
from bayests.evaluation.record import Record, Row
from bayests.evaluation.scores import Columns, percent, sample_noise, sample_scores
from bayests.results.summaries import sorted_quantiles


def check_holdings(holdings: Mapping[str, float], series: Sequence[str]) -> dict[str, float]:
    """Give the holdings that are not zero."""
    given = holdings.to_dict() if isinstance(holdings, pd.Series) else holdings
    if not isinstance(given, Mapping):
        raise InputError(f"holdings must map names of series to numbers, not {holdings!r}.")
    held = {
        check_choice("series", name, series): check_number(f"The holding of {name}", units)
        for name, units in given.items()
    }
    if not any(held.values()):
        raise InputError("The portfolio holds nothing.")
    return {name: units for name, units in held.items() if units}


def portfolio_record(
    design: Design,
    joint: Record,
    held: Mapping[str, float],
    seen: Sequence[Ints],
    mixtures: Sequence[Floats],
) -> Record:
    """Score a portfolio at the origins from which each series held was ``seen``.

    ``mixtures`` has the weights (forecast, model) of each combination, at the joint origins.
    """
    h, values = joint.horizon, design.series.to_numpy()
    kept = np.isin(joint.rows, functools.reduce(np.intersect1d, seen))
    if not kept.any():
        raise DataError(f"At horizon {h}, the series that are held are never all observed.")
    rows, units = joint.rows[kept], np.array([held.get(k, 0.0) for k in names_of(design.series)])
    at = np.flatnonzero(units)
    actual = values[rows + h][:, at] @ units[at]
    exposures = (units * step_sizes(values[: -design.test]))[at]
    with np.errstate(over="ignore", invalid="ignore"):
        draws = [actual[:, None] + own.values[kept][..., at] @ exposures for own in joint.sketches]
    ordered, n = [np.sort(own, axis=1) for own in draws], draws[0].shape[1]
    jitter = stream(design.sampling.seed, "portfolio", h).random(len(rows))

    def scored(ordered: Floats) -> Columns:
        # The outcome is one more draw, so among n + 1 its rank is uniform. Plain quantiles of so
        # few draws would be exceeded too often.
        columns = sample_scores(ordered, actual, design.prob, design.risk)
        columns["pit"] = (columns["pit"] * n + jitter) / (n + 1)
        levels = np.clip(((1 - np.array(design.risk)) * (n + 1) - 1) / max(n - 1, 1), 0, 1)
        for prob, floor in zip(design.risk, sorted_quantiles(ordered, levels).T, strict=True):
            columns[f"floor_{percent(prob)}"] = floor
        return columns

    own = [
        Row(scored(in_order), sample_noise(as_drawn, actual, design.prob))
        for in_order, as_drawn in zip(ordered, draws, strict=True)
    ]
    columns = {key: np.array([row.columns[key] for row in own]) for key in own[0].columns}
    noise = {key: np.array([row.noise[key] for row in own]) for key in own[0].noise}
    shape = (len(own), len(rows))
    shared = {"actual": np.tile(actual, (len(own), 1)), "unchanged": np.zeros(shape, bool)}
    shared["tick"] = np.zeros(shape)
    shared |= {key: np.full(shape, np.nan) for key in ("log_score", "log_score_mcse")}
    sketches = [Sketch(x, np.full(n, 1 / n)) for x in ordered]
    record = Record(h, rows, shared | columns, noise, sketches)
    for _ in design.rivals:
        record = record.with_row(Row({}, {}))
    for weights in (own[kept] for own in mixtures):
        mixed = scored(mixture_draws(sketches, weights, n))
        mixed["pit"] = (weights * columns["pit"].T).sum(axis=1)
        mixed_noise = {key: np.einsum("fk,kfb->fb", weights, x) for key, x in noise.items()}
        record = record.with_row(Row(mixed, mixed_noise))
    return record
