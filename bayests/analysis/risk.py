"""The value at risk and expected shortfall that an analysis gives with its forecasts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayests._display import label, number
from bayests.core.model import Model
from bayests.data.prices import is_traded, last_price
from bayests.evaluation.scores import percent
from bayests.results.forecast import Forecast
from bayests.results.risk import check_confidence

USUAL_CONFIDENCES = (0.95, 0.99)
_STEPS_SHOWN = (1, 5, 10)  # and the last


def confidences(
    given: float | Sequence[float] | None, series: pd.Series | pd.DataFrame, model: Model
) -> list[float]:
    """Give those that were asked for; or the usual ones, if the series are a market's."""
    if given is not None:
        return sorted({check_confidence("risk", prob) for prob in np.ravel(given).tolist()})
    traded = all(is_traded(own) for _, own in pd.DataFrame(series).items())
    return list(USUAL_CONFIDENCES) if traded and not model.traits.counts else []


def risk_of(forecast: Forecast, names: Sequence[str], probs: Sequence[float]) -> pd.DataFrame:
    """Give `Forecast.risk` by confidence, series and time."""
    tables = {(prob, name): forecast[name].risk(prob) for prob in probs for name in names}
    return pd.concat(tables, names=["prob", "series"])


def beside(summary: pd.DataFrame, risk: pd.DataFrame) -> pd.DataFrame:
    """Add the figures of `risk_of` to a forecast's summary, as in ``value_at_risk_99``."""
    columns = {
        f"{name}_{percent(prob)}": figures.to_numpy()
        for prob, own in risk.groupby("prob")
        for name, figures in own.items()
    }
    return summary.assign(**columns)


def in_words(risk: pd.DataFrame, data: pd.Series | pd.DataFrame) -> str:
    """Show the figures of `risk_of` for a few holding periods."""
    rows = []
    for (name, prob), own in risk.groupby(["series", "prob"], sort=False):
        price = last_price(data if data.ndim == 1 else data[name])
        for step in sorted({min(step, len(own)) for step in (*_STEPS_SHOWN, len(own))}):
            row = {"series": name} if data.ndim == 2 else {}
            row |= {"confidence": f"{percent(prob)}%", "steps": step}
            for key in ("value_at_risk", "expected_shortfall"):
                loss, error = own[[key, f"{key}_mcse"]].iloc[step - 1]
                share = "" if price is None else f" ({loss / price:.2%})"
                row[key.replace("_", " ")] = f"{number(loss)} ± {error:.2g}{share}"
            rows.append(row)
    start = "the last row" if data.index.dtype.kind == "f" else label(data.index[-1])
    heading = f"Losses from {start}, with their Monte Carlo errors"
    return f"{heading}\n{pd.DataFrame(rows).to_string(index=False)}"
