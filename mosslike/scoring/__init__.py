"""Criteria, priors and the memo of scored models."""
