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
