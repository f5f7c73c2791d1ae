"""Random-coefficient autoregressions."""

from bayests.models.rcar.model import DynamicRCAR, HierarchicalRCAR

__all__ = ["DynamicRCAR", "HierarchicalRCAR"]
