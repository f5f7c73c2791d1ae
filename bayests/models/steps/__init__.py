"""Models that are stated once, in PyMC.

`statement`, `model`, `form` and `parameters` load without PyMC. The other modules import it, and
are loaded when such a model is first made.
"""

from bayests.models.steps.model import from_pymc
from bayests.models.steps.statement import Steps

__all__ = ["Steps", "from_pymc"]
