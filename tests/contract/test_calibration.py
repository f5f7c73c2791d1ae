"""Every model and sampler recovers what its priors simulate. The manual's table is made here.

pytest -n 2 -m slow tests/contract/test_calibration.py -rP
"""

import dataclasses

import numpy as np
import pytest

import bayests as bt
from tests.contract.cases import CASES, MULTIVARIATE

CONJUGATE = bt.BVAR(1, bt.Litterman(conjugate=True, own_mean=0.5), transform="log")
DRIFTLESS = bt.VECM(2, 1, constant="restricted", transform={"gdp": "log"})
MODELS = (
    CASES
    | MULTIVARIATE
    | {"bvar-conjugate": dataclasses.replace(MULTIVARIATE["bvar"], model=CONJUGATE, regressors=())}
    | {"vecm-driftless": dataclasses.replace(MULTIVARIATE["vecm"], model=DRIFTLESS, regressors=())}
)
# Most fits of these fail, and warn, on what such wide priors simulate. The rest must be right.
WARNING = {"discount_dlm_with_priors-resampling", "vecm-nuts"}
ROWS = [
    pytest.param(case, sampler, id=f"{name}-{sampler}")
    for name, case in MODELS.items()
    for sampler in case.model.samplers
]


@pytest.mark.slow
@pytest.mark.parametrize(("case", "sampler"), ROWS)
def test_calibration(case, sampler, request):
    if case.proper:
        model, y = case.but(transform=None, priors=case.proper), case.data_for(None)[:30]
        y = y if model.traits.counts else y / y.iloc[0]
    else:
        model, y = case.model, case.data()[:30]
    how = {"replications": 500}
    if sampler == "nuts":
        how = {"replications": 30, "tune": 300, "thin": 3, "target_accept": case.target_accept}
    result = bt.calibrate(model, y, X=case.X(y), sampler=sampler, seed=1, cores=1, **how)
    row, least = request.node.callspec.id, result.table.p_adjusted.min()
    print(f"{row}: {result.ranks.shape}, {result.set_aside} aside, p {least:.3g}")
    if row in WARNING:
        assert "of which a fit warns" in result.verdict
        result = dataclasses.replace(result, ranks=result.ranks[np.array(result._troubles) == ""])
        least = result.table.p_adjusted.min()
        print(f"The {len(result.ranks)} untroubled fits: p {least:.3g}")
        assert len(result.ranks) >= 5
    assert least > 0.01 / len(ROWS), result  # 1% for the whole table
