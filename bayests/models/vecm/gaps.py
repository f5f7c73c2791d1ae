"""The posterior of a VECM with missing values, which are drawn in turn with the parameters.

Each draw of them needs a new factorisation of the regression. The fewer rows they touch, the less
they matter, and the more draws of the parameters follow each one.
"""

import math
from typing import Any

import numpy as np

from bayests._random import stream
from bayests._typing import Draws, Rng
from bayests.data.observations import Observations
from bayests.models.var.kernels.forecast import complete
from bayests.models.vecm.design import SPACE, VecmParameters
from bayests.models.vecm.sampler import Posterior
from bayests.samplers.settings import Samples, Settings

_LONGEST_BATCH = 25


def sample(
    model: Any, data: Observations, parameters: VecmParameters, settings: Settings
) -> Samples:
    """Run the chains."""
    rngs = stream(settings.seed, "gaps").spawn(settings.chains)
    chains = [_chain(model, data, parameters, settings, rng) for rng in rngs]
    return Samples({name: np.array([own[name] for own in chains]) for name in chains[0]}, {})


def _chain(
    model: Any, data: Observations, parameters: VecmParameters, settings: Settings, rng: Rng
) -> Draws:
    design, latest = parameters.design, parameters.draw(1, rng)
    systems, stretch = model._systems(data, latest), (data, model._conditioned(data), len(data.y))
    exogenous = model._exogenous(*stretch)[0], model._lag_shifts(*stretch)
    touched = np.unique(systems.cells[:, :1] + np.arange(model._order + 1)).size / len(systems.Y)
    batch = int(np.clip(1 / touched, 1, _LONGEST_BATCH))
    skipped, space, batches = math.ceil(settings.tune / 10 / batch) + 5, None, []
    for _ in range(skipped + math.ceil(settings.draws * settings.thin / batch)):
        posterior = Posterior(design)
        drawn = posterior.draw(posterior.moved(space, batch, rng), rng)
        batches.append(drawn)
        space = drawn[SPACE][0, -1] if SPACE in drawn else None
        latest |= {name: drawn[name][:, -1] for name in latest if name in drawn}
        A, C, cov = model._coefficients(latest, systems.W.shape[2])
        Y = complete(systems._replace(A=A, C=C, cov=cov), 0, rng)[0]
        design = design.for_rows(model._rows_of(Y, *exogenous))
    kept = slice(0, settings.draws * settings.thin, settings.thin)
    return {k: np.concatenate([x[k][0] for x in batches[skipped:]])[kept] for k in batches[0]}
