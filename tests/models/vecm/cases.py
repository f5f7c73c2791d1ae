import bayests as bt
from tests.contract.case import Case
from tests.models.vecm.density import density
from tests.support import table

MULTIVARIATE = {
    "vecm": Case(
        bt.VECM(2, 1, transform={"gdp": "log"}),
        {},
        data=table,
        density=density,
        regressors=("x",),
        slow=("pymc_s_own", "nuts_agrees", "arviz_opens"),
        target_accept=0.99,
        unsuited=("nuts",),
    ),
    "vecm_restricted": Case(
        bt.VECM(1, 0, constant="restricted", seasons=4, transform="log"),
        {},
        data=table,
        density=density,
        slow=True,
    ),
}
DRIFTLESS = bt.VECM(2, 1, constant="restricted", transform={"gdp": "log"})
CALIBRATED = {
    "vecm-driftless": Case(DRIFTLESS, {}, data=table, density=density, target_accept=0.99)
}
