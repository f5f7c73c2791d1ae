import numpy as np
import pandas as pd

import bayests as bt
from bayests.priors import HalfNormal

NILE = bt.datasets.load("nile").flow
AIR = bt.datasets.load("airpassengers").passengers
_BELTS = bt.datasets.load("seatbelts")
DRIVERS = _BELTS.drivers_ksi
BELT_X = pd.DataFrame({"petrol": np.log(_BELTS.petrol_price), "law": _BELTS.law})
BELT = bt.Level() + bt.Seasonal(12, dynamic=False) + bt.Regression(["petrol", "law"], dynamic=False)
NILE_PRIORS = {"sigma_obs": HalfNormal(100), "sigma_level": HalfNormal(100)}


def monthly(rng, n=60, columns=("x",), ahead=24):
    """Give a wandering series, and regressors that run on beyond it."""
    index = pd.date_range("2000-01-01", periods=n + ahead, freq="MS")
    X = pd.DataFrame(rng.normal(size=(len(index), len(columns))), index, columns)
    return pd.Series(rng.normal(size=n).cumsum(), index[:n], name="y"), X
