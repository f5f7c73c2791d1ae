"""Stochastic volatility against R's stochvol, and the memory of a long series.

BAYESTS_RSCRIPT=path/to/Rscript python -m benchmarks.sv

Both run their chains one after another on one core, with the same returns and priors, and keep only
the last h. ArviZ measures the ESS of both.
"""

import os
import subprocess
import tempfile
from pathlib import Path

from benchmarks.measure import CHAINS, CORES, SP500, describe, disagreement, measure, typical

STOCHVOL = """
arguments <- commandArgs(trailingOnly = TRUE)
y <- scan(arguments[1], quiet = TRUE)
numbers <- as.integer(arguments[3:5])
library(stochvol)
set.seed(numbers[1])
chain <- function(i) {
  fit <- svsample(y, draws = numbers[2], burnin = 1000, priormu = c(0, 10), priorphi = c(20, 1.5),
                  priorsigma = 1, keeptime = "last", quiet = TRUE)
  as.matrix(para(fit))[, c("mu", "phi", "sigma")]
}
cat(system.time(chains <- lapply(seq_len(numbers[3]), chain))[["elapsed"]])
write.table(do.call(rbind, chains), arguments[2], row.names = FALSE, col.names = FALSE)
"""


def returns():
    """The last 2,500 returns of the S&P 500, in per cent, less their mean."""
    import numpy as np
    import pandas as pd

    y = 100 * np.diff(np.log(pd.read_csv(SP500).close.to_numpy()))[-2500:]
    return y - y.mean()


def ours():
    import bayests as bt
    from bayests.priors import Beta, HalfNormal, Normal

    priors = {"mu": Normal(0, 10), "phi": Beta(20, 1.5, lower=-1), "sigma": HalfNormal(1)}
    y, model = returns(), bt.StochasticVolatility(mean="zero", priors=priors)
    return lambda seed, draws: (
        model.fit(y, draws=draws, chains=CHAINS, cores=1, seed=seed, progress=False).idata
    )


def stochvol(rscript):
    import arviz as az
    import numpy as np

    def fit(seed, draws):
        with tempfile.TemporaryDirectory() as folder:
            script, given, drawn = (Path(folder, name) for name in ("sv.R", "y", "draws"))
            script.write_text(STOCHVOL)
            np.savetxt(given, returns())
            command = [rscript, script, given, drawn, *map(str, (seed, draws, CHAINS))]
            seconds = float(subprocess.check_output(command))
            columns = np.loadtxt(drawn).T.reshape(3, CHAINS, draws)
        idata = az.from_dict({"posterior": dict(zip(("mu", "phi", "sigma"), columns, strict=True))})
        idata["posterior"].attrs["sampling_time"] = seconds
        return idata

    return fit


def long_series(n):
    import numpy as np
    from scipy.signal import lfilter

    import bayests as bt

    eta, z = np.random.default_rng(0).normal(size=(2, n))
    y = np.exp(lfilter([0.2], [1, -0.97], eta) / 2) * z

    def run(seed, draws):
        fit = bt.StochasticVolatility().fit(y, seed=seed, cores=CORES, progress=False)
        fit.forecast(30), fit.volatility()
        return fit.idata

    return run


def against_stochvol():
    own = typical("sv:ours", runs=1, repeats=2)
    print(f"gibbs: {describe(own)}")
    if not (rscript := os.environ.get("BAYESTS_RSCRIPT")):
        print("stochvol is skipped: set BAYESTS_RSCRIPT to an Rscript that has it.")
        return
    peer = measure("sv:stochvol", rscript, seed=1, draws=5000)
    print(f"stochvol: {describe(peer)}")
    print(f"  ESS/s {own['ess_per_s'] / peer['ess_per_s']:.1f}x")
    print(f"  means differ by {disagreement(own, peer):.1f} Monte Carlo errors at most")


def main():
    if SP500.exists():
        against_stochvol()
    else:
        print(f"The comparison is skipped: it needs {SP500.name}, which may not be redistributed.")
    measure("sv:long_series", 500)
    for n in (5000, 50_000):
        result = measure("sv:long_series", n)
        print(f"{n} returns: {describe(result)}, peak {result['peak_mb']:.0f} MB")


if __name__ == "__main__":
    main()
