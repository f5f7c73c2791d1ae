"""Every row's PyMC graph has the log density of its kernels. No row can mark this as slow."""

import pytest

from bayests.core.bound import BoundModel
from tests.contract import proofs
from tests.contract.cases import every_row, with_own_density


@every_row
def test_the_graph_equals_the_kernels(case, rng):
    y = case.data()[:60]
    proofs.prove_point(BoundModel.of(case.model, y, case.X(y)), rng, case.density)


@with_own_density
def test_a_family_s_own_density_catches_one_value_that_is_off(case, rng):
    y = case.data()[:60]
    spoilt = y.copy()
    spoilt.iloc[30] += 1

    def density(_, rng):
        return case.density(BoundModel.of(case.model, spoilt, case.X(y)), rng)

    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        proofs.prove_point(BoundModel.of(case.model, y, case.X(y)), rng, density)
