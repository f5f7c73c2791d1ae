"""Every model and sampler recovers what its priors simulate. The manual's table is made here.

scripts/test -m slow tests/contract/test_calibration.py -rP
"""

import pytest

import bayests as bt
from tests.contract.cases import ROWS

CELLS = [
    pytest.param(case, sampler, id=f"{name}-{sampler}")
    for name, case in ROWS.items()
    for sampler in case.model.samplers
]


@pytest.mark.slow
@pytest.mark.parametrize(("case", "sampler"), CELLS)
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
    assert least > 0.01 / len(CELLS), result  # 1% for the whole table
