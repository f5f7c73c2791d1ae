"""The error rates of the tests that a backtest offers, on simulated returns.

python -m benchmarks.verdict [RUNS]

Every forecast here has a known density, so nothing is fitted. Rates are in per cent.
"""

import sys

import numpy as np
import pandas as pd
from scipy import signal, stats

from bayests.evaluation.comparison import LEVEL, NEGLIGIBLE, gain_interval, mean_difference
from bayests.evaluation.contest import Contest
from bayests.evaluation.exceedances import exceedance_tests, shortfall_test
from bayests.evaluation.persistence import Volatility
from bayests.evaluation.totals import granger_newbold_test

DAYS = (250, 1000, 4000)
BURN = 600
NARROW, WIDE = 0.01, 0.011
TIE = 2 * np.log(WIDE / NARROW) / (NARROW**-2 - WIDE**-2)  # the variance at which the two tie


def autoregression(rng, shape, phi, sd):
    shocks = sd * rng.standard_normal((*shape[:-1], shape[-1] + BURN))
    return signal.lfilter([1], [1, -phi], shocks)[..., BURN:]


def constant(rng, runs, n):
    """Give shocks (run, day) and their variances, whose mean is 1."""
    return rng.standard_normal((runs, n)), np.ones((runs, n))


def sv(rng, runs, n, phi=0.98, sd=0.15):
    h = autoregression(rng, (runs, n), phi, sd) - sd**2 / (1 - phi**2) / 2
    return rng.standard_normal((runs, n)), np.exp(h)


def garch(rng, runs, n, alpha=0.08, beta=0.9, dof=None):
    shape = (n + BURN, runs)
    z = rng.normal(size=shape) if dof is None else rng.standard_t(dof, shape) * (1 - 2 / dof) ** 0.5
    variances = np.ones(shape)
    for t in range(1, len(z)):
        variances[t] = 1 - alpha - beta + (alpha * z[t - 1] ** 2 + beta) * variances[t - 1]
    return z[BURN:].T, variances[BURN:].T


def student_garch(rng, runs, n):
    return garch(rng, runs, n, 0.05, 0.94, dof=8)


PROCESSES = {"constant": constant, "SV": sv, "GARCH": garch, "Student GARCH": student_garch}


def market(process, rng, runs, days, history, horizon=1):
    """Yield the returns over each forecast's horizon, their variances and the `Volatility`."""
    shocks, variances = process(rng, runs, history + days)
    origins = np.arange(history - 1, history + days - horizon)
    for z, v in zip(shocks, TIE * variances, strict=True):
        logs = np.cumsum(z * np.sqrt(v))
        volatility = Volatility.of(np.exp(logs)[:, None], origins, horizon)
        yield logs[origins + horizon] - logs[origins], v[origins + 1], volatility


def gain(squares):
    """Give the narrow walk's log score less the wide one's, for squared returns."""
    return np.log(WIDE / NARROW) - squares / 2 * (NARROW**-2 - WIDE**-2)


def two_walks(process, rng, runs, days, history=50, horizon=1, shifts=()):
    """Test two walks of equal expected score; and again, with shifts of so many standard errors."""
    cases = list(market(process, rng, runs, days, history, horizon))
    se = np.std([gain(returns**2 / horizon).mean() for returns, _, _ in cases])
    rows = []
    for returns, variances, volatility in cases:
        gains = gain(returns**2 / horizon)
        null, *others = (
            mean_difference(gains + k * se, horizon, volatility=volatility, negligible=NEGLIGIBLE)
            for k in (0, *shifts)
        )
        row = {"false findings": null.p < LEVEL, "abstains": null.too_short}
        for k, test in zip(shifts, others, strict=True):
            row[f"power at {k:+}"] = test.p < LEVEL and test.mean * k > 0
        if horizon == 1:
            lower, upper = gain_interval(gains)
            row["interval covers"] = lower <= gain(variances).mean() <= upper
        rows.append(row)
    return pd.DataFrame(rows).mean()


def independent(rng, runs, days):
    """Test independent normal differences, as they are and shifted by three standard errors."""
    noise = rng.standard_normal((runs, days))
    null, shifted = ([mean_difference(x + k / days**0.5, 1) for x in noise] for k in (0, 3))
    return pd.Series(
        {
            "false findings": np.mean([test.p < LEVEL for test in null]),
            "abstains": np.mean([test.too_short for test in null]),
            "power at +3": np.mean([test.p < LEVEL for test in shifted]),
        }
    )


