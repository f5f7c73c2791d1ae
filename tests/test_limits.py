import numpy as np
import pytest

import bayests as bt
from bayests.errors import InputError
from tests.support import prices

WALK = bt.RandomWalk(priors={"sigma": 1.0})


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda: bt.RandomWalk().fit(prices(), draws=10**9), "draws: 4,000,000,000.*800 GB.*thin"),
        (lambda: bt.RandomWalk().fit(prices(), tune=10**9), "warm-up.*Lower tune"),
        (lambda: bt.RandomWalk().fit(prices(), draws=1, chains=10**5), "Lower chains"),
        (lambda: WALK.fit(prices()).forecast(10**9), "steps ahead.*32 TB.*Shorten"),
        (lambda: WALK.fit(prices(), draws=10**4).forecast(10**5), "40,000 draws by.*32 GB"),
        (lambda: WALK.fit(prices(2000), draws=10**5).states(), "6.4 GB.*draws=100"),
        (lambda: bt.backtest(WALK, prices(), horizon=100, test=120, draws=2 * 10**6), "6.4 GB"),
        (lambda: bt.run_many(WALK, {"a": prices()}, forecast=10**9), "steps ahead"),
        (lambda: bt.Seasonal(8760), "states: 8,759.*614 GB.*Fourier"),
        (lambda: bt.AR(10**6), "states"),
        (lambda: bt.DLM(bt.Seasonal(600) + bt.Fourier(1000.5, 300)), "states: 1,199"),
        (
            lambda: bt.BVAR(8).fit(np.random.default_rng(0).normal(size=(200, 9)), draws=10**6),
            "the posterior.*parameters.*Lower draws",
        ),
    ],
)
def test_too_much_is_refused_with_its_memory_and_a_remedy(request_, message, no_sampling):
    with pytest.raises(InputError, match=f"Too many.*{message}"):
        request_()


def test_too_large_a_file_is_refused_unread(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(2 * 10**9)  # sparse, so it takes no room
    with pytest.raises(InputError, match=r"bytes in .*a.csv: 2,000,000,000.*16 GB.*split"):
        bt.read_series(tmp_path / "a.csv")
    (tmp_path / "a.csv").write_text("t,x\n" + "1,2\n" * 20_000 + "," * 10_000)
    with pytest.raises(InputError, match="Too many cells"):
        bt.read_series(tmp_path / "a.csv")


WIDE = np.random.default_rng(0).normal(size=(300, 101))


@pytest.mark.parametrize(
    "request_",
    [
        lambda: bt.GARCH(1, 10**6),
        lambda: bt.GARCH(10**6),
        lambda: bt.GARCH(mean=bt.Mean(10**9)),
        lambda: bt.BVAR(10**9),
        lambda: bt.BVAR(1, seasons=10**9),
        lambda: bt.VECM(1, 10**9),
        lambda: bt.MarkovSwitching(100),
        lambda: bt.MarkovSwitching(3, 10**10),
        lambda: bt.SETAR(10**9),
        lambda: bt.priors.DiscreteUniform(1, 10**12),
        lambda: bt.Regression("x", lags=range(10**12)),
        lambda: bt.Fourier(12, range(1, 10**12)),
        lambda: bt.MultivariateGARCH().fit(WIDE),
        lambda: bt.RandomWalk().fit(prices(), thin=10**12),
        lambda: bt.RandomWalk().prior_predictive(prices(), draws=10**9),
        lambda: bt.RandomWalk().prior_predictive(prices(), draws=10**7),
        lambda: bt.backtest(WALK, prices(), horizon=range(1, 10**12)),
        lambda: bt.run_many(WALK, {"a": prices()}, backtest={"horizon": range(1, 10**12)}),
        lambda: bt.run_many(WALK, {"a": prices()}, workers=10**6),
        lambda: bt.calibrate(bt.RandomWalk(), replications=10**12),
    ],
)
def test_every_size_has_a_limit(request_, no_sampling):
    with pytest.raises(InputError, match=r"the limit is [\d,]+"):
        request_()


@pytest.mark.parametrize(
    "deep", ["x = " + "[" * 2000 + "]" * 2000, "x = " + "[" * 40 + "]" * 40, "x." * 900 + "x = 1"]
)
def test_an_analysis_file_cannot_nest_without_end(deep, tmp_path):
    (tmp_path / "deep.toml").write_text(f"[models.m.priors]\n{deep}")
    with pytest.raises(InputError, match=r"deep\.toml.*nested too deeply"):
        bt.run_analysis(tmp_path / "deep.toml", tmp_path / "out")
