"""Each sampler targets the posterior of the PyMC model."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

from bayests.core.bound import BoundModel
from tests.contract import proofs
from tests.contract.cases import collapsed_sweeps, differentiable, every_model, with_nuts
from tests.support import assert_mean, assert_posterior, flat


@every_model
def test_the_likelihood_is_an_observed_variable(case, python_mode):
    graph = case.model.to_pymc(case.data(), X=case.X(case.data()))
    assert [v.name for v in graph.observed_RVs] == ["y"]
    assert not graph.potentials


@differentiable
def test_the_graph_has_the_compiled_density_and_its_gradient(case, rng):
    y = case.data()
    graph = BoundModel.of(case.model, y, case.X(y)).graph()
    density, layout = proofs.compiled_density(case.model, y, case.X(y))
    proofs.prove_graph(proofs.graph_function(graph), density, layout, rng)


@every_model
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_pymc_s_own_functions_work_on_the_graph(case):
    y = case.data()
    fit, graph = case.fit(y, seed=1), case.model.to_pymc(y, X=case.X(y))
    few = fit.idata.isel(draw=slice(100))
    with graph:
        prior = pm.sample_prior_predictive(draws=5, random_seed=1)
        replicates = pm.sample_posterior_predictive(few, random_seed=1, progressbar=False)
        if case.latent:  # The terms need the graph's latent variables, which a fit does not keep.
            few = xr.DataTree.from_dict({"posterior": prior.prior.to_dataset()})
        pm.compute_log_likelihood(few, progressbar=False)
    observed = fit.idata.observed_data["y"]
    assert prior.prior_predictive["y"].shape == (1, 5, *observed.shape)
    assert few.log_likelihood["y"].dims == ("chain", "draw", "time")

    if not case.latent:
        likelihood, draws = case.model._likelihood(fit._data), fit._draws(np.arange(100))
        expected = likelihood.log_likelihood(proofs.vector(draws, 0), likelihood.data)
        assert few.log_likelihood["y"][0, 0].sum().item() == pytest.approx(expected)

    # PyMC's replicates follow the same law as our own.
    ours = fit.posterior_predictive(joint=True, seed=1).idata.posterior_predictive["y"]
    theirs = flat(replicates.posterior_predictive["y"])[:, -ours.shape[2] :]
    ours, lost = flat(ours)[:400, :5], fit._data.lost
    before = np.full((400, lost), y.iloc[case.model._conditioned(fit._data)])
    ours = fit._data.transform.forward(np.hstack([before, ours]).T).T
    assert_mean(np.sign(theirs[:, :5] - ours), 0)


@with_nuts
@pytest.mark.extended
def test_nuts_agrees_with_the_compiled_samplers(case):
    y = case.data()
    nuts = case.fit(y, sampler="nuts", target_accept=case.target_accept, thin=case.thin, seed=1)
    assert nuts.diagnose().ok
    assert_posterior(nuts, case.fit(y, seed=1))
    taken = case.model.from_idata(y, nuts.idata, X=case.X(y))
    assert case.forecast(taken, 3, seed=1).draws.identical(case.forecast(nuts, 3, seed=1).draws)


@collapsed_sweeps
@pytest.mark.extended
def test_a_gibbs_sweep_passes_the_joint_test(case, rng):
    proofs.prove_sweep(case, rng)
