"""What holds for every model."""

import dataclasses
import pickle
import re
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayests as bt
from bayests._spec import Spec
from bayests.errors import ConvergenceWarning, DataError, InputError
from bayests.models.steps.model import BuiltInSteps
from tests.contract.cases import (
    CALIBRATED,
    CASES,
    MULTIVARIATE,
    compiled_samplers,
    every_model,
    fitted,
    scale_free,
)
from tests.support import Z, assert_posterior, flat


def test_every_model_has_a_row():
    models = [kind for kind in Spec._classes.values() if issubclass(kind, bt.Model)]
    ours = {kind for kind in models if kind.__module__.startswith("bayests.")}
    derived = {kind for kind in ours if issubclass(kind, BuiltInSteps)}  # See tests/models/steps.
    averages = {bt.Average, bt.Auto}  # They have no likelihood or graph of their own.
    assert ours - derived - averages <= {
        type(case.model) for case in (CASES | MULTIVARIATE).values()
    }
    assert derived <= {type(case.model) for case in CALIBRATED.values()}


def test_each_word_that_marks_a_test_as_slow_names_one():
    sources = "".join(path.read_text() for path in Path(__file__).parent.glob("test_*.py"))
    names = " ".join(re.findall(r"^def (test_\w+)", sources, re.MULTILINE))
    words = {word for case in CASES.values() if case.slow is not True for word in case.slow}
    assert not {word for word in words if word not in names}


@compiled_samplers
def test_a_seed_fixes_the_draws_whatever_the_cores(case, sampler):
    one, other = (fitted(case, sampler, seed).idata.posterior for seed in (1, 2))
    two = case.fit(sampler=sampler, seed=1, cores=2).idata.posterior
    assert one.identical(two)
    assert not one.equals(other)
    assert not one.isel(chain=0, drop=True).equals(one.isel(chain=1, drop=True))


@every_model
def test_a_fit_without_a_seed_records_the_one_that_repeats_it(case):
    with pytest.warns(ConvergenceWarning):
        fit, other = (case.fit(draws=20) for _ in range(2))
    with pytest.warns(ConvergenceWarning):
        again = case.fit(**fit.settings)
    assert again.idata.identical(fit.idata)
    assert other.settings["seed"] != fit.settings["seed"]


@compiled_samplers
def test_the_compiled_samplers_agree(case, sampler):
    assert_posterior(fitted(case, sampler), fitted(case, seed=2))


@every_model
def test_nothing_is_changed_by_use(case):
    y, before = case.data(), pickle.dumps(case.model)
    fit = case.fit(y, seed=1)
    tree, first = fit.idata.copy(deep=True), case.forecast(fit, 5).draws
    fit.states(), fit.residuals(), fit.posterior_predictive(), fit.summary()
    assert y.equals(case.data())
    y.iloc[-1] *= 2
    assert case.forecast(fit, 5).draws.identical(first)
    assert not case.forecast(fit, 5, seed=2).draws.equals(first)
    assert fit.idata.identical(tree)
    assert pickle.loads(before) == case.model
    assert hash(pickle.loads(before)) == hash(case.model)
    with pytest.raises(dataclasses.FrozenInstanceError):
        case.model.transform = None
    with pytest.raises(TypeError):
        case.model.priors["x"] = 1


@scale_free
def test_a_change_of_units_only_rescales_the_forecast(case):
    model, y = case.but(transform=None), case.data_for(None)
    plain = flat(case.forecast(case.fit(y, model, seed=1), 3).draws)
    for factor in (1e-6, 1e6):
        scaled = flat(case.forecast(case.fit(factor * y, model, seed=2), 3).draws) / factor
        for level in (0.1, 0.5, 0.9):
            below = (scaled < np.quantile(plain, level, axis=0)).mean(axis=0)
            error = np.sqrt(2 * level * (1 - level) / len(plain))
            assert np.abs(below - level).max() < Z * error


@every_model
@pytest.mark.parametrize(
    ("index", "following"),
    [
        (lambda n: pd.RangeIndex(500 - n, 500), 500),
        (lambda n: pd.period_range(end="2020Q4", periods=n, freq="Q"), pd.Period("2021Q1")),
        (
            lambda n: pd.date_range(end="2021-03-26", periods=n, freq="B", tz="Europe/Berlin"),
            pd.Timestamp("2021-03-29", tz="Europe/Berlin"),
        ),
        (
            lambda n: pd.bdate_range(end="2021-04-30", periods=n + 2).delete([9, 50]),
            pd.Timestamp("2021-05-03"),
        ),
    ],
    ids=["integers", "periods", "zone", "holidays"],
)
def test_time_survives_forecasting_and_storage(case, index, following, tmp_path):
    y = case.data()
    y = y.set_axis(index(len(y)))
    fit = case.fit(y, seed=1)
    fit.save(tmp_path / "fit.nc")
    loaded = bt.load(tmp_path / "fit.nc")
    assert case.forecast(fit, 3).summary().index[0] == following
    assert case.forecast(loaded, 3, seed=4).draws.identical(case.forecast(fit, 3, seed=4).draws)
    assert loaded.states(draws=5).identical(fit.states(draws=5))
    assert loaded.data.equals(y)
    assert loaded.data.index.dtype == y.index.dtype
    assert (loaded.model, loaded.priors, loaded.settings) == (case.model, fit.priors, fit.settings)


