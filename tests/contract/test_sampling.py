"""Each sampler targets the posterior of the PyMC model."""

import numpy as np
import pymc as pm
import pytest

from tests.contract import proofs
from tests.contract.cases import compiled_samplers, every_model
from tests.support import assert_mean, assert_posterior, flat


@every_model
def test_the_graph_has_the_compiled_density_and_its_gradient(case, rng):
    graph = case.model.to_pymc(case.data())
    assert [v.name for v in graph.observed_RVs] == ["y"]
    assert not graph.potentials
    density, layout = proofs.compiled_density(case.model, case.data())
    proofs.prove_graph(proofs.graph_function(graph), density, layout, rng)


@every_model
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_pymc_s_own_functions_work_on_the_graph(case):
    y = case.data()
    fit, graph = case.model.fit(y, seed=1), case.model.to_pymc(y)
    few = fit.idata.isel(draw=slice(100))
    with graph:
        prior = pm.sample_prior_predictive(draws=5, random_seed=1)
        replicates = pm.sample_posterior_predictive(few, random_seed=1, progressbar=False)
        pm.compute_log_likelihood(few, progressbar=False)
    observed = fit.idata.observed_data["y"]
    assert prior.prior_predictive["y"].shape == (1, 5, *observed.shape)
    assert few.log_likelihood["y"].dims == ("chain", "draw", "time")

    likelihood, draws = case.model._likelihood(fit._data), fit._draws(np.arange(100))
    expected = likelihood.log_likelihood(proofs.vector(draws, 0), likelihood.data)
    assert few.log_likelihood["y"][0, 0].sum().item() == pytest.approx(expected)

    # PyMC's replicates follow the same law as our own.
    ours = fit.posterior_predictive(joint=True, seed=1).idata.posterior_predictive["y"]
    ours = fit._data.transform.level(flat(ours)[:400, :5])
    assert_mean(flat(replicates.posterior_predictive["y"])[:, :5] < ours, 0.5)


@every_model
def test_nuts_agrees_with_the_compiled_samplers(case):
    y = case.data()
    nuts = case.model.fit(y, sampler="nuts", seed=1)
    assert nuts.diagnose().ok
    assert_posterior(nuts, case.model.fit(y, seed=1))
    assert (
        case.model.from_idata(y, nuts.idata)
        .forecast(3, seed=1)
        .draws.identical(nuts.forecast(3, seed=1).draws)
    )


@every_model
def test_a_gibbs_sweep_passes_the_joint_test(case, rng):
    proofs.prove_sweep(case, rng)


@compiled_samplers
@pytest.mark.slow
def test_calibration(case, sampler, rng):
    proofs.prove_calibrated(case, sampler, rng)