def eight_models(process, rng, runs, days):
    """Compare four narrow walks and four wide ones, whose centres have slow errors of their own.

    The errors are scaled so that all eight have one expected score. Then the last is made twice
    as wide.
    """
    rows, sds = [], np.repeat([NARROW, WIDE], 4)[:, None]
    for returns, _, volatility in market(process, rng, runs, days, 50):
        centres = sds * autoregression(rng, (8, days), 0.9, 0.05)
        scores = stats.norm.logpdf(returns, centres, sds)
        contest = Contest(scores, 0, 1, NEGLIGIBLE, volatility=volatility)
        tests = contest.in_the_long_run()
        row = {
            "all eight stay": contest.confidence_set()["in_confidence_set"].all(),
            "any p_baseline": (tests["p_baseline"] < LEVEL).any(),
            "any p_best": (tests["p_best"] < LEVEL).any(),
        }
        spoilt = np.vstack([scores[:-1], stats.norm.logpdf(returns, centres[-1], 2 * WIDE)])
        kept = Contest(spoilt, 0, 1, NEGLIGIBLE, volatility=volatility).confidence_set()
        rows.append(row | {"a bad one leaves": not kept["in_confidence_set"][-1]})
    return pd.DataFrame(rows).mean()


def tails(rng, runs, days, prob, true):
    """Test forecasts that are right; or normal ones, of Student outcomes with their variance."""
    student = stats.norm.cdf(rng.standard_t(4, (runs, days)) * 0.5**0.5)
    rows = []
    for pit in rng.random((runs, days)) if true else student:
        tests = exceedance_tests(pit < 1 - prob, prob, 1)
        rows.append(tests | {"p_shortfall": shortfall_test(pit, prob, 1)})
    return (pd.DataFrame(rows).filter(like="p_") < LEVEL).mean()


def squared_errors(rng, runs, n, dof):
    """Test independent Student errors of one size, and with the first half as large again."""
    errors = rng.standard_t(dof, (runs, 2, n))
    null, worse = ([granger_newbold_test(k * a, b, 1).p for a, b in errors] for k in (1, 1.5))
    return pd.Series(
        {
            "false findings": np.mean(np.array(null) < LEVEL),
            "abstains": np.isnan(null).mean(),
            "power": np.mean(np.array(worse) < LEVEL),
        }
    )


def show(title, rows):
    print(f"\n{title}\n{(100 * pd.DataFrame(rows).T).round(1).to_string()}", flush=True)


def main(runs):
    rng = np.random.default_rng(1)
    cases = [(name, days) for name in PROCESSES for days in DAYS]
    clustered = [(name, days) for name, days in cases if name != "constant"]
    show(
        "Two walks, after 50 days of training",
        {(k, n): two_walks(PROCESSES[k], rng, runs, n, shifts=(3, -3)) for k, n in cases},
    )
    show(
        "Two walks, after 1,000 days of training",
        {(k, n): two_walks(PROCESSES[k], rng, runs, n, 1000) for k, n in cases if n < 4000},
    )
    show(
        "Two walks, five days ahead",
        {(k, n): two_walks(PROCESSES[k], rng, runs, n, horizon=5) for k, n in clustered[:6]},
    )
    show("Independent differences", {n: independent(rng, runs, n) for n in (30, *DAYS)})
    show(
        f"Eight equal models, 1,000 days, {runs // 4} runs",
        {name: eight_models(process, rng, runs // 4, 1000) for name, process in PROCESSES.items()},
    )
    designs = [(true, prob, n) for true in (True, False) for prob in (0.95, 0.99) for n in DAYS[:2]]
    show(
        "Value at risk: whether the forecast is right, the confidence and the days",
        {(true, prob, n): tails(rng, runs, n, prob, true) for true, prob, n in designs},
    )
    show(
        "Granger and Newbold: the degrees of freedom and the number of errors",
        {(dof, n): squared_errors(rng, runs, n, dof) for dof in (5, 100) for n in (20, 100, 500)},
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2000)
