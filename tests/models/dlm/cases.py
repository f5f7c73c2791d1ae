import numpy as np
from scipy import signal

import bayests as bt
from bayests.priors import (
    Beta,
    Gamma,
    HalfNormal,
    InverseGamma,
    InverseWishart,
    LogNormal,
    Normal,
    OnVariance,
    Stationary,
    Uniform,
)
from tests.contract.case import Case
from tests.models.dlm.density import density
from tests.support import prices


def wavy():
    """Prices with a cycle and noise, so that the many variances can be told apart."""
    wave, noise = np.random.default_rng(1).normal(0, [[0.03], [0.02]], (2, 150))
    return prices() * np.exp(signal.lfilter([1], [1, -0.95, 0.9], wave) + noise)


CASES = {
    "dlm": Case(
        bt.DLM(bt.Level() + bt.Seasonal(3) + bt.Regression("market"), transform="log"),
        {
            "sigma_obs": OnVariance(InverseGamma(4, 1)),
            "sigma_level": HalfNormal(0.5),
            "sigma_seasonal": Gamma(3, 8),
            "sigma_market": LogNormal(-1.5, 0.5),
        },
        ("level", "seasonal", "beta_market"),
        regressors=("market",),
    ),
    "dlm_correlated_trend_ar": Case(
        bt.DLM(bt.Trend(correlated=True) + bt.AR(2), transform="log"),
        {
            "sigma_obs": Gamma(4, 8),
            "cov_trend": InverseWishart(7, [[0.6, 0.1], [0.1, 0.2]]),
            "sigma_ar": OnVariance(InverseGamma(4, 1)),
            "ar": Stationary(Normal(0.2, 0.3)),
        },
        ("level", "slope", "ar"),
        unswept=("ar",),
        thin=2,
        slow=True,
        target_accept=0.99,
    ),
    "dlm_damped_trend_cycle": Case(
        bt.DLM(bt.Trend(damped=True) + bt.Cycle(), transform="log"),
        {
            "sigma_obs": Gamma(4, 8),
            "sigma_level": HalfNormal(0.3),
            "sigma_slope": Gamma(3, 15),
            "damping": Beta(6, 3),
            "sigma_cycle": LogNormal(-0.5, 0.3),
            "cycle_wavelength": Uniform(4, 9),
            "cycle_decay": Beta(8, 3),
        },
        ("level", "slope", "cycle"),
        data=wavy,
        thin=2,
        unswept=("damping", "cycle_wavelength", "cycle_decay"),
        slow=True,
        target_accept=0.99,
    ),
}

NOISES = {"sigma_obs": Gamma(4, 8), "sigma_level": HalfNormal(0.5)}
MOVING = {"volatility_phi": Beta(8, 2), "volatility_sigma": Gamma(4, 8)}
DAMPED = bt.Custom(
    [1, 0],
    [[Uniform(0.2, 0.9), 1], [0, 1]],
    W=[[1e-4, 0], [0, 1e-5]],
    initial_cov=np.eye(2),
    name="c",
)
CALIBRATED = {
    "dlm_student": Case(
        bt.DLM(bt.Level(errors="student"), errors="student", transform="log"),
        NOISES | {"nu": Gamma(4, 1), "level_nu": Gamma(4, 1)},
        density=density,
        target_accept=0.99,
    ),
    "dlm_stochastic": Case(
        bt.DLM(bt.Level(volatility="stochastic"), errors="student", volatility="stochastic"),
        NOISES | MOVING | {"nu": Gamma(4, 0.5)} | {f"level_{k}": x for k, x in MOVING.items()},
        density=density,
        target_accept=0.99,
    ),
    "dlm_garch": Case(
        bt.DLM(bt.Level(), volatility="garch", transform="log"),
        NOISES | {"garch_alpha": Beta(3, 7), "garch_beta": Beta(4, 4)},
    ),
    "dlm_quadruple": Case(
        bt.DLM(DAMPED, interventions=[bt.AddNoise("2020-01-20", "c_1", 0.5, 0.2)]),
        {"sigma_obs": Gamma(4, 8)},
    ),
}
