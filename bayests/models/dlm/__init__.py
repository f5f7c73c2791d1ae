"""The dynamic linear model, and interventions on it."""

from bayests.models.dlm.interventions import AddEffect, AddNoise, Ignore, SetPrior
from bayests.models.dlm.model import DLM

__all__ = ["DLM", "AddEffect", "AddNoise", "Ignore", "SetPrior"]
