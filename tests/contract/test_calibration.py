"""Every model and sampler recovers what its priors simulate.

scripts/test -m slow tests/contract/test_calibration.py -rP
"""

import pytest

import bayests as bt
from bayests.calibration.replication import Simulator
from bayests.core.bound import BoundModel
from bayests.errors import ConvergenceWarning
from bayests.samplers.settings import Settings
from tests.contract.cases import ROWS

CELLS, UNSUITED = [], []
for name, case in ROWS.items():
    for sampler in case.model.samplers:
        cells = UNSUITED if sampler in case.unsuited else CELLS
        cells.append(pytest.param(case, sampler, id=f"{name}-{sampler}"))


def template(case):
    """Give the model to calibrate, and a series like those to simulate."""
    if not case.proper:
        return case.model, case.data()[:30]
    model, y = case.but(transform=None, priors=case.proper), case.data_for(None)[:30]
    return model, y if model.traits.counts else y / y.iloc[0]


@pytest.mark.slow
@pytest.mark.parametrize(("case", "sampler"), CELLS)
def test_calibration(case, sampler, request):
    model, y = template(case)
    how = {"replications": 500}
    if sampler == "nuts":
        how = {"replications": 30, "tune": 300, "thin": 3, "target_accept": case.target_accept}
    result = bt.calibrate(model, y, X=case.X(y), sampler=sampler, seed=1, cores=1, **how)
    row, least = request.node.callspec.id, result.table.p_adjusted.min()
    print(f"{row}: {result.ranks.shape}, {result.set_aside} aside, p {least:.3g}")
    assert least > 0.01 / len(CELLS), result  # 1% for the whole table


@pytest.mark.parametrize(("case", "sampler"), UNSUITED)
def test_a_sampler_that_would_fail_warns_of_every_fit_and_names_another(case, sampler, rng):
    model, y = template(case)
    simulator = Simulator.of(BoundModel.of(model, y, case.X(y)))
    series = [simulator.simulate(simulator.parameters.draw(1, rng), rng) for _ in range(100)]
    usable = [whole.rows(0, len(y) - 1) for whole in series if simulator.usable(whole)]
    assert len(usable) >= 30
    for bound in usable:
        # The tests turn warnings into errors, so this stops before it samples.
        with pytest.raises(ConvergenceWarning, match=f'Use sampler="{model.samplers[0]}"'):
            bound.sample(Settings.checked(sampler=sampler, seed=1))
