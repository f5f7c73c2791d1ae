import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from bayests.distributions import DynamicLinear
from bayests.errors import InputError
from bayests.kernels.kalman import System
from tests.contract.proofs import graph_function
from tests.kernels.dense import dense
from tests.support import assert_gradient, assert_moments


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_a_common_factor_with_unknown_loadings_and_entries_missing(rng):
    y = rng.normal(size=(12, 2)).cumsum(axis=0)
    y[3, 0] = y[7] = np.nan
    with pm.Model() as graph:
        x = pm.Flat("x", shape=3)
        F = pt.stack([1.0, x[0]])[:, None]
        G, W = x[1].reshape((1, 1)), pt.exp(x[2]).reshape((1, 1))
        DynamicLinear("y", F=F, G=G, V=[0.5, 2], W=W, observed=y)

    def density(x):
        F, G, W = np.array([[[1], [x[0]]]]), x[None, 1:2], np.exp(x[None, None, 2:])
        start, at = (np.zeros(1), np.zeros((1, 1))), np.zeros((2, 1), int)
        return dense(System(F, G, np.array([[0.5, 2]]), W, *start, at, at[0]), y)[0]

    # Without its graph optimised the model runs at once, on the same kernels.
    point = np.array([0.7, 0.9, -0.3])
    options = {"mode": "FAST_COMPILE"}
    assert graph.compile_logp(**options)({"x": point}) == pytest.approx(density(point))
    assert_gradient(density, point, graph.compile_dlogp(**options)({"x": point}), step=1e-5)


def test_draws_from_a_proper_start():
    with pm.Model():
        start = {"initial_mean": [2.0], "initial_cov": [[1.0]]}
        y = DynamicLinear("y", F=[1], G=[[0.5]], V=0.25, W=[[2]], observed=np.zeros(3), **start)
    draws = pm.draw(y, 3000, random_seed=1, mode="FAST_COMPILE")
    assert_moments(draws, np.array([2, 1, 0.5]), 0.25 + np.array([1, 2.25, 2.5625]))


def test_a_wrong_shape_is_named():
    with pm.Model(), pytest.raises(InputError, match=r"W must have the shape \(2, 2\) or \(9, 2"):
        DynamicLinear("y", F=[1, 0], G=np.eye(2), V=1, W=np.eye(3), observed=np.zeros(9))


@pytest.mark.slow
def test_a_hierarchy_over_several_series(rng):
    truth = np.array([0.3, 0.5, 0.8])
    y = (truth * rng.normal(size=(300, 3))).cumsum(axis=0) + rng.normal(size=(300, 3))
    y[rng.random(y.shape) < 0.1] = np.nan
    with pm.Model() as graph:
        sd = pm.LogNormal("sd", pm.Normal("typical", -1, 1), 0.5, shape=3)
        DynamicLinear("y", F=np.eye(3), G=np.eye(3), V=np.ones(3), W=pt.diag(sd**2), observed=y)
        drawn = pm.sample(500, chains=2, cores=1, random_seed=1, quiet=True).posterior["sd"]
    assert (np.abs(drawn.mean(["chain", "draw"]) - truth) < 4 * drawn.std(["chain", "draw"])).all()
    assert (drawn.std(["chain", "draw"]) < 0.1).all()
    function, point = graph_function(graph), rng.normal(size=4)
    assert_gradient(lambda x: function(x)[0], point, function(point)[1])
