"""Choose log-linear models for sparse contingency tables."""

__version__ = "0.1.0"
