"""Geweke's joint test of each way that the VAR's chain can run."""

import numpy as np
import pytest
from scipy import stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.models.var.kernels.chain import (
    BY_EQUATION,
    EXACT,
    TOGETHER,
    Scheme,
    VARTrace,
    run_chain,
)
from bayests.models.var.kernels.posterior import add_rows
from bayests.priors import Gamma, InverseWishart
from tests.contract.proofs import assert_same_law
from tests.models.var import oracle

TAME = {"own_mean": 0.4, "exogenous": 0.5}
DUMMIES = {"sum_of_coefficients": Gamma(4, 4), "initial_observation": 1.0}
WAYS = {
    "together": (bt.Litterman(0.4, **TAME), TOGETHER),
    "by-equation": (bt.Litterman(0.4, cross=0.2, **TAME), BY_EQUATION),
    "chosen": (bt.Litterman(Gamma(4, 12), **TAME, **DUMMIES), TOGETHER),
    "conjugate-gibbs": (bt.Litterman(Gamma(4, 12), conjugate=True, **TAME, **DUMMIES), TOGETHER),
    "conjugate-exact": (bt.Litterman(Gamma(4, 12), conjugate=True, **TAME, **DUMMIES), EXACT),
}


def prove_chain(prior, method, rng, n=1500, fault=lambda kernel_prior: kernel_prior):
    """Parameters from the prior are a draw from the posterior of the data that they generate."""
    y = oracle.simulate(10)[["a", "b"]]
    y.iloc[5, 0] = y.iloc[6, 1] = y.iloc[-1, 0] = np.nan
    prior = bt.Litterman(**vars(prior) | {"scales": 1.0})
    wishart = InverseWishart(8, [[5.0, 4.0], [4.0, 5.0]])
    model = bt.BVAR(2, prior, priors={"cov": wishart})
    design = BoundModel.of(model, y).parameters().design
    table, layout = design.table, design.hyperparameters.layout()
    scheme = Scheme(method, 0, 6, 1, np.empty((0, 5, 5)), np.empty((0, 5)))
    untouched = np.setdiff1d(np.arange(2, 10), table.touched)
    hs = np.column_stack(list(design.hyperparameters.draw(n, rng).values()))
    covs = stats.invwishart(8, wishart.scale).rvs(n, rng)

    before, after = [], []
    for h, cov in zip(hs, covs, strict=True):
        root, noise = np.linalg.cholesky(cov), rng.standard_normal((2, 5))
        noise = root @ noise if prior.conjugate else noise
        roots = [np.linalg.cholesky(design.precision(h, j)) for j in range(2)]
        D = np.array([np.linalg.solve(L.T, z) for L, z in zip(roots, noise, strict=True)])
        Y, M = table.Y.copy(), np.zeros((7, 7))
        for t, shock in enumerate(rng.standard_normal((8, 2)) @ root.T, 2):
            Y[t] = (table.mean + D) @ [*Y[t - 1], *Y[t - 2], 1] + shock
        Y[tuple(table.cells.T)] = 0
        add_rows(table, Y, untouched, M)
        trace = VARTrace(np.zeros((1, 2, 5)), np.zeros((1, 2, 2)), np.zeros((1, 3)), np.zeros(1))
        shared = (fault(design.kernel_prior), table._replace(Y=Y), M, layout.space, scheme)
        start = (np.log(h[layout.space.free]), h.copy(), cov.copy(), D.copy())
        run_chain(*shared, *start, trace, None, rng, np.zeros(2, np.int64))
        for rows, (d, c, t) in ((before, (D, cov, h)), (after, (x[0] for x in trace[:3]))):
            error = Y[4] - (table.mean + d) @ [*Y[3], *Y[2], 1]
            mixed = [error @ np.linalg.solve(c, error), d[0, 0] * d[1, 0], d[0, 0] / t[0]]
            rows.append([*d.ravel(), *c.ravel(), *t[layout.space.free], *mixed])
    assert (np.array(before) != after).mean(axis=0).min() > 0.9, "the chain hardly moves"
    assert_same_law(np.array(before), np.array(after))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("n", [1000, pytest.param(20_000, marks=pytest.mark.slow)])
def test_the_chain_passes_the_joint_test(way, n, rng):
    prove_chain(*WAYS[way], rng, n)


def test_the_joint_test_catches_two_degrees_of_freedom(rng):
    with pytest.raises(AssertionError, match="z = "):
        prove_chain(
            *WAYS["together"],
            rng,
            1000,
            lambda kernel_prior: kernel_prior._replace(nu=kernel_prior.nu + 2),
        )
