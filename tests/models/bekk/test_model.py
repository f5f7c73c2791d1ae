import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import DataError, InputError
from bayests.samplers.settings import Settings
from tests.support import assert_gradient, assert_mean, flat

OMEGA, ALPHA, BETA = (
    np.array([0.1, 0.4, 0.05]),
    np.array([0.1, 0.15, 0.05]),
    np.array([0.8, 0.7, 0.9]),
)
MEAN, PAIRS = np.array([0.1, -0.2, 0.0]), [0.5, -0.2, 0.1]
COMMON = {"omega": OMEGA, "alpha": ALPHA, "beta": BETA, "intercept": MEAN, "correlation": PAIRS}
CROSS = np.array([0.1, -0.05, 0.02, 0.08, -0.1, 0.03])
MODELS = {
    "scalar": bt.BEKK("scalar", priors=COMMON | {"alpha": 0.1, "beta": 0.8}),
    "diagonal": bt.BEKK(errors="student", priors=COMMON | {"nu": 7}),
    "vec": bt.BEKK(
        "vec", priors=COMMON | {"alpha_correlation": PAIRS, "beta_correlation": [0.9] * 3}
    ),
    "full": bt.BEKK("full", priors=COMMON | {"alpha_cross": CROSS, "beta_cross": -CROSS / 3}),
    "pca": bt.FactorGARCH(
        2,
        priors={k: COMMON[k][:2] for k in ("omega", "alpha", "beta")}
        | {"intercept": MEAN, "sigma": [0.3, 0.5, 0.4]},
    ),
    "go": bt.FactorGARCH(
        3,
        "go",
        errors="student",
        priors={k: COMMON[k] for k in ("omega", "alpha", "beta", "intercept")}
        | {"angle": [0.3, -0.2, 0.5], "nu": 7},
    ),
}
every_form = pytest.mark.parametrize("form", MODELS)


def square(pairs):
    R = np.eye(3)
    R[np.tril_indices(3, -1)] = R.T[np.tril_indices(3, -1)] = pairs
    return R


def step_by_hand(form, y):
    """Give the first H, and the function that takes H and an error to the next."""
    sd, Omega = y.std(axis=0), square(PAIRS) * np.sqrt(np.outer(OMEGA, OMEGA))
    first, (A, B) = np.cov(y.T, ddof=0), np.sqrt([np.diag(ALPHA), np.diag(BETA)])
    if form == "scalar":
        A, B = 0.1**0.5 * np.eye(3), 0.8**0.5 * np.eye(3)
    if form == "vec":
        A, B = A @ square(PAIRS) @ A, B @ square([0.9] * 3) @ B
        return first, lambda H, e: Omega + A * np.outer(e, e) + B * H
    if form == "full":
        A.T[~np.eye(3, dtype=bool)], B.T[~np.eye(3, dtype=bool)] = CROSS, -CROSS / 3
        A, B = (x * sd / sd[:, None] for x in (A, B))
    if form not in ("pca", "go"):
        return first, lambda H, e: Omega + A.T @ np.outer(e, e) @ A + B.T @ H @ B

    sizes, axes = np.linalg.eigh(np.corrcoef(y.T))
    Z, D = (axes * sizes**0.5)[:, :0:-1], np.diag([0.09, 0.25, 0.16])
    if form == "go":
        Z, D = MODELS["go"]._components(BoundModel.of(MODELS["go"], pd.DataFrame(y)).data)[0], 0
        np.testing.assert_allclose(Z @ Z.T, np.corrcoef(y.T))
        for plane, angle in zip([(0, 1), (0, 2), (1, 2)], [0.3, -0.2, 0.5], strict=True):
            turn = np.eye(3)
            turn[np.ix_(plane, plane)] = [
                [np.cos(angle), -np.sin(angle)],
                [np.sin(angle), np.cos(angle)],
            ]
            Z = Z @ turn
    P, Z, k = np.linalg.pinv(Z) / sd, sd[:, None] * Z, Z.shape[1]
    return (
        Z @ Z.T + D,
        lambda H, e: (
            D
            + Z
            * (OMEGA[:k] + ALPHA[:k] * (P @ e) ** 2 + BETA[:k] * np.diag(P @ (H - D) @ P.T))
            @ Z.T
        ),
    )


