"""Criteria, priors, the marginal likelihood and the scorer."""
