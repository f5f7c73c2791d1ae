import numpy as np

import bayests as bt
from tests.contract.case import Case
from tests.support import table


def noisy():
    return table() * np.exp(np.random.default_rng(1).normal(0, 0.02, (120, 3)))


MULTIVARIATE = {
    "multivariate_dlm": Case(
        bt.MultivariateDLM(bt.Level(), transform="log"), {}, data=noisy, slow=True
    )
}
CALIBRATED = {
    "multivariate_dlm_factor": Case(
        bt.MultivariateDLM(bt.Level(dynamic=False) + bt.AR(1), 1, transform="log"),
        {},
        data=noisy,
        target_accept=0.99,
    )
}
