"""The multi-process model of Harrison and Stevens."""

from bayests.models.multiprocess.model import MultiProcessDLM

__all__ = ["MultiProcessDLM"]
