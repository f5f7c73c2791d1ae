"""Each mistake in a definition is explained before sampling."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import bayests as bt
from bayests.errors import InputError
from tests.models.steps.definitions import autoregression, dated, returns, student_garch

pytestmark = pytest.mark.usefixtures("no_sampling")


def normal(*_):
    return pm.Normal.dist()


def defined(steps):
    def mistaken(y):
        return steps(y, pm.HalfNormal("sigma", 1))

    return bt.from_pymc(mistaken)


STATED = {
    "must return bt.Steps": lambda y, s: None,
    "law must be a function": lambda y, s: bt.Steps(law=pm.Normal.dist(0, s)),
    "makes a named variable, 'next'": lambda y, s: bt.Steps(law=lambda: pm.Normal("next", 0, s)),
    "law must give a distribution": lambda y, s: bt.Steps(law=lambda: 2 * s),
    "Any other randomness": lambda y, s: bt.Steps(law=lambda: pm.Normal.dist(normal(), s)),
    "needs both start": lambda y, s: bt.Steps(start=s, law=normal),
    "Steps needs lags=": lambda y, s: bt.Steps(law=lambda past: normal()),
    "Neither law nor advance uses x": lambda y, s: bt.Steps(regressors="rate", law=normal),
    r"start gives \(\), but advance gives \(2,\)": lambda y, s: bt.Steps(
        start=s, law=normal, advance=lambda v, value: pt.stack([v, value])
    ),
    "start has 2 parts, but advance gives 1": lambda y, s: bt.Steps(
        start=(s, s), law=normal, advance=lambda v, value: v[0]
    ),
    "law reads values of the training series": lambda y, s: bt.Steps(
        start=0, law=lambda t: pm.Normal.dist(y[t], s), advance=lambda t, value: t + 1
    ),
    "advance reads values of the training series": lambda y, s: bt.Steps(
        start=s, law=normal, advance=lambda v, value: v + y[-1]
    ),
    "uses the whole training series": lambda y, s: bt.Steps(
        lags=1, law=lambda past: pm.Normal.dist(pt.abs(y.cumsum() - past[0]).min(), s)
    ),
    "start follows the length of the series": lambda y, s: bt.Steps(
        start=y, law=normal, advance=lambda v, value: v
    ),
    "holds only priors": lambda y, s: (pm.Normal("z", 0, s, observed=1.0), bt.Steps(law=normal))[1],
    "hidden state must be continuous": lambda y, s: bt.Steps(
        start=0, law=normal, advance=lambda k, value: pm.Bernoulli.dist(0.5)
    ),
    "advance raised ZeroDivisionError": lambda y, s: bt.Steps(
        start=s, law=normal, advance=lambda v, value: 1 / 0
    ),
}


@pytest.mark.parametrize("words", STATED)
def test_a_mistake_in_the_statement(words):
    with pytest.raises(InputError, match=f"In mistaken: .*{words}"):
        defined(STATED[words])()


WITH_DATA = {
    "priors leave the law's domain, in .* needs sigma > 0, but has sigma": lambda y, s: bt.Steps(
        law=lambda: pm.Normal.dist(0, s - 0.3)
    ),
    "not finite at the start.* needs sigma > 0": lambda y, s: bt.Steps(
        law=lambda: pm.Normal.dist(0, -s)
    ),
    "cannot give the values of the series at 2020-03-01; the first is -1": lambda y, s: bt.Steps(
        law=lambda: pm.Exponential.dist(s)
    ),
    "prior density is not finite.* mu ~ Normal.0, nan": lambda y, s: (
        pm.Normal("mu", 0, pt.log(y).std()),
        bt.Steps(law=normal),
    )[1],
    "describes counts, but the series is not a whole number at 2020-01-01": lambda y, s: bt.Steps(
        law=lambda: pm.Poisson.dist(s)
    ),
    "asks for the trials": lambda y, s: bt.Steps(law=lambda trials: pm.Binomial.dist(trials, 0.5)),
    "describes several series, but it got one": lambda y, s: bt.Steps(
        law=lambda: pm.Normal.dist([0, 0], s)
    ),
}


@pytest.mark.parametrize("words", WITH_DATA)
def test_a_mistake_that_the_data_show(words):
    y = dated(np.linspace(0.5, 2, 80))
    y.iloc[60] = -1
    with pytest.raises(InputError, match=words):
        defined(WITH_DATA[words])().fit(y)


def test_a_missing_value_that_the_state_needs_is_refused_with_the_remedy():
    y = returns().copy()
    y.iloc[5] = np.nan
    with pytest.raises(InputError, match=r"cannot integrate out missing.*dropna"):
        student_garch().fit(y)


def test_priors_are_checked_by_name_range_and_shape():
    with pytest.raises(InputError, match="Did you mean 'omega'"):
        student_garch(priors={"omeg": 1})
    with pytest.raises(InputError, match="nu cannot be fixed at 1"):
        student_garch(priors={"nu": 1})
    y = dated(returns(30).to_numpy())
    with pytest.raises(InputError, match=r"phi has shape \(2,\)"):
        autoregression(priors={"phi": [1, 2, 3]}).fit(y, X=y.rename("rate"))
