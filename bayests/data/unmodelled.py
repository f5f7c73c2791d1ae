"""Checked data for a description that needs no model."""

from typing import Any

from bayests.data import observations
from bayests.data.columns import as_columns
from bayests.data.observations import Observations
from bayests.data.transforms import TransformLike, check_transform, transform_of


def observed(y: Any, transform: TransformLike, several: bool = False) -> Observations:
    """Put what a user gave on its calendar, with NaN at each absent step, and transform it."""
    series = (as_columns if several else observations.as_series)(y)
    series = observations.on_calendar(series, None, None, every_step=False)
    names = observations.names_of(series)
    data = Observations(series, transform_of(check_transform(transform), names))
    for column in data.columns:
        observations.check_positive(column)
        observations.check_informative(column, "This", 8, False)
    return data
