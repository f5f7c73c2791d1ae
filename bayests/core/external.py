"""Taking in draws that were sampled elsewhere."""

from typing import Any

import numpy as np
import xarray as xr

from bayests._typing import Floats
from bayests.core.bound import BoundModel
from bayests.core.parameters import REAL, Parameters
from bayests.errors import InputError
from bayests.results.fit import Fit
from bayests.samplers.settings import Samples


def adopt(bound: BoundModel, idata: Any) -> Fit:
    """Make a fit from a DataTree, if its draws can be this model's posterior for these data."""
    from bayests.core.provenance import check_graph, check_own_tree

    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise InputError("idata must be a DataTree with a posterior group, as pm.sample returns.")
    if "y" in idata.children.get("observed_data", {}):
        _check_observed(bound, idata["observed_data"]["y"].to_numpy(), "bayests" in idata.attrs)
    parameters = bound.parameters()
    form = bound.model._state_form(bound.data, parameters)
    samples = _samples(idata, parameters, () if form is None else form.kept)
    (check_own_tree if "bayests" in idata.attrs else check_graph)(bound, idata)
    return bound.adopt(samples, *(idata["posterior"].sizes[dim] for dim in ("chain", "draw")))


def _check_observed(bound: BoundModel, theirs: Floats, own: bool) -> None:
    observed = bound.model._observed(bound.data)[bound.modelled_rows()]
    if (
        own and theirs.shape != observed.shape
    ):  # It is from `Fit.to_arviz`, and holds the input too.
        return
    seen = ~np.isnan(observed)
    if theirs.shape != seen.shape or not np.allclose(theirs[seen], observed[seen], 1e-9, 0):
        raise InputError("idata was sampled on other data, or under another transform.")


def _samples(idata: xr.DataTree, parameters: Parameters, kept: tuple[str, ...]) -> Samples:
    """Copy the draws out."""
    drawn, posterior = idata["posterior"], {}
    for name in parameters.own.keys() - parameters.drawn.keys():
        if name in drawn:
            raise InputError(f"idata has draws of {name}, which this model fixes.")
    wanted = {k: (entry.limits, entry.default.shape) for k, entry in parameters.drawn.items()}
    for name, coords in parameters.states.items():
        wanted[name] = (REAL.limits, tuple(map(len, coords.values())))
    for name, ((lower, upper), shape) in wanted.items():
        if name not in drawn:
            raise InputError(f"idata has no draws of {name}. Sample model.to_pymc(y).")
        values = np.array(drawn[name].transpose("chain", "draw", ...), dtype=float)
        if values.shape[2:] != shape:
            raise InputError(f"A draw of {name} has shape {values.shape[2:]}, not {shape}.")
        if not (np.isfinite(values) & (values >= lower) & (values <= upper)).all():
            raise InputError(f"idata has draws of {name} outside its range, {(lower, upper)}.")
        posterior[name] = values

    stats = idata["sample_stats"].data_vars if "sample_stats" in idata.children else {}
    found = {str(k): v.to_numpy() for k, v in stats.items() if v.dims == ("chain", "draw")}
    numeric = {k: v.copy() for k, v in found.items() if v.dtype.kind in "biuf"}
    latent = {
        name: np.array(drawn[name].transpose("chain", "draw", ...), dtype=float)
        for name in kept
        if name in drawn
    }
    return Samples(posterior, numeric, latent | _latent(idata))


def _latent(idata: xr.DataTree) -> dict[str, Floats]:
    """Copy the latent draws of a fit's own tree, if they still belong to its posterior."""
    if "latent" not in idata.children:
        return {}
    latent, drawn = idata["latent"], idata["posterior"]
    if not all(np.array_equal(latent[dim], drawn[dim]) for dim in ("chain", "draw")):
        return {}
    return {
        str(k): np.array(v.transpose("chain", "draw", ...)) for k, v in latent.data_vars.items()
    }
