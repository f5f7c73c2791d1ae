"""`from_idata` refuses the draws of a changed graph."""

import numpy as np
import pymc as pm
import pytest

import bayests as bt
from bayests.errors import BayestsWarning, InputError
from bayests.priors import HalfNormal
from tests.core.forms import FORMS, LEVEL
from tests.support import assert_mean, assert_posterior, flat, prices

pytestmark = pytest.mark.filterwarnings("ignore::bayests.errors.ConvergenceWarning")

WALK = bt.RandomWalk(drift=True, priors={"sigma": 0.3})


def briefly(graph, **options):
    """Run PyMC's own NUTS for a few steps. They need not converge to record the density."""
    settings = {"chains": 1, "tune": 5, "nuts_sampler": "pymc", "quiet": True, "random_seed": 1}
    return pm.sample(20, model=graph, compute_convergence_checks=False, **settings | options)


def added(build):
    with WALK.to_pymc(LEVEL) as graph:
        build(graph["drift"])
    return graph


@pytest.mark.usefixtures("python_mode")
@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (lambda: pm.do(WALK.to_pymc(LEVEL), {"sigma": 0.9}), "sigma changed at 0.9, not 0.3"),
        (lambda: added(lambda drift: pm.Potential("tilt", -drift)), "changed graph"),
        (lambda: added(lambda drift: pm.Normal("other", drift)), "further variables other"),
        (lambda: added(lambda drift: pm.Normal("z", drift, observed=1)), "more observed data: z"),
    ],
    ids=["do", "potential", "variable", "data"],
)
def test_a_changed_graph_is_refused(graph, message):
    with pytest.raises(InputError, match=message):
        WALK.from_idata(LEVEL, briefly(graph()))


@pytest.mark.usefixtures("python_mode")
def test_what_leaves_the_posterior_alone_is_taken():
    with WALK.to_pymc(LEVEL, horizon=2) as graph:
        pm.Deterministic("yearly", 12 * graph["drift"])
    idata = briefly(graph)
    fit = WALK.from_idata(LEVEL, idata.isel(draw=slice(None, None, 2)))
    np.testing.assert_array_equal(fit.idata.posterior["drift"], idata.posterior["drift"][:, ::2])
    del idata["sample_stats"]
    with pytest.warns(BayestsWarning, match="yearly, which this model lacks"):
        WALK.from_idata(LEVEL, idata)


@pytest.mark.slow
@pytest.mark.usefixtures("python_mode")
@pytest.mark.parametrize("name", ["hierarchical", "transfer", "bvar-gaps", "logit"])
@pytest.mark.parametrize("states", [False, True])
def test_draws_of_either_form_are_taken(name, states):
    form = FORMS[name]
    idata = briefly(form.graph(states=states), max_treedepth=3)
    assert form.model.from_idata(form.y, idata, **form.inputs).settings["draws"] == 20
    idata.sample_stats["lp"] = 1.01 * idata.sample_stats["lp"]
    with pytest.raises(InputError, match="changed graph"):
        form.model.from_idata(form.y, idata, **form.inputs)


def test_the_tree_of_another_fit_is_refused():
    y = prices()
    idata = bt.HierarchicalRCAR().fit(y, draws=20, seed=1).idata
    with pytest.raises(InputError, match="other priors for tau"):
        bt.HierarchicalRCAR(priors={"tau": HalfNormal(9)}).from_idata(y, idata)
    with pytest.raises(InputError, match="another model"):
        bt.DynamicRCAR().from_idata(y, idata)


def seatbelts():
    belts = bt.datasets.load("seatbelts")
    model = bt.DynamicGLM(bt.Level() + bt.Regression("law", dynamic=False))
    return model, belts["drivers_killed"], {"trials": belts["drivers_ksi"], "X": belts}


def dax(model):
    return lambda: (model, bt.datasets.load("eustockmarkets")["dax"].iloc[-700:], {})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "states"),
    [
        (dax(bt.HierarchicalRCAR(transform="log")), False),
        (seatbelts, False),
        (lambda: (bt.DLM(bt.Level()), bt.datasets.load("nile"), {}), True),
    ],
    ids=["arc", "logit", "level"],
)
def test_plain_sampling_converges_to_the_posterior_of_a_fit(example, states):
    model, y, inputs = example()
    graph = model.to_pymc(y, **inputs, states=states)
    idata = pm.sample(model=graph, chains=4, cores=1, random_seed=1, quiet=True)
    assert_mean(flat(idata.sample_stats["diverging"]), 0)
    fit = model.from_idata(y, idata, **inputs)
    assert fit.diagnose().table.r_hat.max() < 1.02
    assert_posterior(fit, model.fit(y, **inputs, seed=1))
