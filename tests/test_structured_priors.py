import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import stats

from bayests import priors as P
from bayests.errors import InputError
from bayests.kernels.composites import compose, decompose
from tests.support import assert_moments

REAL = (-np.inf, np.inf)
WEIGHTS = np.array([[4, 1, 2], [0.5, 3, 1], [2, 2, 6.0]])


def test_rows_of_a_transition_matrix_are_dirichlet(rng):
    draws, laws = (
        P.Dirichlet(WEIGHTS)._draw(REAL, (4000, 3, 3), rng),
        list(map(stats.dirichlet, WEIGHTS)),
    )
    assert_moments(draws, np.array([law.mean() for law in laws]), [law.var() for law in laws])


def test_every_correlation_has_the_variance_of_lkj(rng):
    assert_moments(P.LKJ(1.5)._draw(REAL, (8000, 6), rng), 0, 1 / (2 * 1.5 + 4 - 1))


@pytest.mark.parametrize(
    ("prior", "shape"),
    [(P.Dirichlet(WEIGHTS), (3, 3)), (P.LKJ(), (6,)), (P.DiscreteUniform(2, 5), ())],
)
def test_kernels_and_graph_compose_alike_and_back(prior, shape, rng):
    (part,), rows = prior._parts(shape), prior._rows(REAL, shape)
    parts, places = (
        part.prior._draw(part.limits, (1, part.size), rng)[0],
        (0, len(rows), (*shape, 1)[0]),
    )
    values = np.r_[np.zeros(len(rows)), parts]
    compose(rows, values, *places)
    whole = prior._symbolic(shape, pt.as_tensor(parts)).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(values[: len(rows)], np.ravel(whole))
    values[len(rows) :] = parts % 1 * (not shape)
    decompose(rows, values, *places)
    np.testing.assert_allclose(values[len(rows) :], parts)


def test_a_list_gives_each_entry_its_prior(rng):
    import pymc as pm

    each, x = P.Each([P.Normal(1, 2), P.Normal(-1, 0.5)]), np.array([0.3, 0.8])
    laws = [stats.truncnorm(-0.5, np.inf, 1, 2), stats.truncnorm(2, np.inf, -1, 0.5)]
    logs = pm.logp(each._dist((0, np.inf), (2,)), x).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(logs, [law.logpdf(v) for law, v in zip(laws, x, strict=True)])
    draws = each._draw((0, np.inf), (4000, 2), rng)
    assert_moments(draws, np.array([law.mean() for law in laws]), [law.var() for law in laws])
    with pytest.raises(InputError, match="share a family"):
        P.Each([P.Normal(0, 1), P.Student(3, 0, 1)])
    with pytest.raises(InputError, match="for every entry"):
        P.Each([P.Normal(0, 1), 2.0])
