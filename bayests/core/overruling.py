"""Noticing a default prior that would overrule the data."""

from collections.abc import Collection

import numpy as np

from bayests.core.parameters import Parameters
from bayests.errors import warn
from bayests.priors import Normal

_FAR = 4.0  # standard deviations, of the prior and the estimate together


def warn_if_overruled(parameters: Parameters, given: Collection[str]) -> None:
    """Warn if a rough estimate lies far outside a normal prior that the user has not ``given``."""
    for name, entry in parameters.own.items():
        prior, default = entry.prior, entry.default
        if name in given or not isinstance(prior, Normal):
            continue
        guess = np.broadcast_to(default.guess, default.shape).ravel()
        error = np.broadcast_to(default.spread, default.shape).ravel() / 3
        distance = np.abs(guess - prior.mu) / np.hypot(prior.sigma, error)
        if distance.size and distance.max() > _FAR:
            at, labels = int(distance.argmax()), next(iter(default.coords.values()), None)
            which = f"{name}[{labels[at]}]" if len(default.shape) == 1 and labels else name
            warn(
                f"The default prior {prior} overrules the data on {which}, whose rough estimate "
                f"is {guess[at]:.3g}. Nearly collinear regressors do this. Combine them, or give "
                f"{name} a wider prior."
            )
