"""Dynamic generalised linear models."""

from bayests.models.glm.fit import DynamicGLMFit
from bayests.models.glm.model import DynamicGLM

__all__ = ["DynamicGLM", "DynamicGLMFit"]