@every_model
def test_arviz_opens_a_stored_fit(case, tmp_path):
    fit = fitted(case)
    fit.save(tmp_path / "fit.nc")
    with az.from_netcdf(tmp_path / "fit.nc") as tree:
        theirs = az.summary(tree, round_to="none")
    for column in ("mean", "sd", "r_hat", "ess_bulk", "mcse_mean"):
        np.testing.assert_allclose(fit.summary()[column], theirs.loc[fit.summary().index, column])
    assert list(fit.summary().index) == list(fit.diagnose().table.index)


@every_model
def test_missing_values_are_integrated_out_or_refused_by_date(case):
    y = case.data()
    y.iloc[[0, 40, 41, -10, -1]] = np.nan
    if not case.model.traits.takes_missing:
        with pytest.raises(DataError, match=rf"{y.index[40].date()}.*dropna"):
            case.fit(y)
        return
    fit = case.fit(y, seed=1)
    forecast = case.forecast(fit, 2)
    assert forecast.summary().index[0] > y.index[-1]
    assert np.isfinite(forecast.draws).all()
    assert fit.residuals().table.residual.isna()[y.index[40]].all()
    scores = case.backtest(y, test=20, seed=1).scores
    assert y.index[-10] not in set(scores.time)
    assert np.isfinite(scores.log_score).all()


@every_model
def test_answers_have_their_shapes(case, figures):
    y, fit = case.data(), fitted(case)
    assert isinstance(fit.idata, xr.DataTree)
    assert case.forecast(fit, 7).draws.sizes == {"chain": 4, "draw": 1000, "time": 7}
    states = fit.states(seed=1)
    assert tuple(states.data_vars) == case.states
    for path in states.values():
        assert path.dims[:3] == ("chain", "draw", "time")
        assert path.indexes["time"][-1] == y.index[-1]
    prior = case.model.prior_predictive(y, X=case.X(y), seed=1)
    checks = [fit.posterior_predictive(joint=True), prior]
    for result in (fit, case.forecast(fit, 2), fit.diagnose(), fit.residuals(), *checks):
        assert "<table" in result._repr_html_()
        assert "object at" not in repr(result)
    drawn = [
        fit.plot_trace(),
        case.forecast(fit, 5).plot(),
        fit.residuals().plot(),
        checks[1].plot(),
    ]
    for figure in [*drawn, *([fit.plot_states()] if case.states else [])]:
        figure.canvas.draw()
        assert figure.axes[0].has_data()


@every_model
@pytest.mark.filterwarnings("ignore:The 90% one-step intervals")  # at an unconverged discount
def test_a_short_run_warns_and_names_a_parameter(case):
    with pytest.warns(
        ConvergenceWarning, match="|".join([*case.model._ranges(), "last_state"])
    ) as caught:
        fit = case.model.fit(case.data(), X=case.X(case.data()), draws=30, tune=0, seed=1)
    assert caught[0].filename == __file__
    assert not fit.diagnose().ok


@every_model
def test_bad_input_is_refused_before_sampling(case, no_sampling):
    y = case.data()
    day = str(y.index[7].date())
    bad = {
        "constant": y * 0 + 5,
        "short": y[: case.too_short],
        f"Infinite.*{day}": y.mask(y.index == day, np.inf),
        f"positive.*{day}": y.mask(y.index == day, 0.0),
        f"Duplicate.*{day}": pd.concat([y[:8], y[7:]]),
        f"'n/a' at {day}": y.astype(object).mask(y.index == day, "n/a"),
        "out of order": pd.concat([y[10:], y[:10]]),
    }
    if case.model.traits.counts:
        bad[f"negative.*{day}"] = bad.pop(f"positive.*{day}").mask(y.index == day, -1.0)
    for message, series in bad.items():
        with pytest.raises(DataError, match=message):
            case.model.fit(series, X=case.X(y))
    for name, value in [("draws", 0), ("chains", 1.5), ("seed", -1), ("thin", True)]:
        with pytest.raises(InputError, match=name):
            case.fit(y, **{name: value})
    with pytest.raises(InputError, match=", ".join(case.model.samplers)):
        case.fit(y, sampler="hmc")
    with pytest.raises(InputError, match=", ".join(case.model._ranges())):
        case.but(priors={"nonesuch": 1.0})
