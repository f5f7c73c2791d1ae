"""Scoring forecasts out of sample, and comparing models by those scores."""
