import bayests as bt
from tests.contract.case import Case
from tests.models.regression.density import density
from tests.support import table

MULTIVARIATE = {
    "regression": Case(
        bt.ConjugateRegression(trend=True, transform="log"),
        {},
        data=table,
        density=density,
        regressors=("x",),
        slow=True,
        static=True,
    )
}
