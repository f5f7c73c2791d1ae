"""Whether some draws come from the model that is to take them in. Imports PyMC.

A fit forecasts by the model's own equations and reports its own priors, so it would drop a change
to the graph without a word. A sampler records its log density at each draw, and any change to a
prior or to the likelihood shows there.
"""

import contextlib
from collections.abc import Iterator

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_constants

from bayests._display import listing
from bayests._random import stream
from bayests._typing import Draws, Floats
from bayests.core.bound import BoundModel
from bayests.core.evaluating import log_density
from bayests.core.export import Exported
from bayests.core.forecast_graph import FORECAST, NOISE
from bayests.errors import InputError, warn
from bayests.results.fit import draws_of, fit_of

_POINTS = 12
_TOLERANCE = 1e-3  # of a log density
_OTHER_STEPS = {"nstep_in", "accept", "accepted", "p_jump"}  # NUTS then records amid a sweep.
_REMEDY = (
    "A fit would drop that change. State a prior or a fixed value in the model's priors=, write "
    "another model with bayests.from_pymc, or forecast in PyMC with to_pymc(y, horizon=)."
)


def check_own_tree(bound: BoundModel, idata: xr.DataTree) -> None:
    """Refuse the tree of a fit with other data, other priors or another likelihood."""
    if "input" not in idata.children.get("constant_data", {}):
        return
    fit = fit_of(idata)
    theirs, ours = BoundModel.behind(fit), bound.data
    pairs = (theirs.data.y, ours.y), (theirs.data.regressors.values, ours.regressors.values)
    if not all(_same(*pair) for pair in pairs):
        raise InputError("idata was sampled on other data, or under another transform.")
    priors = bound.parameters().priors
    if changed := [k for k in {**priors, **fit.priors} if priors.get(k) != fit.priors.get(k)]:
        raise InputError(f"idata is from a fit with other priors for {listing(changed)}. {_REMEDY}")
    if fit.model != bound.model:
        draws = {name: values[:2] for name, values in draws_of(fit).items()}
        if not _same(*(x.log_likelihood(draws, stream(0, "likelihood")) for x in (theirs, bound))):
            raise InputError(f"idata is from a fit of another model, {fit.model}.")


def check_graph(bound: BoundModel, idata: xr.DataTree) -> None:
    """Refuse draws of a graph that is none of the model's own, or warn if that cannot be told."""
    if others := [str(k) for k in idata.children.get("observed_data", {}) if k != "y"]:
        raise InputError(f"idata was sampled with more observed data: {listing(others)}. {_REMEDY}")
    posterior, recorded = idata["posterior"].to_dataset(), _recorded_density(idata)
    extra, compared = {str(name) for name in posterior.data_vars} - {FORECAST, NOISE}, False
    for graph in _graphs(bound):
        _check_containers(graph, idata)
        extra -= graph.named_vars.keys()
        extra -= {value.name for value in graph.value_vars}
        if recorded is not None and all(v.name in posterior for v in graph.free_RVs):
            compared = True
            if _has_density(graph, posterior, recorded):
                return
    if compared:
        added = f", and has the further variables {listing(sorted(extra))}" if extra else ""
        raise InputError(
            f"idata is from a changed graph: it records another log density than this model's"
            f"{added}. {_REMEDY} If only the transforms differ, drop the log density from "
            "sample_stats."
        )
    if extra:
        warn(
            f"idata has draws of {listing(sorted(extra))}, which this model lacks. The fit leaves "
            "them out, so its forecasts are wrong if they bear on y."
        )


def _graphs(bound: BoundModel) -> Iterator[pm.Model]:
    """Build each graph that the draws may come from, the likeliest first."""
    exported = Exported.of(bound)
    yield exported.graph
    if exported.form is None and (form := bound.model._state_form(bound.data, exported.parameters)):
        with contextlib.suppress(InputError):  # Some fixed values leave the states no density.
            yield form.graph()
    if not exported.hidden:
        yield bound.graph()


def _check_containers(graph: pm.Model, idata: xr.DataTree) -> None:
    theirs = idata.children.get("constant_data", xr.DataTree())
    for name, ours in find_constants(graph).items():
        if name in theirs and not _same(theirs[name].to_numpy(), ours):
            found = f" at {theirs[name].item():g}, not {ours:g}" if not np.ndim(ours) else ""
            raise InputError(f"idata was sampled with {name} changed{found}. {_REMEDY}")


def _recorded_density(idata: xr.DataTree) -> xr.DataArray | None:
    stats = idata.children.get("sample_stats", xr.DataTree()).to_dataset()
    if _OTHER_STEPS & set(map(str, stats)):
        return None
    found = (stats[name] for name in ("lp", "logp") if name in stats)
    return next((x for x in found if set(x.dims) == {"chain", "draw"}), None)


def _has_density(graph: pm.Model, posterior: xr.Dataset, recorded: xr.DataArray) -> bool:
    """Tell whether a sampler recorded this graph's log density, up to a constant."""
    # The statistics are matched by label, since the draws may have been thinned alone.
    posterior, recorded = xr.align(posterior, recorded, join="inner")
    if not recorded.size:
        return True
    at = np.unique(np.linspace(0, recorded.size - 1, _POINTS).astype(int))

    def points(x: xr.DataArray) -> Floats:
        values = x.transpose("chain", "draw", ...).to_numpy()
        return values.reshape(-1, *values.shape[2:])[at]

    draws: Draws = {v.name: points(posterior[v.name]) for v in graph.free_RVs}
    ours = log_density(graph, draws)
    if NOISE in posterior:
        ours -= 0.5 * points(posterior[NOISE]) ** 2
    # Some samplers record the potential energy, which has the other sign.
    return any(np.ptp(ours - sign * points(recorded)) < _TOLERANCE for sign in (1, -1))


def _same(a: Floats, b: Floats) -> bool:
    return np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-9, atol=0, equal_nan=True)
