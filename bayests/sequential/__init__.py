"""Models that update one value at a time: discounts, intervention, monitoring and mixtures."""
