"""Asking a model about what follows an origin, and answering in the units of the input."""

import dataclasses

import numpy as np

from bayests._typing import Draws, Floats, Ints, Rng
from bayests.data.observations import Observations
from bayests.errors import warn
from bayests.results.prediction import Prediction, Predictor

LARGEST_COUNT = 2**61
"""Stands for infinity in a path of integers."""


def predict_from(
    model: Predictor, data: Observations, draws: Draws, rows: Ints, horizon: int, rng: Rng
) -> tuple[Prediction, Floats]:
    """Predict from the end of each of the input's ``rows``. Later values are never handed over.

    Returns the model's prediction, and its paths (origin, step, draw) in the units of the input.
    """
    seen = dataclasses.replace(data.rows(0, rows[-1] + 1, ahead=horizon), fitted=data.training)
    prediction = model._predict(seen, draws, rows + 1 - data.lost, horizon, rng)
    return prediction, data.transform.restore(prediction.paths, data.values[rows])


def paths_from(
    model: Predictor, data: Observations, draws: Draws, row: int, horizon: int, rng: Rng
) -> Floats:
    """Simulate paths (draw, step) after one row of the input."""
    return forecast_from(model, data, draws, row, horizon, rng)[0]


def forecast_from(
    model: Predictor, data: Observations, draws: Draws, row: int, horizon: int, rng: Rng
) -> tuple[Floats, Prediction | None]:
    """Give those paths, and the model's prediction if its first step is theirs."""
    # Returns are added to a known level. If the last values are missing, start before them.
    start, summed = row, [part.differenced for part in data.transform.columns]
    if data.lost:
        levels = data.values[: row + 1].reshape(row + 1, -1)[:, summed]
        start = int(np.flatnonzero(~np.isnan(levels).any(axis=1))[-1])
    steps = horizon + row - start
    prediction, paths = predict_from(model, data, draws, np.array([start]), steps, rng)
    paths = np.ascontiguousarray(paths[0, row - start :].swapaxes(0, 1))
    return paths, prediction if start == row else None


def warn_if_exploded(paths: Floats, data: Observations) -> None:
    """Say so if any of the paths (draw, step) has left the numbers or the transform's range."""
    positive = np.array([part.power is not None for part in data.transform.columns])
    endless = paths >= LARGEST_COUNT if paths.dtype.kind == "i" else ~np.isfinite(paths)
    lost = (endless | ((paths == 0) & positive)).reshape(*paths.shape[:2], -1).any(-1)
    if lost.any():
        warn(
            f"{lost.any(axis=1).mean():.1%} of the forecast paths reach infinity, or zero under "
            f"the transform, the first at step {lost.any(axis=0).argmax() + 1}. Quantiles still "
            "hold, but the mean does not. The model's variances may be too large for this series."
        )
