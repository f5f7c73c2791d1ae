"""`Fit.to_arviz` gives a tree on which ArviZ works."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayests as bt
from bayests.errors import InputError
from bayests.priors import HalfNormal, Normal
from tests.contract.cases import every_row
from tests.core.forms import FORMS, LEVEL, TABLE, Form
from tests.support import Z, assert_mean, flat, prices

pytestmark = [
    pytest.mark.usefixtures("python_mode", "figures"),
    pytest.mark.filterwarnings("ignore:Estimated shape parameter"),
    pytest.mark.filterwarnings("error:The following trace"),
]


@pytest.fixture(scope="module")
def walk():
    priors = {"sigma": HalfNormal(0.1), "drift": Normal(0, 0.01)}
    return bt.RandomWalk(drift=True, transform="log", priors=priors).fit(prices(60), seed=1)


@pytest.mark.slow
@every_row
@pytest.mark.filterwarnings("ignore::bayests.errors.ConvergenceWarning")
def test_arviz_and_the_graph_take_the_tree_of_every_model(case):
    y = case.data()[:60]
    fit = case.fit(y, draws=100, chains=2, seed=1)
    tree = fit.to_arviz()
    assert np.isfinite(az.loo(tree).elpd)
    assert az.compare({"one": tree, "other": fit.to_arviz(seed=2)}).shape[0] == 2
    if parameters := list(fit.summary().index) and list(tree.log_prior):
        for group in ("prior", "likelihood"):
            found = az.psense(tree, var_names=parameters, group=group)
            assert all(np.isfinite(x).all() for x in found.values())
    az.plot_ppc_dist(tree, num_samples=3)
    graph, few = case.model.to_pymc(y, X=case.X(y)), tree.isel(draw=slice(3))
    assert {v.name for v in graph.free_RVs} <= set(tree.posterior)
    drawn = pm.sample_posterior_predictive(few, graph, progressbar=False)
    assert np.isfinite(drawn.posterior_predictive["y"]).all()
    taken, own = case.model.from_idata(y, tree, X=case.X(y)).summary(), fit.summary()
    redrawn = own.index.isin(own.filter(like="last_state", axis=0).index)  # for the tree
    assert taken[~redrawn].equals(own[~redrawn])
    gaps = (taken["mean"] - own["mean"]).abs() / np.hypot(taken.mcse_mean, own.mcse_mean)
    assert (gaps[redrawn] < Z).all()


def test_the_terms_are_densities_of_the_input(walk):
    tree, y = walk.to_arviz(draws=20), prices(60).to_numpy()
    drift, sigma = (flat(tree.posterior[name])[:, None] for name in ("drift", "sigma"))
    expected = stats.lognorm.logpdf(y[1:], sigma, scale=y[:-1] * np.exp(drift))
    np.testing.assert_allclose(flat(tree.log_likelihood["y"]), expected, atol=1e-9)
    np.testing.assert_allclose(
        flat(tree.log_prior["sigma"]), stats.halfnorm.logpdf(sigma[:, 0], 0, 0.1)
    )
    np.testing.assert_allclose(
        flat(tree.log_prior["drift"]), stats.norm.logpdf(drift[:, 0], 0, 0.01)
    )


def test_one_model_under_two_transforms_has_one_likelihood():
    y = prices(30)
    levels = bt.RandomWalk(transform="log", priors={"sigma": 0.02})
    returns = bt.SARIMA((0, 0, 0), constant=False, transform="log-return", priors={"sigma": 0.02})
    trees = (model.fit(y, draws=50).to_arviz() for model in (levels, returns))
    one, other = (az.loo(tree.sel(time=y.index[2:])) for tree in trees)
    assert one.elpd == pytest.approx(other.elpd)
    # With nothing to learn, it is the log likelihood itself.
    exact = stats.lognorm.logpdf(y.to_numpy()[2:], 0.02, scale=y.to_numpy()[1:-1]).sum()
    assert one.elpd == pytest.approx(exact)


def test_several_series_have_one_term_a_row_with_the_jacobians_of_what_is_seen():
    table = TABLE.copy()
    table.iloc[4, 0], table.iloc[7] = np.nan, np.nan
    fixed = {"intercept": [1.0, 5.0], "cov": [[0.3, 0.0], [0.0, 2.0]]}
    tree = bt.BVAR(0, transform={"a": "log"}, priors=fixed).fit(table, draws=3).to_arviz()
    a = stats.lognorm.logpdf(table.a, np.sqrt(0.3), scale=np.e)
    expected = np.nan_to_num(a) + stats.norm.logpdf(table.b, 5, np.sqrt(2))
    np.testing.assert_allclose(tree.log_likelihood["y"][0, 0], np.delete(expected, 7))


def test_each_value_is_replicated_given_the_real_ones_before_it(walk):
    tree, before = walk.to_arviz(), np.log(prices(60).to_numpy()[:-1])
    for draws, replicates in [("posterior", "posterior_predictive"), ("prior", "prior_predictive")]:
        drift, sigma = (flat(tree[draws][name])[:, None] for name in ("drift", "sigma"))
        z = (flat(tree[replicates]["y"]) - before - drift) / sigma
        assert_mean(z, 0)
        assert_mean(z**2, 1)
    az.plot_loo_pit(tree)
    az.plot_ppc_interval(tree)
    az.plot_ppc_dist(tree, group="prior_predictive", num_samples=3)


def test_values_that_reveal_a_diffuse_state_are_left_out():
    X = pd.DataFrame({"law": 1.0 * (np.arange(len(LEVEL)) >= 8)}, LEVEL.index)
    tree = Form(bt.DLM(bt.Level() + bt.Regression("law")), LEVEL, {"X": X}).fit().to_arviz()
    expected = LEVEL.index.delete([0, 8]).to_timestamp()
    for group in ("log_likelihood", "observed_data", "posterior_predictive"):
        assert list(tree[group].indexes["time"]) == list(expected)
    assert np.isfinite(az.loo(tree).elpd)


def test_the_tree_of_a_glm_has_the_states_that_its_graph_needs():
    form = FORMS["logit"]
    fit = form.fit()
    tree = fit.to_arviz(draws=20)
    np.testing.assert_allclose(tree.posterior["theta"][..., 0], fit.states(draws=20)["level"])
    assert tree.posterior_predictive["y"].dtype == tree.observed_data["y"].dtype == np.int64
    pm.sample_posterior_predictive(tree, form.graph(), progressbar=False)


def test_the_fit_is_left_as_it_was(walk):
    before = walk.idata.copy(deep=True)
    tree = walk.to_arviz()
    assert tree.identical(walk.to_arviz())
    tree.posterior["sigma"].values[:] = 0
    assert walk.idata.identical(before)


def test_bad_arguments_are_refused(walk):
    with pytest.raises(InputError, match="states"):
        walk.to_arviz(states="all")
    with pytest.raises(InputError, match="draws"):
        walk.to_arviz(draws=0)
