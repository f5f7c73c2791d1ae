"""The answers that are particular to an average."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayests.models.average.members import WEIGHTS, data_for, own_of
from bayests.results.exhibits import Exhibit
from bayests.results.fit import Fit, fit_of
from bayests.results.storage import build_tree


class AverageFit(Fit):
    """A fitted `Average` or `Auto`. Its parameters are its members', as ``MEMBER.PARAMETER``."""

    @property
    def weights(self) -> pd.Series:
        """The weight of each member, the largest first."""
        values, names = self.idata["latent"][WEIGHTS].to_numpy()[0, 0], list(self.model.models)
        weights = pd.Series(values, pd.Index(names, name="model"), name="weight")
        return weights.sort_values(ascending=False, kind="stable")

    @cached_property
    def members(self) -> dict[str, Fit]:
        """The fit of each member that took part, by name."""
        fits = {}
        for name, model in self.model._taking_part(self._data).items():
            groups = {
                group: _own(name, self.idata[group].to_dataset())
                for group in ("posterior", "sample_stats", "latent")
            }
            groups = {k: x for k, x in groups.items() if x.data_vars or k != "latent"}
            settings, data = (
                {**self.settings, "sampler": model.samplers[0]},
                data_for(model, self._data),
            )
            tree = build_tree(model, data, own_of(name, self.priors), settings, groups)
            fits[name] = fit_of(tree, model)
        return fits

    @property
    def notes(self) -> list[str]:
        """What was considered, and what the data favour."""
        leading = self.weights[self.weights.cumsum().shift(fill_value=0) < 0.9][:4]
        favoured = "; ".join(f"{name}, {weight:.0%}" for name, weight in leading.items())
        return [*super().notes, f"The largest weights are: {favoured}."]

    def _exhibits(self) -> Iterator[Exhibit]:
        yield Exhibit("The weight of each member", self.weights.to_frame())

    @property
    def _priors_in_words(self) -> list[str]:
        return ["those of each fit in .members"]

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        return super()._describe()[0], self.weights.to_frame()


def _own(name: str, group: xr.Dataset) -> xr.Dataset:
    """Take a member's variables and dimensions out of a group."""
    kept = group[list(own_of(name, {key: key for key in group.data_vars}).values())]
    names = own_of(name, {key: key for key in (*kept.variables, *kept.dims)})
    axes = {dim: np.asarray(group[dim]) for dim in ("chain", "draw")}
    return kept.rename({old: new for new, old in names.items()}).assign_coords(axes)
