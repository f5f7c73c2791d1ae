"""Calibration passes a right model, and catches each planted fault."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.calibration.uniformity import Uniformity
from bayests.cli import main
from bayests.errors import InputError
from bayests.extend import Likelihood, kernel
from bayests.models.random_walk import kernels
from bayests.priors import InverseGamma, LogNormal, Normal, OnVariance
from bayests.samplers.settings import Samples
from tests.support import Z, prices

SHORT = prices(6)  # A fault of one term shows where the terms are few.
QUICK = {"replications": 300, "seed": 1, "cores": 1, "tune": 100, "thin": 2}
CONJUGATE = {"sigma": OnVariance(InverseGamma(1, 1))}


@kernel
def with_a_second_jacobian(values, changes):
    return kernels.log_likelihood(values, changes) + math.log(values[0])


class WrongJacobian(bt.RandomWalk, abstract=True):
    def _likelihood(self, data):
        return Likelihood(with_a_second_jacobian, super()._likelihood(data).data)


class Exact(bt.RandomWalk, abstract=True):
    extra = 0

    def _sample(self, data, parameters, settings):
        steps, rng = np.diff(data.y), np.random.default_rng(settings.seed)
        nu = 2 + len(steps) + self.extra
        variances = (2 + steps @ steps) / rng.chisquare(nu, (settings.chains, settings.draws))
        return Samples({"sigma": np.sqrt(variances)}, {})


class WrongDegreesOfFreedom(Exact, abstract=True):
    extra = 1


class OneStepLate(bt.RandomWalk, abstract=True):
    def _predict(self, data, draws, origins, horizon, rng):
        longer = super()._predict(data, draws, origins, horizon + 1, rng)
        return longer._replace(paths=longer.paths[:, 1:])


class Astray(Exact, abstract=True):
    def _sample(self, data, parameters, settings):
        sigma = super()._sample(data, parameters, settings).posterior["sigma"]
        return Samples({"sigma": sigma * [[1], [50]]}, {})


class Starved(Exact, abstract=True):
    def _sample(self, data, parameters, settings):
        sigma = 50 * super()._sample(data, parameters, settings).posterior["sigma"]
        return Samples({"sigma": sigma}, {"importance_ess": np.full(sigma.shape, 3.0)})


for planted in (WrongJacobian, Exact, WrongDegreesOfFreedom, OneStepLate, Astray, Starved):
    planted.__name__ = "RandomWalk"  # so that its fits are read as those of the true model


@pytest.mark.extended
def test_a_right_model_passes(figures):
    result = bt.calibrate(bt.RandomWalk(drift=True, transform="log"), SHORT, **QUICK)
    assert list(result.table.index) == ["sigma", "drift", "log likelihood", "next value"]
    assert result.ok
    assert (abs(result.table.coverage_90 - 0.9) < Z * np.sqrt(0.09 / 300)).all()
    assert "No fault found" in result._repr_html_()
    assert [ax.get_title() for ax in result.plot().axes] == list(result.ranks)


@pytest.mark.slow
def test_the_right_degrees_of_freedom_pass():
    assert bt.calibrate(Exact(priors=CONJUGATE), SHORT, **QUICK | {"replications": 500}).ok


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (WrongJacobian(priors={"sigma": LogNormal(0, 2)}), "sigma are too high"),
        (WrongDegreesOfFreedom(priors=CONJUGATE), "sigma are too low"),
        (
            OneStepLate(drift=True, priors={"sigma": 1, "drift": Normal(1, 0.3)}),
            "value are too high",
        ),
    ],
    ids=["jacobian", "degrees of freedom", "forecast"],
)
@pytest.mark.slow
def test_a_planted_fault_is_caught_and_described(model, words):
    result = bt.calibrate(model, SHORT, **QUICK | {"replications": 500})
    assert not result.ok
    assert words in result.verdict
    assert "does not match the model" in result.verdict


@pytest.mark.parametrize(
    ("planted", "words"), [(Astray, "the chains disagreed"), (Starved, "the importance weights")]
)
def test_sampling_that_plainly_failed_is_named_as_the_cause(planted, words):
    result = bt.calibrate(planted(priors=CONJUGATE), SHORT, **QUICK | {"replications": 60})
    assert f"In 60 of the fits {words}" in result.verdict


def test_the_test_has_its_level_and_the_band_agrees(rng):
    test, samples = Uniformity(200, 100), rng.integers(101, size=(4000, 200))
    p, (lower, upper) = np.array([test.p_value(x) for x in samples]), test.band(0.05)
    outside = np.array([((test.ecdf(x) < lower) | (test.ecdf(x) > upper)).any() for x in samples])
    assert abs(np.mean(p < 0.05) - 0.05) < Z * np.sqrt(0.05 * 0.95 / 4000)
    assert np.mean(outside != (p < 0.05)) < 0.005


def test_ranks_do_not_depend_on_the_executor_and_explosive_series_are_counted():
    model, few = bt.HierarchicalRCAR(), QUICK | {"replications": 12}
    with ThreadPoolExecutor(2) as pool:
        one, two = (bt.calibrate(model, executor=where, **few) for where in (None, pool))
    assert one.ranks.equals(two.ranks)
    assert one.set_aside > 0
    with pytest.raises(InputError, match="Narrow the priors"):
        bt.calibrate(bt.HierarchicalRCAR(priors={"lam": Normal(5, 0.1)}), **few)
    with pytest.raises(InputError, match="Did you mean 'draws'"):
        bt.calibrate(model, draw=10)


def test_the_command_writes_its_tables_and_plot(tmp_path, capsys, figures):
    prices().to_csv(tmp_path / "p.csv")
    flags = ["--model", "random-walk", "--prior", "sigma=HalfNormal(0.1)", "--replications", "20"]
    with pytest.raises(SystemExit) as stop:
        main(["calibrate", str(tmp_path / "p.csv"), *flags, "--out", str(tmp_path / "out")])
    assert stop.value.code == 0
    assert "No fault found" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "out" / "random-walk-ranks.csv").shape == (20, 4)
    assert (tmp_path / "out" / "random-walk.png").stat().st_size
