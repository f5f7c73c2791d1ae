"""What the models of returns share: their mean, and the answers about their volatility."""

from bayests.models.returns.mean import Mean

__all__ = ["Mean"]
