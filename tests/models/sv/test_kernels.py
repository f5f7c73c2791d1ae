"""The density that the Gibbs sampler uses, and Geweke's joint test of its sweeps."""

import numpy as np
import pytest
from scipy import stats

from bayests.core.bound import BoundModel
from bayests.kernels.coordinates import unconstrain
from bayests.models.sv import sampler as sv_sampler
from bayests.models.sv.kernels.chain import run_chain
from bayests.models.sv.kernels.forecast import recursion, recursion_pullback
from bayests.models.sv.kernels.likelihood import (
    PATH,
    ROWS,
    WHOLE,
    factorise,
    fit_reference,
    log_likelihood,
    whiten,
)
from bayests.samplers.target import position
from bayests.samplers.tuning import tune_moves
from tests.contract.proofs import assert_same_law, vector
from tests.models.sv.cases import PRIORS, RICHER
from tests.models.sv.oracle import LAWS, every_law, log_joint, model_for, simulate
from tests.support import assert_gradient


@every_law
def test_the_density_is_the_definition_s_times_a_jacobian(law, rng):
    y = simulate(12, rng, **law)[0] + 0.2
    y[3] = y[7] = np.nan
    model, values = model_for(law), np.array([*law.values(), 0.2])
    series = model._series(BoundModel.of(model, y).data)
    state, noise = sv_sampler.new_state(series), rng.normal(size=13)
    fit_reference(1.05 * values, series, state)
    state.v[:] = rng.normal(size=13)

    def at(noise):
        state.noise[:] = noise
        return log_likelihood(values, (series, state)), law["mu"] + state.frames[0, PATH]

    density, h = at(noise)
    expected = np.linalg.slogdet([at(noise + step)[1] - h for step in np.eye(13)])[1]
    residuals, precisions = y - 0.2, None
    if "nu" in law and "rho" in law:
        shape, seen = (law["nu"] + 1) / 2, series.seen > 0
        root = 1 + state.v / np.sqrt(9 * shape - 3)
        g = (shape - 1 / 3) * root**3
        by_g = 2 / (law["nu"] - 2 + residuals**2 * np.exp(-h[:-1]))
        precisions = by_g * g[:-1]
        expected += np.log(np.sqrt(shape - 1 / 3) * root**2).sum() + np.nansum(np.log(by_g))
        expected += stats.gamma.logpdf(g[~seen], shape).sum()
    assert density == pytest.approx(expected + log_joint(residuals, h, precisions, **law), 1e-10)


@pytest.mark.slow
def test_the_gradient_of_the_recursion(rng):
    phi, steps, weights = np.array([0.8]), rng.normal(size=9), rng.normal(size=9)
    by_phi, by_steps = recursion_pullback(phi, steps, weights)
    assert_gradient(lambda x: weights @ recursion(x, steps), phi, by_phi)
    assert_gradient(lambda x: weights @ recursion(phi, x), steps, by_steps)


def prove_sweeps(law, rng, replicates, n, simulate=simulate):
    """Parameters and a path from the prior are a draw from the posterior of their own returns."""
    priors = {name: (PRIORS | RICHER)[name] for name in [*law, "intercept"]}
    model, y = model_for(law, priors=priors), rng.normal(size=n)
    y[2] = np.nan
    data = BoundModel.of(model, y).data
    parameters, blank = model._parameters(data), model._series(data)
    space, truths = parameters.layout().space, parameters.draw(replicates + 200, rng)
    points = np.array([unconstrain(vector(truths, -i - 1), space) for i in range(200)])
    moves = tune_moves(points, points.std(axis=0), 0.3, 1)
    typical, pulse = np.array([*law.values(), 0.0]), np.zeros(2, np.int64)

    def described(values, h, v, y):
        e = (y - values[-1]) * np.exp(-h[:-1] / 2)
        steps = (h[1:] - values[0] - values[1] * (h[:-1] - values[0])) / values[2]
        joint = [e @ e, steps @ steps, e @ steps, v @ v, (e * steps) @ v[:-1], v[:-1] @ e**2]
        return [*values, *h[[0, 2, -2, -1]], h.mean() - values[0], *joint]

    before, after = [], []
    for i in range(replicates):
        values = vector(truths, i)
        shocks, h, precisions = simulate(n, rng, **{name: truths[name][i] for name in law})
        series = blank._replace(y=np.append(shocks + values[-1], 0.0) * blank.seen)
        state, frame = sv_sampler.new_state(series), np.zeros((ROWS, n + 1))
        state.block[0] = 4.0
        fit_reference(typical, series, state)  # which must know nothing of the truth
        if "nu" in law and "rho" in law:
            nu = truths["nu"][i]
            g = np.append(precisions * (nu - 2 + shocks**2 * np.exp(-h[:-1])) / 2, 0.0)
            g, d = np.where(blank.seen, g, rng.gamma((nu + 1) / 2, size=n + 1)), nu / 2 + 1 / 6
            state.v[:] = (np.cbrt(g / d) - 1) * np.sqrt(9 * d)
        factorise(values, series, state, frame)
        frame[PATH] = h - values[0]
        whiten(frame, WHOLE, state.noise, 0, n + 1)
        before.append(described(values, h, state.v, series.y[:-1]))

        out = tuple(np.zeros((1, size)) for size in (values.size, values.size, 6, n + 1))
        z = unconstrain(values, space)
        bound = log_likelihood, (series, state), space
        here, there = position(*bound, z, values), position(*bound, z.copy(), values.copy())
        run_chain(series, here, there, state, moves, 15, False, 0, out, rng, pulse)
        after.append(described(out[1][0], out[3][0], state.v, series.y[:-1]))
    before, after = np.array(before), np.array(after)
    assert (before != after)[:, : len(law) + 5].mean(axis=0).min() > 0.9, "the sweeps hardly move"
    assert_same_law(before, after)


@pytest.mark.parametrize("law", ["normal", "both"])
@pytest.mark.extended
def test_sweeps_pass_the_joint_test(law, rng):
    prove_sweeps(LAWS[law], rng, 2500, 10)


@pytest.mark.slow
@every_law
def test_sweeps_pass_a_longer_joint_test(law, rng):
    prove_sweeps(law, rng, 10_000, 40)


@pytest.mark.slow
def test_the_joint_test_catches_leverage_that_is_a_fifth_too_weak(rng):
    def faulty(n, rng, rho, **rest):
        return simulate(n, rng, rho=0.8 * rho, **rest)

    with pytest.raises(AssertionError, match="z = "):
        prove_sweeps(LAWS["leverage"], rng, 2500, 10, faulty)
