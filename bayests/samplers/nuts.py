"""NUTS on a PyMC model, through nutpie."""

import contextlib
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, graph_inputs
from pytensor.graph.basic import equal_computations
from pytensor.graph.replace import graph_replace

from bayests._random import stream
from bayests._typing import Floats
from bayests.samplers.progress import Progress
from bayests.samplers.settings import Samples, Settings
from bayests.samplers.target import ParameterLayout

_STATS = {  # nutpie's names, and those that ArviZ looks for
    "logp": "lp",
    "mean_tree_accept": "acceptance_rate",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "diverging": "diverging",
    "energy": "energy",
    "n_steps": "n_steps",
    "step_size": "step_size",
}

_last = threading.local()  # the graph that was compiled last


def sample(
    graph: pm.Model, layout: ParameterLayout, settings: Settings, latent: tuple[str, ...] = ()
) -> Samples:
    """Sample the graph's own log density, in the coordinates of the layout.

    The graph may have free variables beside the parameters. Of those, and of its deterministic
    variables, the ones named in ``latent`` are kept.
    """
    wrapped = _in_coordinates(graph, layout, [*layout.drawn, *latent])
    return _samples(_run(_compiled(wrapped), settings), settings, layout.drawn, latent)


def sample_density(
    log_density: Callable[[Floats], tuple[float, Floats]],
    centre: Floats,
    spread: Floats,
    kept: Callable[[Floats], Sequence[Floats]],
    shapes: Mapping[str, tuple[int, ...]],
    settings: Settings,
) -> Samples:
    """Sample a function that gives a log density and its gradient, for vectors of any length.

    The chains start within ``spread`` of ``centre``. ``kept`` gives the variables of a draw, whose
    names and shapes are in ``shapes``.
    """

    def in_units(unit: Floats) -> tuple[float, Floats]:
        height, slope = log_density(centre + spread * unit)
        return float(height), slope * spread

    def expand(unit: Floats) -> dict[str, Floats]:
        return dict(zip(shapes, map(np.array, kept(centre + spread * unit)), strict=True))

    compiled = from_pyfunc(
        centre.size,
        lambda: in_units,
        lambda *_: expand,
        [np.dtype(float)] * len(shapes),
        list(shapes.values()),
        list(shapes),
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-1, 1, centre.size),
    )
    return _samples(_run(compiled, settings), settings, tuple(shapes), ())


def _samples(
    trace: xr.DataTree, settings: Settings, drawn: Sequence[str], latent: Sequence[str]
) -> Samples:
    kept = slice(settings.thin - 1, None, settings.thin)
    stats = {new: trace.sample_stats[old].to_numpy() for old, new in _STATS.items()}
    # Thinning must not hide a divergence.
    diverged = stats["diverging"].reshape(settings.chains, settings.draws, -1).any(axis=-1)
    return Samples(
        {name: trace.posterior[name].to_numpy()[:, kept] for name in drawn},
        {name: values[:, kept] for name, values in stats.items()} | {"diverging": diverged},
        {name: trace.posterior[name].to_numpy()[:, kept] for name in latent},
    )


def _in_coordinates(graph: pm.Model, layout: ParameterLayout, kept: list[str]) -> pm.Model:
    """Wrap the graph in the map of `kernels.coordinates`, whose Jacobian is constant.

    nutpie starts each chain within 1 of the origin, so the map also centres and scales. Its
    numbers are data, not constants, so that a refit finds the compiled graph in the cache.
    """
    variables = [graph[name] for name in layout.free]
    with pm.Model() as wrapped:
        unit = pm.Flat("unit", shape=layout.spread.size) if layout.free else pt.zeros(0)
        z = pm.Data("unit_centre", layout.centre) + pm.Data("unit_spread", layout.spread) * unit
        if (arc := layout.space.arc).size:
            ratios = z[arc][0].set(0.0)
            weighted = ratios + pm.Data("unit_weights", layout.space.arc_log_weights)
            z = z[arc].set(ratios + z[arc[0]] - 0.5 * pt.logsumexp(2 * weighted))

        replacements, start = {}, 0
        for name, variable in zip(layout.free, variables, strict=True):
            shape, value = layout.shapes[name], graph.rvs_to_values[variable]
            stop = start + int(np.prod(shape))
            replacements[value] = value.type.filter_variable(z[start:stop].reshape(shape))
            start = stop
        others = [graph.rvs_to_values[v] for v in graph.free_RVs if v.name not in layout.free]
        shapes = graph.eval_rv_shapes() if others else {}
        for value in others:  # Latent variables stay in PyMC's own coordinates.
            free = pm.Flat(f"unit_{value.name.rstrip('_')}", shape=shapes[value.name])
            replacements[value] = value.type.filter_variable(free)
        for variable in graph.observed_RVs:
            value = graph.rvs_to_values[variable]
            if isinstance(value, Constant):
                # Counts go as floats, since `pm.Data` would cut integers to 32 bits.
                given = pm.Data(f"observed_{variable.name}", value.data.astype(float))
                replacements[value] = value.type.filter_variable(given.astype(value.dtype))
        outputs = [graph.logp(), *graph.replace_rvs_by_values([graph[k] for k in kept])]
        log_density, *parameters = graph_replace(
            [x.copy() for x in outputs], replacements, strict=False
        )
        pm.Potential("log_density", log_density)
        for name, parameter in zip(kept, parameters, strict=True):
            pm.Deterministic(name, parameter)
    return wrapped


def _compiled(wrapped: pm.Model) -> Any:
    """Compile a model, unless it differs from this thread's last one only in its data."""
    outputs = [*wrapped.potentials, *wrapped.deterministics]
    data = [x for x in graph_inputs(outputs) if isinstance(x, SharedVariable)]
    inputs = [*wrapped.free_RVs, *data]
    labels = [(x.name, x.type) for x in (*inputs, *outputs)]
    labels += [(x.name, np.shape(x.get_value())) for x in data]
    with contextlib.suppress(AttributeError, RecursionError):
        if labels == _last.labels and equal_computations(
            outputs, _last.outputs, inputs, _last.inputs
        ):
            used = {x.name for x in _last.compiled.shared_var_keys}
            return _last.compiled.with_data(
                **{x.name: x.get_value() for x in data if x.name in used}
            )
    # With fast math, fresh code rounds unlike cached code, and a seed's draws differ.
    with pytensor.config.change_flags(numba__fastmath=False):
        compiled = nutpie.compile_pymc_model(wrapped, freeze_model=False)
    _last.labels, _last.outputs, _last.inputs, _last.compiled = labels, outputs, inputs, compiled
    return compiled


def _run(compiled: Any, settings: Settings) -> xr.DataTree:
    done = 0

    def count(chains: list[Any]) -> None:
        nonlocal done
        done = sum(chain.finished_draws for chain in chains)

    # Left to block, nutpie would answer Ctrl-C with a short trace instead of an exception.
    running = nutpie.sample(
        compiled,
        draws=settings.draws * settings.thin,
        tune=max(settings.tune, 1),
        chains=settings.chains,
        cores=min(settings.cores, settings.chains),
        seed=int(stream(settings.seed, "nuts").integers(2**63)),
        target_accept=settings.target_accept,
        save_warmup=False,
        progress_bar=False,
        progress_callback=count,
        blocking=False,
    )
    total = settings.chains * settings.iterations
    with Progress("Sampling (nuts)", total, settings.progress) as progress:
        while True:
            try:
                try:
                    return running.wait(timeout=0.1)
                except TimeoutError:
                    progress.update(done)
            except KeyboardInterrupt:
                running.cancel()
                raise
