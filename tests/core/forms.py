"""Small models that have a textbook form, with their data and a few steps of future regressors."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.priors import Normal
from bayests.samplers.settings import Settings

N, AHEAD = 14, 4
TIMES = pd.period_range("2020-01", periods=N + AHEAD, freq="M")
_rng = np.random.default_rng(3)
X = pd.DataFrame({"x": _rng.normal(size=N + AHEAD)}, TIMES)
LEVEL = pd.Series(3 + 0.2 * _rng.normal(size=N).cumsum() + 0.2 * _rng.normal(size=N), TIMES[:N])
GAPPED = LEVEL.mask(np.isin(np.arange(N), [5, N - 1]))
RETURNS = pd.Series(_rng.normal(size=N), TIMES[:N])
COUNTS = pd.Series(_rng.binomial(40, 0.3, N), TIMES[:N]).mask(np.arange(N) == 5)
TRIALS = pd.Series(40 + np.arange(N + AHEAD), TIMES)
TABLE = pd.DataFrame({"a": LEVEL, "b": 5 + RETURNS})
# The exchange is closed on 25 December, and again amid the steps ahead.
DAILY = LEVEL.set_axis(pd.bdate_range(end="2019-12-30", periods=N + 1).drop("2019-12-25"))


class Form(NamedTuple):
    model: bt.Model
    y: pd.Series | pd.DataFrame
    inputs: dict = {}  # noqa: RUF012
    calendar: str | None = None

    def graph(self, **options):
        return self.model.to_pymc(self.y, calendar=self.calendar, **self.inputs, **options)

    def bound(self):
        return BoundModel.of(self.model, self.y, calendar=self.calendar, **self.inputs)

    def fit(self, draws=100, chains=2):
        settings = Settings("auto", draws, 300, chains, 1, 1, 0.9, 1, False)
        return self.bound().sample(settings)


# Given the parameters, the states and the data of these are jointly normal.
NORMAL = {
    "hierarchical": Form(bt.HierarchicalRCAR(transform="log"), LEVEL),
    "dynamic": Form(bt.DynamicRCAR(), LEVEL),
    "dynamic-steady": Form(bt.DynamicRCAR(priors={"gamma": 0}), LEVEL),
    "level-of-returns": Form(bt.DLM(bt.Level(), transform="log-return"), GAPPED),
    "unknown-W": Form(bt.DLM(bt.Trend(correlated=True) + bt.AR(2)), GAPPED),
    "seasons": Form(
        bt.DLM(bt.Trend() + bt.Fourier(4, 1) + bt.Regression("x"), priors={"sigma_slope": 0}),
        LEVEL,
        {"X": X},
    ),
    "transfer": Form(bt.DLM(bt.Level(initial=Normal(3, 1)) + bt.Transfer("x")), LEVEL, {"X": X}),
    "holidays": Form(bt.DLM(bt.Level() + bt.Seasonal(5)), DAILY, {}, "XNYS"),
    "bvar-holidays": Form(bt.BVAR(1, seasons=5), DAILY, {}, "XNYS"),
    "bvar": Form(bt.BVAR(2, transform={"a": "log"}, trend=True), TABLE, {"X": X}),
    "bvar-gaps": Form(bt.BVAR(1), TABLE.assign(a=GAPPED)),
    "ar": Form(bt.BVAR(1), LEVEL),
}
FORMS = NORMAL | {
    "logit": Form(
        bt.DynamicGLM(bt.Level() + bt.Regression("x")), COUNTS, {"X": X, "trials": TRIALS}
    ),
    "negative-binomial": Form(bt.DynamicGLM(bt.Trend(), family="negative-binomial"), COUNTS),
    "sv": Form(bt.StochasticVolatility(mean="regression"), RETURNS, {"X": X}),
    "sv-drivers": Form(bt.StochasticVolatility(variance_regressors="x"), RETURNS, {"X": X}),
    "sv-rounded": Form(
        bt.StochasticVolatility("student", True, tick=0.5), (2 * RETURNS).round() / 2
    ),
}
