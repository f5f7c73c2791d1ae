"""Forecasts of a `MultivariateDLM`."""

import functools

import numpy as np

from bayests._typing import Bools, Floats, Ints, Rng
from bayests.models.multivariate_dlm.kernels import JointStructure, look_ahead
from bayests.results.laws import log_joint_density
from bayests.results.prediction import NormalLaw, Prediction
from bayests.samplers.blocks import in_blocks


def predict(
    tables: JointStructure, values: Floats, origins: Ints, F: Floats, summed: Bools, rng: Rng
) -> Prediction:
    """Forecast with F (draw or 1, origin, step, state). A density is given the steps before it."""
    seed, units, shape = int(rng.integers(2**63)), tables.units, (len(values), len(origins))

    @functools.lru_cache(2)
    def simulated(steps: int) -> tuple[Floats, Floats, Floats]:
        """Give the paths (origin, step, draw, p), and the law (origin, draw, ...) of the target."""
        p = len(units)
        out = paths, means, covs = [
            np.empty((*shape, *rest)) for rest in ((steps, p), (p,), (p, p))
        ]

        def work(block: slice, own: Rng) -> None:
            ahead = np.ascontiguousarray((F[block] if len(F) > 1 else F)[:, :, :steps])
            look_ahead(values[block], tables, origins, ahead, own, *(x[block] for x in out))

        in_blocks(len(values), np.random.default_rng([seed, steps]), work)
        means += np.where(summed, paths[:, :, :-1].sum(axis=2), 0)
        covs *= np.outer(units, units)
        return (
            np.moveaxis(paths * units, 0, 2).copy(),
            (means * units).swapaxes(0, 1),
            covs.swapaxes(0, 1),
        )

    def law(h: int) -> NormalLaw:
        _, means, covs = simulated(h)
        return NormalLaw(means, np.sqrt(covs.diagonal(axis1=2, axis2=3)))

    def joint(h: int, targets: Floats) -> Floats:
        _, means, covs = simulated(h)
        return log_joint_density(targets[:, None] - means, covs)

    paths = simulated(F.shape[2])[0]
    return Prediction(paths, law(1), lambda h, y: law(h).log_density(y[:, None]), joint)
