"""A model of one series, applied to each of several as if they were independent."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayests._inputs import SeriesLike, TableLike, TimesLike
from bayests._random import stream
from bayests.core.bound import BoundModel
from bayests.core.model import Model
from bayests.data.columns import as_columns
from bayests.data.observations import as_series, name_of, names_of
from bayests.data.transforms import for_columns
from bayests.errors import check_count
from bayests.results.fit import Fit
from bayests.results.forecast import Forecast, times_of

type Series = pd.Series | pd.DataFrame


def as_compared(y: SeriesLike, models: Sequence[Model]) -> Series:
    """Take in what some models are to share: a table only if one of them describes several."""
    return as_columns(y) if any(model.traits.multivariate for model in models) else as_series(y)


def members(model: Model, series: Series) -> list[tuple[Model, Series]]:
    """Give the model with the series; or, if it takes just one, a copy with each column."""
    if model.traits.multivariate or series.ndim == 1:
        return [(model, series)]
    names = names_of(series)
    pairs = zip(names, for_columns(model.transform, names), strict=True)
    return [(dataclasses.replace(model, transform=own), series[name]) for name, own in pairs]


def own_seed(seed: int, name: object) -> int:
    """Give a series a seed of its own, so that its draws are independent of the others'."""
    return int(stream(seed, f"series {name}").integers(2**32))


@dataclasses.dataclass(frozen=True)
class Separately:
    """The fits of one model to each series, which forecast together."""

    fits: Mapping[str, Fit]

    def forecast(
        self,
        horizon: int,
        *,
        X: TableLike | None = None,
        seed: int | None = None,
        index: TimesLike | None = None,
    ) -> Forecast:
        """See `Fit.forecast`."""
        parts = []
        for name, fit in self.fits.items():
            own = None if seed is None else own_seed(check_count("seed", seed, minimum=0), name)
            parts.append(fit.forecast(horizon, X=X, seed=own, index=index))
        history = pd.DataFrame({name: fit.data for name, fit in self.fits.items()})
        return Forecast(np.stack([part.draws for part in parts], -1), times_of(parts[0]), history)


def together(fits: Sequence[Fit]) -> Fit | Separately:
    """Join the fits of a model's `members`."""
    return fits[0] if len(fits) == 1 else Separately({name_of(fit.data): fit for fit in fits})


def regressors_of(fit: Fit | Separately) -> tuple[str, ...]:
    """Name the regressors that a forecast needs."""
    one = next(iter(fit.fits.values())) if isinstance(fit, Separately) else fit
    return BoundModel.behind(one).data.regressors.names
