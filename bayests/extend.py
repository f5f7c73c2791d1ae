"""What a model of your own is written with. The manual's page on adding a model shows how."""

from bayests.core.parameters import NON_NEGATIVE, POSITIVE, REAL, Default, Range
from bayests.data.observations import Observations
from bayests.kernels.compiler import kernel
from bayests.results.laws import StudentLaw
from bayests.results.prediction import NormalLaw, Prediction
from bayests.samplers.target import Likelihood

__all__ = [
    "NON_NEGATIVE",
    "POSITIVE",
    "REAL",
    "Default",
    "Likelihood",
    "NormalLaw",
    "Observations",
    "Prediction",
    "Range",
    "StudentLaw",
    "kernel",
]
