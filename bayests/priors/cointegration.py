"""The prior on the coefficients of a vector error-correction model."""

from dataclasses import dataclass

from bayests.priors.scalar import Prior


@dataclass(frozen=True, repr=False)
class Cointegration(Prior):
    """Uniform on the cointegrating space, and normal on the coefficients given it and ``cov``.

    Spaces are measured against the second moments of the training levels, so that neither the
    order of the columns nor their units matter.

    Parameters
    ----------
    adjustment
        The prior sd of each series' response, in sds of its shock, to one sd of a relation's error.
    tightness
        The prior sd of its response to one sd of a lagged change. At lag l it is ``tightness / l``.
    """

    adjustment: float = 0.5
    tightness: float = 0.5

    _shared = True