def returns(rng, n=60):
    return rng.normal(size=(n, 3)) @ [[1, 0.5, 0.2], [0, 2, -0.3], [0, 0, 0.7]]


@every_form
def test_the_likelihood_its_gradient_and_the_forecast_are_those_of_a_plain_loop(form, rng):
    y, model = returns(rng), MODELS[form]
    (H, step), terms, path = step_by_hand(form, y), [], []
    for e in y - MEAN:
        law = (
            stats.multivariate_t(shape=H * 5 / 7, df=7)
            if model.errors == "student"
            else stats.multivariate_normal(cov=H)
        )
        terms.append(law.logpdf(e))
        path.append(H)
        H = step(H, e)
    fit = model.fit(pd.DataFrame(y, columns=list("abc")), seed=1)
    bound = BoundModel.behind(fit)
    likelihood, values = model._likelihood(bound.data), bound.parameters().layout().guess
    slope = 0 * values
    assert likelihood.gradient(values, likelihood.data, slope) == pytest.approx(sum(terms))
    np.testing.assert_allclose(bound.log_likelihood(fit._draws(np.arange(1)), rng)[:, 0], terms)
    assert_gradient(lambda x: likelihood.log_likelihood(x, likelihood.data), values, slope)
    sd = np.sqrt(np.diagonal(path, axis1=1, axis2=2))
    np.testing.assert_allclose(
        fit.correlations().loc["a & c", "mean"], np.array(path)[:, 0, 2] / sd[:, 0] / sd[:, 2]
    )
    np.testing.assert_allclose(fit.forecast_covariance(1)["mean"], H.ravel())

    errors = flat(fit.forecast(24).draws) - MEAN
    for k in range(24):  # The step is linear in e e', whose mean is H.
        assert_mean(errors[:, k, None] * errors[:, k, :, None], H)
        H = np.mean([step(H, 3**0.5 * e) for e in np.linalg.cholesky(H).T], axis=0)


@pytest.mark.slow
@every_form
def test_simulated_parameters_are_recovered(form, rng):
    known, y = MODELS[form], pd.DataFrame(returns(rng, 1500), columns=list("abc"))
    template = BoundModel.of(known, y)
    y[:] = template.replicate(template.parameters().draw(1, rng), 1499, rng)[0][[0, *range(1499)]]
    bound = BoundModel.of(dataclasses.replace(known, priors={}), y).trained_on(template)
    table = bound.fit(Settings.checked(seed=1)).summary()
    for name, truth in known.priors.items():
        rows = table[table.index.str.split("[").str[0] == name]
        assert (np.abs(rows["mean"] - np.array(truth)) < 4 * rows.sd).all(), name


def test_sizes_that_cannot_work_are_refused_with_the_alternative(rng, no_sampling):
    many = pd.DataFrame(rng.normal(size=(100, 30))).add_prefix("s")
    for error, message, attempt in [
        (InputError, 'limit is 5.*form="diagonal"', lambda: bt.BEKK("full").fit(many)),
        (InputError, "limit is 20.*FactorGARCH", lambda: bt.BEKK().fit(many)),
        (InputError, "pca", lambda: bt.FactorGARCH(30, "go")),
        (DataError, "fewer than 4 factors", lambda: bt.FactorGARCH(4).fit(many.iloc[:, :3])),
        (DataError, "use GARCH", lambda: bt.BEKK().fit(many[["s0"]])),
        (DataError, "dropna", lambda: bt.BEKK().fit(many.iloc[:, :2].mask(many > 2))),
    ]:
        with pytest.raises(error, match=message):
            attempt()
