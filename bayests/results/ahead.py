"""Asking a model about what follows an origin, and answering in the units of the input."""

import dataclasses
import functools
from typing import Any

import numpy as np

from bayests._inputs import TableLike
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.data.future import Future
from bayests.data.observations import Observations
from bayests.errors import warn
from bayests.results.prediction import Prediction, Predictor

LARGEST_COUNT = 2**61
"""Stands for infinity in a path of integers."""


def with_future(
    model: Any, data: Observations, future: Future, X: TableLike | None, n: int, rng: Rng
) -> Observations:
    """Give the data with the labels and the regressors of the steps ahead, for n paths."""
    leads = model.traits.regressor_lags
    needed = future.steps if model.traits.regressors_carry_over else future.times
    regressors = data.regressors.continued(X, future.steps, n, rng, leads, needed)
    ahead = {"regressors": regressors, "future": future.steps, "fitted": data.training}
    return dataclasses.replace(data, **ahead)


def predict_from(
    model: Predictor, data: Observations, draws: Draws, rows: Ints, horizon: int, rng: Rng
) -> tuple[Prediction, Floats]:
    """Predict from the end of each of the input's ``rows``. Later values are never handed over.

    Returns the model's prediction, and its paths (origin, step, draw) in the units of the input.
    """
    seen = _seen(data, int(rows[-1]), horizon)
    prediction = model._predict(seen, draws, rows + 1 - data.lost, horizon, rng)
    return prediction, data.transform.restore(prediction.paths, data.values[rows])


@functools.lru_cache(maxsize=1)  # A second prediction then finds what the first worked out.
def _seen(data: Observations, last: int, horizon: int) -> Observations:
    return dataclasses.replace(data.rows(0, last + 1, ahead=horizon), fitted=data.training)


def paths_from(
    model: Predictor, data: Observations, draws: Draws, row: int, horizon: int, rng: Rng
) -> Floats:
    """Simulate paths (draw, step) after one row of the input."""
    return forecast_from(model, data, draws, row, horizon, rng)[0]


def forecast_from(
    model: Predictor, data: Observations, draws: Draws, row: int, horizon: int, rng: Rng
) -> tuple[Floats, Prediction | None]:
    """Give those paths, and the model's prediction if its first step is theirs."""
    if data.multivariate and data.lost and data.series[: row + 1].isna().any(axis=1).all():
        # A replicate of a series that starts late begins at its first value.
        series = data.series.copy()
        series.iloc[0] = series.bfill().iloc[0]
        data = dataclasses.replace(data, series=series, fitted=data.training)
    start = last_known_row(data, row)
    steps = horizon + row - start
    prediction, paths = predict_from(model, data, draws, np.array([start]), steps, rng)
    paths = np.ascontiguousarray(paths[0, row - start :].swapaxes(0, 1))
    return paths, prediction if start == row else None


def last_known_row(data: Observations, row: int) -> int:
    """Give the row from which paths after ``row`` start: returns are added to a known level."""
    if not data.lost:
        return row
    summed = [part.differenced for part in data.transform.columns]
    levels = data.values[: row + 1].reshape(row + 1, -1)[:, summed]
    return int(np.flatnonzero(~np.isnan(levels).any(axis=1))[-1])


def warn_if_exploded(paths: Floats, data: Observations) -> None:
    """Say so if any of the paths (draw, step) has left the numbers or the transform's range."""
    positive = np.array([part.power is not None for part in data.transform.columns])
    positive &= ~(data.values == 0).any(axis=0)  # Where the data have zeros, so may a path.
    endless = paths >= LARGEST_COUNT if paths.dtype.kind == "i" else ~np.isfinite(paths)
    lost = (endless | ((paths == 0) & positive)).reshape(*paths.shape[:2], -1).any(-1)
    if lost.any():
        warn(
            f"{lost.any(axis=1).mean():.1%} of the forecast paths reach infinity, or zero under "
            f"the transform, the first at step {lost.any(axis=0).argmax() + 1}. Quantiles still "
            "hold, but the mean does not. The model's variances may be too large for this series."
        )
