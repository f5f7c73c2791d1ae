"""Regression with a conjugate prior."""

from bayests.models.regression.model import ConjugateRegression

__all__ = ["ConjugateRegression"]
