"""A fit as the tree that ArviZ's functions expect. Imports PyMC."""

import dataclasses
import math
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr
from pymc.backends.arviz import coords_and_dims_for_inferencedata, find_constants

from bayests._limits import check_numbers
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.bound import BoundModel
from bayests.core.evaluating import log_priors
from bayests.core.export import Exported
from bayests.data.timeline import plain_times
from bayests.results.fit import Fit

_SAMPLE = ("chain", "draw")
_PRIOR_DRAWS = 500
_CELLS = 2_000_000  # times by draws, in one call of a model's filter
_ROUNDING = 1e-12


def arviz_tree(
    fit: Fit, kept: Ints, draws: Draws, states: bool, rng_for: Callable[[str], Rng]
) -> xr.DataTree:
    """Give a copy of a fit's tree at the ``kept`` draws of each chain, with the groups added."""
    bound = dataclasses.replace(BoundModel.behind(fit), priors=fit.priors)
    exported, data, rows = Exported.of(bound, states), bound.data, bound.scored_rows()
    groups = {
        name: node.to_dataset().isel(draw=kept, missing_dims="ignore").copy(deep=True)
        for name, node in fit.idata.children.items()
    }
    posterior = groups["posterior"]
    axes = {dim: posterior[dim].to_numpy() for dim in _SAMPLE}
    if not posterior.data_vars:  # Nothing was sampled, and `az.loo` asks for R-hat of any chains.
        axes = {"chain": np.arange(1), "draw": np.arange(math.prod(map(len, axes.values())))}
        posterior = xr.Dataset(coords=axes, attrs=posterior.attrs)
        groups.pop("sample_stats", None)
    n = math.prod(map(len, axes.values()))
    shape = {"draws": n, "times": len(data.y), "series": len(data.names)}
    check_numbers("the replicates", shape, "Ask for fewer draws of each chain, as in draws=100.")

    terms = _log_likelihood(bound, draws, rng_for("likelihood"))
    # The value that first reveals a diffuse state has no predictive density. Nor has an empty row.
    scored = np.isfinite(terms).any(axis=1) & ~np.isnan(data.y[rows].reshape(len(rows), -1)).all(1)
    rows, across = rows[scored], {"series": list(data.names)} if data.multivariate else {}
    series = {"time": plain_times(data.times[rows])} | across
    observed = data.y[rows].astype(np.int64 if fit.model.traits.counts else float)

    prior = exported.parameters.draw(_PRIOR_DRAWS, rng_for("prior"))
    once = {"chain": np.arange(1), "draw": np.arange(_PRIOR_DRAWS)}
    groups |= {
        "posterior": posterior,
        "log_likelihood": _series(terms[scored].T, axes | {"time": series["time"]}),
        "log_prior": _log_prior(exported, posterior),
        "posterior_predictive": _series(
            _replicates(bound, draws, rows, rng_for("check")), axes | series
        ),
        "prior": _labelled(exported, {k: v for k, v in prior.items() if k in posterior}, once),
        "prior_predictive": _series(
            _replicates(bound, prior, rows, rng_for("prior check")), once | series
        ),
        "observed_data": _series(observed, series),
    }
    # PyMC takes any container that a tree lacks to have changed since the sampling.
    containers = _labelled(exported, find_constants(exported.graph), {})
    groups["constant_data"] = groups["constant_data"].assign(containers)
    if exported.form is not None:
        hidden = _labelled(exported, exported.form.draw(draws, rng_for("states")), axes)
        marked = {name: x.assign_attrs(role="state") for name, x in hidden.items()}
        groups["posterior"] = posterior.assign(marked)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=fit.idata.attrs), **groups})


def _in_blocks(draws: Draws, times: int) -> Iterator[Draws]:
    n = len(next(iter(draws.values())))
    for block in np.array_split(np.arange(n), min(math.ceil(n * times / _CELLS), n)):
        yield {name: values[block] for name, values in draws.items()}


def _log_likelihood(bound: BoundModel, draws: Draws, rng: Rng) -> Floats:
    """Give the one-step log densities (time, draw) of the input, Jacobian included."""
    data, rows = bound.data, bound.scored_rows()
    terms = np.hstack([bound.log_likelihood(x, rng) for x in _in_blocks(draws, data.y.size)])
    jacobian = data.transform.log_jacobian(data.values[rows + data.lost])
    terms += np.where(np.isnan(data.y[rows]), 0, jacobian).reshape(len(rows), -1).sum(1)[:, None]
    # ArviZ refuses a term that is the same at every draw, as where no parameter bears on it.
    return terms + _ROUNDING * np.maximum(np.abs(terms), 1).clip(max=1e3) * rng.random(terms.shape)


def _replicates(bound: BoundModel, draws: Draws, rows: Ints, rng: Rng) -> Floats:
    """Draw each value (draw, time) of the transformed series, given the real ones before it."""
    with np.errstate(all="ignore"):
        paths = [
            bound.model._predict(bound.data, x, rows, 1, rng).paths[:, 0].swapaxes(0, 1)
            for x in _in_blocks(draws, bound.data.y.size)
        ]
    return np.concatenate(paths)


def _log_prior(exported: Exported, posterior: xr.Dataset) -> xr.Dataset:
    names = [v.name for v in exported.graph.free_RVs if v.name not in exported.hidden]
    draws = {k: posterior[k].to_numpy().reshape(-1, *posterior[k].shape[2:]) for k in names}
    found = log_priors(exported.graph, draws) if names else {}
    axes = {dim: posterior[dim].to_numpy() for dim in _SAMPLE}
    shape = tuple(map(len, axes.values()))
    return xr.Dataset({name: (_SAMPLE, x.reshape(shape)) for name, x in found.items()}, axes)


def _series(values: Floats, axes: dict[str, np.ndarray | list[str]]) -> xr.Dataset:
    return xr.Dataset({"y": (list(axes), values.reshape(tuple(map(len, axes.values()))))}, axes)


def _labelled(exported: Exported, arrays: Draws, axes: dict[str, np.ndarray]) -> xr.Dataset:
    """Label arrays as the graph does. With ``axes``, the first axis is unfolded into those."""
    coords, dims = coords_and_dims_for_inferencedata(exported.graph)
    variables = {}
    for name, values in arrays.items():
        core = values.shape[1:] if axes else values.shape
        own = dims.get(name) or [f"{name}_dim_{i}" for i in range(len(core))]
        variables[name] = ([*axes, *own], values.reshape((*map(len, axes.values()), *core)))
    used = {dim for own, _ in variables.values() for dim in own}
    return xr.Dataset(variables, axes | {k: v for k, v in coords.items() if k in used})
