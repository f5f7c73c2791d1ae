"""The public distributions with masked arrays and `pm.Data`."""

import numpy as np
import pymc as pm
import pytest

from bayests.distributions import (
    DynamicLinear,
    GARCHReturns,
    RandomCoefficientAR,
    RandomWalkSteps,
    VectorAR,
)
from bayests.errors import InputError

pytestmark = [
    pytest.mark.usefixtures("python_mode"),
    pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning"),
]

Y = 3 + 0.1 * np.random.default_rng(0).normal(size=12)
GAP = np.arange(12) == 4
LAWS = {
    DynamicLinear: {"F": np.ones((12, 1)), "G": [[1.0]], "V": 0.1, "W": [[0.1]]},
    GARCHReturns: {"alpha": np.array([0.1]), "omega": 0.1, "beta": 0.8, "initial": 1.0},
    RandomCoefficientAR: {"tau": 0.1, "intercept": 1, "persistence": 0, "gamma": 0.02, "first": 3},
    RandomWalkSteps: {"gaps": np.ones(12), "drift": 0, "sigma": 0.1, "first": 3},
    VectorAR: {
        "coefs": np.ones((1, 1, 1)),
        "shift": np.zeros((12, 1)),
        "cov": [[1]],
        "first": [[3]],
    },
}
every_law = pytest.mark.parametrize("law", LAWS, ids=lambda law: law.__name__)


def built(law, observed, data=(), **changes):
    with pm.Model() as graph:
        given = LAWS[law] | changes | {"observed": observed}
        law(
            "y", **{k: pm.Data(k, np.array(x, float)) if k in data else x for k, x in given.items()}
        )
    return graph


def density(graph):
    return graph.compile_logp()({v.name: np.array([3.0]) for v in graph.free_RVs})


@every_law
def test_a_masked_value_is_missing(law):
    masked = np.ma.masked_array(np.where(GAP, -999, Y), GAP)
    assert density(built(law, masked)) == pytest.approx(density(built(law, masked.filled(np.nan))))
    assert density(built(law, np.ma.masked_array(Y))) == pytest.approx(density(built(law, Y)))


@every_law
def test_a_masked_parameter_is_refused(law):
    name, value = next(iter(LAWS[law].items()))
    with pytest.raises(InputError, match="masked"):
        built(law, Y, **{name: np.ma.masked_array(value, True)})


@every_law
def test_the_density_follows_its_containers(law):
    name, value = next(iter(LAWS[law].items()))
    graph = built(law, Y, data=["observed", name])
    pm.set_data({"observed": Y[::-1], name: 0.5 * np.array(value)}, graph)
    assert density(graph) == pytest.approx(density(built(law, Y[::-1], **{name: 0.5 * value})))


@pytest.mark.parametrize(
    ("law", "by_time"),
    [
        (DynamicLinear, "F"),
        (RandomCoefficientAR, ""),
        (RandomWalkSteps, "gaps"),
        (VectorAR, "shift"),
    ],
)
def test_a_series_can_be_reset_to_another_length(law, by_time):
    shorter = {k: x[:7] for k, x in LAWS[law].items() if k == by_time}
    graph = built(law, Y, data=["observed", by_time])
    pm.set_data({"observed": Y[:7]} | shorter, graph)
    assert density(graph) == pytest.approx(density(built(law, Y[:7], **shorter)))
    assert pm.draw(graph["y"]).shape == (7,)


@pytest.mark.parametrize(
    ("law", "changes"),
    [
        (DynamicLinear, {"F": np.ones((20, 1))}),
        (DynamicLinear, {"F": np.ones((1, 1))}),
        (DynamicLinear, {"W": np.eye(2)}),
        (DynamicLinear, {"observed": Y[:7]}),
        (GARCHReturns, {"observed": Y[:7]}),
        (RandomWalkSteps, {"observed": Y[:7]}),
        (VectorAR, {"coefs": np.ones((2, 1, 1))}),
        (VectorAR, {"observed": Y[:7]}),
    ],
)
def test_a_shape_that_no_longer_fits_is_an_error(law, changes):
    graph = built(law, Y, data=changes)
    pm.set_data(changes, graph)
    for use in (density, lambda graph: pm.draw(graph["y"])):
        with pytest.raises((ValueError, AssertionError), match=r"[Ss]hape"):
            use(graph)


def test_what_fixes_the_form_cannot_be_a_container():
    with pytest.raises(InputError, match="diffuse fixes the form"):
        built(DynamicLinear, Y, data=["diffuse"], diffuse=[True])
