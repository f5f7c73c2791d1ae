"""Each of the shared proofs can fail. Those for calibration are in tests/calibration."""

import pytest

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.kernels.priors import draw_scale
from bayests.models.random_walk import kernels
from tests.contract import proofs
from tests.contract.cases import CASES
from tests.support import prices


def test_the_graph_check_catches_a_lost_jacobian(rng, python_mode):
    model, y = CASES["walk"].model, prices()
    density, layout = proofs.compiled_density(model, y)
    function = proofs.graph_function(model.to_pymc(y))
    with pytest.raises(AssertionError):
        proofs.prove_graph(function, lambda z: density(z) - z[0], layout, rng)


@pytest.mark.extended
def test_the_joint_test_catches_one_degree_of_freedom(rng):
    def faulty(values, priors, changes, rng):
        kernels.update(values, priors, changes, rng)
        squares = kernels._squares(values, changes)
        values[0] = draw_scale(values[0], changes.n + 1, squares, priors[0], rng)

    with pytest.raises(AssertionError, match="z = "):
        proofs.prove_sweep(CASES["walk"], rng, faulty)


@pytest.mark.parametrize("fault", ["a prior", "a constant", "a variable"])
def test_the_check_at_one_point_catches_a_graph_that_strays(fault, rng, monkeypatch):
    import pymc as pm

    bound = BoundModel.of(CASES["walk"].model, prices())
    other = BoundModel.of(CASES["walk"].but(priors={"sigma": bt.priors.HalfNormal(1)}), prices())
    with (other if fault == "a prior" else bound).graph() as graph:
        if fault == "a constant":
            pm.Potential("extra", pm.math.constant(1e-5))
        if fault == "a variable":
            pm.Normal("extra")
    monkeypatch.setattr(BoundModel, "graph", lambda _: graph)
    with pytest.raises(AssertionError):
        proofs.prove_point(bound, rng)
