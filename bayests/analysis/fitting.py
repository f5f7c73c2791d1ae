"""A fit to all the rows, as a task that any executor can run and a folder can keep."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from bayests.core.model import Model
from bayests.errors import collecting, warn
from bayests.results.fit import Fit, fit_of
from bayests.results.storage import installed_versions, tree_bytes
from bayests.samplers.settings import Settings
from bayests.tasks.packing import digest


@dataclass(frozen=True)
class Fitting:
    """The arguments of `Model.fit`, the seed among them."""

    model: Model
    series: pd.Series | pd.DataFrame
    X: pd.DataFrame | None
    sampling: Mapping[str, Any]
    calendar: str | None = None

    @property
    def key(self) -> str:
        """The digest of all that decides the draws."""
        settings = Settings.checked(**self.sampling).record()
        return digest(
            self.model, self.series, self.X, settings, self.calendar, installed_versions()
        )

    def fit(self) -> Fit:
        """Sample here and now."""
        return self.model.fit(self.series, X=self.X, calendar=self.calendar, **self.sampling)

    def __call__(self) -> tuple[bytes, list[str]]:
        """Give the fit as a NetCDF file's content, and its warnings."""
        with collecting() as warnings:
            content = tree_bytes(self.fit().idata)
        return content, list(map(str, warnings))


def unpacked(result: tuple[bytes, list[str]]) -> Fit:
    """Open what a `Fitting` gave, and repeat its warnings."""
    content, warnings = result
    for message in warnings:
        warn(message)
    return fit_of(xr.load_datatree(io.BytesIO(content), engine="h5netcdf"))
