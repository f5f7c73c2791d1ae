"""The PyMC model of stochastic volatility, in which h is a function of its steps. Imports PyMC."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayests._typing import Draws, Floats, Rng
from bayests.core.containers import add_regressors
from bayests.core.ops import log_terms_op
from bayests.core.state_form import StateForm
from bayests.data.observations import Observations
from bayests.data.timeline import plain_times
from bayests.models.returns.variance import COEFS
from bayests.models.sv import sampler
from bayests.models.sv.forecast import NEXT, SEEN
from bayests.models.sv.kernels.forecast import recursion, recursion_pullback

_RECURSION = log_terms_op(recursion, recursion_pullback, differentiable=2)


def log_variance(mu: Any, phi: Any, sigma: Any, eta: Any) -> Any:
    """Give h_t = mu + phi (h_{t-1} - mu) + sigma eta_t, with h_1 from the stationary law."""
    steps = sigma * eta[0].set(eta[0] / pt.sqrt(1 - phi**2))
    return mu + pt.specify_shape(_RECURSION(pt.atleast_1d(phi), steps), eta.type.shape)


def observe(
    model: Any, data: Observations, variables: dict[str, Any], containers: bool = False
) -> None:
    """Add h and the observed ``y`` to the current model, with the data as ``pm.Data`` if asked."""
    quotes, rows, nu = model._quotes(data)[0], model._modelled(data), variables.get("nu")
    pm.modelcontext(None).add_coord("state_time", plain_times(data.times))
    eta = pm.Normal("eta", shape=len(data.y) + 1)
    path = log_variance(variables["mu"], variables["phi"], variables["sigma"], eta)
    h = pm.Deterministic("h", path[:-1], dims="state_time")[rows]
    pm.Deterministic("h_ahead", path[-1])

    roots, y = np.sqrt(quotes.steps[rows]), model._observed(data)[rows]
    design = model._per_step(data)[1][rows] * roots[:, None]
    drivers = model._variance.design(data).T[rows]
    if containers:
        y = pm.Data("y_data", y, dims="time")
        X = add_regressors(data.regressors.names, data.X[rows], "time")
        in_mean = model._mean_given(data.regressors.names)._columns(data.regressors.names)
        for j, name in enumerate(in_mean, design.shape[1] - len(in_mean)):
            design = pt.as_tensor(design)[:, j].set(X[name])
        if model.variance_regressors:
            columns = pt.stack([X[name] for name in model.variance_regressors], axis=1)
            drivers = columns - model._variance.centre(data)

    mean = model._mean._symbolic(design, variables)
    if (rounded := np.flatnonzero(quotes.rounded[rows])).size:
        lower, upper = quotes.bounds[rows[rounded]].T
        place = pm.Uniform("rounding", 0, 1, shape=rounded.size)
        mean = mean[rounded].inc(-lower - (upper - lower) * place)
    if model.variance_regressors:
        h += (drivers * variables[COEFS]).sum(axis=1)
    sd = roots * pt.exp(h / 2)
    if model.leverage:
        if nu is not None:
            sd /= pt.sqrt(pm.Gamma("weight", nu / 2, nu / 2 - 1, dims="time"))
        rho = variables["rho"]
        mean += sd * rho * eta[rows + 1]
        pm.Normal("y", mean, sd * pt.sqrt(1 - rho**2), observed=y, dims="time")
    elif nu is not None:
        pm.StudentT("y", nu, mu=mean, sigma=sd * pt.sqrt(1 - 2 / nu), observed=y, dims="time")
    else:
        pm.Normal("y", mean, sd, observed=y, dims="time")


@dataclass(frozen=True)
class VolatilityForm(StateForm):
    """The log variance ``h``, its standard normal steps ``eta``, and each return given its h."""

    def observe(self, variables: dict[str, Any]) -> None:
        """See `StateForm`. Lags, ticks and gaps are read from the data, which then stay fixed."""
        fixed = self.model._mean.lags or self.model._quotes(self.data)[0].rounded_or_gapped
        observe(self.model, self.data, variables, containers=not fixed)

    def draw(self, draws: Draws, rng: Rng) -> Draws:
        """See `StateForm`."""
        series, values = self.model._series(self.data), self.model._values(draws)
        h, found = sampler.hidden_at(series, values, rng)
        mu, phi, sigma = values.T[:3, :, None]
        x = h - mu
        eta = np.hstack([x[:, :1] * np.sqrt(1 - phi**2), x[:, 1:] - phi * x[:, :-1]]) / sigma
        return {"eta": eta, "h": h[:, :-1], "h_ahead": h[:, -1], **found}

    @property
    def continued(self) -> tuple[str, ...]:
        """See `StateForm`."""
        return "h", "h_ahead"

    def simulate(
        self, data: Observations, draw: Draws, origin: int, steps: int, rng: Rng
    ) -> Floats:
        """See `StateForm`."""
        h = np.append(draw["h"], draw["h_ahead"])
        start = {NEXT: h[[origin]], SEEN: np.array([origin])}
        return self.model._predict(data, draw | start, np.array([origin]), steps, rng).paths[
            0, :, 0
        ]
