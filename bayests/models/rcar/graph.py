"""The PyMC models of a random-coefficient autoregression. Imports PyMC.

Where the level of y hardly changes, the data fix only gamma^2 y^2 + tau^2, and the hierarchical
model's two scales lie on a thin arc, on which NUTS diverges. `on_arc` gives them transforms that
straighten it: gamma's share of that variance, and then the total. They change no density.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy import optimize, special

from bayests._typing import Draws, Floats, Rng
from bayests.core.graph import add_priors
from bayests.core.linear_states import LinearStates, StateLaw, while_zero
from bayests.core.ops import PythonOp
from bayests.core.parameters import POSITIVE, Parameters
from bayests.core.state_form import StateForm
from bayests.data.observations import Observations
from bayests.data.timeline import plain_times
from bayests.errors import InputError
from bayests.priors import Prior

_MOST_VARIATION = 0.5  # of y^2, beyond which the data tell the two scales apart


def has_arc(y: Floats, parameters: Parameters) -> bool:
    """Tell whether both scales are free to take any size, and the data can hardly separate them."""
    priors = [parameters.own[name].prior for name in ("gamma", "tau")]
    free = all(
        isinstance(p, Prior) and p._within(POSITIVE.limits) == POSITIVE.limits for p in priors
    )
    return free and bool(np.std(y[:-1] ** 2) < _MOST_VARIATION * np.mean(y[:-1] ** 2))


def on_arc(y: Floats, noise: float, parameters: Parameters) -> dict[str, Any]:
    """Add the three parameters to the current model, given the size of the errors."""
    variables = add_priors(Parameters({"lam": parameters.own["lam"]}))
    gamma, tau = (parameters.own[name].prior for name in ("gamma", "tau"))
    assert isinstance(gamma, Prior)
    assert isinstance(tau, Prior)
    share = _Share(noise / np.sqrt(np.mean(y[:-1] ** 2)), np.sqrt(2 / (len(y) - 1)))
    variables["gamma"] = pm.modelcontext(None).register_rv(
        gamma._dist(POSITIVE.limits), "gamma", default_transform=share
    )
    variables["tau"] = pm.CustomDist(
        "tau",
        variables["gamma"],  # for the transform alone
        dist=lambda _, size: tau._dist(POSITIVE.limits, size),
        logp=lambda value, _: pm.logp(tau._dist(POSITIVE.limits), value),
        default_transform=_Total(share, np.float64(noise)),
        class_name=type(tau).__name__,
    )
    return variables


class _Share(Transform):
    """The logit of gamma's share, which goes on linearly where the share comes close to 1.

    ``whole`` is the gamma that explains all the variance, and ``width`` the relative error of that.
    """

    name = "share"
    ndim_supp = 0

    def __init__(self, whole: np.float64, width: np.float64) -> None:
        self.whole, self.width, self.knee = whole, width, -np.log(width)

    def backward(self, value: Any, *inputs: Any) -> Any:
        share = pt.sigmoid(value) + self.width / 2 * pt.softplus(value - self.knee)
        return self.whole * pt.sqrt(share)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return PythonOp(np.vectorize(self._root), value.ndim)((value / self.whole) ** 2)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        slope = pt.sigmoid(value) * pt.sigmoid(-value)
        slope += self.width / 2 * pt.sigmoid(value - self.knee)
        return pt.log(slope * self.whole**2 / (2 * self.backward(value)))

    def _root(self, share: float) -> float:
        def excess(z: float) -> float:
            return special.expit(z) + self.width / 2 * np.logaddexp(0, z - self.knee) - share

        if not 0 < share < np.inf:
            return np.nan
        return optimize.brentq(excess, np.log(share) - 2, self.knee + 2 * share / self.width + 1)


class _Total(Transform):
    """The total variance, in standard errors. Toward tau = 0, log tau falls as its square."""

    name = "total"
    ndim_supp = 0

    def __init__(self, share: _Share, whole: np.float64) -> None:
        self.share, self.unit = share, whole**2 * share.width

    def _left(self, gamma: Any) -> Any:
        """Give the variance that gamma leaves to tau, in standard errors."""
        return pt.softplus((1 - (gamma / self.share.whole) ** 2) / self.share.width)

    def backward(self, value: Any, *inputs: Any) -> Any:
        x = value + self._left(inputs[1])
        return pt.sqrt(self.unit * pt.softplus(x - pt.minimum(x, 0) ** 2 / 2))

    def forward(self, value: Any, *inputs: Any) -> Any:
        own = value**2 / self.unit
        bent = own + pt.log1mexp(-own)
        x = pt.maximum(bent, 0) + 1 - pt.sqrt(1 - 2 * pt.minimum(bent, 0))
        return x - self._left(inputs[1])

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        x = value + self._left(inputs[1])
        below = pt.minimum(x, 0)
        slope = pt.log1p(-below) - pt.softplus(below**2 / 2 - x)
        return slope + pt.log(self.unit / (2 * self.backward(value, *inputs)))


class _Coefficient(Transform):
    """Standardises independent normals, given a normal value of each with a known precision."""

    name = "white"
    ndim_supp = 0

    def __init__(self, precision: Floats, weighted: Floats) -> None:
        self.precision, self.weighted = precision, weighted

    def _posterior(self, mean: Any, sd: Any) -> tuple[Any, Any]:
        variance = sd**2 / (1 + sd**2 * self.precision)
        return mean + variance * (self.weighted - self.precision * mean), pt.sqrt(variance)

    def backward(self, value: Any, *inputs: Any) -> Any:
        mean, sd = self._posterior(*inputs[-2:])
        return mean + sd * value

    def forward(self, value: Any, *inputs: Any) -> Any:
        mean, sd = self._posterior(*inputs[-2:])
        return (value - mean) / sd

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self._posterior(*inputs[-2:])[1])


@dataclass(frozen=True)
class RCARForm(StateForm):
    """The coefficients ``theta``, and each value given its own coefficient and the value before."""

    def observe(self, variables: dict[str, Any]) -> None:
        """See `StateForm`."""
        if self.parameters.priors["tau"] == 0:
            raise InputError(
                "With tau fixed at 0, y has no density given theta. Use to_pymc(y), which "
                "integrates theta out."
            )
        pm.modelcontext(None).add_coord("data_time", plain_times(self.data.times))
        y = pm.Data("y_data", self.data.y, dims="data_time")
        theta = self._theta(variables["lam"], variables["gamma"])
        pm.Normal("y", theta * y[:-1], variables["tau"], observed=y[1:], dims="time")

    def _theta(self, lam: Any, gamma: Any) -> Any:
        y, series = self.data.y, self.model._series(self.data.y)
        precision = np.full(len(y) - 1, self.typical["tau"][0] ** -2)
        if steady := self.parameters.priors["gamma"] == 0:
            lam = while_zero(lam, gamma, "gamma")
        if series.dynamic:  # The first coefficient multiplies nothing, so it is integrated out.
            first = lam * np.float64(series.m), pt.sqrt(lam**2 * np.float64(series.C) + gamma**2)
            law = StateLaw.scalar(0.0, lam, None if steady else gamma, *first)
            return LinearStates("theta", law, y[:-1], y[1:], precision, dims="time")
        if steady:
            return pm.Deterministic("theta", lam * np.ones(len(y) - 1), dims="time")
        whitened = _Coefficient(precision * y[:-1] ** 2, precision * y[:-1] * y[1:])
        return pm.Normal("theta", lam, gamma, dims="time", default_transform=whitened)

    def draw(self, draws: Draws, rng: Rng) -> Draws:
        """See `StateForm`."""
        return self.model._states(self.data, draws, rng)

    @property
    def continued(self) -> tuple[str, ...]:
        """See `StateForm`."""
        return "theta", "y_data"

    def simulate(
        self, data: Observations, draw: Draws, origin: int, steps: int, rng: Rng
    ) -> Floats:
        """See `StateForm`."""
        lam, gamma, tau = (draw[name][0] for name in ("lam", "gamma", "tau"))
        theta, y, path = draw["theta"][0, -1], draw["y_data"][0, -1], np.empty(steps)
        dynamic = self.model._series(data.y).dynamic
        with np.errstate(over="ignore"):
            for step, (change, error) in enumerate(rng.standard_normal((steps, 2))):
                theta = lam * (theta if dynamic else 1) + gamma * change
                path[step] = y = theta * y + tau * error
        return path
