"""What a report is made from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from bayests.evaluation.result import Backtest
from bayests.evaluation.separately import Separately
from bayests.results.exhibits import Section
from bayests.results.fit import Fit
from bayests.results.forecast import Forecast


@dataclass(frozen=True)
class Findings:
    """All that an analysis found."""

    title: str
    about: str
    seed: int
    data_note: str
    series: pd.Series | pd.DataFrame
    fits: Mapping[str, Fit | Separately]
    forecasts: Mapping[str, Mapping[str, Forecast]]
    """By model or mixture: its forecast under its own name, then any totals or conditional ones."""
    risk: pd.DataFrame | None
    """`Forecast.risk` by model, confidence and series, if the series can be held."""
    backtest: Backtest | None
    warnings: Sequence[str]
    sections: Mapping[str, Sequence[Section]]

    def each_fit(self, names: Iterable[str] | None = None) -> dict[str, Fit]:
        """Give the fits, with one for each series where a model took them separately."""
        fits: dict[str, Fit] = {}
        for name in self.fits if names is None else names:
            if isinstance(fit := self.fits.get(name), Separately):
                fits |= {f"{name}: {series}": own for series, own in fit.fits.items()}
            elif fit is not None:
                fits[name] = fit
        return fits
