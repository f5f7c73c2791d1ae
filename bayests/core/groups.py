"""Labelling a sampler's arrays as the groups of a DataTree."""

import numpy as np
import xarray as xr

from bayests.core.parameters import Parameters, PriorLike
from bayests.priors import Prior
from bayests.samplers.settings import Samples


def _may_be_constant(prior: PriorLike) -> bool:
    return isinstance(prior, Prior) and prior._constant_entries


def sampled_groups(
    samples: Samples, parameters: Parameters, chains: int, draws: int
) -> dict[str, xr.Dataset]:
    """Give the posterior, the sampler's statistics and any latent variables."""
    axes = {"chain": np.arange(chains), "draw": np.arange(draws)}
    wholes = {part: name for name in parameters.own for part in parameters.parts(name)}
    labels: dict[str, list[object]] = {}
    variables = {}
    for name, values in samples.posterior.items():
        state = parameters.states.get(name)
        coords = parameters.entries[name].default.coords if state is None else state
        attrs = {"part_of": wholes[name]} if name in wholes else {}
        attrs |= {} if state is None else {"role": "state"}
        if state is None and _may_be_constant(parameters.entries[name].prior):
            attrs["role"] = "whole"
        variables[name] = ([*axes, *coords], values, attrs)
        labels |= {dim: list(entries) for dim, entries in coords.items()}
    groups = {
        "posterior": xr.Dataset(variables, axes | labels, {"inference_library": "bayests"}),
        "sample_stats": xr.Dataset({k: (list(axes), v) for k, v in samples.stats.items()}, axes),
    }
    if samples.latent:
        latent = {
            name: ([*axes, *(f"{name}_dim_{i}" for i in range(values.ndim - 2))], values)
            for name, values in samples.latent.items()
        }
        groups["latent"] = xr.Dataset(latent, axes)
    return groups
