"""A Student GARCH written with `from_pymc`, once compiled, against the built-in one.

python -m benchmarks.from_pymc [PYTHON]

It measures CPU time. PYTHON runs the built-in model, so that it can be that of another release.
"""

import statistics
import subprocess
import sys
import time

RUNS = 7


def written():
    import pymc as pm

    import bayests as bt

    @bt.from_pymc
    def student_garch(y):
        omega = pm.HalfNormal("omega", y.var())
        alpha = pm.Beta("alpha", 2, 10)
        beta = pm.Uniform("beta", 0, 1 - alpha)
        nu = pm.Truncated("nu", pm.Gamma.dist(2, 0.1), lower=2)
        return bt.Steps(
            start=y.var(),
            law=lambda v: pm.StudentT.dist(nu, mu=0, sigma=(v * (nu - 2) / nu) ** 0.5),
            advance=lambda v, value: omega + alpha * value**2 + beta * v,
        )

    return student_garch()


def built_in():
    import bayests as bt

    return bt.GARCH(errors="student", mean="zero")


def report(model):
    """Print the median CPU seconds of a default fit after the first, and the smallest ESS."""
    import bayests as bt

    y, seconds, sizes = bt.datasets.load("dem_gbp_returns"), [], []
    for seed in range(RUNS + 1):
        start = time.process_time()
        fit = model.fit(y, seed=seed, progress=False)
        seconds.append(time.process_time() - start)
        sizes.append(fit.summary().ess_bulk.min())
    print(statistics.median(seconds[1:]), statistics.median(sizes[1:]))


def main(python=sys.executable):
    found = []
    for name, interpreter in (("written", sys.executable), ("built_in", python)):
        # Run as a file, so that each interpreter imports its own bayests.
        output = subprocess.check_output([interpreter, __file__, "--run", name], text=True)
        seconds, size = map(float, output.split())
        print(f"{name}: {seconds:.2f} CPU seconds, smallest bulk ESS {size:.0f}")
        found.append(seconds)
    print(f"ratio: {found[0] / found[1]:.1f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run"]:
        report({"written": written, "built_in": built_in}[sys.argv[2]]())
    else:
        main(*sys.argv[1:])
