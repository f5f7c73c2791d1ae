import numpy as np
import pytest

import bayests as bt
from bayests.core.bound import BoundModel
from tests.contract.proofs import prove_point
from tests.models.glm.cases import counts
from tests.models.glm.density import density


@pytest.mark.parametrize(
    ("options", "sizes"),
    [
        ({"family": "poisson"}, "exposure"),
        ({"family": "binomial"}, "trials"),
        ({"family": "binomial", "link": "probit"}, "trials"),
        ({"family": "binomial", "link": "cloglog"}, "trials"),
    ],
    ids=["poisson", "logit", "probit", "cloglog"],
)
def test_the_graph_equals_the_kernels_for_the_laws_that_have_no_row(options, sizes, rng):
    y = counts()[:30]
    y.iloc[7] = np.nan
    model = bt.DynamicGLM(bt.Level(), **options)
    prove_point(BoundModel.of(model, y, **{sizes: 400}), rng, density)
