import pandas as pd

import bayests as bt
from tests.support import prices

MODELS = {
    "walk": bt.RandomWalk(transform="log"),
    "drift": bt.RandomWalk(drift=True, transform="log"),
}
QUICK = {"backtest": {"test": 20}, "forecast": None, "seed": 1}


def market(n=3):
    """Stocks that were listed on different days."""
    stocks = {f"s{i}": prices(120, seed=i).iloc[5 * i :] for i in range(n)}
    return pd.DataFrame(stocks).rename_axis("date")
