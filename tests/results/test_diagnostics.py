import arviz as az
import numpy as np
import pytest
from scipy import signal

from bayests.results.diagnostics import convergence_problems, diagnose


def chains(rng, phi=0.0, shift=0.0, stretch=1.0, stay=0.0, n=1000):
    x = signal.lfilter([1], [1, -phi], rng.normal(size=(4, n)))
    x[0] = stretch * x[0] + shift
    moved = np.maximum.accumulate(np.arange(n) * (rng.random((4, n)) >= stay), axis=1)
    return np.take_along_axis(x, moved, axis=1)


def tree(**draws):
    return az.from_dict({"posterior": draws})


def test_a_new_fit_warns_of_just_what_arviz_finds(rng):
    passed = 0
    for _ in range(150):
        x = chains(rng, *rng.uniform([-0.3, 0, 1, 0], [0.9, 0.45, 1.4, 0.5]), n=999)
        found = diagnose(tree(x=x))
        assert convergence_problems(tree(x=x)) == found.problems
        passed += found.ok
    assert 20 < passed < 130


def test_the_classic_factor(rng):
    x = chains(rng, shift=0.5)
    W, B = x.var(axis=1, ddof=1).mean(), 1000 * x.mean(axis=1).var(ddof=1)
    expected = np.sqrt((0.999 * W + B / 1000) / W)
    assert diagnose(tree(x=x)).table.gelman_rubin["x"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (lambda rng: chains(rng, shift=1), "disagree about bad"),
        (lambda rng: chains(rng, stretch=3), "disagree about bad"),
        (lambda rng: chains(rng, phi=0.95), "effective sample size of bad"),
        (lambda rng: np.ones((4, 1000)), "cannot be computed for bad"),
    ],
)
def test_the_verdict_names_the_worst_variable(bad, words, rng):
    idata = tree(good=chains(rng), bad=bad(rng))
    assert words in diagnose(idata).verdict
    assert words in " ".join(convergence_problems(idata))


def test_diagnostics_do_not_depend_on_units(rng):
    x = chains(rng, phi=0.8)
    table = diagnose(tree(x=x, tiny=1e-20 * x)).table
    np.testing.assert_allclose(table.loc["tiny"] / table.loc["x"], [1, 1, 1, 1, 1e-20, 1e-20], 1e-3)


@pytest.mark.parametrize("draws", [200, 201])
def test_many_quantities_get_the_diagnostics_that_arviz_gives_each(draws, rng):
    rows = rng.standard_t(4, size=(40, 4, draws))
    for t in range(1, draws):
        rows[:, :, t] += np.linspace(-0.6, 0.99, 40)[:, None] * rows[:, :, t - 1]
    rows[3, 0] += 2  # a chain apart
    rows[4] = rows[4].round()  # ties
    idata = tree(x=np.moveaxis(rows, 0, -1))
    np.testing.assert_allclose(diagnose(idata).table, diagnose(idata, len(rows)).table)
