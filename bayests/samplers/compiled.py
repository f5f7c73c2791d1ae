"""Which of the samplers of a compiled likelihood runs."""

from bayests.samplers import hamiltonian, laplace, metropolis
from bayests.samplers.settings import LAPLACE, Samples, Settings
from bayests.samplers.target import Likelihood, ParameterLayout


def sample(likelihood: Likelihood, layout: ParameterLayout, settings: Settings) -> Samples:
    """Run the one that the settings name. With a gradient, Metropolis-Hastings follows it."""
    if settings.sampler == LAPLACE:
        return laplace.sample(likelihood, layout, settings)
    chains = metropolis if likelihood.gradient is None else hamiltonian
    return chains.sample(likelihood, layout, settings)
