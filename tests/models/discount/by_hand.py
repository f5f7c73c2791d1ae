"""West and Harrison's recursions as the book prints them, in the units of y."""

import numpy as np
import pandas as pd
from scipy import stats


def filtered(y, F, G, a, R, blocks, n, S, W=0, variance_discount=1, law=lambda f: 1, ahead=0):
    """``blocks`` pairs slices with discounts. Steps ahead are missing values."""
    rows, fresh, held = [], True, 0
    F = np.broadcast_to(F, (len(y) + ahead, len(a)))
    for t, value in enumerate([*y, *[np.nan] * ahead]):
        if t:
            a, P = G @ rows[-1]["m"], G @ rows[-1]["C"] @ G.T
            if fresh:
                held, n = np.zeros(P.shape), n * variance_discount
                for block, delta in blocks:
                    held[block, block] = P[block, block] * (1 / delta - 1)
            R = P + held + W
        f = F[t] @ a
        Q, e = F[t] @ R @ F[t] + law(f) * S, value - f
        row, A = {"a": a, "R": R, "f": f, "Q": Q, "dof": n}, R @ F[t] / Q
        if fresh := not np.isnan(value):
            row["term"] = stats.t.logpdf(value, n, f, Q**0.5)
            ratio = 1 + (e * e / Q - 1) / (n + 1)
            row |= {"m": a + A * e, "C": ratio * (R - np.outer(A, A) * Q)}
            n, S = n + 1, S * ratio
        fresh = fresh or t == 0
        rows.append({"m": a, "C": R, "term": 0.0, "n": n, "S": S} | row)
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def monthly(n=90, seed=0):
    rng, t = np.random.default_rng(seed), np.arange(n)
    y = (
        50
        + 0.2 * t
        + rng.normal(0, 0.3, n).cumsum()
        + 3 * np.sin(t * np.pi / 2)
        + rng.normal(size=n)
    )
    return pd.Series(
        y, pd.date_range("2000-01-01", periods=n, freq="MS", name="month"), name="sales"
    )


def noise_like(y, ahead=0, seed=1):
    index = pd.date_range(y.index[0], periods=len(y) + ahead, freq="MS")
    return pd.DataFrame({"x": np.random.default_rng(seed).normal(size=len(index))}, index)
