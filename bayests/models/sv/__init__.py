"""Stochastic volatility."""

from bayests.models.sv.model import StochasticVolatility

__all__ = ["StochasticVolatility"]
