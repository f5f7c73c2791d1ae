"""Refits that start from the first fit's draws."""

import numpy as np
import pytest

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.evaluation import first_fit
from bayests.results.fit import draws_of
from bayests.samplers import metropolis
from bayests.samplers.settings import Settings
from tests.support import assert_posterior


@pytest.mark.parametrize("storm", [1, 4, 300])
def test_a_posterior_is_the_same_from_earlier_draws_however_far_it_has_moved(storm, rng):
    y = np.append(rng.normal(size=200), storm * rng.normal(size=200)).cumsum()
    y += rng.normal(size=400)
    bound = BoundModel.of(bt.DLM(bt.Level()), y)
    earlier = draws_of(bound.rows(0, 200).sample(Settings.checked(seed=1)))
    resumed = bound.sample(Settings.checked(seed=2), earlier)
    assert resumed.diagnose().ok
    assert_posterior(resumed, bound.sample(Settings.checked(seed=3)))


def test_only_the_first_fit_warms_up_and_a_worker_without_it_gets_the_same(dax, monkeypatch):
    cold, warm_up = [], metropolis._Run.warm_up
    monkeypatch.setattr(metropolis._Run, "warm_up", lambda *x: cold.append(1) or warm_up(*x))
    how = {"test": 40, "refit_every": 10, "seed": 1, "draws": 1000}
    model = bt.DLM(bt.Level(), transform="log")
    together = bt.backtest(model, dax, **how).scores
    assert len(cold) == 1

    refit = first_fit.FirstFit.refit
    forgetful = lambda *x: first_fit._STARTS.clear() or refit(*x)  # noqa: E731
    monkeypatch.setattr(first_fit.FirstFit, "refit", forgetful)
    assert bt.backtest(model, dax, **how).scores.equals(together)
    assert len(cold) == 1 + 4
