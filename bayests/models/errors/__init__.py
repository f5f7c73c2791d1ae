"""Student errors and stochastic volatility, as parts of other families."""
